"""Follows the mass from point to point: through the bank while it is calm, and past all else."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import islice

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto import upset
from detectors.massflow.auto.bank import Bank
from detectors.massflow.auto.excursion import Excursion
from detectors.massflow.auto.feeder import Feeder
from detectors.massflow.auto.gate import GATE_SDS, Gate
from detectors.massflow.auto.level_effect import LevelEffect
from detectors.massflow.auto.line import Checkpoint, Line, Point
from detectors.massflow.auto.screws import Screws
from detectors.massflow.auto.speed import Speed
from detectors.massflow.auto.states import Machine, State, Trigger, mass_text
from detectors.massflow.auto.tones import Tones
from detectors.massflow.base import SECONDS_PER_HOUR, Rig
from detectors.results import Finding

CHECKPOINT_S, CHECKPOINTS = 2.0, 40
ROLL_BACK_S = 6.0, 60.0  # a trusted estimate is at least and at most this much older than an upset
SLIP_DEGREES = 20.0  # of freedom, of the noise level that a slip implies


class Tracker:
    def __init__(self, limits: Rig) -> None:
        self.bank, self.machine, self.speed, self.tones = Bank(), Machine(), Speed(), Tones()
        self.gate, self.screws = Gate(self.bank), Screws(self.tones)
        self.feeder = Feeder(self.bank, self.speed, self.screws, self.machine)
        self.level_effect = LevelEffect()
        self.datum_kg = 0.0  # the mass plus all that has burned
        self.excursion: Excursion | None = None
        self.held: Checkpoint | None = None  # whose factor is reported in place of the bank's
        self.in_doubt = self.outlier = self.contact = False
        self.restarted = False  # since the last point, so the time between them is not exact
        self.usual_flow_kg_s = 0.0
        self._min_refill_kg = limits.min_refill_kg
        self.most_kg_s = (limits.max_flow_kg_h or math.inf) / SECONDS_PER_HOUR
        self._checkpoints: deque[Checkpoint] = deque(maxlen=CHECKPOINTS)
        self._point_s = self._probation_s = self._slip_s = self._lowest_s = -math.inf
        self._stood_s = -math.inf
        self._slip_kg = self._lump_kg = self._lowest_kg = 0.0
        self._filtered: Point | None = None  # the latest point that went to the bank
        self._after_refill, self._calm = False, self._sizes()

    def start(self, points: Sequence[Point], line: Checkpoint) -> None:
        self._point_s = points[-1].time_s
        self.usual_flow_kg_s = self.feeder.usual_kg_s * self.speed.usual
        self.machine.fire(Trigger.THAWS, line.time_s)
        self.feeder.restart(line.time_s)
        self._resume(points[:1], line)
        for point in points[1:]:
            self._filter(point)

    def start_afresh(self, points: Sequence[Point], line: Line) -> None:
        """Start with no knowledge but the scatter about this line through the points."""
        self.gate.spread_kg2 = level_kg2 = line.scatter_kg**2
        self.bank.forget()
        self.start(points, Checkpoint(points[0].time_s, 0.0, 0.0, 0.0, math.inf, level_kg2))
        self.tones.rebase(self._point_s, line.at(self._point_s), line.flow_kg_s)

    def add(self, point: Point) -> None:
        unseen_s, self._point_s = point.time_s - self._point_s, point.time_s
        if self.restarted:
            self.restarted, unseen_s = False, max(unseen_s, self.gate.interval_s)
        elif unseen_s < rig.GAP_S or unseen_s < 4 * self.gate.interval_s:
            unseen_s = 0.0
        if self.machine.state is State.FROZEN:
            self.machine.fire(Trigger.THAWS, point.time_s)
        excursion = self.excursion
        if excursion and self.machine.upset:
            excursion.skip(unseen_s, self.speed.relative)
            excursion.add(point)
            self._follow_upset(excursion)
            return

        innovation_kg, limit_kg = self.gate.test(point, self.usual_flow_kg_s)
        if innovation_kg < 0 and self.speed.in_use and not self.feeder.established:
            limit_kg += self.speed.relative and self._sizes().refill_kg  # any flow may be right
        self.outlier = abs(innovation_kg) > limit_kg
        if unseen_s or (excursion is None and (self.outlier or self.contact)):
            self.excursion = excursion = Excursion(point.time_s, self.bank.checkpoint(), unseen_s)
        if excursion and (self.outlier or excursion.unseen_s or self.contact):
            excursion.add(point)
            self._follow_suspect(excursion, innovation_kg, limit_kg)
            return
        self.excursion, self.in_doubt = None, False  # it was a peak, if anything
        self.tones.learn(point.kg)
        self._filter(point)

    def freeze(self, time_s: float) -> None:
        self.held = self.held or self._trusted(self._point_s)
        self.excursion, self.outlier = None, False
        self.machine.fire(Trigger.FREEZES, time_s)

    def reseed(self, time_s: float, factor_kg_s: float, sd_kg_s: float) -> None:
        """The speed has come into use or gone out of it, so the factor means something else."""
        excursion, travel_s = self.excursion, self.speed.travel_s(time_s)
        line = excursion.line if excursion else self.bank.checkpoint()
        if not excursion and self._filtered:  # a false speed has kept the mass from following
            line = line._replace(mass_kg=self._filtered.kg, travel_s=self._filtered.travel_s)
        line = line.moved(time_s, travel_s)._replace(factor_kg_s=factor_kg_s, sd_kg_s=sd_kg_s)
        self._checkpoints.clear()
        if self.machine.upset or self.machine.state is State.FROZEN:
            self.held = line
        if excursion:
            excursion.line = line
        self.gate.restart([line.point], line)

    def _sizes(self) -> upset.Sizes:
        flow_kg_s, band_kg = self.usual_flow_kg_s, self.gate.band_kg
        refill_kg = max(rig.REFILL_S * flow_kg_s, 2 * band_kg)
        if not self.feeder.established:
            refill_kg = max(refill_kg, rig.REFILL_SHARE * abs(self.bank.mass_kg), self._lump_kg)
        if self.excursion:  # the screws' phase is lost with time, and their shake is then noise
            unheard_s = self._point_s - self.excursion.line.time_s
            band_kg = math.hypot(band_kg, self.tones.lost_kg(unheard_s))
        return upset.Sizes(band_kg, refill_kg, flow_kg_s)

    def _trusted(self, onset_s: float) -> Checkpoint:
        """The last estimate that whatever began then cannot have bent."""
        youngest_s, oldest_s = (onset_s - seconds for seconds in ROLL_BACK_S)
        known = [each for each in self._checkpoints if each.time_s <= youngest_s]
        known = known or list(self._checkpoints)[:1]
        recent = known and (known[-1].time_s >= oldest_s or onset_s < self._probation_s)
        line = known[-1] if recent else self.bank.checkpoint()
        if known and line.factor_kg_s + 2 * line.sd_kg_s > known[-1].factor_kg_s:
            # It may be too old for its mass, but nothing has disproved the rest.
            line = known[-1].moved(line.time_s, line.travel_s)._replace(mass_kg=line.mass_kg)
        return line if line.factor_kg_s > 2 * line.sd_kg_s else line._replace(factor_kg_s=0.0)

    def _filter(self, point: Point) -> None:
        gate, bank, feeder, speed = self.gate, self.bank, self.feeder, self.speed
        gate.usual_speed = 0.0 if speed.standing else speed.usual
        bank.driven, self._filtered = speed.in_use, point
        if not gate.add(point):
            return
        time_s, sizes, checkpoints = point.time_s, self._sizes(), self._checkpoints
        if (onset_s := self._impossible_since(sizes)) is not None:
            self.excursion = Excursion(onset_s, bank.checkpoint())
            self.excursion.add(point)
            self._upset(self.excursion)
            return

        # Soon after an upset, another flow is more likely a hand that has not yet let go.
        self.held, on_probation = None, time_s < self._probation_s
        if on_probation and checkpoints:
            apart = bank.factor_kg_s - checkpoints[0].factor_kg_s
            allowed = max(rig.CHANGE_SHARE * feeder.usual_kg_s, 2 * checkpoints[0].sd_kg_s)
            if (apart if self._after_refill else abs(apart)) > allowed:
                self.held = checkpoints[0]
                return
        feeder.update(time_s, sizes.band_kg)
        if feeder.stirred:  # what was learned of a standing rig does not hold for a running one
            bank.forget()
            feeder.restart(time_s)
            sd_kg_s = bank.factor_sd_kg_s + abs(bank.mass_kg) / rig.USUAL_S  # a filling an hour
            self._resume([point], bank.checkpoint()._replace(sd_kg_s=sd_kg_s))
        feeder.in_doubt = feeder.in_doubt or self._has_lost_too_little()
        gate.usual_kg_s, self.usual_flow_kg_s = feeder.usual_kg_s, feeder.usual_kg_s * speed.usual
        if not (feeder.in_doubt or on_probation):
            if not checkpoints or time_s - checkpoints[-1].time_s >= CHECKPOINT_S:
                checkpoints.append(bank.checkpoint(gate.spread_kg2))
            self.level_effect.update(time_s, bank.factor_kg_s, bank.factor_sd_kg_s)

    def _has_lost_too_little(self) -> bool:
        """The bank may take a stop for lumps or sway for minutes. A plain mass balance does not."""
        bank, kg = self.bank, self.bank.mass_kg + self.bank.sway_kg - self.gate.step_kg
        if not self.machine.burning:
            self._stood_s = bank.time_s
        since_s = max(self._stood_s, bank.time_s - rig.ESTABLISHED_S)
        for then in islice(self._checkpoints, 0, None, 4):
            least_kg_s = rig.BRIDGING_SHARE * min(then.factor_kg_s, bank.factor_kg_s)
            highest_kg = then.mass_kg - least_kg_s * (bank.travel_s - then.travel_s)
            if then.time_s > since_s and kg > highest_kg + 2 * math.sqrt(then.spread_kg2):
                return True
        return False

    def _impossible_since(self, sizes: upset.Sizes) -> float | None:
        """Fuel does not flow back, and a screw does not suddenly deliver many times its usual."""
        bank, feeder = self.bank, self.feeder
        factor, sd, kg = bank.factor_kg_s, bank.factor_sd_kg_s, bank.mass_kg + bank.sway_kg
        if kg < self._lowest_kg or bank.time_s - self._lowest_s > rig.SLOWEST_POUR_S:
            self._lowest_s, self._lowest_kg, self._calm = bank.time_s, kg, sizes
        band_kg, refill_kg, _ = self._calm  # before the rise could pass for noise
        if kg - self._lowest_kg > band_kg + refill_kg / (8 if factor < -3 * sd else 2):
            return self._lowest_s
        most_kg_s, speed = self.most_kg_s, self.speed
        if feeder.established and most_kg_s == math.inf:
            most_kg_s = rig.HIGHEST_SHARE * feeder.usual_kg_s * max(speed.usual, speed.relative)
        if feeder.established and self._checkpoints:  # the bank may take a fall for lumps
            then = self._checkpoints[max(len(self._checkpoints) - 3, 0)]
            if (
                then.mass_kg - kg
                > most_kg_s * (bank.time_s - then.time_s) + band_kg + refill_kg / 2
            ):
                return then.time_s
        return bank.step_onset_s() if (factor - 2 * sd) * speed.relative > most_kg_s else None

    def _follow_suspect(self, excursion: Excursion, innovation_kg: float, limit_kg: float) -> None:
        """Until it is known for a peak, for noise, for the far side of a gap, or for an upset."""
        time_s, size_kg, age_s = self._point_s, abs(excursion.farthest_kg), excursion.age_s
        lasting, sway_kg = age_s >= rig.PEAK_S and len(excursion.points) > 1, self.bank.sway_kg
        if self.contact:
            self._upset(excursion)
            return
        if excursion.unseen_s:
            self.in_doubt = True
            if lasting or len(excursion.points) > 2:
                self._cross_gap(excursion)
            return
        if (
            abs(innovation_kg) < size_kg / 2
            and rig.PEAK_S < age_s < rig.PAUSE_S
            and size_kg > 4 * limit_kg
        ):
            return  # a peak dies away in the indicator's own filter
        small = size_kg < (refill_kg := self._sizes().refill_kg)
        swings = min(excursion.highest_kg - sway_kg, sway_kg - excursion.lowest_kg) > limit_kg / 2
        slips = time_s - self._slip_s < rig.SLIP_EVERY_S and self._slip_kg * innovation_kg >= 0
        rough = small and (slips or not self.feeder.established)
        self.in_doubt = lasting and not (rough and self.machine.burning)
        if lasting and self.speed.standing and -refill_kg < innovation_kg < 0:
            self._resume([excursion.points[-1]], excursion.line)  # fuel leaves all the same
        elif small and (swings or (lasting and size_kg < 3 * limit_kg)):
            self._take_as_noise(excursion)
        elif lasting and age_s >= rig.POUR_S:
            if not rough:
                self._upset(excursion)
                return
            self._slip_s, self._slip_kg = time_s, 0.0
            slip_kg2 = innovation_kg**2 * self.bank.pace_s / rig.HANDLING_S
            if excursion.abrupt and slip_kg2 > self.bank.level_kg2:
                self.bank.relearn_level(slip_kg2, SLIP_DEGREES)
            self._take_as_noise(excursion)

    def _take_as_noise(self, excursion: Excursion) -> None:
        self.excursion, self.in_doubt = None, False
        for point in excursion.points:
            if self.excursion is None:
                self._filter(point)
        self._rebase_tones()

    def _cross_gap(self, excursion: Excursion) -> None:
        """What the hopper lost in a gap is fuel burned, if the feeder can have done that."""
        line, last, time_s = excursion.line, excursion.points[-1], self._point_s
        band_kg, refill_kg, flow_kg_s = self._sizes()
        gap_s, expected_kg = time_s - line.time_s, line.mass_kg - line.mass_at(last.travel_s)
        lost_kg = expected_kg - excursion.offset_kg
        # The speed may have come to its present value at any time in the gap.
        low_kg, high_kg = sorted((expected_kg, line.factor_kg_s * self.speed.relative * gap_s))
        most_kg = max(rig.HIGHEST_SHARE * flow_kg_s * gap_s, high_kg)
        if not self.feeder.established:
            most_kg = max(most_kg, refill_kg)
        if not -band_kg < lost_kg < most_kg + band_kg:
            self._upset(excursion)
            return
        # A flow that changed halfway through the gap has changed by twice its mean error.
        missed_kg = max(max(low_kg - lost_kg, lost_kg - high_kg) - band_kg / GATE_SDS, 0.0)
        changed_kg_s = 2 * missed_kg / max(last.travel_s - line.travel_s, rig.GAP_S)
        sd_kg_s = math.hypot(line.sd_kg_s, rig.DRIFT_SHARE * line.factor_kg_s, changed_kg_s)
        self._resume(excursion.near(band_kg) or [last], line._replace(sd_kg_s=sd_kg_s))
        self._allow_for_shake(gap_s)
        self.feeder.restart(time_s)
        self.feeder.update(time_s, band_kg)

    def _upset(self, excursion: Excursion) -> None:
        """Hold the last trusted flow, and measure the points against its line."""
        line = excursion.line if excursion.unseen_s else self._trusted(excursion.onset_s)
        self.gate.close_block()
        bank = self.bank
        lumps_kg = line.mass_at(bank.travel_s) - bank.mass_kg
        if excursion.offset_kg > 0 and 0 < lumps_kg < rig.LEAN_S * 2 * self.usual_flow_kg_s:
            # A rise cannot have bent the mass down, so that much had left before it.
            line = line.moved(bank.time_s, bank.travel_s)._replace(mass_kg=bank.mass_kg)
            if bank.step_probability > 0.5:  # the flow had just been raised
                line = line._replace(sd_kg_s=max(line.sd_kg_s, self.feeder.usual_kg_s))
        self.held = excursion.line = line._replace(factor_kg_s=max(line.factor_kg_s, 0.0))
        self.gate.spread_kg2 = line.spread_kg2 or self.gate.spread_kg2
        unseen_s, excursion.unseen_s = excursion.unseen_s, 0.0
        excursion.skip(unseen_s, self.speed.relative)
        self.outlier = self.in_doubt = False
        self.machine.fire(Trigger.LEAVES_LINE, self._point_s, excursion.onset_s)
        self._follow_upset(excursion)

    def _follow_upset(self, excursion: Excursion) -> None:
        """Until the points are calm again, beside the old line or on a new one."""
        machine, sizes = self.machine, self._sizes()
        if self.contact or upset.is_refill(excursion, sizes, self._min_refill_kg):
            detail = f"at {mass_text(excursion.line.mass_kg)}"
            machine.fire(Trigger.RISES, self._point_s, excursion.onset_s, detail)
        if self.contact:
            excursion.told = True
            return
        refilling = machine.state is State.REFILLING
        known = sizes if self.feeder.established else sizes._replace(flow_kg_s=0.0)
        ending = upset.calm_ending(excursion, sizes, refilling, excursion.told)
        if ending := ending or upset.new_ending(excursion, known, refilling, self.most_kg_s):
            self._journal(excursion, ending, sizes)
            self._settle(excursion.line, ending, refilling)

    def _journal(self, excursion: Excursion, ending: upset.Ending, sizes: upset.Sizes) -> None:
        machine, time_s, onset_s = self.machine, self._point_s, excursion.onset_s
        end_s, jump_kg = ending.points[0].time_s, ending.jump_kg
        if machine.state is State.REFILLING:
            added = mass_text(jump_kg) if jump_kg > sizes.band_kg else "nothing"
            detail = f"{added} added in {max(end_s - onset_s, 0):.0f} s"
            machine.fire(Trigger.SETTLES, time_s, end_s, detail)
            if excursion.highest_kg > max(2 * jump_kg, sizes.refill_kg):
                detail = upset.describe_push(excursion)
                machine.findings.append(Finding(onset_s, time_s, "disturbance", detail))
        elif ending.harmless:
            machine.fire(Trigger.REJOINS_LINE, time_s)
        else:
            machine.fire(
                Trigger.SETTLES, time_s, onset_s, upset.describe(excursion, sizes, jump_kg)
            )
            if jump_kg and abs(excursion.farthest_kg) < sizes.refill_kg:
                self._slip_s, self._slip_kg = time_s, jump_kg
            elif 0 < -jump_kg < rig.LEAP_SHARE * sizes.refill_kg:  # fuel may leave in such lumps
                self._lump_kg = -rig.LEAP_SHARE * jump_kg

    def _settle(self, line: Checkpoint, ending: upset.Ending, refilled: bool) -> None:
        (points, jump_kg, new, harmless), feeder, time_s = ending, self.feeder, self._point_s
        ratio, old_sd_kg_s = 1.0, line.sd_kg_s
        if new:
            self.gate.spread_kg2 = max(self.gate.spread_kg2, new.scatter_kg**2)
            level_kg2 = max(line.level_kg2, new.scatter_kg**2 / 4)
            line = line._replace(sd_kg_s=math.inf, level_kg2=level_kg2)
        elif refilled and jump_kg > 0 and feeder.established:
            ratio, share = self.level_effect.refilled(time_s, jump_kg, line.factor_kg_s)
            sd_kg_s = math.hypot(line.sd_kg_s, share * line.factor_kg_s)
            line = line._replace(factor_kg_s=ratio * line.factor_kg_s, sd_kg_s=sd_kg_s)
        self.datum_kg += jump_kg
        self.speed.weight_jumped(time_s)
        self._resume(points, line)
        if (unheard_s := time_s - line.time_s) > 2 * rig.HANDLING_S:
            self._allow_for_shake(unheard_s)
        if new:
            feeder.usual_kg_s = max(feeder.usual_kg_s, self.bank.factor_kg_s)
            self.bank.relearn_level()
            line = line._replace(sd_kg_s=old_sd_kg_s)
        if feeder.established and not harmless:
            self._probation_s, self._after_refill = time_s + rig.HANDLING_S, refilled
            now = self.bank.checkpoint(line.spread_kg2)
            self._checkpoints.append(
                now._replace(factor_kg_s=line.factor_kg_s, sd_kg_s=line.sd_kg_s)
            )
            self.held = self._checkpoints[0] if new else None
        feeder.restart(points[0].time_s, ratio)
        feeder.update(time_s, self.gate.band_kg)

    def _resume(self, points: Sequence[Point], line: Checkpoint) -> None:
        self.excursion = self.held = None
        self.in_doubt = self.outlier = False
        self._probation_s = self._lowest_s = -math.inf
        self._checkpoints.clear()
        self._filtered = points[-1]
        self.gate.restart(points, line)
        self._rebase_tones()

    def _allow_for_shake(self, unheard_s: float) -> None:
        """Until the screws' phases are found again, their shake is noise."""
        shake_kg2 = self.tones.lost_kg(unheard_s) ** 2 / 6  # a block averages most of it out
        if shake_kg2 > self.bank.level_kg2:
            self.bank.relearn_level(shake_kg2, degrees=6)

    def _rebase_tones(self) -> None:
        bank, speed = self.bank, self.speed
        mass_kg = bank.checkpoint().mass_at(speed.travel_s(self._point_s)) + bank.sway_kg
        self.tones.rebase(self._point_s, mass_kg, max(bank.factor_kg_s, 0.0) * speed.relative)
