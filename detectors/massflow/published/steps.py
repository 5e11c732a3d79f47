"""The noise of the signal, and the steps in it that burning cannot explain.

The papers have neither. The noise stands in for their thresholds in grams. The steps change no
fit of theirs; they tell when a fit's slope must not be passed on as a flow.
"""

import math
from bisect import bisect_left, insort
from collections import deque

import numpy as np

from detectors.massflow.published.points import POINT_S, Points, Track

SD_PER_MAD = 1.4826  # for normal noise
SD_PER_COUNT = 12**-0.5  # of rounding to the display's step
_MEMORY = 200  # points; over twice the longest refill, so that one cannot move a median
_SHORT_MEMORY = 15  # points; a step spoils only five of their slopes
_LEARNING = 10  # points before the noise means anything
_SMOOTHING = 5  # points in the level that each new one is held against
_STEP_SD = 6.0  # normal noise goes that far once in years
_LONGEST_PEAK = 4  # points; Bakker takes five in a row for a change
_ROUNDING = 1e-9  # relative; far above the error of float64, far below any scale's resolution
_LONG_GAP = 60  # intervals; a whole refill, and the flow, can change unseen in that time


class _RunningMedian:
    def __init__(self, memory: int = _MEMORY) -> None:
        self.value = 0.0
        self._latest: deque[float] = deque(maxlen=memory)
        self._sorted: list[float] = []

    def add(self, value: float) -> None:
        latest, ordered = self._latest, self._sorted
        if len(latest) == latest.maxlen:
            del ordered[bisect_left(ordered, latest[0])]
        latest.append(value)
        insort(ordered, value)
        self.value = ordered[len(ordered) // 2]


class StepWatch:
    """Follows the level of the points. One that leaves it for good makes a step."""

    margin_kg = 0.0  # a difference in level that neither noise nor rounding makes
    interval_s = POINT_S  # the usual one between two points
    after_gap = False  # whether a long gap lies before the newest point

    def __init__(self, points: Points) -> None:
        self.noise_kg = 0.0  # of the points, with the screws' shake and without the peaks
        self.resolution_kg = 0.0  # the least change seen in the readings
        self.rounding_kg = 0.0  # what floating point may add to a difference of readings
        self.levels_kg = Track(np.float64)  # smoothed; NaN at a point that is off the level
        self.steps = Track(np.bool_)  # whether a step lies between a point and the one before
        self.astray = 0  # how many of the newest points are off the level: a peak or a step
        self.latest_astray = -1  # the newest point that was off the level
        self.unbroken_from = 0  # the first point after the latest long gap
        self._points = points
        self._latest_step = -math.inf
        self._last_reading_kg = self._last_point_s = math.nan
        self._level_s = self._level_kg = 0.0
        self._interval_s, self._slope_kg_s, self._miss_kg = (_RunningMedian() for _ in range(3))
        self._late_slope_kg_s = _RunningMedian(_SHORT_MEMORY)

    def stepped(self, first: int, last: int) -> bool:
        """Whether a step leads to any of these points."""
        return self._latest_step >= first and bool(self.steps.span(max(first, 0), last).any())

    def note_reading(self, reading_kg: float) -> None:
        change_kg, self._last_reading_kg = abs(reading_kg - self._last_reading_kg), reading_kg
        if _ROUNDING * abs(reading_kg) < change_kg < (self.resolution_kg or math.inf):
            self.resolution_kg = change_kg
            self.margin_kg = _STEP_SD * self.noise_kg + change_kg

    def observe(self) -> None:
        """Look at the newest point."""
        points, newest = self._points, self._points.newest
        time_s, reading_kg = points.newest_s, points.newest_kg
        interval_s, self._last_point_s = time_s - self._last_point_s, time_s
        self.after_gap = after_gap = newest > 1 and interval_s > _LONG_GAP * self.interval_s
        if after_gap:
            self.unbroken_from = self._latest_step = newest
        self.steps.append(after_gap)
        if not newest or after_gap:
            self._settle(time_s, reading_kg)
        else:
            self._follow(newest, time_s, reading_kg)
        self.levels_kg.append(math.nan if self.astray else self._level_kg)
        if newest:
            back = newest - _SMOOTHING if newest > _SMOOTHING else 0
            change_kg = reading_kg - points.readings_kg[back]
            slope_kg_s = change_kg / (time_s - points.times_s[back])
            self._slope_kg_s.add(slope_kg_s)
            self._late_slope_kg_s.add(slope_kg_s)
            self._interval_s.add(interval_s)
            self.interval_s = self._interval_s.value
        self.rounding_kg = _ROUNDING * abs(reading_kg)
        self.noise_kg = max(
            SD_PER_MAD * self._miss_kg.value, SD_PER_COUNT * self.resolution_kg, self.rounding_kg
        )
        self.margin_kg = _STEP_SD * self.noise_kg + self.resolution_kg

    def _follow(self, newest: int, time_s: float, reading_kg: float) -> None:
        slope_kg_s, elapsed_s = self._slope_kg_s.value, time_s - self._level_s
        expected_kg = self._level_kg + slope_kg_s * elapsed_s
        miss_kg = reading_kg - expected_kg
        self._miss_kg.add(abs(miss_kg))
        # The level lags by its smoothing when the feeder stops or doubles its speed.
        flow_kg_s = max(abs(slope_kg_s), -self._late_slope_kg_s.value)
        limit_kg = self.margin_kg + flow_kg_s * (elapsed_s + _SMOOTHING * self.interval_s)
        if newest < _LEARNING:
            self._settle(time_s, reading_kg)
        elif abs(miss_kg) <= limit_kg:
            self._settle(time_s, expected_kg + miss_kg / _SMOOTHING)
        elif self.astray < _LONGEST_PEAK:
            self.astray += 1
            self.latest_astray = newest
        else:
            first = newest - self.astray
            changes_kg = np.diff(self._points.readings_kg.span(first, newest))
            self.steps.span(first, newest)[:] = [True, *(np.abs(changes_kg) > limit_kg)]
            self._latest_step = newest
            self._settle(time_s, reading_kg)

    def _settle(self, time_s: float, level_kg: float) -> None:
        self._level_s, self._level_kg, self.astray = time_s, level_kg, 0
