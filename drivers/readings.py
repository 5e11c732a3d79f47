"""What drivers hand to the loop. Times are seconds on the clock that the driver was given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Clock = Callable[[], float]
Floats = NDArray[np.float64]

RESCALED = "its decimal point or unit has changed"


class FaultKind(StrEnum):
    """These names are stored."""

    DEVICE = "device"  # it says itself that it has no value
    RANGE = "range"  # a value that no sound sensor gives, as from a broken loop
    GARBLED = "garbled"  # what came is no number
    RESCALED = "rescaled"  # someone has changed its display; `cfbmon accept` ends this


class Fault(str):
    """Why there is no value: words for people, with a kind for programs.

    It is a `str`, so that plain text will do wherever there is a fault. To store one, write its
    `kind` and `words`; `Fault(kind, words)` reads them back.
    """

    kind: FaultKind

    def __new__(cls, kind: FaultKind | str, words: str) -> Self:
        fault = super().__new__(cls, words)
        fault.kind = FaultKind(kind)
        return fault

    def __reduce__(self) -> tuple[type[Self], tuple[FaultKind, str]]:
        return type(self), (self.kind, self.words)

    @property
    def words(self) -> str:
        return str(self)

    @staticmethod
    def of(text: str) -> Fault:
        """Plain text is a device's own report. Older stores tell a rescale by its first words."""
        if isinstance(text, Fault):
            return text
        return Fault(FaultKind.RESCALED if text.startswith(RESCALED) else FaultKind.DEVICE, text)


class Reading(NamedTuple):
    """One answered poll: a finite value, or the fault that the device reports in its place."""

    time_s: float
    value: float | None
    fault: str = ""  # `Fault.of` gives its kind


class Block(NamedTuple):
    """Consecutive samples of one pressure channel, in engineering units."""

    times_s: Floats  # rising, also from one block to the next
    values: Floats
    after_gap: bool = False  # samples were lost just before this block
    fault: str = ""  # why these samples cannot be trusted, if they cannot


@dataclass(frozen=True, kw_only=True)
class LinkHealth:
    """How the link to one device is doing, for people to read."""

    address: str
    up: bool = False
    problem: str = ""  # the last error in plain words, with its remedy; kept after recovery
    problem_s: float | None = None  # when that was
    counts: dict[str, int] = field(default_factory=dict)  # what came, and each kind of loss
    reply_ms: float | None = None
    worst_reply_ms: float | None = None
    first_register: int = 0
    registers: tuple[int, ...] = ()  # of the last reply
    rate_hz: float | None = None  # as measured
    warning: str = ""  # something wrong now although data flows, such as an unexpected rate
    resolution: float | None = None  # the step of its readings, if they have a fixed one
    last_line: str = ""  # of a device that sends text
