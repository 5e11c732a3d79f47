"""What drivers hand to the loop. Times are seconds on the clock that the driver was given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Clock = Callable[[], float]
Floats = NDArray[np.float64]

RESCALED = "its decimal point or unit has changed"  # how a reading's fault begins in that case


class Reading(NamedTuple):
    """One answered poll: a finite value, or the fault that the device reports in its place."""

    time_s: float
    value: float | None
    fault: str = ""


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
