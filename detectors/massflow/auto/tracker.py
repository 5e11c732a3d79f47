"""Takes the points after the warm-up: the bank gets those in the gate, an excursion the others."""

import math
from collections import deque

import numpy as np

from detectors.massflow.auto import wording
from detectors.massflow.auto.bank import STEP_SHARE, Bank
from detectors.massflow.auto.excursion import PEAK_S, POUR_S, REFILL_GATES, Excursion
from detectors.massflow.auto.feeder import Feeder
from detectors.massflow.auto.level import LevelEffect
from detectors.massflow.auto.line import Line, Point
from detectors.massflow.auto.noise import Display, Noise, Variance
from detectors.massflow.auto.screws import Screws
from detectors.massflow.auto.shake import Shake
from detectors.massflow.auto.total import Total
from detectors.massflow.auto.warmup import WarmUp
from detectors.results import Finding

LINE_DOUBT = 3.0
BATCH_S = 3.0
GATE_SDS = 3.8
GATE_SHAKES = 2.0  # room for a screw that changes its speed
GATE_STEPS = 1.2  # of the display
FIRST_PEAK_GATES = 20.0
GAP_POINTS = 3.5
LONG_GAP_S = 60.0
CARRIED_GAP_S = 300.0  # for no longer is fuel counted that the mass does not vouch for
WANDER_PER_ROOT_S = 0.002  # of the flow, while it cannot be seen
MOST_WANDER = 0.05
SLOW_POUR_POINTS = 30
EMPTY_SHARE = 0.02


