"""The fuel burned on one line, across restarts of the estimator and of the agent."""

import math

from msgspec import Struct, structs

from agent.wording import duration, figure
from detectors.massflow.base import SECONDS_PER_HOUR, Estimate
from detectors.results import Finding, Quality

UNKNOWN_OUTAGE_S = 3600.0  # the most that an outage of unknown length is taken to have lasted

_GOOD = Quality.GOOD  # looking it up is slow
_PROMISE_S = 6.0  # a little longer than the time between two saves
_LEAST_OUTAGE_S = 120.0  # leaves room for the error of the two masses
_SHORT_OUTAGE_S = 600.0  # in a longer one, someone may have stopped the rig and emptied the hopper
_FLOW_MARGIN = 1.5
_LEAST_REFILL_S, _LEAST_REFILL_NOISES = 30.0, 6.0
_DRIFT_SHARE = 0.001  # of the weight: what a scale may drift overnight


class Anchor(Struct, frozen=True):
    """The last known mass, from which the fuel burned in an outage is worked out.

    Total plus mass stays the same while fuel only burns.
    """

    total_plus_mass_kg: float | None  # None once the readings have changed their meaning
    flow_kg_h: float
    total_kg: float | None = None
    time_s: float = 0.0  # on the loop's clock; once saved, counted from the save
    timed: bool = True  # False once an outage of unknown length has come after it


class SavedTotal(Struct):
    total_kg: float
    promised_kg: float
    anchor: Anchor | None


