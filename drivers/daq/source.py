"""A DAQ as a source: one section, with a block of samples for each of its channels."""

from collections.abc import Hashable, Mapping, Sequence

from drivers.daq.reader import DaqReader
from drivers.daq.scaling import Scaling
from drivers.daq.settings import DaqSettings
from drivers.readings import Clock, LinkHealth
from drivers.source import Claim, Drained, Meaning, Source, SourceSettings


class DaqSource(Source["Daq"]):
    def __init__(self, sections: Mapping[str, Daq], clock: Clock) -> None:
        ((self._name, settings),) = sections.items()
        self._reader = DaqReader(settings, clock)
        self.worker = self._reader.worker

    def configure(self, sections: Mapping[str, Daq]) -> None:
        ((self._name, settings),) = sections.items()
        self._reader.rescale(settings)

    def drain(self) -> Drained:
        return Drained(blocks=self._reader.drain())

    def health(self) -> dict[str, LinkHealth]:
        return {self._name: self._reader.health()}


class Daq(DaqSettings, SourceSettings):
    source_type = DaqSource

    @property
    def line(self) -> Hashable:
        return self.stream

    @property
    def claims(self) -> Sequence[Claim]:
        return [Claim("device", self.device)]

    @property
    def patience_s(self) -> float:
        return self.boot_grace_s + self.timeout_s + 2 * self.lead_in_s + 1

    def meanings(self, name: str) -> dict[str, Meaning]:
        meanings = {}
        for place, channel in zip(self.positions, self.channels, strict=True):
            origin, scaling = f"{self.device} {place + 1}", Scaling(channel, self.protocol)
            form = ("text" if self.protocol == "text" else "volts",)
            meanings[channel.name] = Meaning(origin, form, scaling.gain, scaling.zero, channel.unit)
        return meanings
