"""From readings to points: averages fast ones, and learns their pace."""

import math

from detectors.massflow.auto import assumptions as rig

INTERVAL_COUNT = 50
SCATTER_GAIN = 0.05
SCATTER_GROWTH = 4.0  # the most that one point may pull the scatter, which a peak's edge would


class Readings:
    def __init__(self) -> None:
        self.interval_s = 0.0  # the usual time between points
        self.scatter_kg2 = 0.0  # the variance of readings around their point
        self._intervals = 0
        self._reading_s = self._point_s = -math.inf
        self._times_s: list[float] = []
        self._kgs: list[float] = []

    def point(self, time_s: float, kg: float) -> tuple[float, float] | None:
        """The time and weight of a point, when this reading completes one."""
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
