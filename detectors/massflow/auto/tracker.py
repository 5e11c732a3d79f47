"""Gives the bank the points that it can follow, and says when they have left its line."""

import math
from collections import deque
from collections.abc import Sequence

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto.balance import Window
from detectors.massflow.auto.bank import Bank
from detectors.massflow.auto.feeder import Feeder
from detectors.massflow.auto.gate import Gate
from detectors.massflow.auto.line import FIRST_POINTS, Checkpoint, Line, Point, fit_line
from detectors.massflow.auto.screws import Screws
from detectors.massflow.auto.speed import Speed
from detectors.massflow.auto.tones import Tones
from detectors.massflow.auto.upset import Sizes, Upset
from detectors.massflow.base import Reason, make
from detectors.results import Finding

CHECKPOINT_S, CHECKPOINTS = 2.0, 40
SLIP_DEGREES = 20.0  # of freedom, of the noise level that a slip implies


class Tracker:
    def __init__(self, findings: list[Finding]) -> None:
        self.bank, self.tones, self.speed = Bank(), Tones(), Speed()
        self.gate, self.screws = Gate(self.bank), Screws(self.tones)
        self.feeder = Feeder(self.bank, self.speed, self.screws, findings)
        self.outlier = False  # the latest point
        self.suspect = False  # outliers have lasted longer than a peak
        self._findings = findings
        self._outliers: Upset | None = None  # until they are known for a peak, noise or an upset
        self._checkpoints: deque[Checkpoint] = deque(maxlen=CHECKPOINTS)  # of good estimates
        self._slip_s = self._lowest_s = self.kept_s = -math.inf
        self._slip_kg = self._lowest_kg = 0.0
        self._calm = self.sizes()

    def line(self) -> Checkpoint:
        """The present estimate, with no factor unless fuel flows."""
        line = self.bank.checkpoint()
        return line if self.feeder.delivers else line._replace(factor_kg_s=0.0)

    def without_shake(self, time_s: float, kg: float) -> Point:
        travel_s = self.speed.travel_s(time_s)
        return make(Point, (time_s, kg - self.tones.predict(time_s, travel_s), travel_s))

    def sizes(self, unheard_s: float = 0.0) -> Sizes:
        """The screws' phase is lost while they go unheard, and their shake is then noise."""
        flow_kg_s, band_kg = self.feeder.usual_kg_s * self.speed.usual, self.gate.band_kg
        refill_kg = max(rig.REFILL_S * flow_kg_s, 2 * band_kg)
        if not self.feeder.established:
            refill_kg = max(refill_kg, rig.REFILL_SHARE * abs(self.bank.mass_kg))
        if unheard_s:
            band_kg = math.hypot(band_kg, self.tones.lost_kg(unheard_s))
        return make(Sizes, (band_kg, refill_kg, flow_kg_s))

    def add(self, point: Point) -> Upset | None:
        """Returns the upset that this point has shown, if any. `restart` must then come next."""
        speed, feeder = self.speed, self.feeder
        innovation_kg, limit_kg = self.gate.test(point, feeder.usual_kg_s * speed.usual)
        if innovation_kg < 0 and speed.in_use and not feeder.established:
            limit_kg += speed.relative and self.sizes().refill_kg  # any flow may be right
        self.outlier = abs(innovation_kg) > limit_kg
        if not self.outlier:
            self._outliers, self.suspect = None, False  # it was a peak, if anything
            self.tones.learn(point.kg, speed.in_use and max(self.bank.factor_kg_s, 0.0))
            upset = self._filter(point)
            if self.tones.review_due and not upset:
                self._review_tones(point.time_s)
            return upset
        run = self._outliers or Upset(self.bank.checkpoint(), Reason.DISTURBED)
        self._outliers = run
        run.add(point)
        return self._judge_outliers(run, innovation_kg, limit_kg)

    def restart(self, points: Sequence[Point], line: Checkpoint) -> None:
        """Go on from these points, with the line's factor and noise."""
        self._outliers, self.outlier, self.suspect = None, False, False
        self._lowest_s = -math.inf
        self.gate.restart(points, line, self.feeder.usual_kg_s, self.speed)
        self._rebase_tones(points[-1])
        self._checkpoints.clear()
        first = self.bank.checkpoint(self.gate.spread_kg2)._replace(factor_kg_s=line.factor_kg_s)
        self._checkpoints.append(first._replace(sd_kg_s=min(line.sd_kg_s, 4 * first.sd_kg_s)))
        self.feeder.restart(points[0].time_s, points[0].time_s)
        self.feeder.update(points[-1].time_s, self.gate.band_kg)

    def start_afresh(self, points: Sequence[Point], line: Line) -> None:
        """Start with no knowledge but the scatter about this line through the points."""
        self.gate.forget(level_kg2 := line.scatter_kg**2)
        self.restart(points[:1], Checkpoint(0.0, 0.0, 0.0, 0.0, math.inf, level_kg2))
        for point in points[1:]:
            self._filter(point)
        self._rebase_tones(points[-1], line)

    def start_from(self, window: Window, now: Point, relative: float) -> None:
        """Start with no knowledge but the balance's. `relative` is the window's speed."""
        level_kg2 = window.scatter_kg**2
        if level_kg2 / 9 < self.gate.spread_kg2 + self.tones.variance_kg2 < 9 * level_kg2:
            level_kg2 = self.bank.level_kg2
        else:
            self.gate.forget(level_kg2)
        self.tones.drop_louder(2 * window.scatter_kg + rig.PATIENCE_S * abs(window.flow_kg_s))
        trend_kg_s = 0.0 if self.speed.in_use else window.trend_kg_s
        factor = (window.flow_kg_s + trend_kg_s / 2) / relative
        sd = max(
            math.hypot(window.sd_kg_s, trend_kg_s / 2) / relative, 2 * rig.DRIFT_SHARE * factor
        )
        self.feeder.confirm(now.time_s, window.start_s, factor if window.falls else 0.0, sd)
        now = now._replace(kg=window.mass_kg)
        self.restart([now], Checkpoint(0.0, 0.0, 0.0, factor, sd, level_kg2))
        self.feeder.restart(window.start_s, now.time_s)

    def allow_for_shake(self, unheard_s: float) -> None:
        """Until the screws' phases are found again, their shake is noise."""
        shake_kg2 = self.tones.lost_kg(unheard_s) ** 2 / 6  # a block averages most of it out
        if shake_kg2 > self.bank.level_kg2:
            self.bank.relearn_level(shake_kg2, degrees=6)

    def keep(self) -> None:
        """The bank's latest estimate is good, and so one to learn from and go back to."""
        bank, checkpoints = self.bank, self._checkpoints
        self.feeder.learn(min(bank.time_s - self.kept_s, bank.pace_s))
        if self.feeder.burning and bank.factor_kg_s > 0:
            self.speed.learn(bank.factor_kg_s, bank.factor_sd_kg_s)
        self.kept_s = bank.time_s
        # Soon after a restart, a hand may not yet have let go.
        settling = len(checkpoints) == 1 and checkpoints[0].factor_kg_s
        if bank.time_s - checkpoints[-1].time_s >= (rig.HANDLING_S if settling else CHECKPOINT_S):
            checkpoints.append(bank.checkpoint(self.gate.spread_kg2))

    def note_slip(self, time_s: float, jump_kg: float) -> None:
        """A small one may be the scale's own stick-slip, which the next would show."""
        self._slip_s, self._slip_kg = time_s, jump_kg

    def interrupt(self, onset_s: float, reason: Reason) -> Upset:
        """Hold the last estimate that whatever began then cannot have bent."""
        self.gate.close_block()
        now, last = self.bank.checkpoint(), self._checkpoints[-1]
        earlier = [each for each in self._checkpoints if each.time_s <= onset_s - rig.POUR_S]
        line = earlier[-1] if earlier else self._checkpoints[0]
        if line.time_s < onset_s - rig.FED_S or reason is not Reason.DISTURBED:  # take today's mass
            fallen = now.factor_kg_s + 2 * now.sd_kg_s < line.factor_kg_s
            line, last = now if fallen and last.time_s < onset_s - rig.PATIENCE_S else line, now
        if last is now or last.mass_kg < line.mass_at(last.travel_s):  # a rise bends no mass down
            line = line.moved(last.time_s, last.travel_s)._replace(mass_kg=last.mass_kg)
        if line.factor_kg_s < 2 * line.sd_kg_s or not self.feeder.usual_kg_s:
            line = line._replace(factor_kg_s=0.0)
        self.gate.spread_kg2 = line.spread_kg2 or self.gate.spread_kg2
        upset, run = Upset(line, reason, onset_s), self._outliers
        for point in run.points if run and reason is not Reason.GAP else ():
            upset.add(point)
        self._outliers, self.outlier, self.suspect = None, False, False
        return upset

    def _filter(self, point: Point) -> Upset | None:
        feeder = self.feeder
        if not self.gate.add(point, feeder.usual_kg_s, self.speed):
            return None
        sizes = self.sizes()
        if (onset_s := self._impossible_since(sizes)) is not None:
            return self.interrupt(onset_s, Reason.DISTURBED)
        feeder.update(point.time_s, sizes.band_kg)
        return None

    def _impossible_since(self, sizes: Sizes) -> float | None:
        """Fuel does not flow back, and a screw does not suddenly deliver many times its usual."""
        bank, feeder, speed = self.bank, self.feeder, self.speed
        factor, sd, kg = bank.factor_kg_s, bank.factor_sd_kg_s, bank.mass_kg + bank.sway_kg
        if kg < self._lowest_kg or bank.time_s - self._lowest_s > rig.SLOWEST_POUR_S:
            self._lowest_s, self._lowest_kg, self._calm = bank.time_s, kg, sizes
        band_kg, refill_kg, _ = self._calm  # before the rise could pass for noise
        if kg - self._lowest_kg > band_kg + refill_kg / (8 if factor < -3 * sd else 2):
            return self._lowest_s
        if feeder.delivers is None or not feeder.usual_kg_s:
            return None
        most_kg_s = feeder.highest_kg_s * max(speed.usual, speed.relative)
        then = self._checkpoints[max(len(self._checkpoints) - 3, 0)]
        if then.mass_kg - kg > most_kg_s * (bank.time_s - then.time_s) + band_kg + refill_kg / 2:
            return then.time_s  # the bank may take such a fall for lumps
        return bank.step_onset_s() if (factor - 2 * sd) * speed.relative > most_kg_s else None

    def _judge_outliers(self, run: Upset, innovation_kg: float, limit_kg: float) -> Upset | None:
        """Wait while they may be a peak. Small ones are noise, which the bank must learn."""
        bank, last, size_kg = self.bank, run.points[-1], abs(run.farthest_kg)
        lasting = run.age_s >= rig.PEAK_S and len(run.points) > 1
        fading = abs(innovation_kg) < size_kg / 2 and size_kg > 4 * limit_kg
        if fading and rig.PEAK_S < run.age_s < rig.PAUSE_S:
            return None  # a peak dies away in the indicator's own filter
        small = size_kg < self.sizes().refill_kg
        swings = min(run.highest_kg - bank.sway_kg, bank.sway_kg - run.lowest_kg) > limit_kg / 2
        slips = last.time_s - self._slip_s < rig.SLIP_EVERY_S and self._slip_kg * innovation_kg >= 0
        rough = small and (slips or not self.feeder.established)
        self.suspect = lasting and not (rough and self.feeder.burning)
        if lasting and small and self.speed.standing and innovation_kg < 0:
            return self.interrupt(run.onset_s, Reason.SPEED)  # fuel leaves all the same
        if not (small and (swings or (lasting and size_kg < 3 * limit_kg))):
            if not lasting or run.age_s < rig.POUR_S:
                return None
            if not rough:
                return self.interrupt(run.onset_s, Reason.DISTURBED)
            self.note_slip(last.time_s, 0.0)
            slip_kg2 = innovation_kg**2 * bank.pace_s / rig.HANDLING_S
            if run.abrupt and slip_kg2 > bank.level_kg2:
                bank.relearn_level(slip_kg2, SLIP_DEGREES)
        for point in run.points:
            if upset := self._filter(point):
                return upset
        self._outliers, self.suspect = None, False
        self._rebase_tones(last)
        return None

    def _review_tones(self, time_s: float) -> None:
        gate, bank, speed, feeder = self.gate, self.bank, self.speed, self.feeder
        sure_kg_s = bank.factor_kg_s - 2 * bank.factor_sd_kg_s
        flow_kg_s = max(sure_kg_s * speed.relative, feeder.usual_kg_s * speed.usual)
        least_kg = math.sqrt(bank.least_level_kg2)
        new = self.tones.review(gate.interval_s, least_kg, flow_kg_s, speed.relative)
        loud = new and new.amplitude_kg**2 > gate.spread_kg2 / 2  # it was a good part of the noise
        if loud and feeder.delivers is None:  # learn again, without this shake
            points = self.tones.cancelled(feeder.started_s)
            if len(points) > FIRST_POINTS and (
                line := fit_line(points[:: 1 + len(points) // 60], 0)
            ):
                self.start_afresh(points, line)
        elif loud:
            bank.relearn_level(degrees=8)
        running = feeder.burning and not (feeder.changing or feeder.noisy)
        self._findings += self.screws.review(
            time_s, gate.step_kg, flow_kg_s, gate.interval_s, running
        )

    def _rebase_tones(self, point: Point, line: Line | None = None) -> None:
        bank, speed = self.bank, self.speed
        mass_kg = (
            line.at(point.time_s)
            if line
            else bank.checkpoint().mass_at(point.travel_s) + bank.sway_kg
        )
        flow_kg_s = line.flow_kg_s if line else max(bank.factor_kg_s, 0.0) * speed.relative
        self.tones.rebase(point.time_s, mass_kg, 0.0 if speed.in_use else flow_kg_s)