class Tracker:
    def __init__(
        self, warm_up: WarmUp, line: Line, display: Display, shake: Shake, screws: Screws
    ) -> None:
        first, last, count = line.inliers[0], line.inliers[-1], len(line.inliers)
        self._display, self._shake = display, shake
        self._pace_s = (last.time_s - first.time_s) / (count - 1)
        self._batch_points = points = max(1, round(BATCH_S / self._pace_s))
        self._batch: list[Point] = []
        self.scatter = Variance(line.scatter_kg**2, count)  # of the points around the mass
        noise = Noise((warm_up.flow_sd_kg_s * line.leverage_s) ** 2 / points, count // points)
        noise.rounding_kg2 = display.rounding_kg2(points)
        self.bank = Bank(last.time_s, noise, points * self._pace_s)
        variance = max(noise.variance_kg2, noise.rounding_kg2) * points / line.leverage_s**2
        self.bank.restart(line.middle, count / points, line.flow_kg_s, variance, last.time_s)
        self.feeder = Feeder(self.bank, screws, warm_up.still)
        self.total = Total()
        self.excursion: Excursion | None = None
        self.following = False  # whether the readings, not the bank, now tell the mass
        self.findings: list[Finding] = []
        self._level = LevelEffect()
        self._masses: deque[Point] = deque(maxlen=SLOW_POUR_POINTS)
        self._point_s = self._ringing_until_s = last.time_s
        self._peak_kept = self._tail_s = 0.0
        self._peak_kg = self._tared_kg = self._leeway_kg2 = 0.0
        self.flow_kg_s = self.flow_sd_kg_s = 0.0
        self._conclude(
            line.flow_kg_s * min(last.time_s - warm_up.first_s, 3 * (last.time_s - first.time_s)),
            0.0,
        )

    @property
    def gate_kg(self) -> float:
        return math.sqrt(GATE_SDS**2 * self.scatter.kg2 + self._leeway_kg2)

    def expect(self, time_s: float) -> tuple[float, float]:
        """The mass at a time, and the square of how far from it a point may be."""
        bank = self.bank
        dt = time_s - bank.time_s
        variance = self.scatter.kg2 + bank.mass_variance(dt)
        if dt > POUR_S:
            variance += self._wandered(dt) * dt * dt / 3
        return bank.mass_kg - bank.flow_kg_s * dt, GATE_SDS**2 * variance + self._leeway_kg2

    def add(self, point: Point, expected_kg: float, gate_kg2: float) -> None:
        dt, self._point_s = point.time_s - self._point_s, point.time_s
        after_gap = dt > GAP_POINTS * self._pace_s
        self._pace_s += 0.02 * ((2 * self._pace_s if after_gap else dt) - self._pace_s)
        if after_gap:
            self._batch.clear()
            if dt > LONG_GAP_S:
                self.scatter.raise_to(self._shake.variance_kg2)  # the screws' phases are lost
        square_kg2, excursion = (point.kg - expected_kg) ** 2, self.excursion
        if square_kg2 <= gate_kg2 and (excursion is None or self._may_return(excursion)):
            if excursion:
                self._dismiss_peaks(excursion, point)
            if point.time_s < self._ringing_until_s:
                return
            if not after_gap:
                self.scatter.learn(square_kg2)
            self._batch.append(point)
            if after_gap or len(self._batch) >= self._batch_points:
                self._accept_batch()
            if self.feeder.flowing:
                self.total.show(self.flow_kg_s * (point.time_s - self.bank.time_s))
            return
        if excursion is None:
            left = Point(point.time_s - dt, self.expect(point.time_s - dt)[0])
            excursion = self._leave(left, self.flow_kg_s * self.feeder.flowing, after_gap)
        elif after_gap:
            excursion.bridge(dt)
        excursion.add(point)
        self._hold(excursion)
        self._judge(excursion)

    @property
    def _beyond_peaks_kg(self) -> float:
        return max(1.5 * self._peak_kg, FIRST_PEAK_GATES * self.gate_kg)

    def _may_return(self, excursion: Excursion) -> bool:
        small = abs(excursion.farthest_kg) < self._beyond_peaks_kg
        return excursion.may_be_peaks or (small and not excursion.pouring)

    def _wandered(self, dt: float) -> float:
        return self.bank.flow_kg_s**2 * min(WANDER_PER_ROOT_S**2 * dt, MOST_WANDER**2)

    def _accept_batch(self) -> None:
        bank, feeder, count = self.bank, self.feeder, len(self._batch)
        times_s, kgs = zip(*self._batch, strict=True)
        mean = Point(sum(times_s) / count, sum(kgs) / count)
        self._batch.clear()
        before_kg, dt = bank.mass_kg, mean.time_s - bank.time_s
        bank.pace_s = self._batch_points * self._pace_s
        bank.noise.rounding_kg2 = self._display.rounding_kg2(self._batch_points)
        if dt > max(LONG_GAP_S, GAP_POINTS * bank.pace_s):
            variance = bank.flow_sd_kg_s**2 + self._wandered(dt)
            bank.restart(mean, 0.01, bank.flow_kg_s, variance, mean.time_s)
        else:
            bank.update(mean)
        self._conclude(before_kg - bank.mass_kg, dt)
        bank.renew(max(feeder.usual_kg_s, self.gate_kg / 30), feeder.flowing)
        self._level.see(mean.time_s, bank.flow_kg_s, bank.flow_sd_kg_s**2)
        self._masses.append(Point(mean.time_s, bank.mass_kg))
        if bank.flow_kg_s < -3 * bank.flow_sd_kg_s:
            self._look_for_slow_pour(mean)

    def _conclude(self, lost_kg: float, dt: float) -> None:
        """Bring everything up to date with the bank."""
        bank, feeder, display = self.bank, self.feeder, self._display
        self._leeway_kg2 = GATE_SHAKES**2 * self._shake.variance_kg2
        self._leeway_kg2 += (GATE_STEPS * display.least_kg) ** 2
        low_kg = EMPTY_SHARE * display.largest_kg
        empty = abs(bank.mass_kg) < low_kg or abs(bank.mass_kg + self._tared_kg) < low_kg
        if finding := feeder.update(self.gate_kg, empty):
            self.findings.append(finding)
        self.total.book(lost_kg, dt, feeder.flowing)
        ahead = bank.likely_kg_s + bank.rate_kg_s2 * (bank.pace_s - self._pace_s)
        self.flow_kg_s = max(ahead, 0.0) if feeder.flowing or feeder.in_doubt else 0.0
        self.flow_sd_kg_s = bank.flow_sd_kg_s

    def _hold(self, excursion: Excursion) -> None:
        """Carry the flow, and count fuel by it, until the mass can tell again."""
        factor = self._level.factor(excursion.risen_kg) if excursion.pouring else 1.0
        self.flow_kg_s = excursion.flow_kg_s * factor
        unseen = self._wandered(self._point_s - self.bank.time_s)
        self.flow_sd_kg_s = math.sqrt(self.bank.flow_sd_kg_s**2 + unseen)
        self.total.show(excursion.flow_kg_s * (excursion.age_s - excursion.bridged_s))

    def _look_for_slow_pour(self, point: Point) -> None:
        """A pour too slow to leave the gate shows as a negative flow."""
        lowest = min(self._masses, key=lambda mass: mass.kg)
        if self.bank.mass_kg - lowest.kg < self.gate_kg * (1 if self.feeder.flowing else 2):
            return
        excursion = self._leave(lowest, self.feeder.usual_kg_s * self.feeder.flowing, False)
        excursion.onset_s = lowest.time_s
        excursion.add(point)
        self._go_back(excursion)
        self._start_refill(excursion)
        self._hold(excursion)

    def _leave(self, left: Point, flow_kg_s: float, after_gap: bool) -> Excursion:
        noise_kg2 = max(self.scatter.kg2, self.bank.noise.rounding_kg2 * self._batch_points)
        self.excursion = Excursion(
            left, flow_kg_s, self.gate_kg, math.sqrt(noise_kg2), after_gap, self._tail_s
        )
        return self.excursion

    def _dismiss_peaks(self, excursion: Excursion, back: Point) -> None:
        last = excursion.points[-1]
        if abs(excursion.farthest_kg) > 3 * excursion.gate_kg:
            before, after = (p.kg - excursion.old_line(p.time_s) for p in (last, back))
            self._peak_kept += 0.2 * (min(max(after / before, -0.9), 0.9) - self._peak_kept)
            kept = self._peak_kept
            self._tail_s = min(-2 * self._pace_s / math.log(kept), 10.0) if kept > 0.25 else 0.0
        self._ringing_until_s = back.time_s + self._tail_s
        self.scatter.reject(min(len(excursion.points), 6))
        self._peak_kg = max(0.995 * self._peak_kg, abs(excursion.farthest_kg))
        self.excursion, self.following = None, False

    def _judge(self, excursion: Excursion) -> None:
        point = excursion.points[-1]
        large = abs(point.kg - excursion.old_line(point.time_s)) > self._beyond_peaks_kg
        if large and (len(excursion.points) > 1 or excursion.after_gap):
            self.following = True
        if not excursion.pouring and excursion.age_s >= PEAK_S - 0.5:
            rising = excursion.is_rising()
            self.following |= rising or not excursion.may_be_peaks
            if (
                rising
                and not excursion.may_be_peaks
                and (large or excursion.age_s > 7.7 + 2 * self._tail_s)
            ):
                self._start_refill(excursion)
        if line := excursion.settled(self.feeder.usual_kg_s):
            self._rejoin(excursion, line)

    def _start_refill(self, excursion: Excursion) -> None:
        excursion.pouring = self.following = True
        slow = excursion.risen_kg < FIRST_PEAK_GATES / 3 * excursion.gate_kg
        if slow and (flow_kg_s := self.feeder.settled_kg_s) is not None:
            excursion.flow_kg_s = flow_kg_s
            self.feeder.carry_on()
            self._go_back(excursion)
        self._report(excursion.onset_s, "refill_start", f"at {wording.kg(excursion.left.kg)}")

    def _go_back(self, excursion: Excursion) -> None:
        """Undo what the bank made of the first seconds of a pour."""
        left, flow_kg_s = excursion.left, excursion.flow_kg_s
        self.total.forget_gain()
        self.bank.restart(left, 1, flow_kg_s, (MOST_WANDER * flow_kg_s) ** 2, left.time_s)

    def _report(self, onset_s: float, kind: str, detail: str) -> None:
        self.findings.append(Finding(onset_s, self._point_s, kind, detail))

    def _rejoin(self, excursion: Excursion, line: Line) -> None:
        """Start the bank again on the line where an excursion ended, and settle its accounts."""
        bank, start_s = self.bank, line.inliers[0].time_s
        now_s = line.inliers[-1].time_s
        points = self._batch_points
        if line.scatter_kg > excursion.gate_kg / 2:
            self.scatter.raise_to(line.scatter_kg**2)
            bank.noise.fresh.raise_to(line.scatter_kg**2)
            excursion.noise_kg, excursion.gate_kg = line.scatter_kg, GATE_SDS * line.scatter_kg
        flow_kg_s = excursion.flow_kg_s
        variance = bank.flow_sd_kg_s**2 + self._wandered(start_s - bank.time_s)
        jump_kg = self._explain(excursion, line)
        before_kg, factor = bank.mass_kg, 1.0
        if excursion.pouring and jump_kg > excursion.gate_kg:
            factor = self._level.factor(jump_kg)
            variance += (self._level.refilled(now_s, jump_kg, flow_kg_s) * flow_kg_s) ** 2
        off_line = abs(line.kg - excursion.old_line(line.time_s)) > excursion.gate_kg / 2
        if excursion.flow_differs(line) or (off_line and not jump_kg):
            variance += (line.flow_kg_s - flow_kg_s) ** 2 + (STEP_SHARE * flow_kg_s) ** 2
        bank.restart(Point(start_s, line.at(start_s)), 0.05, flow_kg_s * factor, variance, start_s)
        bank.renew(max(self.feeder.usual_kg_s, self.gate_kg / 30), self.feeder.flowing)
        for batch in np.array_split(line.inliers, max(1, round(len(line.inliers) / points))):
            bank.update(Point(*batch.mean(axis=0).tolist()))
        self._batch.clear()
        self.excursion, self.following = None, False
        self._masses.clear()
        self.feeder.shift(jump_kg, factor, start_s)
        self._conclude(before_kg + jump_kg - bank.mass_kg, 0.0)

    def _explain(self, excursion: Excursion, line: Line) -> float:
        """Report what an excursion was. Returns the change of mass that was not burning."""
        left, start_s, onset_s = excursion.left, line.inliers[0].time_s, excursion.onset_s
        gate_kg, level_kg = excursion.gate_kg, line.at(start_s)
        gap_s = onset_s - left.time_s if excursion.after_gap else 0.0
        unseen_kg = excursion.flow_kg_s * max(gap_s + excursion.bridged_s - CARRIED_GAP_S, 0.0)
        jump_kg = level_kg - excursion.old_line(start_s) - unseen_kg
        risen = level_kg - left.kg > REFILL_GATES * gate_kg
        zeroed = abs(line.at(onset_s)) < 2 * gate_kg < abs(excursion.old_line(onset_s))
        if excursion.pouring or (risen and not zeroed):
            if not excursion.pouring:
                self._start_refill(excursion)
            added = wording.kg(jump_kg) if jump_kg > gate_kg else "nothing"
            self._report(start_s, "refill_end", f"{added} added in {start_s - onset_s:.0f} s")
            return jump_kg
        most_kg = 2 * self.feeder.usual_kg_s * (start_s - left.time_s) + gate_kg
        burned_in_gap = gap_s and not zeroed and -gate_kg < left.kg - level_kg < most_kg
        if burned_in_gap or excursion.meets_old_line(line):
            if abs(excursion.farthest_kg) > self._beyond_peaks_kg and not (
                gap_s or excursion.flow_differs(line)
            ):
                way = "pressed down" if excursion.farthest_kg > 0 else "lifted"
                detail = f"{way} by up to {wording.kg(excursion.farthest_kg)} and let go"
                self._report(onset_s, "disturbance", detail)
            return 0.0
        if zeroed:
            self._tared_kg -= jump_kg
            self._report(onset_s, "disturbance", f"the scale was zeroed at {wording.kg(jump_kg)}")
        else:
            way = "rose" if jump_kg > 0 else "fell"
            detail = f"the weight {way} by {wording.kg(jump_kg)}, which is not counted as burned"
            self._report(onset_s, "disturbance", detail)
        return jump_kg