class Total:
    """Never runs backward, even when the agent is killed between two saves.

    Each save also stores a ceiling, `promised_kg`: the total plus a few seconds of flow. The PLC
    never sees more than that. After a restart it sees the ceiling until the total has caught up.
    """

    def __init__(self) -> None:
        self.anchor: Anchor | None = None
        self.findings: list[Finding] = []  # about outages; the channel takes them away
        self._offset_kg = 0.0  # what was burned before this estimator began
        self._counted_kg = 0.0  # by this estimator
        self._floor_kg = 0.0
        self._promised_kg = math.inf
        self._flow_kg_h = 0.0
        self._after_outage = False  # the next good estimate is to be compared with the anchor

    @property
    def kg(self) -> float:
        total_kg = self._offset_kg + self._counted_kg
        return total_kg if total_kg > self._floor_kg else self._floor_kg  # faster than `max`

    @property
    def shown_kg(self) -> float:
        return min(self.kg, self._promised_kg)

    def count(self, estimate: Estimate, noise_kg: float = 0.0) -> float:
        """Returns the mass that left during an outage and could not be counted, if any."""
        time_s, _, mass_kg, self._flow_kg_h, _, counted_kg, _, quality, _ = estimate
        if counted_kg > self._counted_kg:
            self._counted_kg = counted_kg
        if quality is not _GOOD:
            return 0.0
        uncounted_kg = 0.0
        if self._after_outage and self.anchor:
            uncounted_kg = self._bridge(self.anchor, estimate, noise_kg)
        self._after_outage, total_kg = False, self._offset_kg + self._counted_kg
        self.anchor = Anchor(total_kg + mass_kg, self._flow_kg_h, total_kg, time_s)
        return uncounted_kg

    def new_estimator(self) -> None:
        self._offset_kg += self._counted_kg
        self._counted_kg = 0.0
        self._after_outage = True

    def forget_mass(self) -> None:
        """The scale's span or zero has changed, so no later mass compares with the last one."""
        self.anchor = self.anchor and structs.replace(self.anchor, total_plus_mass_kg=None)

    def reset(self) -> None:
        self._offset_kg, self._floor_kg = -self._counted_kg, 0.0
        self._promised_kg, self.anchor = 0.0, None

    def save(self, *, final: bool, now_s: float | None = None) -> SavedTotal:
        total_kg, anchor = self._offset_kg + self._counted_kg, self.anchor
        ahead_kg = 0.0 if final else max(self._flow_kg_h, 0.0) * _PROMISE_S / SECONDS_PER_HOUR
        self._promised_kg = max(total_kg + ahead_kg, self._floor_kg)
        if anchor:
            anchor = structs.replace(anchor, time_s=0.0 if now_s is None else anchor.time_s - now_s)
        return SavedTotal(total_kg, self._promised_kg, anchor)

    def restore(self, saved: SavedTotal, outage_s: float | None, now_s: float = 0.0) -> None:
        self._offset_kg += saved.total_kg
        self._floor_kg = self._promised_kg = saved.promised_kg
        self._after_outage = True
        self.anchor = saved.anchor and structs.replace(
            saved.anchor,
            time_s=saved.anchor.time_s + now_s - (outage_s or 0.0),
            timed=saved.anchor.timed and outage_s is not None,
        )

    def _bridge(self, anchor: Anchor, estimate: Estimate, noise_kg: float) -> float:
        """Count what the hopper has lost since the anchor, if the feeder can have burned it."""

        def tell(kind: str, detail: str) -> None:
            self.findings.append(Finding(estimate.time_s, estimate.time_s, kind, detail))

        total_kg, age_s = self._offset_kg + self._counted_kg, estimate.time_s - anchor.time_s
        short = anchor.timed and age_s <= _SHORT_OUTAGE_S
        flows_kg_s = [max(each.flow_kg_h, 0.0) / SECONDS_PER_HOUR for each in (anchor, estimate)]
        outage = f"an outage of {duration(age_s) if anchor.timed else 'unknown length'}"
        # The mass cannot tell what was burned here, so count the last flow, as in a refill.
        by_flow_kg, by_flow = 0.0, "what burned meanwhile is not counted"
        if short and anchor.total_kg is not None:
            counted_kg = total_kg - anchor.total_kg  # in the new estimator's warm-up
            by_flow_kg = max(min(flows_kg_s) * age_s - counted_kg, 0.0)
            by_flow = f"{figure(counted_kg + by_flow_kg)} kg counted as burned"
        if anchor.total_plus_mass_kg is None:
            self._offset_kg += by_flow_kg
            cause = f"the scale's settings changed, which left the flow with {outage}"
            tell("bridged" if short else "uncounted", f"{cause}; {by_flow}")
            return 0.0

        lost_kg = anchor.total_plus_mass_kg - total_kg - estimate.mass_kg
        least_kg = _LEAST_REFILL_S * max(flows_kg_s) + _LEAST_REFILL_NOISES * noise_kg
        least_kg += _DRIFT_SHARE * abs(estimate.mass_kg)
        if lost_kg < -least_kg:
            self._offset_kg += by_flow_kg
            added = figure(by_flow_kg - lost_kg)
            tell("unseen_refill", f"{added} kg added during {outage}; {by_flow}")
        elif _can_have_burned(lost_kg, max(flows_kg_s), age_s, timed=anchor.timed):
            self._offset_kg += max(lost_kg, 0.0)
            if not short and lost_kg > least_kg:
                tell("bridged", f"{figure(lost_kg)} kg left during {outage}, and is counted")
        elif lost_kg > least_kg:
            self._offset_kg += by_flow_kg
            gone_kg = lost_kg - by_flow_kg
            tell("uncounted", f"{figure(gone_kg)} kg left the hopper unobserved and is not counted")
            return gone_kg
        return 0.0


def _can_have_burned(lost_kg: float, flow_kg_s: float, age_s: float, *, timed: bool) -> bool:
    """After a long outage a large loss counts only if it fits a feeder that ran all the time."""
    if not timed:
        return lost_kg <= _FLOW_MARGIN * flow_kg_s * UNKNOWN_OUTAGE_S
    allowed_s = min(max(age_s, _LEAST_OUTAGE_S), _SHORT_OUTAGE_S)
    steady_kg = flow_kg_s * age_s
    fits = steady_kg / _FLOW_MARGIN <= lost_kg <= steady_kg * _FLOW_MARGIN
    return fits or lost_kg <= _FLOW_MARGIN * flow_kg_s * allowed_s
