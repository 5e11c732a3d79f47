"""From each reading to its estimate."""

import math
from collections import deque
from collections.abc import Mapping
from statistics import median
from typing import Any

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto import memory
from detectors.massflow.auto.change import CLEAR_SDS
from detectors.massflow.auto.delay import Delay
from detectors.massflow.auto.line import Point, fit_line
from detectors.massflow.auto.readings import Readings
from detectors.massflow.auto.states import State
from detectors.massflow.auto.tracker import Tracker
from detectors.massflow.base import SECONDS_PER_HOUR as HOUR_S
from detectors.massflow.base import Estimate, Estimator, Fault, FeedFactor, Rig, Update
from detectors.results import Quality

# The first line takes so many points and seconds, or fewer points if they are far apart.
FIRST_POINTS, FIRST_S, FEWEST_FIRST_POINTS, LONGEST_FIRST_S = 9, 3.0, 5, 20.0
MOST_FIRST_POINTS = 120
CALMER = 4.0  # than the noise learned so far, for the warm-up to begin again
HELD_SHARE = 1.4  # of the usual flow: the most that a doubtful one is reported as
HELD_SDS = 0.5  # a held flow leaves the last good one only to stay this near the estimate
HELD_SD_SHARE = 0.05  # what the flow may do unseen
RESTART_SD_SHARE = 0.2  # how well the last good factor is known after a time without it
_GOOD, _HELD, _BURNING = Quality.GOOD, Quality.HELD, State.BURNING  # looking them up is slow


