"""Means and lines over any recent window of points, in a time that its length does not affect."""

import math

from detectors.massflow.published.fit import LATEST_POINTS, effective_variance
from detectors.massflow.published.points import Points

_MOST_POINTS = 500  # the sums are then begun anew, before their rounding errors can matter
_ROUNDING = 1e-13  # of a sum; a smaller difference between two is their rounding error


class RunningSums:
    """Times x and readings y count from the point at which the sums were begun."""

    def __init__(self, points: Points) -> None:
        self._points = points
        self._origin = self._end = 0  # the first point that is summed, and the first that is not
        self._origin_s = self._origin_kg = 0.0
        # Of all before each point: x, y, xx, xy, yy.
        self._sums: list[tuple[float, float, float, float, float]] = []
        # Each point's x and y, and of the steps from point to point up to it: dx dx, dx dy, dy dy.
        self._steps: list[tuple[float, float, float, float, float]] = []

    def mean_kg(self, first: int, last: int) -> float:
        if first < self._origin or last >= self._end:
            self._cover(first, last)
        i, j = first - self._origin, last + 1 - self._origin
        return self._origin_kg + (self._sums[j][1] - self._sums[i][1]) / (j - i)

    def slope(self, first: int, last: int, noise_kg: float) -> tuple[float, float, float]:
        """The slope, its deviation and the stray, as `fit_polynomial` gives them for order 1."""
        if first < self._origin or last >= self._end:
            self._cover(first, last)
        if first == last:
            return 0.0, 0.0, 0.0
        i, j, count = first - self._origin, last - self._origin, last + 1 - first
        x0, y0, xx0, xy0, yy0 = self._sums[i]
        x1, y1, xx1, xy1, yy1 = self._sums[j + 1]
        sum_x, sum_y = x1 - x0, y1 - y0
        xx, xy = xx1 - xx0 - sum_x * sum_x / count, xy1 - xy0 - sum_x * sum_y / count
        slope = xy / xx
        level = (sum_y - slope * sum_x) / count
        squares = yy1 - yy0 - sum_y * sum_y / count - slope * xy
        if squares < _ROUNDING * yy1:
            squares = 0.0

        # The products of neighbouring residuals follow from the squares of their differences.
        first_x, first_y, dxx0, dxy0, dyy0 = self._steps[i]
        last_x, last_y, dxx1, dxy1, dyy1 = self._steps[j]
        steps = dyy1 - dyy0 - slope * (2 * (dxy1 - dxy0) - slope * (dxx1 - dxx0))
        first_miss, last_miss = first_y - level - slope * first_x, last_y - level - slope * last_x
        products = squares - (steps + first_miss * first_miss + last_miss * last_miss) / 2
        slope_sd = math.sqrt(effective_variance(squares, products, count, 1, noise_kg) / xx)

        latest = count if count < LATEST_POINTS else LATEST_POINTS
        before = self._sums[j + 1 - latest]
        return slope, slope_sd, (y1 - before[1] - slope * (x1 - before[0])) / latest - level

    def _cover(self, first: int, last: int) -> None:
        times_s, readings_kg = self._points.times_s, self._points.readings_kg
        if not self._sums or not 0 <= first - self._origin < _MOST_POINTS:
            self._origin, self._end = first, first + 1
            self._origin_s, self._origin_kg = times_s[first], readings_kg[first]
            self._steps = [(0.0, 0.0, 0.0, 0.0, 0.0)]
            self._sums = self._steps * 2
        while self._end <= last:
            x, y = times_s[self._end] - self._origin_s, readings_kg[self._end] - self._origin_kg
            sum_x, sum_y, xx, xy, yy = self._sums[-1]
            self._sums.append((sum_x + x, sum_y + y, xx + x * x, xy + x * y, yy + y * y))
            last_x, last_y, dxx, dxy, dyy = self._steps[-1]
            dx, dy = x - last_x, y - last_y
            self._steps.append((x, y, dxx + dx * dx, dxy + dx * dy, dyy + dy * dy))
            self._end += 1
