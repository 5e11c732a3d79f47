"""The interface that every mass-flow method has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

from detectors.massflow.units import SECONDS_PER_HOUR as SECONDS_PER_HOUR
from detectors.results import Finding, Quality

make = tuple.__new__  # a named tuple at half the cost, for those made at each reading


class Stage(StrEnum):
    """What the hopper is doing. The order gives the codes that the PLC reads, from 0."""

    UNKNOWN = "unknown"
    BURNING = "burning"
    REFILLING = "refilling"
    DISTURBED = "disturbed"
    STOPPED = "stopped"
    BLOCKED = "blocked"


class Reason(StrEnum):
    """Why a flow is not good. The order gives the codes that the PLC reads, from 0."""

    NONE = ""
    SILENT = "silent"
    FAULT = "fault"
    RESCALED = "rescaled"
    LATE = "late"
    TEST = "test"
    FROZEN = "frozen"
    IMPLAUSIBLE = "implausible"
    REFILL = "refill"
    DISTURBED = "disturbed"
    GAP = "gap"
    WARMING = "warming"
    SPEED = "speed"
    LIMIT = "limit"
    IMBALANCE = "imbalance"
    CHANGING = "changing"
    NOISY = "noisy"


_STAGE_REASONS = {Stage.REFILLING: Reason.REFILL, Stage.DISTURBED: Reason.DISTURBED}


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

    @property
    def reason(self) -> Reason:
        """Why the flow is not good. It is no field, so that an estimate still unpacks into nine."""
        if self.quality is Quality.GOOD:
            return Reason.NONE
        return _STAGE_REASONS.get(self.stage, Reason.WARMING)

    def because(self, reason: Reason) -> Estimate:
        """The same, with a reason that its quality and stage do not tell."""
        explained = _Explained(*self)
        explained.__dict__["_reason"] = reason
        return explained


class _Explained(Estimate):
    @property
    def reason(self) -> Reason:
        return self.__dict__.get("_reason") or super().reason


class Update(NamedTuple):
    """What one reading led to."""

    estimates: Sequence[Estimate]
    findings: Sequence[Finding] = ()


class FeedFactor(NamedTuple):
    """What the screw delivers for one unit of its speed."""

    kg_h: float
    sd_kg_h: float
    quality: Quality


class Fault(StrEnum):
    """A standing trouble that the stage does not tell."""

    FROZEN = "frozen"  # the reading stands far stiller than this scale usually does
    SPEED = "speed"  # the speed is lost, or the scale contradicts it; the weight alone is used
    BRIDGING = "bridging"  # the feed factor has fallen far while the screw turns
    CONTACT = "contact"  # the refill contact is closed, but the weight does not rise


FROZEN_WORDS = "the reading does not move at all, though it usually does"


class Rig(NamedTuple):
    """What an engineer may say outright. Whatever is left out is learned."""

    min_refill_kg: float | None = None  # a smaller rise is no refill
    max_flow_kg_h: float | None = None  # a faster fall is no flow
    detect_frozen: bool = True


class Estimator(ABC):
    """Turns readings into exactly one estimate each, in order.

    Without a delay the estimate comes from the same call as its reading. With one, it comes once
    a reading `delay_s` later has been seen, or from `flush`.
    """

    @abstractmethod
    def update(self, time_s: float, reading_kg: float) -> Update:
        """Take a finite reading. Times never fall, but may repeat, be uneven or have gaps."""

    def update_speed(self, time_s: float, speed: float | None) -> None:  # noqa: B027
        """Take the feed screw's speed, in any unit, or None while it is unknown.

        It holds until the next one. Give it before the reading of the same time.
        """

    def update_refill(self, time_s: float, refilling: bool | None) -> None:  # noqa: B027
        """Take the state of a refill contact, or None while it is unknown. It holds likewise."""

    def save(self) -> dict[str, Any]:
        """What is worth keeping across a restart, as plain data."""
        return {}

    def restore(self, saved: Mapping[str, Any], outage_s: float | None) -> None:  # noqa: B027
        """Start from what `save` gave, `outage_s` ago; None if that is unknown."""

    def flush(self) -> Update:
        """Give the estimates that a delay still holds back, at the end of a recording."""
        return Update(())

    @property
    def screws_hz(self) -> tuple[float, ...]:
        """The speeds of the screws that shake the scale, for a method that tracks them."""
        return ()

    @property
    def feed_factor(self) -> FeedFactor | None:
        """For a method that uses the speed, once it has had one."""
        return None

    @property
    def response_s(self) -> float | None:
        """How long the flow takes to follow a change that no speed tells, if that is known."""
        return None

    @property
    def faults(self) -> Mapping[Fault, str]:
        """Those that stand now, each with plain words for an operator."""
        return {}

    @property
    @abstractmethod
    def noise_kg(self) -> float:
        """The standard deviation of the readings around the mass, without the peaks."""
