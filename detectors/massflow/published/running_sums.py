"""Means and lines over any recent window of points, in a time that its length does not affect."""

import math

from detectors.massflow.published.fit import LATEST_POINTS, Fit, effective_variance
from detectors.massflow.published.points import Points

_MOST_POINTS = 500  # the sums are then begun anew, before their rounding errors can matter
_ROUNDING = 1e-13  # of a sum; a smaller difference between two is their rounding error


class RunningSums:
    """Times x and readings y count from the point at which the sums were begun."""

    def __init__(self, points: Points) -> None:
        self._points = points
        self._origin = 0
        self._origin_s = self._origin_kg = 0.0
        self._xy: list[tuple[float, float]] = []
        # Of all before each point: x, y, xx, xy, yy.
        self._sums: list[tuple[float, float, float, float, float]] = []
        # Of the steps from point to point, up to each: dx dx, dx dy, dy dy.
        self._step_sums: list[tuple[float, float, float]] = []

    def mean_kg(self, first: int, last: int) -> float:
        i, j = self._reach(first, last)
        return self._origin_kg + (self._sums[j + 1][1] - self._sums[i][1]) / (j + 1 - i)

    def line(self, first: int, last: int, at_s: float, noise_kg: float) -> Fit:
        """What `fit_polynomial` gives for order 1."""
        i, j = self._reach(first, last)
        (first_x, first_y), (last_x, last_y), count = self._xy[i], self._xy[j], j + 1 - i
        if count == 1:
            return Fit(self._origin_kg + last_y, 0.0, 0.0)
        x0, y0, xx0, xy0, yy0 = self._sums[i]
        x1, y1, xx1, xy1, yy1 = self._sums[j + 1]
        mean_x, mean_y = (x1 - x0) / count, (y1 - y0) / count
        xx, xy = xx1 - xx0 - count * mean_x * mean_x, xy1 - xy0 - count * mean_x * mean_y
        slope = xy / xx
        level = mean_y - slope * mean_x
        squares = yy1 - yy0 - count * mean_y * mean_y - slope * xy
        if squares < _ROUNDING * yy1:
            squares = 0.0

        # The products of neighbouring residuals follow from the squares of their differences.
        dxx0, dxy0, dyy0 = self._step_sums[i]
        dxx1, dxy1, dyy1 = self._step_sums[j]
        steps = dyy1 - dyy0 - slope * (2 * (dxy1 - dxy0) - slope * (dxx1 - dxx0))
        first_miss, last_miss = first_y - level - slope * first_x, last_y - level - slope * last_x
        products = squares - (steps + first_miss * first_miss + last_miss * last_miss) / 2
        slope_sd = math.sqrt(effective_variance(squares, products, count, 1, noise_kg) / xx)

        latest = min(count, LATEST_POINTS)
        before = self._sums[j + 1 - latest]
        stray = (y1 - before[1] - slope * (x1 - before[0])) / latest - level
        mass_kg = self._origin_kg + level + slope * (at_s - self._origin_s)
        return Fit(mass_kg, slope, slope_sd, stray)

    def _reach(self, first: int, last: int) -> tuple[int, int]:
        """Makes the sums cover these points, and gives their places in the lists."""
        if not self._xy or not 0 <= first - self._origin < _MOST_POINTS:
            self._begin(first)
        while self._origin + len(self._xy) <= last:
            self._add(self._origin + len(self._xy))
        return first - self._origin, last - self._origin

    def _begin(self, index: int) -> None:
        self._origin = index
        self._origin_s = self._points.times_s[index]
        self._origin_kg = self._points.readings_kg[index]
        self._xy, self._step_sums = [(0.0, 0.0)], [(0.0, 0.0, 0.0)]
        self._sums = [(0.0, 0.0, 0.0, 0.0, 0.0)] * 2

    def _add(self, index: int) -> None:
        x = self._points.times_s[index] - self._origin_s
        y = self._points.readings_kg[index] - self._origin_kg
        sum_x, sum_y, xx, xy, yy = self._sums[-1]
        self._sums.append((sum_x + x, sum_y + y, xx + x * x, xy + x * y, yy + y * y))
        (last_x, last_y), (dxx, dxy, dyy) = self._xy[-1], self._step_sums[-1]
        dx, dy = x - last_x, y - last_y
        self._step_sums.append((dxx + dx * dx, dxy + dx * dy, dyy + dy * dy))
        self._xy.append((x, y))
