"""Takes the points after the warm-up: the bank gets those in the gate, an excursion the others."""

import math
from collections import deque
from collections.abc import Sequence

from detectors.massflow.auto import wording
from detectors.massflow.auto.bank import Bank
from detectors.massflow.auto.display import Display
from detectors.massflow.auto.excursion import PEAK_S, Excursion
from detectors.massflow.auto.feeder import Feeder
from detectors.massflow.auto.gate import Gate
from detectors.massflow.auto.level import LevelEffect
from detectors.massflow.auto.line import Line, Point
from detectors.massflow.auto.noise import Noise, Variance
from detectors.massflow.auto.pool import POINT_S
from detectors.massflow.auto.screws import Screws
from detectors.massflow.auto.shake import Shake
from detectors.massflow.auto.total import Total
from detectors.massflow.auto.verdict import Cause, judge
from detectors.massflow.auto.warmup import Start
from detectors.massflow.base import Stage
from detectors.results import Finding, Quality

BATCH_S = 3.0  # the bank takes means this long: cheaper, whiter, and blind to most shake
GAP_POINTS = 3.5
LONG_GAP_S = 60.0
CARRIED_GAP_S = 300.0  # for no longer is fuel counted that the mass does not vouch for
WANDER_PER_ROOT_S, MOST_WANDER = 0.002, 0.05  # of the flow, while it cannot be seen
UNSEEN_STEP_SHARE = 0.5
LEAST_STEP_S = 30.0  # steps are supposed that would cross the gate in this time, at least
ROUGH_MASS = 0.002  # what a mass is worth, in updates, when it is to be measured afresh
LOST_SHAKE_SHARE = 0.25  # of the shake's variance, which is not cancelled through an excursion
SLOW_POUR_BATCHES, SLOW_RISE_GATES = 30, 1.5
SLOW_POUR_GATES = 7.0  # a pour that has risen less when it is declared is a slow one
SAGGED_SHARE = 0.9
EMPTY_SHARE = 0.02  # of the fullest


def _mean(points: Sequence[Point]) -> Point:
    times_s, kgs = zip(*points, strict=True)
    return Point(sum(times_s) / len(points), sum(kgs) / len(points))