class AutoEstimator(Estimator):
    """Mass flow with no settings: it learns the noise, the screws and the usual flow.

    >>> estimator = AutoEstimator()
    >>> for second in range(15):
    ...     (estimate,), findings = estimator.update(second, 8.0 - 0.002 * second)
    >>> round(estimate.flow_kg_h, 2), str(estimate.stage), str(estimate.quality)
    (7.2, 'burning', 'good')
    """

    def __init__(self, delay_s: float = 0.0, rig: Rig | None = None) -> None:
        rig = rig or Rig()
        self._delay = Delay(delay_s) if delay_s > 0 else None
        self._readings, self._tracker = Readings(rig.detect_frozen), Tracker(rig)
        self._first_points: deque[Point] = deque()
        self._started, self._quality = False, Quality.WARMING
        self._time_s = self._total_kg = self._started_s = 0.0
        self._trusted_kg_s = self._highest_good_kg_s = 0.0
        self._factor = self._factor_sd = 0.0  # the last good ones, in kg/s for a unit of speed
        self._saved: tuple[Mapping[str, Any], float] | None = None  # until the time is known

    def update(self, time_s: float, reading_kg: float) -> Update:
        readings, tracker = self._readings, self._tracker
        machine, speed = tracker.machine, tracker.speed
        if self._saved:
            self._wake(time_s)
        readings.stillness.update(time_s, reading_kg)
        if readings.stillness.repeats and not readings.is_news(reading_kg, self._started, tracker):
            if readings.frozen:
                tracker.freeze(time_s)
        elif point := readings.point(time_s, reading_kg):
            self._take(*point)

        estimate, findings = self._describe(time_s, reading_kg), machine.findings
        if findings:
            machine.findings = []
        if self._delay:
            due = self._delay.push(estimate, speed.relative, speed.travel_s(time_s))
            return Update(due, findings or ())
        return Update((estimate,), findings or ())

    def update_speed(self, time_s: float, speed: float | None) -> None:
        if self._saved:
            self._wake(time_s)
        own = self._tracker.speed
        before = own.in_use, own.standing, own.relative
        own.update(time_s, speed, self._tracker.bank.factor_kg_s)
        self._follow_speed(time_s, *before)

    def update_refill(self, time_s: float, refilling: bool | None) -> None:
        self._tracker.contact = bool(refilling)

    def flush(self) -> Update:
        return Update(self._delay.flush() if self._delay else ())

    def save(self) -> dict[str, Any]:
        return {
            "factor": [self._factor, self._factor_sd],
            "stillness": self._readings.stillness.save(),
            "tracker": memory.save(self._tracker, self._time_s) if self._started else {},
        }

    def restore(self, saved: Mapping[str, Any], outage_s: float | None) -> None:
        self._factor, self._factor_sd = map(float, saved["factor"])
        self._readings.stillness.restore(saved["stillness"])
        recent = outage_s is not None and 0 <= outage_s < rig.UNSEEN_S
        if recent and saved["tracker"].get("version") == memory.VERSION:
            memory.restore(Tracker(Rig()), saved["tracker"], 0.0)  # fails now if it is unusable
            self._saved = saved["tracker"], outage_s or 0.0

    @property
    def screws_hz(self) -> tuple[float, ...]:
        return self._tracker.screws.speeds_hz

    @property
    def noise_kg(self) -> float:
        variance_kg2 = self._tracker.gate.spread_kg2 + self._tracker.tones.variance_kg2
        return math.sqrt(variance_kg2 + self._readings.scatter_kg2)

    @property
    def feed_factor(self) -> FeedFactor | None:
        tracker = self._tracker
        if not self._factor:
            return FeedFactor(0.0, 0.0, Quality.WARMING) if tracker.speed.given else None
        measured = tracker.speed.in_use and tracker.machine.state is _BURNING
        quality = _GOOD if measured and self._quality is _GOOD else _HELD
        return FeedFactor(self._factor * HOUR_S, self._factor_sd * HOUR_S, quality)

    @property
    def response_s(self) -> float | None:
        return self._tracker.bank.response_s or None

    @property
    def faults(self) -> Mapping[Fault, str]:
        tracker, faults = self._tracker, {}
        if tracker.machine.state is State.FROZEN:
            faults[Fault.FROZEN] = "the reading does not move at all, though it usually does"
        if tracker.speed.fault:
            faults[Fault.SPEED] = tracker.speed.fault
        if tracker.feeder.bridging:
            share = max(tracker.bank.factor_kg_s, 0.0) / tracker.feeder.usual_kg_s
            faults[Fault.BRIDGING] = f"the screw delivers {share:.0%} of its usual"
        return faults

    def _wake(self, time_s: float) -> None:
        assert self._saved
        (saved, outage_s), tracker = self._saved, self._tracker
        memory.restore(tracker, saved, time_s - outage_s)
        tracker.datum_kg = tracker.bank.checkpoint().mass_at(tracker.speed.travel_s(time_s))
        self._readings.interval_s = tracker.gate.interval_s
        self._saved, self._started, self._time_s = None, True, time_s
        tracker.in_doubt = tracker.restarted = True
        tracker.speed.weight_jumped(time_s)

    def _take(self, time_s: float, kg: float) -> None:
        readings, tracker = self._readings, self._tracker
        gate, speed, tones = tracker.gate, tracker.speed, tracker.tones
        travel_s = speed.travel_s(time_s)
        point = Point(time_s, kg - tones.predict(time_s, travel_s), travel_s)
        gate.interval_s = readings.interval_s
        if readings.stillness.step != gate.step_kg or not self._started:
            gate.set_display(readings.stillness.step, kg)
        if (tracker.machine.warming and self._start(point)) or not self._started:
            return
        before = speed.in_use, speed.standing, speed.relative
        tracker.add(point)
        if speed.given:
            self._check_speed(point)
            self._follow_speed(time_s, *before)
        if tones.review_due and tracker.excursion is None:
            self._review_tones(time_s)

    def _start(self, point: Point) -> bool:
        """Start the bank on a first line. Returns whether it did.

        A line through a lean or a pour takes that for noise, so a far calmer one starts it again.
        """
        points, tracker = self._first_points, self._tracker
        gate, span_s = tracker.gate, point.time_s - points[0].time_s if points else 0.0
        points.append(point)
        fewest = FEWEST_FIRST_POINTS if span_s >= LONGEST_FIRST_S else FIRST_POINTS
        least_s = LONGEST_FIRST_S if self._started else FIRST_S  # long enough to show any shake
        if (len(points) < fewest or span_s < least_s) and len(points) < MOST_FIRST_POINTS:
            return False
        line = fit_line(points, 1.5 * gate.step_kg + 1e-9 * abs(point.kg))
        if line is None or line.flow_kg_s * span_s < -rig.REFILL_SHARE * abs(point.kg):
            points.popleft()
            return False
        points.clear()
        calm_kg = CALMER * max(line.scatter_kg, gate.step_kg, 1e-9 * abs(point.kg))
        if self._started and calm_kg**2 > max(gate.spread_kg2, tracker.bank.level_kg2):
            return False
        clear = line.flow_kg_s > 2 * CLEAR_SDS * line.flow_sd_kg_s  # or its slope is mostly shake
        first_kg = line.first_kg if clear else median(each.kg for each in line.inliers)
        self._started, self._started_s = True, point.time_s
        tracker.datum_kg = first_kg + self._total_kg
        tracker.start_afresh(line.inliers, line)
        return True

    def _check_speed(self, point: Point) -> None:
        tracker = self._tracker
        speed, bank = tracker.speed, tracker.bank
        if speed.standing and not tracker.excursion:
            guess_kg_s = rig.REFILL_SHARE * abs(point.kg) / rig.AFTERFLOW_S
            speed.check_standstill(
                point, tracker.usual_flow_kg_s or guess_kg_s, tracker.gate.band_kg
            )
        if self._quality is not _GOOD or not tracker.feeder.steady:
            return
        burning = tracker.machine.state is _BURNING
        if speed.in_use and burning and not speed.standing:
            self._factor = bank.factor_kg_s / speed.unit
            self._factor_sd = bank.factor_sd_kg_s / speed.unit
        flow_kg_s = bank.factor_kg_s * speed.relative if burning else 0.0
        speed.check_agreement(point.time_s, flow_kg_s, self._factor)

    def _follow_speed(self, time_s: float, in_use: bool, standing: bool, relative: float) -> None:
        """Takes what the speed was before, and carries the flow over any change in its use."""
        tracker = self._tracker
        speed, feeder = tracker.speed, tracker.feeder
        if (speed.in_use == in_use and speed.standing == standing) or not self._started:
            return
        # While the scale is lost too, the factor has taken up nothing that must be undone.
        unseen = speed.in_use and tracker.machine.burning and time_s - self._time_s > rig.GAP_S
        if speed.in_use != in_use and speed.relative != relative and not unseen:
            factor, sd = (tracker.held or tracker.bank.checkpoint())[3:5]
            known = self._factor * speed.unit
            if standing and speed.contradicted and known:  # it turns, but how fast?
                factor, sd = known, rig.STEP_SHARE * known
            elif standing:  # who knows whether it still does
                factor, sd = 0.0, feeder.usual_kg_s or math.inf
            elif speed.standing or not tracker.machine.burning:
                factor, sd = known, RESTART_SD_SHARE * known or math.inf
            else:
                factor, sd = factor * relative / speed.relative, sd * relative / speed.relative
                if known and speed.in_use:  # the weight alone may not have caught up yet
                    factor, sd = known, math.hypot(sd, factor - known)
            tracker.reseed(time_s, factor, sd)
        if not tracker.machine.upset:
            feeder.update(time_s, tracker.gate.band_kg)

    def _review_tones(self, time_s: float) -> None:
        tracker = self._tracker
        gate, bank, speed = tracker.gate, tracker.bank, tracker.speed.relative
        sure_kg_s = bank.factor_kg_s - 2 * bank.factor_sd_kg_s
        flow_kg_s = max(sure_kg_s * speed, tracker.usual_flow_kg_s)
        least_kg = math.sqrt(bank.least_level_kg2)
        new = tracker.tones.review(gate.interval_s, least_kg, flow_kg_s, speed)
        loud = new and new.amplitude_kg**2 > gate.spread_kg2 / 2  # it was a good part of the noise
        if loud and tracker.machine.warming:  # learn again, from the same points without this shake
            points = tracker.tones.cancelled(tracker.feeder.started_s)
            if len(points) > FIRST_POINTS and (
                line := fit_line(points[:: 1 + len(points) // 60], 0)
            ):
                tracker.start_afresh(points, line)
        elif loud:
            bank.relearn_level(degrees=8)
        running = tracker.machine.state is _BURNING and not tracker.feeder.in_doubt
        found = tracker.screws.review(time_s, gate.step_kg, flow_kg_s, gate.interval_s, running)
        tracker.machine.findings += found

    def _describe(self, time_s: float, reading_kg: float) -> Estimate:
        tracker = self._tracker
        bank, feeder, speed, machine = tracker.bank, tracker.feeder, tracker.speed, tracker.machine
        travel_s, held, excursion = speed.travel_s(time_s), tracker.held, tracker.excursion
        factor, sd, quality = bank.factor_kg_s, bank.reported_sd_kg_s, _GOOD
        mass_kg = bank.mass_kg + tracker.gate.pending_kg - factor * (travel_s - bank.travel_s)
        counted_kg = mass_kg
        too_fast = factor * speed.relative > tracker.most_kg_s
        if held:
            factor, quality = held.factor_kg_s, _HELD
            sd = math.hypot(held.sd_kg_s, HELD_SD_SHARE * factor)
            if excursion and machine.upset:
                counted_kg = excursion.line.mass_at(travel_s)
                mass_kg = counted_kg + excursion.offset_kg
        elif feeder.in_doubt or tracker.in_doubt or speed.falls or too_fast:
            quality, room = _HELD, HELD_SDS * bank.factor_sd_kg_s
            if bank.step_probability > 0.5:
                self._trusted_kg_s = factor
            if feeder.established:
                factor = min(max(self._trusted_kg_s, factor - room), factor + room)
                factor = min(factor, HELD_SHARE * feeder.usual_kg_s)
            elif self._highest_good_kg_s:  # with no usual flow, handling may pass for one
                factor = min(factor, rig.LEAP_SHARE * self._highest_good_kg_s)
        elif machine.state is not _BURNING:
            factor = 0.0
        if quality is _GOOD and not speed.standing:
            self._trusted_kg_s = factor
            self._highest_good_kg_s = max(self._highest_good_kg_s, factor)
        flow_kg_s = factor * speed.relative if factor > 0 else 0.0
        flow_kg_s = min(flow_kg_s, tracker.most_kg_s) if too_fast else flow_kg_s

        # Equation (14). The total is the mass lost, so the flow's errors do not add up in it.
        owed_kg = tracker.datum_kg - counted_kg - self._total_kg
        if machine.warming:
            quality = Quality.WARMING
            if machine.upset:  # a fall that was never told from noise is not counted
                tracker.datum_kg -= owed_kg
            mass_kg = mass_kg if self._started else reading_kg
            shaken = not self._started or time_s - self._started_s < rig.HANDLING_S
            owed_kg = 0.0 if shaken or held or factor < 2 * sd else owed_kg - tracker.gate.band_kg
        elif quality is _HELD:
            unseen = machine.state is State.FROZEN or (excursion and excursion.unseen_s)
            most_kg_s = max(flow_kg_s, tracker.usual_flow_kg_s if machine.state is _BURNING else 0)
            most_kg = rig.HIGHEST_SHARE * most_kg_s * (time_s - self._time_s)
            owed_kg = 0.0 if unseen and not machine.upset else min(owed_kg, most_kg)
        elif machine.state is not _BURNING:
            owed_kg -= tracker.gate.band_kg  # or noise would make it creep
        if owed_kg > 0:
            self._total_kg += owed_kg
        self._time_s, self._quality = time_s, quality
        flows = flow_kg_s * HOUR_S, sd * speed.relative * HOUR_S
        stage, total_kg = machine.stage, self._total_kg
        return Estimate(
            time_s, reading_kg, mass_kg, *flows, total_kg, stage, quality, tracker.outlier
        )
