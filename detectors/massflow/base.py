"""The interface that every mass-flow method has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from detectors.results import Finding, Quality

SECONDS_PER_HOUR = 3600.0


class Stage(StrEnum):
    """What the hopper is doing. The order gives the codes that the PLC reads, from 0."""

    UNKNOWN = "unknown"
    BURNING = "burning"
    REFILLING = "refilling"
    DISTURBED = "disturbed"
    STOPPED = "stopped"
    BLOCKED = "blocked"


class Estimate(NamedTuple):
    """The state of the hopper at one reading. Every number is finite."""

    time_s: float
    reading_kg: float
    mass_kg: float
    flow_kg_h: float  # positive when fuel leaves
    flow_sd_kg_h: float
    total_kg: float  # burned since the first reading; never falls
    stage: Stage
    quality: Quality
    outlier: bool


class Update(NamedTuple):
    """What one reading led to."""

    estimates: Sequence[Estimate]
    findings: Sequence[Finding] = ()


class Estimator(ABC):
    """Turns readings into exactly one estimate each, in order.

    Without a delay the estimate comes from the same call as its reading. With one, it comes once
    a reading `delay_s` later has been seen, or from `flush`.
    """

    @abstractmethod
    def update(self, time_s: float, reading_kg: float) -> Update:
        """Take a finite reading. Times never fall, but may repeat, be uneven or have gaps."""

    def flush(self) -> Update:
        """Give the estimates that a delay still holds back, at the end of a recording."""
        return Update(())

    @property
    def screws_hz(self) -> tuple[float, ...]:
        """The speeds of the screws that shake the scale, for a method that tracks them."""
        return ()

    @property
    @abstractmethod
    def noise_kg(self) -> float:
        """The standard deviation of the readings around the mass, without the peaks."""
