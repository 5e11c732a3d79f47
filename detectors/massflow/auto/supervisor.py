"""Says when the filter must stop, and from what it starts again.

It has two ways back. The quick one is that the points run beside the line that was held. The sure
one is the plain balance, which needs nothing that the filter has believed.
"""

import math
from collections import deque
from statistics import median

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto.balance import WRONG_SHARE, Balance, Window
from detectors.massflow.auto.line import Checkpoint, Point, first_line
from detectors.massflow.auto.tracker import Tracker
from detectors.massflow.auto.upset import Upset
from detectors.massflow.base import Reason, Rig, Stage
from detectors.massflow.ledger import HOLD_S, Ledger
from detectors.results import Finding

ASK_EVERY_S = 4.0  # the balance; half as often while the flow is good


class Supervisor:
    def __init__(self, limits: Rig, ledger: Ledger, findings: list[Finding]) -> None:
        self.tracker = Tracker(findings)
        self.upset: Upset | None = None
        self.started = False
        self.refuted = False  # the mass lost does not bear out the flow
        self.contact_stuck = False  # it says that fuel is poured, and the scale that none is
        self._limits, self._ledger, self._findings = limits, ledger, findings
        self._feeder, self._speed = self.tracker.feeder, self.tracker.speed
        self._balance = Balance()
        self._first_points: deque[Point] = deque()
        self._contact = False
        self._point_s, self._ask_s = math.nan, -math.inf
        self._trusted_s = -math.inf  # when the filter was last good, or started
        self._claim_s, self._claim_kg_s = -math.inf, 0.0  # since when it has had about which factor

    def is_gap(self, time_s: float) -> bool:
        seconds = time_s - self._point_s
        return seconds > rig.GAP_S and seconds > 4 * self.tracker.gate.interval_s

    def take_contact(self, closed: bool | None) -> None:
        self.contact_stuck = self.contact_stuck and closed is not False
        self._contact = bool(closed) and not self.contact_stuck

    def take_speed(self, time_s: float, speed: float | None, *, good: bool) -> None:
        before = self._speed.in_use, self._speed.relative
        self._speed.update(time_s, speed, self.tracker.line() if good else None)
        self._follow_speed(time_s, *before)

    def take(self, time_s: float, kg: float, *, good: bool) -> None:
        """Take a point. `good` is whether the last estimate was."""
        tracker, speed, feeder = self.tracker, self._speed, self._feeder
        point, gap, self._point_s = tracker.without_shake(time_s, kg), self.is_gap(time_s), time_s
        self._balance.add(time_s, kg, speed.given_travel_s(time_s) if speed.given else 0.0)
        if not self.started:
            self._start(point)
            return
        if gap:
            self._begin(self.upset or tracker.interrupt(time_s, Reason.GAP))
        elif self._contact and not self.upset:
            self._begin(tracker.interrupt(time_s, Reason.DISTURBED))
        elif not self.upset and (upset := tracker.add(point)):
            self._begin(upset)
        if gap or (good and not self.upset):
            self._trusted_s = time_s
        if self.upset:
            self._follow(self.upset, point)
        if speed.given and (line := speed.check_jump(point, tracker.gate.band_kg)):
            self._end(point, 0.0, news=False)
            tracker.restart([point], line)
        if self.started and (time_s >= self._ask_s or (not feeder.usual_kg_s and feeder.burning)):
            self._ask_s = time_s + ASK_EVERY_S * (1 + good)
            self._ask_balance(point)
            self._check_balance(time_s)

    def resume(self, line: Checkpoint) -> None:
        """Go on after the agent's restart, which is a gap like any other."""
        self.tracker.restart([line.point], line)
        self.started, self._point_s, self._trusted_s = True, line.time_s, line.time_s
        self.upset = Upset(line, Reason.GAP)

    def _start(self, point: Point) -> None:
        self._first_points.append(point)
        if line := first_line(self._first_points, self.tracker.gate.step_kg):
            self.started, self._trusted_s, self._claim_s = True, point.time_s, point.time_s
            self._ledger.resume(line.inliers[0].time_s, line.start_kg)
            self.tracker.start_afresh(line.inliers, line)

    def _start_again(self) -> None:
        self.started = False
        self._feeder.forget_stage()

    def _begin(self, upset: Upset) -> None:
        line = upset.line
        if not self.upset and self._feeder.stage is not Stage.UNKNOWN:  # take back what it has bent
            flow_kg_s = line.factor_kg_s * self._speed.relative
            self._ledger.weigh(line.time_s, line.mass_kg, flow_kg_s, self.tracker.gate.band_kg)
        self._ledger.interrupt(touched=upset.reason is Reason.DISTURBED and line.factor_kg_s > 0)
        self.upset = upset

    def _follow(self, upset: Upset, point: Point) -> None:
        """Until the points are calm again."""
        tracker, line, standing = self.tracker, upset.line, self._speed.standing
        sizes = tracker.sizes(unheard_s=point.time_s - line.time_s)
        if not upset.points or upset.points[-1] is not point:
            upset.add(point)
        if started := upset.classify(sizes, self._contact, self._limits.min_refill_kg):
            self._findings += started
            self._ledger.interrupt(touched=True)
        if upset.reason is Reason.IMPLAUSIBLE and not standing:
            return
        calm = sizes._replace(flow_kg_s=0.0) if standing else sizes
        if points := upset.calm_points(calm, self._contact):
            jump_kg = median(map(upset.offset_of, points))
            self._end(points[0]._replace(kg=line.mass_at(points[0].travel_s) + jump_kg), 0.0)
            sd_kg_s = upset.sd_after(jump_kg, sizes, self._speed.in_use)
            tracker.restart(points, line._replace(sd_kg_s=sd_kg_s))
            if upset.reason is Reason.GAP or upset.age_s > 2 * rig.HANDLING_S:
                tracker.allow_for_shake(point.time_s - line.time_s)
        elif upset.age_s > HOLD_S:  # so it is the scale's own noise, which must be learned
            self._end(point, None)
            self._start_again()

    def _end(self, start: Point, change_kg_s: float | None, *, news: bool = True) -> None:
        """The scale has weighed rightly since `start`."""
        self._ledger.resume(start.time_s, start.kg, change_kg_s)
        if (upset := self.upset) is None:
            return
        self.upset, self.contact_stuck = None, self.contact_stuck or self._contact
        self._contact, sizes, jump_kg = False, self.tracker.sizes(), upset.offset_of(start)
        if upset.reason is not Reason.SPEED:
            self._claim_s = start.time_s
        if news or upset.reason is Reason.REFILL:
            self._findings += upset.outcome(start, self._point_s, sizes)
        if abs(jump_kg) > sizes.band_kg and abs(upset.farthest_kg) < sizes.refill_kg:
            self.tracker.note_slip(self._point_s, jump_kg)

    def _check_balance(self, time_s: float) -> None:
        """The bank may take a stop for lumps or sway for minutes. The balance does not."""
        feeder, speed = self._feeder, self._speed
        factor = self.tracker.line().factor_kg_s * (1.0 if speed.in_use else speed.relative)
        if abs(factor - self._claim_kg_s) > WRONG_SHARE * max(factor, self._claim_kg_s):
            self._claim_s, self._claim_kg_s = time_s, factor
        creep_kg_s = speed.standing * feeder.creep_kg_s
        since_s = self._claim_s if speed.standing else max(self._claim_s, feeder.started_s)
        since_s = max(since_s, speed.used_s)
        self.refuted = not self.upset and self._balance.refutes(
            factor, speed.in_use, since_s, creep_kg_s, self.tracker.gate.step_kg
        )
        if not (feeder.usual_kg_s or self.refuted):  # a first flow may be a hand's
            self.refuted = self._balance.was_handled(factor * (speed.usual if speed.in_use else 1))

    def _ask_balance(self, point: Point) -> None:
        """Let it judge the speed, and start again from it if the filter is at a loss."""
        feeder, speed, gate = self._feeder, self._speed, self.tracker.gate
        doubted_s, unknown = (
            point.time_s - self._trusted_s,
            not (feeder.usual_kg_s or feeder.delivers),
        )
        asks = self.upset or doubted_s > rig.PATIENCE_S or unknown or speed.awaits_agreement
        if not (asks and (window := self._even_window())):
            return
        in_use, relative = speed.in_use, speed.relative
        speed.check_window(window, feeder.creep_kg_s)
        self._follow_speed(point.time_s, in_use, relative)
        relative = (
            window.speed if speed.in_use and window.start_s >= speed.used_s else speed.relative
        )
        # A long window is slow to show a change, so it must not hurry a filter that has seen one.
        stuck = doubted_s > min((point.time_s - window.start_s) / 2, rig.FED_S + rig.PAUSE_S)
        deaf = gate.band_kg > 16 * window.scatter_kg + 2 * gate.step_kg  # a hand passed for noise
        lost = self.upset or stuck or speed.in_use != in_use or (unknown and (window.falls or deaf))
        if lost and (relative > 0 or not window.falls):
            self._restart_from(window, point, relative or speed.usual)

    def _even_window(self) -> Window | None:
        feeder, upset, find = self._feeder, self.upset, self._balance.even_window
        slight_kg_s, usual = feeder.slight_kg_s * self._speed.usual, self.tracker.sizes()
        least_s = rig.FED_S / 2 if feeder.usual_kg_s else 0.0
        if not upset:  # but it may reach back into one, whose scatter would pass for noise
            window = find(least_s, slight_kg_s)
            return window if window and window.scatter_kg < usual.refill_kg else None
        if self._contact:  # which need not have moved the weight at all
            return find(rig.FED_S, slight_kg_s) if upset.age_s > rig.HANDLING_S else None
        window = find(least_s, slight_kg_s, self._trusted_s)
        if window and window.flow_kg_s > rig.LIKELY_SHARE * usual.flow_kg_s:
            # A hand can move evenly for half a minute, but hardly at the usual flow.
            least_s = rig.FED_S * (feeder.established + (upset.risen_kg > usual.refill_kg))
            window = find(least_s, slight_kg_s, self._trusted_s) if least_s else window
        if window and window.scatter_kg < usual.refill_kg / 4:  # or it is still being handled
            return window if window.falls or upset.reason is not Reason.IMPLAUSIBLE else None
        return None

    def _restart_from(self, window: Window, now: Point, relative: float) -> None:
        upset, band_kg = self.upset, self.tracker.gate.band_kg
        travel_s = now.travel_s - relative * (now.time_s - window.start_s)
        start = Point(window.start_s, window.start_kg, travel_s)
        held = upset.line if upset else self.tracker.line()
        # Was it nothing but a leap of the flow?
        leap = (
            upset
            and upset.risen_kg < band_kg
            and upset.can_have_burned(start, window.flow_kg_s, band_kg)
        )
        self._end(start, window.flow_kg_s - held.factor_kg_s * relative, news=not leap)
        self.tracker.start_from(window, now, relative)
        self._trusted_s = now.time_s

    def _follow_speed(self, time_s: float, in_use: bool, relative: float) -> None:
        """Takes what the speed was before, and carries the flow over any change in its use."""
        tracker, speed, upset = self.tracker, self._speed, self.upset
        if (speed.in_use == in_use and speed.standing == (not relative)) or not self.started:
            return
        if not (relative or speed.travel_s(time_s) or speed.factor or upset):
            self._start_again()  # a running rig has other noise than a standing one
        elif speed.in_use != in_use and speed.relative != relative:
            line = upset.line if upset else tracker.line()
            line = speed.converted(line.moved(time_s, speed.travel_s(time_s)), relative)
            if upset:
                upset.line = line
            else:
                tracker.restart([line.point], line)
        elif not upset:
            self._feeder.update(time_s, tracker.gate.band_kg)
