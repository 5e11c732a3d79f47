"""Averages fast readings into about one point a second, the pace at which a hopper changes."""

import math

from detectors.massflow.auto.line import Point

POINT_S = 0.75  # under 1 s, so that readings at a jittery 1 Hz stay single
BREAK_S = 2.0  # readings further apart than this are never averaged
INTERVAL_COUNT = 50
SCATTER_GAIN = 0.05
SCATTER_GROWTH = 4.0  # the most that one point may pull the scatter, which a peak's edge would


class _Sums:
    def __init__(self) -> None:
        self.count = 0
        self.seconds = self.kg = self.squares = 0.0

    def add(self, seconds: float, kg: float) -> None:
        self.count += 1
        self.seconds += seconds
        self.kg += kg
        self.squares += kg * kg


class Pool:
    def __init__(self) -> None:
        self.interval_s = 0.0  # the usual time between readings
        self.scatter_kg2 = 0.0  # the variance of readings around their point
        self._intervals = 0
        self._time_s = -math.inf
        self._first: Point | None = None
        self._all, self._calm = _Sums(), _Sums()

    def add(self, time_s: float, kg: float, outlier: bool) -> Point | None:
        """Returns a point when one is complete. Outliers count only if they are the majority."""
        dt_s, self._time_s = time_s - self._time_s, time_s
        if dt_s != self.interval_s or dt_s > BREAK_S:
            self._learn_interval(dt_s)
        if self._first is None:
            if self.interval_s >= POINT_S:
                self.scatter_kg2 = 0.0
                return Point(time_s, kg)
            self._first = Point(time_s, kg)
            self._all, self._calm = _Sums(), _Sums()
        first = self._first
        self._all.add(time_s - first.time_s, kg - first.kg)
        if not outlier:
            self._calm.add(time_s - first.time_s, kg - first.kg)
        if time_s - first.time_s + self.interval_s < POINT_S:
            return None
        self._first = None
        sums = self._calm if 2 * self._calm.count > self._all.count else self._all
        mean_kg = sums.kg / sums.count
        self._learn_scatter(max(sums.squares / sums.count - mean_kg**2, 0.0))
        return Point(first.time_s + sums.seconds / sums.count, first.kg + mean_kg)

    def _learn_interval(self, dt_s: float) -> None:
        if dt_s > BREAK_S:
            self._first = None
        if math.isfinite(dt_s):
            self._intervals = min(self._intervals + 1, INTERVAL_COUNT)
            if self._intervals > 1:  # a gap says little of the pace
                dt_s = min(dt_s, 3 * self.interval_s + 2 * POINT_S)
            self.interval_s += (dt_s - self.interval_s) / self._intervals

    def _learn_scatter(self, kg2: float) -> None:
        known = self.scatter_kg2 or kg2
        self.scatter_kg2 = known + SCATTER_GAIN * (min(kg2, SCATTER_GROWTH * known) - known)
