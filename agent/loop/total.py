"""The fuel burned on one line, across restarts of the estimator and of the agent."""

import math

from msgspec import Struct

from detectors.massflow.base import SECONDS_PER_HOUR, Estimate
from detectors.results import Quality

_PROMISE_S = 6.0  # a little longer than the time between two saves
_OUTAGE_S = (120.0, 600.0)  # the least that a restart is assumed to take, and the most it bridges
_FLOW_MARGIN = 1.5


class Anchor(Struct):
    """Total plus mass stays the same while fuel only burns, so it can bridge an outage."""

    total_plus_mass_kg: float
    flow_kg_h: float


class SavedTotal(Struct):
    total_kg: float
    promised_kg: float
    anchor: Anchor | None


class Total:
    """Never runs backward, even when the agent is killed between two saves.

    Each save promises a little more than the total. The PLC is never shown more than was
    promised, and after a restart it is shown the promise until the true total has caught up.
    """

    def __init__(self) -> None:
        self._offset_kg = 0.0  # what was burned before this estimator began
        self._counted_kg = 0.0  # by this estimator
        self._floor_kg = 0.0
        self._promised_kg = math.inf
        self._flow_kg_h = 0.0
        self._anchor: Anchor | None = None
        self._outage_s: float | None = None  # set while an outage waits to be bridged

    @property
    def kg(self) -> float:
        return max(self._offset_kg + self._counted_kg, self._floor_kg)

    @property
    def shown_kg(self) -> float:
        return min(self.kg, self._promised_kg)

    def count(self, estimate: Estimate) -> float:
        """Returns the mass that left during an outage and could not be counted, if any."""
        self._counted_kg = max(self._counted_kg, estimate.total_kg)
        self._flow_kg_h = estimate.flow_kg_h
        if estimate.quality is not Quality.GOOD:
            return 0.0
        uncounted_kg = self._bridge(estimate)
        self._anchor = Anchor(
            self._offset_kg + self._counted_kg + estimate.mass_kg, self._flow_kg_h
        )
        return uncounted_kg

    def new_estimator(self) -> None:
        self._offset_kg += self._counted_kg
        self._counted_kg = 0.0
        self._outage_s = 0.0

    def reset(self) -> None:
        self._offset_kg, self._floor_kg = -self._counted_kg, 0.0
        self._promised_kg, self._anchor = 0.0, None

    def save(self, *, final: bool) -> SavedTotal:
        total_kg = self._offset_kg + self._counted_kg
        ahead_kg = 0.0 if final else max(self._flow_kg_h, 0.0) * _PROMISE_S / SECONDS_PER_HOUR
        self._promised_kg = max(total_kg + ahead_kg, self._floor_kg)
        return SavedTotal(total_kg, self._promised_kg, self._anchor)

    def restore(self, saved: SavedTotal, outage_s: float) -> None:
        self._offset_kg += saved.total_kg
        self._floor_kg = self._promised_kg = saved.promised_kg
        self._anchor, self._outage_s = saved.anchor, outage_s

    def _bridge(self, estimate: Estimate) -> float:
        """Count what the hopper lost meanwhile, if the feeder can have burned that much."""
        anchor, outage_s, self._outage_s = self._anchor, self._outage_s, None
        if anchor is None or outage_s is None:
            return 0.0
        lost_kg = anchor.total_plus_mass_kg - self._offset_kg - self._counted_kg - estimate.mass_kg
        outage_s = min(max(outage_s, _OUTAGE_S[0]), _OUTAGE_S[1])
        if lost_kg > _FLOW_MARGIN * anchor.flow_kg_h * outage_s / SECONDS_PER_HOUR:
            return lost_kg if anchor.flow_kg_h > 0 else 0.0
        self._offset_kg += max(lost_kg, 0.0)
        return 0.0
