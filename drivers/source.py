"""What every source of data has in common. The configuration, the agent and `check` know no more.

A kind of source is a pair of classes: its settings, whose fields are the keys of a section, and a
`Source`, which serves all the sections that are on one line.
"""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from drivers.modbus.words import WordOrder
from drivers.readings import Block, Clock, LinkHealth, Reading
from drivers.settings import check_plausible, check_range
from drivers.worker import Worker

INBOX_READINGS = 2000  # of one channel, while the loop does not take them

_MISSES_TO_SILENT = 3
_STOP_WAIT_S = 2.0


@dataclass(frozen=True)
class Meaning:
    """What a channel's numbers mean: value = number × factor + offset, in `unit`.

    With the same `origin` and `form` the number is the same, so values can be converted.
    """

    origin: str  # the device, and the place in it
    form: tuple[str, ...]  # how the number is read there, beginning with its type
    factor: float
    offset: float
    unit: str = ""


class Claim(NamedTuple):
    """A serial port, or a TCP port of another device."""

    key: str  # that names it
    port: str
    shared_as: Hashable = None  # claims may share a port if this is equal, and not None


class Drained(NamedTuple):
    """By channel."""

    readings: Mapping[str, Sequence[Reading]] = {}
    blocks: Mapping[str, Sequence[Block]] = {}


class SourceSettings(ABC):
    source_type: ClassVar[type[Source[Any]]]

    @property
    @abstractmethod
    def line(self) -> Hashable:
        """Equal for sections that one `Source` can serve, together or one after the other."""

    @property
    @abstractmethod
    def patience_s(self) -> float:
        """How long after a start its first data may take."""

    @abstractmethod
    def meanings(self, name: str) -> dict[str, Meaning]:
        """By channel, for the section of this name."""

    @property
    def claims(self) -> Sequence[Claim]:
        return ()

    @property
    def untried(self) -> str:
        """Why `check` cannot try it, if it cannot."""
        return ""


@dataclass(frozen=True, kw_only=True)
class ReadingSettings(SourceSettings):
    """For a scale or a signal: one channel, with a reading every `poll_s`."""

    groups: ClassVar[tuple[str, ...]] = ("scales", "signals")  # that may have this source

    poll_s: float = 1.0
    timeout_s: float = 0.6
    factor: float = 1.0
    offset: float = 0.0
    plausible: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check_range("poll_s", self.poll_s, 0.01, 600)
        check_range("timeout_s", self.timeout_s, 0.01, 10)
        if self.factor == 0:
            raise ValueError("factor: 0 would make every value the same; leave it out for 1")
        check_plausible(self.plausible)

    @classmethod
    def inherited(cls, shared: Mapping[str, Any], own: Mapping[str, Any]) -> Mapping[str, Any]:
        """Those of a link's keys that apply to a section with these keys of its own."""
        return shared

    @property
    @abstractmethod
    def label(self) -> str:
        """The device, for people. Sections that have the same are lost together."""

    @property
    def asks(self) -> bool:
        """Whether we set the pace, and not the device."""
        return False

    @property
    def is_contact(self) -> bool:
        return False

    @property
    def unit_factor(self) -> float:
        """From the unit of its keys to that of its readings, which for a scale is the kilogram."""
        return 1.0

    @property
    def silence_s(self) -> float:
        return _MISSES_TO_SILENT * self.poll_s + self.timeout_s

    @property
    def patience_s(self) -> float:
        return self.silence_s + self.poll_s

    def placed(self, group: str, index: int, plc_order: WordOrder) -> Self:
        """Once it is known to be the `index`-th of its kind in its group."""
        return self


class Source[S: SourceSettings](ABC):
    """Sections are by name. No method waits for a device, and nothing is opened before `start`.

    Once started it keeps trying until it is stopped, and its health says why nothing comes.
    """

    worker: Worker | None = None  # its thread, if it has one

    @abstractmethod
    def __init__(self, sections: Mapping[str, S], clock: Clock) -> None: ...

    @abstractmethod
    def configure(self, sections: Mapping[str, S]) -> None:
        """Between two drains, for the same line. No later drain gives a number scaled as before."""

    @abstractmethod
    def drain(self) -> Drained:
        """All that has come since the last call, in order of time."""

    @abstractmethod
    def health(self) -> dict[str, LinkHealth]:
        """By section."""

    def start(self, origin_s: float) -> None:
        """Polls fall on multiples of `poll_s` after `origin_s`."""
        if self.worker:
            self.worker.start()

    def stop(self, wait_s: float) -> None:
        """Its ports are free once its thread has ended."""
        if self.worker:
            self.worker.stop(wait_s)

    def accept(self, name: str) -> None:
        """If it has this section, take its device's present decimal point and unit as right."""
        return

    def save(self) -> dict[str, Any]:
        """What a restart must not forget, as plain data."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take its own part of what all sources have saved."""
        return


Line = tuple[type[Source[Any]], Hashable]


def by_line(sections: Mapping[str, SourceSettings]) -> dict[Line, dict[str, SourceSettings]]:
    """The sections that each `Source` is to serve."""
    lines: defaultdict[Line, dict[str, SourceSettings]] = defaultdict(dict)
    for name, section in sections.items():
        lines[section.source_type, section.line][name] = section
    return lines


def drain_all(sources: Iterable[Source[Any]]) -> Drained:
    drained = [source.drain() for source in sources]
    return Drained(
        {name: each for part in drained for name, each in part.readings.items()},
        {name: each for part in drained for name, each in part.blocks.items()},
    )


def stop_all(sources: Collection[Source[Any]]) -> None:
    """All at once. One that waits for a device is not waited for long: it ends by itself."""
    for source in sources:
        source.stop(wait_s=0)
    end_s = time.monotonic() + _STOP_WAIT_S
    for source in sources:
        source.stop(max(end_s - time.monotonic(), 0))


def thinned(readings: Iterable[Reading], poll_s: float) -> list[Reading]:
    """The last of each `poll_s`, from a device that sends faster and would fill the disk."""
    return list({reading.time_s // poll_s: reading for reading in readings}.values())
