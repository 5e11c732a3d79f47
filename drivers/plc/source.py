"""The source "plc": weights and signals that the PLC writes into our server."""

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Literal, Self

from drivers.modbus.coding import RegisterSettings
from drivers.modbus.profiles import Profile
from drivers.modbus.words import WordOrder
from drivers.plc.written import FIRST_ADDRESS, FIRST_SCALE_ADDRESS, WIDTH, WrittenValue
from drivers.readings import Clock, LinkHealth
from drivers.settings import NO_KEY
from drivers.source import Drained, Meaning, Source


class PlcSource(Source["Written"]):
    """The server's thread fills its `values`."""

    def __init__(self, sections: Mapping[str, Written], clock: Clock) -> None:
        self.values: dict[str, WrittenValue] = {}
        self._clock = clock
        self.configure(sections)

    def configure(self, sections: Mapping[str, Written]) -> None:
        self.values = {name: self._value(name, section) for name, section in sections.items()}

    def drain(self) -> Drained:
        return Drained({name: value.drain() for name, value in self.values.items()})

    def health(self) -> dict[str, LinkHealth]:
        return {name: value.health() for name, value in self.values.items()}

    def _value(self, name: str, section: Written) -> WrittenValue:
        wanted, old = (section.coding(), section.poll_s, section.silence_s), self.values.get(name)
        same = old and (old.profile, old.poll_s, old.silence_s) == wanted
        return old if old and same else WrittenValue(*wanted, self._clock)


@dataclass(frozen=True, kw_only=True)
class Written(RegisterSettings):
    source_type = PlcSource

    type: Literal["float32", "int16", "uint16", "int32", "uint32"] = "float32"
    # Both follow from the rest of the configuration.
    address: int = field(default=0, metadata=NO_KEY)
    word_order: WordOrder = field(default="ABCD", metadata=NO_KEY)

    @property
    def label(self) -> str:
        return "PLC"

    @property
    def line(self) -> Hashable:
        return None

    @property
    def untried(self) -> str:
        return f"the PLC is to write it to register {self.address}, as {self.type}"

    def placed(self, group: str, index: int, plc_order: WordOrder) -> Self:
        first = FIRST_SCALE_ADDRESS if group == "scales" else FIRST_ADDRESS
        return dataclasses.replace(self, address=first + WIDTH * index, word_order=plc_order)

    def meanings(self, name: str) -> dict[str, Meaning]:
        coding = self.coding()
        origin = f"{self.label} {name}"  # and not its register, which may move
        return {name: Meaning(origin, (self.type,), coding.factor, coding.offset)}

    def _unscaled(self) -> Profile:
        return Profile(address=self.address, type=self.type, word_order=self.word_order)
