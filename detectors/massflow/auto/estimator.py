"""From each reading to its estimate, and the checks that a good one has passed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto import memory
from detectors.massflow.auto.delay import Delay
from detectors.massflow.auto.readings import Readings
from detectors.massflow.auto.supervisor import Supervisor
from detectors.massflow.base import (
    FROZEN_WORDS,
    Estimate,
    Estimator,
    Fault,
    FeedFactor,
    Reason,
    Rig,
    Stage,
    Update,
    make,
)
from detectors.massflow.checks import judge
from detectors.massflow.ledger import HOLD_S, Ledger
from detectors.massflow.units import SECONDS_PER_HOUR as HOUR_S
from detectors.results import Finding, Quality
from detectors.stillness import FreezeWatch

HELD_SDS = 0.5  # a held flow leaves the last good one only to stay this near the estimate
HELD_SHARES = 0.05, 1.4  # of a held flow, what it may do unseen; of the usual one, its limit
_STILL = Stage.STOPPED, Stage.BLOCKED
_STAGES = {Reason.REFILL: Stage.REFILLING, Reason.DISTURBED: Stage.DISTURBED}


class AutoEstimator(Estimator):
    """Mass flow with no settings: it learns the noise, the screws and the usual flow.

    >>> estimator = AutoEstimator()
    >>> for second in range(15):
    ...     (estimate,), findings = estimator.update(second, 8.0 - 0.002 * second)
    >>> round(estimate.flow_kg_h, 2), str(estimate.stage), str(estimate.quality)
    (7.2, 'burning', 'good')
    """

    def __init__(
        self, delay_s: float = 0.0, rig: Rig | None = None, ledger: Ledger | None = None
    ) -> None:
        limits = rig or Rig()
        self._ledger = ledger or Ledger()
        self._findings: list[Finding] = []
        self._freeze = FreezeWatch(enabled=limits.detect_frozen)
        self._readings = Readings()
        self._supervisor = Supervisor(limits, self._ledger, self._findings)
        self._tracker = self._supervisor.tracker
        self._most_kg_s = (limits.max_flow_kg_h or math.inf) / HOUR_S
        self._delay = Delay(delay_s) if delay_s > 0 else None
        self._good = self._has_flow = False
        self._time_s = self._good_s = self._travel_s = math.nan
        self._trusted_kg_s = 0.0  # the last good factor
        self._saved: tuple[Mapping[str, Any], float] | None = None  # until the time is known

    def update(self, time_s: float, reading_kg: float) -> Update:
        time_s, reading_kg = float(time_s), float(reading_kg)  # numpy's are slower
        if self._good_s != self._good_s:
            self._wake(time_s)
        gate, readings, still = self._tracker.gate, self._readings, self._freeze.stillness
        if self._is_news(time_s, reading_kg) and (point := readings.point(time_s, reading_kg)):
            gate.interval_s = readings.interval_s or gate.interval_s  # a first point has none
            if still.step != gate.step_kg or not still.step:
                gate.set_display(still.step, reading_kg)
            self._supervisor.take(point[0], point[1], good=self._good)
        estimates: Sequence[Estimate] = (self._describe(time_s, reading_kg),)
        if self._delay:
            estimates = self._delay.push(estimates[0], self._tracker.speed.relative, self._travel_s)
        found: tuple[Finding, ...] = ()
        if self._findings or self._ledger.findings:
            found = (*self._findings, *self._ledger.findings)
            del self._findings[:], self._ledger.findings[:]
        return make(Update, (estimates, found))

    def update_speed(self, time_s: float, speed: float | None) -> None:
        if self._good_s != self._good_s:
            self._wake(time_s)
        self._supervisor.take_speed(float(time_s), speed and float(speed), good=self._good)

    def update_refill(self, time_s: float, refilling: bool | None) -> None:
        self._supervisor.take_contact(refilling)

    def flush(self) -> Update:
        return Update(self._delay.flush() if self._delay else ())

    def save(self) -> dict[str, Any]:
        return memory.save(self._supervisor, self._time_s) | self._freeze.save()

    def restore(self, saved: Mapping[str, Any], outage_s: float | None) -> None:
        self._freeze.restore(saved)
        if memory.restore(self._supervisor, saved, outage_s):
            self._saved = saved, outage_s or 0.0

    @property
    def screws_hz(self) -> tuple[float, ...]:
        return self._tracker.screws.speeds_hz

    @property
    def noise_kg(self) -> float:
        variance_kg2 = self._tracker.gate.spread_kg2 + self._tracker.tones.variance_kg2
        return math.sqrt(variance_kg2 + self._readings.scatter_kg2)

    @property
    def feed_factor(self) -> FeedFactor | None:
        speed = self._tracker.speed
        if not speed.factor:
            return FeedFactor(0.0, 0.0, Quality.WARMING) if speed.given else None
        measured = self._good and speed.in_use and self._tracker.feeder.burning
        quality = Quality.GOOD if measured else Quality.HELD
        return FeedFactor(speed.factor * HOUR_S, speed.factor_sd * HOUR_S, quality)

    @property
    def response_s(self) -> float | None:
        return self._tracker.bank.response_s or None

    @property
    def faults(self) -> Mapping[Fault, str]:
        tracker, faults = self._tracker, {}
        if self._freeze.frozen:
            faults[Fault.FROZEN] = FROZEN_WORDS
        if tracker.speed.fault:
            faults[Fault.SPEED] = tracker.speed.fault
        if self._supervisor.contact_stuck:
            faults[Fault.CONTACT] = "it is closed, but the weight does not rise, so it is ignored"
        if tracker.feeder.bridging:
            share = max(tracker.bank.factor_kg_s, 0.0) / tracker.feeder.usual_kg_s
            faults[Fault.BRIDGING] = f"the screw delivers {share:.0%} of its usual"
        return faults

    def _wake(self, time_s: float) -> None:
        self._time_s = self._good_s = time_s
        self._travel_s = 0.0
        if self._saved:
            saved, outage_s = self._saved
            memory.resume(self._supervisor, saved, time_s - outage_s)
            self._time_s -= outage_s
            self._good_s -= outage_s
            self._saved, self._has_flow = None, True

    def _is_news(self, time_s: float, kg: float) -> bool:
        """Whether the reading was measured now, as a repeated one may not have been."""
        tracker, freeze = self._tracker, self._freeze
        speed, still = tracker.speed, freeze.stillness
        shaken = speed.in_use and tracker.tones.variance_kg2 > still.step**2
        # A gateway that has lost its devices gives zeros for the speed too.
        falling = tracker.feeder.stage not in _STILL or time_s - tracker.feeder.flowed_s < rig.GAP_S
        freeze.update(time_s, kg, excused=speed.standing, shaken=shaken, falling=falling)
        if not still.repeats or freeze.suspect:
            return not freeze.suspect
        if not self._supervisor.started and not speed.standing:
            return still.still_s > rig.SLOWEST_REFRESH_S
        return not still.between_refreshes

    def _failed_checks(self, time_s: float) -> Iterator[Reason]:
        """Each reason for which the flow cannot be good now, the most telling first."""
        supervisor, tracker = self._supervisor, self._tracker
        if self._freeze.frozen:
            yield Reason.FROZEN
        if supervisor.upset:
            yield supervisor.upset.reason
        if tracker.feeder.stage is Stage.UNKNOWN:
            yield Reason.WARMING
        if supervisor.is_gap(time_s):
            yield Reason.GAP
        if tracker.speed.doubted:
            yield Reason.SPEED
        if tracker.suspect:
            yield Reason.DISTURBED
        if tracker.bank.factor_kg_s * tracker.speed.relative > self._most_kg_s:
            yield Reason.LIMIT
        if supervisor.refuted:
            yield Reason.IMBALANCE
        if tracker.feeder.changing:
            yield Reason.CHANGING
        if tracker.feeder.noisy:
            yield Reason.NOISY

    def _describe(self, time_s: float, reading_kg: float) -> Estimate:
        tracker, ledger, speed = self._tracker, self._ledger, self._tracker.speed
        failed, doubted_s = self._failed_checks(time_s), time_s - self._good_s
        quality, reason = judge(failed, doubted_s, has_flow=self._has_flow)
        bank, stage, travel_s = tracker.bank, tracker.feeder.stage, speed.travel_s(time_s)
        factor, sd, unseen_s = bank.factor_kg_s, bank.reported_sd_kg_s, travel_s - bank.travel_s
        unseen_s = min(unseen_s, HOLD_S * speed.usual) if reason else unseen_s
        mass_kg = bank.mass_kg + tracker.gate.pending_kg - factor * unseen_s
        if not reason:
            factor = factor if factor > 0 and stage is Stage.BURNING else 0.0
            self._good_s, self._has_flow = time_s, True
            self._trusted_kg_s = self._trusted_kg_s if speed.standing else factor
            if bank.time_s > tracker.kept_s:
                tracker.keep()
            ledger.weigh(time_s, mass_kg, factor * speed.relative, tracker.gate.band_kg)
        elif upset := self._supervisor.upset:
            factor, mass_kg = upset.line.factor_kg_s, upset.mass_kg
            stage = _STAGES.get(reason, Stage.UNKNOWN)
            sd = math.hypot(upset.line.sd_kg_s, HELD_SHARES[0] * factor)
            self._hold(time_s, travel_s, factor, None)
        else:
            factor, stale = self._doubtful_kg_s(), reason in (Reason.FROZEN, Reason.GAP)
            stage = Stage.UNKNOWN if stale else stage
            mass_kg = mass_kg if self._supervisor.started else reading_kg
            self._hold(time_s, travel_s, factor, None if stale else mass_kg)
        sd = sd if sd < math.inf else 0.0  # no flow is known, as while it warms up
        self._good, self._time_s, self._travel_s = not reason, time_s, travel_s
        flow_kg_s = min(factor * speed.relative, self._most_kg_s)
        flow, sd, outlier = flow_kg_s * HOUR_S, sd * speed.relative * HOUR_S, tracker.outlier
        cells = time_s, reading_kg, mass_kg, flow, sd, ledger.kg, stage, quality, outlier
        estimate = make(Estimate, cells)
        return estimate.because(reason) if reason else estimate

    def _hold(self, time_s: float, travel_s: float, factor: float, mass_kg: float | None) -> None:
        seconds, tracker = time_s - self._time_s, self._tracker
        speed = (travel_s - self._travel_s) / seconds if seconds else tracker.speed.relative
        known = tracker.feeder.delivers is not None
        self._ledger.hold(time_s, factor * speed if known else None, mass_kg)

    def _doubtful_kg_s(self) -> float:
        """The last good factor, moved only as far as the scale shows it to be wrong."""
        bank, feeder = self._tracker.bank, self._tracker.feeder
        factor, room = bank.factor_kg_s, HELD_SDS * bank.factor_sd_kg_s
        if bank.step_probability > 0.5:
            self._trusted_kg_s = factor
        if feeder.established:
            factor = min(max(self._trusted_kg_s, factor - room), factor + room)
            factor = min(factor, HELD_SHARES[1] * feeder.usual_kg_s)
        elif feeder.usual_kg_s:
            factor = min(factor, feeder.highest_kg_s)
        return max(factor, 0.0)
