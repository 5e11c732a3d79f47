"""From readings to points: leaves out those that are no news, and averages fast ones."""

import math

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto.tracker import Tracker
from detectors.stillness import Stillness

INTERVAL_COUNT = 50
SCATTER_GAIN = 0.05
SCATTER_GROWTH = 4.0  # the most that one point may pull the scatter, which a peak's edge would


class Readings:
    def __init__(self, detect_frozen: bool) -> None:
        self.stillness = Stillness()
        self.frozen = self._zeroed = False
        self.interval_s = 0.0  # the usual time between points
        self.scatter_kg2 = 0.0  # the variance of readings around their point
        self._detect_frozen = detect_frozen
        self._intervals = 0
        self._reading_s = self._point_s = -math.inf
        self._times_s: list[float] = []
        self._kgs: list[float] = []
        self._frozen_s = -math.inf  # when a frozen reading last moved again

    def is_news(self, kg: float, started: bool, tracker: Tracker) -> bool:
        """Whether a repeated value says that the weight stands. Sets `frozen`."""
        still, speed = self.stillness, tracker.speed
        # A hopper may run down to zero. One that jumps there was tared, and would go on falling.
        empty = abs(tracker.bank.mass_kg) < tracker.feeder.empty_kg(tracker.gate.band_kg)
        # A gateway that has lost its devices gives zeros for the speed too.
        if still.repeats == 1:
            ran = tracker.machine.burning or speed.stood_s > self._reading_s - rig.GAP_S
            self._zeroed = not kg and not empty and ran
        zeroed = self._zeroed
        shaken = speed.in_use and tracker.tones.variance_kg2 > still.step**2
        # The screws' shake is unlearned in a freeze, but a second freeze must be seen too.
        shaken = shaken or self._reading_s - self._frozen_s < rig.ESTABLISHED_S
        if (speed.standing and not zeroed) or (started and empty and not kg):
            self.frozen = False
            return True
        if self._detect_frozen and (still.noisy or zeroed or shaken):
            self.frozen = still.overdue
            return False
        if not started:
            return still.still_s > rig.SLOWEST_REFRESH_S
        return not still.between_refreshes

    def point(self, time_s: float, kg: float) -> tuple[float, float] | None:
        """The time and weight of a point, when this reading completes one."""
        if self.frozen:
            self.frozen, self._frozen_s = False, time_s
        apart_s, self._reading_s = time_s - self._reading_s, time_s
        times_s, kgs = self._times_s, self._kgs
        if apart_s < rig.POINT_S:
            times_s.append(time_s)
            kgs.append(kg)
            if time_s - times_s[0] + apart_s < rig.POINT_S and len(kgs) < 1000:
                return None
            time_s, kg = sum(times_s) / len(kgs), sum(kgs) / len(kgs)
            scatter_kg2 = sum((each - kg) ** 2 for each in kgs) / len(kgs)
            known = self.scatter_kg2 or scatter_kg2
            self.scatter_kg2 = known + SCATTER_GAIN * (
                min(scatter_kg2, SCATTER_GROWTH * known) - known
            )
        if kgs:
            times_s.clear()
            kgs.clear()
        apart_s, self._point_s = time_s - self._point_s, time_s
        if apart_s != self.interval_s and math.isfinite(apart_s):
            self._intervals = min(self._intervals + 1, INTERVAL_COUNT)
            if self._intervals > 1:  # a gap says little of the pace
                apart_s = min(apart_s, 3 * self.interval_s + 1)
            self.interval_s += (max(apart_s, rig.POINT_S) - self.interval_s) / self._intervals
        return time_s, kg
