"""A line's total as the PLC reads it: its ledger, less what was reset, and safe against a kill."""

import math

from msgspec import Struct

from detectors.massflow.base import SECONDS_PER_HOUR, Estimate
from detectors.massflow.ledger import HOLD_S, Ledger, Weighing
from detectors.massflow.ledger import UNKNOWN_OUTAGE_S as UNKNOWN_OUTAGE_S
from detectors.results import Quality

_PROMISE_S = 6.0  # a little longer than the time between two saves


class Anchor(Struct, frozen=True):
    """The ledger's last good weighing. Total plus mass stays the same while fuel only burns."""

    total_plus_mass_kg: float | None  # None once the readings have changed their meaning
    flow_kg_h: float
    total_kg: float | None = None
    time_s: float = 0.0  # on the loop's clock; once saved, counted from the save
    timed: bool = True  # False once an outage of unknown length has come after it
    highest_kg_h: float = 0.0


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
        self.ledger = Ledger()  # each of the line's estimators counts in it
        self.findings = self.ledger.findings
        self._reset_kg = self._floor_kg = self._flow_kg_h = 0.0
        self._promised_kg = math.inf
        self._own_kg, self._followed = 0.0, False  # for an estimator with a total of its own

    @property
    def kg(self) -> float:
        return self.since_reset(self.ledger.kg)

    @property
    def shown_kg(self) -> float:
        return min(self.kg, self._promised_kg)

    @property
    def anchor(self) -> Anchor | None:
        return self._anchor(0.0)

    def since_reset(self, ledger_kg: float) -> float:
        total_kg = ledger_kg - self._reset_kg
        return total_kg if total_kg > self._floor_kg else self._floor_kg  # faster than `max`

    def count(self, estimate: Estimate, noise_kg: float = 0.0) -> float:
        """Take an estimate. If its method keeps a total of its own, enter that in the ledger.

        Returns the mass that left during an outage and could not be counted, if any.
        """
        ledger, self._flow_kg_h = self.ledger, estimate.flow_kg_h
        if ledger.time_s >= estimate.time_s:
            return 0.0
        good, before_kg = estimate.quality is Quality.GOOD, ledger.uncounted_kg
        gain_kg = max(estimate.total_kg - self._own_kg, 0.0)
        self._own_kg += gain_kg
        ledger.add(gain_kg, estimate.mass_kg if good and self._followed else None)
        if good:
            self._followed, flow_kg_s = True, estimate.flow_kg_h / SECONDS_PER_HOUR
            ledger.weigh(estimate.time_s, estimate.mass_kg, flow_kg_s, 4 * noise_kg)
        return ledger.uncounted_kg - before_kg

    def new_estimator(self) -> None:
        self._own_kg, self._followed = 0.0, False
        self.ledger.interrupt()

    def forget_mass(self) -> None:
        """The scale's span or zero has changed, so no later mass compares with the last one."""
        self.ledger.forget_mass()

    def reset(self) -> None:
        self.ledger.close()
        self._reset_kg, self._floor_kg, self._promised_kg = self.ledger.kg, 0.0, 0.0

    def save(self, *, final: bool, now_s: float | None = None) -> SavedTotal:
        total_kg = self.ledger.kg - self._reset_kg
        ahead_kg = 0.0 if final else max(self._flow_kg_h, 0.0) * _PROMISE_S / SECONDS_PER_HOUR
        self._promised_kg = max(total_kg + ahead_kg, self._floor_kg)
        return SavedTotal(total_kg, self._promised_kg, self._anchor(now_s))

    def restore(self, saved: SavedTotal, outage_s: float | None, now_s: float = 0.0) -> None:
        self._floor_kg = self._promised_kg = saved.promised_kg
        last = None
        if anchor := saved.anchor:
            # A short outage is counted anew from the anchor. After any other, the count stands.
            short = anchor.timed and outage_s is not None and outage_s - anchor.time_s <= HOLD_S
            total_kg = anchor.total_kg if short and anchor.total_kg is not None else saved.total_kg
            both_kg, flow_kg_h = anchor.total_plus_mass_kg, max(anchor.flow_kg_h, 0.0)
            last = Weighing(
                anchor.time_s + now_s - (outage_s or 0.0),
                math.nan if both_kg is None else both_kg - total_kg,
                flow_kg_h / SECONDS_PER_HOUR,
                total_kg,
                max(anchor.highest_kg_h, flow_kg_h) / SECONDS_PER_HOUR,
                anchor.timed and outage_s is not None,
            )
        self.ledger.restore(saved.total_kg, last)

    def _anchor(self, now_s: float | None) -> Anchor | None:
        if (last := self.ledger.last) is None:
            return None
        total_kg = last.total_kg - self._reset_kg
        return Anchor(
            None if math.isnan(last.mass_kg) else total_kg + last.mass_kg,
            last.flow_kg_s * SECONDS_PER_HOUR,
            total_kg,
            0.0 if now_s is None else last.time_s - now_s,
            last.timed,
            last.highest_kg_s * SECONDS_PER_HOUR,
        )