class Tracker:
    """Holds what to report, as of the last point, in plain attributes."""

    def __init__(self, start: Start, display: Display, shake: Shake, screws: Screws) -> None:
        line, count = start.line, len(start.line.inliers)
        self.time_s = self._ringing_until_s = line.inliers[-1].time_s
        self._pace_s = (self.time_s - line.inliers[0].time_s) / (count - 1)
        self._display, self._shake = display, shake
        self._batch: list[Point] = []
        self._batch_size = size = max(1, round(BATCH_S / max(self._pace_s, POINT_S)))

        noise = Noise(start.noise_kg**2 / size, count // size, display.rounding_kg2(size))
        self.bank = Bank(noise, size * self._pace_s)
        variance = noise.floored_kg2 * size / line.leverage_s**2
        self.bank.restart(line.middle, count / size, line.flow_kg_s, variance, self.time_s)
        self.gate = Gate(Variance(line.scatter_kg**2, count), display, shake)
        self.feeder = Feeder(self.bank, screws, start.still)
        self.total = Total()
        self.excursion: Excursion | None = None
        self.findings: list[Finding] = []
        self.flow_kg_s = self.flow_sd_kg_s = 0.0
        self.stage, self.quality = Stage.UNKNOWN, Quality.WARMING

        self._level = LevelEffect()
        self._masses: deque[Point] = deque(maxlen=SLOW_POUR_BATCHES)
        self._fullest_kg = self._tared_kg = 0.0
        self._conclude(line.flow_kg_s * start.lasted_s, 0.0)

    def expect(self, time_s: float) -> tuple[float, float]:
        """The mass at a time, and the square of how far from it a point may be."""
        bank = self.bank
        dt_s = time_s - bank.time_s
        sd_kg = bank.mass_sd_kg + bank.flow_sd_kg_s * dt_s
        variance = sd_kg * sd_kg
        if dt_s > 3 * BATCH_S:
            variance += self._wandered(dt_s) * dt_s * dt_s / 3
        return bank.mass_kg - bank.flow_kg_s * dt_s, self.gate.square_kg2(variance)

    def is_gap(self, dt_s: float) -> bool:
        return dt_s > GAP_POINTS * self._pace_s

    def add(self, point: Point, expected_kg: float, gate_kg2: float) -> None:
        """Take a point, with what `expect` said of its time."""
        time_s, kg = point
        before_s, self.time_s = self.time_s, time_s
        gap_s = time_s - before_s if self.is_gap(time_s - before_s) else 0.0
        self._pace_s += 0.02 * ((2 * self._pace_s if gap_s else time_s - before_s) - self._pace_s)
        if gap_s:
            self._batch.clear()
            if self.excursion and not self.excursion.lasting:
                self.excursion = None
                self._show_bank()
            if gap_s > LONG_GAP_S:  # the screws' phases are lost
                self.gate.scatter.raise_to(self._shake.variance_kg2)

        square_kg2, excursion = (kg - expected_kg) * (kg - expected_kg), self.excursion
        if square_kg2 > gate_kg2 or (excursion and not excursion.was_peak):
            excursion = excursion or self._leave(Point(before_s, self.expect(before_s)[0]))
            excursion.add(point, gap_s)
            self._follow(excursion)
            return
        if excursion:
            self._dismiss_peak(excursion, point)
        if time_s >= self._ringing_until_s:
            self._batch.append(point)
            if not gap_s:
                self.gate.passed(square_kg2)
            if gap_s or len(self._batch) >= self._batch_size:
                self._accept(_mean(self._batch))
        if self.feeder.flowing:
            self.total.show(self.flow_kg_s * (time_s - self.bank.time_s))

    def _wandered(self, dt_s: float) -> float:
        """The variance that the flow gains in a time without readings."""
        return self.bank.flow_kg_s**2 * min(WANDER_PER_ROOT_S**2 * dt_s, MOST_WANDER**2)

    def _accept(self, mean: Point) -> None:
        bank = self.bank
        before_kg, dt_s = bank.mass_kg, mean.time_s - bank.time_s
        self._batch.clear()
        self._batch_size = max(1, round(BATCH_S / max(self._pace_s, POINT_S)))
        bank.pace_s = max(self._batch_size * self._pace_s, 1.0)
        bank.noise.rounding_kg2 = self._display.rounding_kg2(self._batch_size)
        if dt_s > LONG_GAP_S and dt_s > GAP_POINTS * bank.pace_s:
            variance = bank.flow_sd_kg_s**2 + self._wandered(dt_s)
            bank.restart(mean, ROUGH_MASS, bank.flow_kg_s, variance, mean.time_s)
        else:
            bank.update(mean)
        self._conclude(before_kg - bank.mass_kg, dt_s)
        self._level.see(mean.time_s, bank.flow_kg_s, bank.flow_sd_kg_s**2)
        self._masses.append(Point(mean.time_s, bank.mass_kg))
        if bank.flow_kg_s < -bank.flow_sd_kg_s:
            self._look_for_slow_pour(mean)

    def _conclude(self, lost_kg: float, dt_s: float) -> None:
        """Bring everything up to date with the bank."""
        bank, feeder, gate_kg = self.bank, self.feeder, self.gate.kg
        self._fullest_kg = max(self._fullest_kg, abs(bank.mass_kg))
        left_kg = min(abs(bank.mass_kg), abs(bank.mass_kg + self._tared_kg))
        if finding := feeder.update(gate_kg, empty=left_kg < EMPTY_SHARE * self._fullest_kg):
            self.findings.append(finding)
        self.total.book(lost_kg, dt_s, feeder.flowing)
        bank.renew(max(feeder.usual.kg_s, gate_kg / LEAST_STEP_S), feeder.flowing)
        self._show_bank()

    def _show_bank(self) -> None:
        bank, feeder = self.bank, self.feeder
        # The bank's time is the middle of the last batch, and this is shown during the next.
        flow_kg_s = bank.flow_kg_s + bank.rate_kg_s2 * (bank.pace_s - self._pace_s)
        self.flow_kg_s = max(flow_kg_s, 0.0) if feeder.flowing or feeder.in_doubt else 0.0
        self.flow_sd_kg_s = bank.flow_sd_kg_s
        self.stage, self.quality = feeder.stage, feeder.quality

    def _leave(self, left: Point) -> Excursion:
        noise_kg2 = max(self.gate.scatter.kg2, self.bank.noise.rounding_kg2 * self._batch_size)
        noise_kg = math.sqrt(noise_kg2 + LOST_SHAKE_SHARE * self._shake.variance_kg2)
        self.excursion = Excursion(left, self.flow_kg_s * self.feeder.flowing, self.gate, noise_kg)
        return self.excursion

    def _dismiss_peak(self, excursion: Excursion, back: Point) -> None:
        points, last_kg = excursion.points, excursion.offset_kg(excursion.points[-1])
        left_share = excursion.offset_kg(back) / last_kg if last_kg else 0.0
        self.gate.saw_peak(len(points), abs(excursion.farthest_kg), left_share, self._pace_s)
        self.excursion, self._ringing_until_s = None, back.time_s + self.gate.tail_s
        self._show_bank()

    def _follow(self, excursion: Excursion) -> None:
        """Carry the flow, and count fuel by it, until the mass can tell again."""
        if not excursion.pouring and excursion.is_refill():
            self._start_refill(excursion)
        if line := excursion.settled(self.feeder.usual.kg_s):
            self._rejoin(excursion, line)
            return
        self.total.show(excursion.flow_kg_s * (excursion.age_s - excursion.later_gaps_s))
        if not (excursion.lasting or excursion.gap_s or excursion.age_s > PEAK_S):
            return
        self.flow_kg_s = excursion.flow_kg_s
        unseen = self._wandered(self.time_s - self.bank.time_s)
        self.flow_sd_kg_s = math.sqrt(self.bank.flow_sd_kg_s**2 + unseen)
        if self.quality is Quality.GOOD:
            self.quality = Quality.HELD
        if excursion.pouring:
            self.stage = Stage.REFILLING
            self.flow_kg_s *= self._level.factor(excursion.risen_kg)
        elif self.stage is not Stage.BLOCKED:  # knocking on the hopper does not end a blockage
            self.stage = Stage.DISTURBED

    def _look_for_slow_pour(self, point: Point) -> None:
        """A pour too slow to leave the gate shows as a negative flow."""
        lowest = min(self._masses, key=lambda mass: mass.kg)
        if self.bank.mass_kg - lowest.kg > SLOW_RISE_GATES * self.gate.kg:
            excursion = self._leave(lowest)
            excursion.onset_s = lowest.time_s
            excursion.add(point, 0.0)
            self._start_refill(excursion)
            self._follow(excursion)

    def _start_refill(self, excursion: Excursion) -> None:
        excursion.pouring = excursion.lasting = True
        left = excursion.left
        self._report(excursion.onset_s, "refill_start", f"at {wording.kg(left.kg)}")
        slow = excursion.risen_kg < SLOW_POUR_GATES * excursion.gate_kg
        if slow or excursion.flow_kg_s < SAGGED_SHARE * self.feeder.usual.kg_s:
            # The bank may have taken the pour's first seconds for a falling flow.
            excursion.flow_kg_s = flow_kg_s = self.feeder.carry_on(excursion.onset_s)
            sd_kg_s = flow_kg_s * (MOST_WANDER if slow else 1 - SAGGED_SHARE)
            self.bank.restart(left, 1.0, flow_kg_s, sd_kg_s**2, left.time_s)
            self.total.forget_gain()

    def _report(self, onset_s: float, kind: str, detail: str) -> None:
        self.findings.append(Finding(onset_s, self.time_s, kind, detail))

    def _rejoin(self, excursion: Excursion, line: Line) -> None:
        """Start the bank again on the line where an excursion ended, and settle its accounts."""
        bank, start_s = self.bank, line.inliers[0].time_s
        if line.scatter_kg > excursion.gate_kg / 2:
            self.gate.scatter.raise_to(line.scatter_kg**2)
            bank.noise.raise_to(line.scatter_kg**2)
            excursion.gate_kg = self.gate.kg
        cause, jump_kg, detail = judge(excursion, line, self.feeder.usual.kg_s)
        self._announce(excursion, cause, start_s, detail)
        if cause is Cause.TARE:
            self._tared_kg -= jump_kg

        flow_kg_s, factor, before = excursion.flow_kg_s, 1.0, Point(bank.time_s, bank.mass_kg)
        variance = bank.flow_sd_kg_s**2 + self._wandered(start_s - bank.time_s)
        if cause is Cause.REFILL and jump_kg > excursion.gate_kg:
            factor = self._level.factor(jump_kg)
            variance += (self._level.refilled(self.time_s, jump_kg, flow_kg_s) * flow_kg_s) ** 2
        differs = excursion.flow_differs(line)
        if differs or (cause is Cause.FLOW and abs(jump_kg) > excursion.gate_kg / 2):
            variance += (line.flow_kg_s - flow_kg_s) ** 2 + (UNSEEN_STEP_SHARE * flow_kg_s) ** 2
        glided = cause is Cause.FLOW and not excursion.gap_s and excursion.glides_to(line)
        # The line's first point may hold the last of what went before, just inside the gate.
        self._replay(
            [*excursion.points] if glided else line.inliers[1:], flow_kg_s * factor, variance
        )

        lost_kg = before.kg - bank.mass_kg
        if cause is not Cause.FLOW:
            unvouched_s = max(excursion.gap_s - CARRIED_GAP_S, 0.0)
            lost_kg = flow_kg_s * (start_s - before.time_s - unvouched_s)
            lost_kg += max(bank.flow_kg_s, 0.0) * (bank.time_s - start_s)
        self.excursion = None
        self.feeder.shift(bank.mass_kg + lost_kg - before.kg, factor, start_s)
        self._conclude(lost_kg, 0.0)

    def _announce(self, excursion: Excursion, cause: Cause, ended_s: float, detail: str) -> None:
        if cause is Cause.REFILL:
            if not excursion.pouring:
                self._start_refill(excursion)
            self._report(ended_s, "refill_end", detail)
        elif cause is not Cause.FLOW:
            self._report(excursion.onset_s, "disturbance", detail)

    def _replay(self, points: list[Point], flow_kg_s: float, flow_variance: float) -> None:
        bank = self.bank
        bank.restart(points[0], ROUGH_MASS, flow_kg_s, flow_variance, points[0].time_s)
        bank.renew(max(self.feeder.usual.kg_s, self.gate.kg / LEAST_STEP_S), self.feeder.flowing)
        size = self._batch_size
        for index in range(len(points) % size, len(points), size):
            bank.update(_mean(points[index : index + size]))
        self._batch.clear()
        self._masses.clear()
