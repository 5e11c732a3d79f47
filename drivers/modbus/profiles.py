"""Where a device keeps its value and how it is coded. The profiles come from makers' manuals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from drivers.modbus import words
from drivers.modbus.words import NumberType, WordOrder
from drivers.settings import check_range

_MAX_HOLE = 2  # registers this close are read in one request, and so belong to one moment
_LARGEST_VALUE = 1e12  # beyond any instrument: a float read in the wrong word order


@dataclass(frozen=True, kw_only=True)
class Flag:
    """Bits of a status register. It applies when any of them is set, or when all are clear."""

    address: int
    mask: int
    when: Literal["set", "clear"] = "set"
    meaning: str = "status flag"

    def __post_init__(self) -> None:
        check_range("address", self.address, 0, 65535)
        check_range("mask", self.mask, 1, 65535)

    def applies(self, registers: Mapping[int, int]) -> bool:
        return bool(registers[self.address] & self.mask) == (self.when == "set")


@dataclass(frozen=True, kw_only=True)
class Profile:
    function: Literal[3, 4] = 3
    address: int
    type: NumberType
    word_order: WordOrder = "ABCD"
    factor: float = 1.0
    offset: float = 0.0
    sign: Flag | None = None  # the value is a magnitude, and negative when this applies
    faults: tuple[Flag, ...] = ()  # motion is no fault: a discharging hopper is always moving
    also: tuple[int, ...] = ()  # further registers of the block that the maker describes

    @cached_property
    def spans(self) -> list[range]:
        """The requests that one poll takes."""
        flags = (*self.faults, *([self.sign] if self.sign else ()))
        needed = {*self._value_span, *self.also, *(flag.address for flag in flags)}
        spans: list[range] = []
        for address in sorted(needed):
            joins = spans and address - spans[-1].stop <= _MAX_HOLE
            spans.append(range(spans.pop().start if joins else address, address + 1))
        return spans

    def decode(self, registers: Mapping[int, int]) -> tuple[float | None, str]:
        """The value, or none and the fault that stands in its way."""
        if faults := [flag.meaning for flag in self.faults if flag.applies(registers)]:
            return None, ", ".join(faults)
        value = words.decode([registers[a] for a in self._value_span], self.type, self.word_order)
        if self.sign:  # right whether the device sends a magnitude or two's complement
            value = -abs(value) if self.sign.applies(registers) else abs(value)
        if not math.isfinite(value) or abs(value) > _LARGEST_VALUE:
            return None, "not a usable number; check type and word_order"
        return value * self.factor + self.offset, ""

    @property
    def _value_span(self) -> range:
        return range(self.address, self.address + words.width(self.type))


# Each reads the gross weight, which the tare key does not move.
PROFILES = {
    "laumas": Profile(
        address=7,
        type="int32",
        sign=Flag(address=6, mask=1 << 7),
        faults=(
            Flag(address=6, mask=1 << 0, meaning="load-cell error"),
            Flag(address=6, mask=1 << 1, meaning="converter fault"),
            Flag(address=6, mask=1 << 2 | 1 << 3, meaning="overload"),
            Flag(address=6, mask=1 << 4, meaning="weight beyond the display"),
        ),
        also=(9, 10, 11, 12, 13),
    ),
    "dini-argeo": Profile(
        function=4,
        address=0,
        type="int32",
        sign=Flag(address=4, mask=1 << 1),
        faults=(
            Flag(address=4, mask=1 << 3, meaning="underload"),
            Flag(address=4, mask=1 << 4, meaning="overload"),
        ),
    ),
    "flintec-dad141": Profile(
        address=0x3500,
        type="float32",
        faults=(
            Flag(address=0x3504, mask=1 << 0, meaning="underload"),
            Flag(address=0x3504, mask=1 << 1, meaning="overload"),
        ),
    ),
}
