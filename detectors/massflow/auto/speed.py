"""The feed screw's speed: the model's input, and a hint that the scale can overrule."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto.balance import Window
from detectors.massflow.auto.line import Checkpoint, Point
from detectors.stillness import Stillness

USUAL_S = 600.0
JUMP_SHARE = 0.3  # of the larger speed, within a moment: a controller moves it more gently
AGREED_SHARE = 0.25  # of the flow that the speed implies


class Jump(NamedTuple):
    """How things stood just before it."""

    line: Checkpoint
    relative: float
    given: float
    given_travel_s: float


class Speed:
    """Speeds are relative to the first one, with its sign, as some drives count backwards.

    While the given speed is not in use, the last one that was stays in force, and the bank's
    factor takes up every change of the flow.
    """

    LEARNED = ("relative", "usual", "unit", "in_use", "standing", "contradiction", "_highest")

    def __init__(self) -> None:
        self.relative = self.usual = 1.0
        self.unit = 0.0  # the given speed that is a relative one of 1; 0 until the screw has turned
        self.factor = self.factor_sd = 0.0  # the last good ones, in kg/s for a unit of that speed
        self.given = self.in_use = self.standing = False
        self.used_s = -math.inf  # since when: before that, the given speed was lost or false
        self.contradiction = ""  # in words, until the scale agrees again
        self._latest: float | None = None  # as given, but relative
        self._highest = 0.0  # that has come with a good flow
        self._strange_s: float | None = None  # since when it has been far from any such speed
        self._stillness = Stillness()
        self._time_s, self._travel_s, self._given_travel_s = math.nan, 0.0, 0.0
        self._before: deque[tuple[float, float]] = deque(maxlen=100)  # the last moments' speeds
        self._jump: Jump | None = None
        self._followed: deque[float] = deque(maxlen=3)  # 1 if the flow has, 0 if it went on
        self._ignored = False  # the flow seems not to have followed the jump

    @property
    def fault(self) -> str:
        cause = self.contradiction or ("the speed is unknown" if self._latest is None else "")
        return f"{cause}; the flow is from the weight alone" if cause and self.given else ""

    @property
    def doubted(self) -> bool:
        """Whether the speed says one flow and the scale may mean another, so neither is good."""
        strange = self._strange_s is not None and not self.contradiction
        return strange or (self._ignored and self._jump is not None)

    @property
    def awaits_agreement(self) -> bool:
        return self._latest is not None and (not self.in_use or self._frozen)

    @property
    def known_kg_s(self) -> float:
        """The last good factor, at a relative speed of 1."""
        return self.factor * abs(self.unit)

    def travel_s(self, time_s: float) -> float:
        if self._time_s != self._time_s:
            self._time_s = time_s
        return self._travel_s + self.relative * (time_s - self._time_s)

    def given_travel_s(self, time_s: float) -> float:
        return self._given_travel_s + (self._latest or 0.0) * (time_s - self._time_s)

    def update(self, time_s: float, speed: float | None, line: Checkpoint | None) -> None:
        """`line` is the present estimate, if that is good."""
        self._travel_s, self._given_travel_s = self.travel_s(time_s), self.given_travel_s(time_s)
        self.given, dt_s, self._time_s = True, max(time_s - self._time_s, 0.0), time_s
        if speed is None or not math.isfinite(speed):
            self._latest = self._jump = self._strange_s = None
            self._leave()
            return
        self._stillness.update(time_s, speed)
        if not self.unit or (not self._highest and speed / self.unit < -self.usual):
            self.unit = math.copysign(self.unit or speed, speed)  # noise about 0 has either sign
        latest = speed / self.unit if self.unit else 0.0
        latest = 0.0 if abs(latest) <= rig.STANDING_SHARE * self.usual else latest
        self._watch_for_jump(time_s, latest, line)
        self._latest = latest
        if latest < 0 or latest > rig.HIGHEST_SPEED_SHARE * self._highest > 0:
            self._strange_s = time_s if self._strange_s is None else self._strange_s
            self._leave()
            return
        self._strange_s = None
        if not self.contradiction:
            self._use(latest, dt_s)

    def learn(self, factor_kg_s: float, sd_kg_s: float) -> None:
        """Take a good factor, unless the speed that it came with may yet prove false."""
        if self.in_use and self.relative and not (self._jump or self._frozen):
            self.factor, self.factor_sd = factor_kg_s / abs(self.unit), sd_kg_s / abs(self.unit)
            self._highest = max(self._highest, self.relative)

    def converted(self, line: Checkpoint, relative: float) -> Checkpoint:
        """A line that held at that relative speed, now that the speed's use has changed."""
        known = self.known_kg_s
        if (
            not self.in_use
        ):  # it was lost while the screw stood, and who knows whether it still does
            return line._replace(factor_kg_s=0.0, sd_kg_s=known or math.inf)
        implied = line.factor_kg_s * relative / self.relative if self.relative else 0.0
        factor = known or implied  # the weight alone may not have caught up yet
        sd = math.hypot(line.sd_kg_s, factor - implied if implied else rig.FUEL_SHARE * factor)
        return line._replace(factor_kg_s=factor, sd_kg_s=sd if factor else math.inf)

    def check_jump(self, point: Point, band_kg: float) -> Checkpoint | None:
        """Has the flow followed the speed's jump, or gone on as before?

        If the answer takes the speed into use or out of it, returns the line to go on with.
        """
        if (jump := self._jump) is None or (latest := self._latest) is None:
            return None
        line, seconds = jump.line, point.time_s - jump.line.time_s
        flow_kg_s = line.factor_kg_s * jump.relative
        factor_kg_s = flow_kg_s / jump.given if jump.given > 0 else self.known_kg_s
        turned_s = self.given_travel_s(point.time_s) - jump.given_travel_s
        apart_kg = flow_kg_s * seconds - factor_kg_s * turned_s  # the two answers' masses
        self._followed.append((point.kg - line.mass_kg + flow_kg_s * seconds) / (apart_kg or 1))
        followed, change_kg_s = median(self._followed), abs(flow_kg_s - factor_kg_s * latest)
        clear_kg = abs(apart_kg) - (
            unsure_kg := band_kg + 2 * line.sd_kg_s * jump.relative * seconds
        )
        self._ignored = self.in_use and followed < 0.5 and clear_kg > rig.PEAK_S * change_kg_s
        if clear_kg < unsure_kg + rig.AFTERFLOW_S * change_kg_s or len(self._followed) < 3:
            self._jump = jump if seconds < rig.ESTABLISHED_S else None
            return None
        self._jump = None
        # No flow after a start is a blockage, which is no fault of the speed.
        if abs(followed) < AGREED_SHARE and flow_kg_s and not self.contradiction:
            self.relative = jump.relative
            self._overrule("the speed jumped, but the flow did not")
            return line
        if abs(followed - 1) < 2 * AGREED_SHARE and latest >= 0 and not self.in_use:
            self._accept(latest)
            return line._replace(factor_kg_s=factor_kg_s, sd_kg_s=rig.FUEL_SHARE * factor_kg_s)
        return None

    def check_window(self, window: Window, creep_kg_s: float) -> None:
        """Compare the speed with a flow that the balance has seen. A scale may drift by some."""
        if (latest := self._latest) is None:
            return
        expected_kg_s = self.known_kg_s * window.speed
        room_kg_s = AGREED_SHARE * abs(expected_kg_s) + 2 * window.sd_kg_s
        agrees = abs(window.flow_kg_s - expected_kg_s) <= room_kg_s
        if not (self.factor and window.speed):
            agrees = window.falls == bool(window.speed)
        if self.in_use:
            if window.start_s < self.used_s:
                return
            if window.falls and not window.speed and window.flow_kg_s > creep_kg_s:
                self._overrule("the speed is 0, but the weight falls")
            elif self._frozen and not agrees and window.falls:
                self._overrule("the flow has changed, but the speed is frozen")
        elif agrees and latest >= 0 and abs(latest - window.speed) <= AGREED_SHARE * window.speed:
            if not self._frozen:
                self._accept(latest)
        elif self.doubted and self._strange_s is not None and self._strange_s <= window.start_s:
            self._overrule("the speed is far from any seen, and the flow has not followed it")

    @property
    def _frozen(self) -> bool:
        return self._stillness.frozen and bool(self._latest)

    def _watch_for_jump(self, time_s: float, latest: float, line: Checkpoint | None) -> None:
        before = self._before
        while len(before) > 1 and before[1][0] < time_s - rig.PEAK_S:
            before.popleft()
        was = before[0][1] if before else latest
        before.append((time_s, latest))
        jumps = abs(latest - was) > JUMP_SHARE * max(abs(latest), abs(was))
        if jumps and line and self._latest is not None and not self._jump:
            line = line.moved(time_s, self._travel_s)
            self._jump = Jump(line, self.relative, self._latest, self._given_travel_s)
            self._followed.clear()
            self._ignored = False
            before.clear()

    def _overrule(self, contradiction: str) -> None:
        self.contradiction, self._jump = contradiction, None
        self._leave()

    def _accept(self, latest: float) -> None:
        self.contradiction, self._strange_s = "", None
        self._highest = max(self._highest, latest)
        self._use(latest, 0.0)

    def _use(self, latest: float, dt_s: float) -> None:
        self.used_s = self.used_s if self.in_use else self._time_s
        self.in_use, self.standing, self.relative = True, not latest, latest
        if latest:
            self.usual = max(latest, self.usual + min(dt_s / USUAL_S, 1.0) * (latest - self.usual))

    def _leave(self) -> None:
        self.relative = self.relative or self.usual
        self.in_use = self.standing = False
