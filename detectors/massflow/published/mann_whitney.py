"""`mann-whitney`: the nonparametric detector of Bakker (2009), section 3.2.1."""

from functools import cache
from itertools import accumulate
from math import comb

import numpy as np
from numpy.typing import NDArray

from detectors.massflow.published.fit import fit_polynomial
from detectors.massflow.published.method import Method, Prediction
from detectors.massflow.published.points import Track
from detectors.results import Floats

ALPHA = 1e-9
FIRST_POINTS = 10  # the published delay: a stage's first points are tested against each other
REFERENCE_POINTS = 16
FIT_POINTS = 150
OUTLIERS_TO_CHANGE = 5
LEAST_OUTLIER_SD = 3.0  # ours; see the class


def resampled_errors(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The reference and test samples of mean squared errors, for a test of the last point.

    As published, each of them is a line fit of its own. Here one fit through all the points gives
    them all: leaving out the points S lowers the sum of squares by e_S' (I - H_SS)^-1 e_S, with the
    residuals e and the hat matrix H. The reference leaves out the tested point and one other; the
    test sample leaves out any two others, each pair in both orders.
    """
    count = len(x)
    x = x - x[-1]
    x -= x.sum() / count
    x /= np.sqrt(x @ x)
    e = y - y[0]
    e -= e.sum() / count + (x @ e) * x
    i, j = _pairs(count)
    free, shared = 1 - 1 / count - x * x, 1 / count + x[i] * x[j]
    e_i, e_j, free_i, free_j = e[i], e[j], free[i], free[j]
    lowered = e_i * (e_i * free_j + 2 * shared * e_j) + e_j * e_j * free_i
    errors = (e @ e - lowered / (free_i * free_j - shared * shared)) / (count - 2)
    return errors[: count - 1], errors[count - 1 :].repeat(2)


@cache
def _pairs(count: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Every pair of points, those with the last point first."""
    i, j = np.triu_indices(count, 1)
    return count - 1 - i, count - 1 - j


@cache
def critical_u(m: int, n: int) -> int:
    """The largest U that is significant, two-sided and exact, for samples of m and n; -1 if none.

    The normal approximation cannot reach α with fewer than 14 reference points, which would leave
    the published test of a stage's first 10 points with no effect.
    """
    half = m * n // 2
    ways = [1] + [0] * half  # to get each U: the coefficients of a Gaussian binomial
    for k in range(1, m + 1):
        for u in range(half, n + k - 1, -1):
            ways[u] -= ways[u - n - k]
        for u in range(k, half + 1):
            ways[u] += ways[u - k]
    return sum(2 * tail < ALPHA * comb(m + n, m) for tail in accumulate(ways)) - 1


def is_outlier(x: Floats, y: Floats) -> bool:
    """Whether line fits are worse with the last point than without it."""
    reference, test = resampled_errors(x, y)
    test.sort()
    u = int(test.searchsorted(reference, "right").sum())  # ties count against an outlier
    return u <= critical_u(len(reference), len(test))


class MannWhitney(Method):
    """A line through the latest 150 points of the stage, with each outlier replaced.

    Five outliers in a row are a change of stage, and are restored.

    We add one condition: an outlier must also lie `least_outlier_sd` times the noise off the line.
    Ranks know no size, and each replaced point makes the reference quieter and the next outlier
    likelier, so the test alone rejects a quarter of plain noise. The paper reports 1 %.
    """

    def __init__(self, delay_s: float = 0.0, least_outlier_sd: float = LEAST_OUTLIER_SD) -> None:
        super().__init__(delay_s)
        self._least_outlier_sd = least_outlier_sd
        self._corrected_kg = Track(np.float64)
        self._in_a_row = 0

    def predict(self, index: int) -> Prediction:
        start, last = self.stage_of(index)
        first, times_s = max(start, last - FIT_POINTS + 1), self.points.times_s
        values_kg = self._corrected_kg.span(first, last)
        fit = fit_polynomial(
            times_s.span(first, last), values_kg, 1, times_s[index], self.watch.noise_kg
        )
        return Prediction(fit, first, last)

    def _examine(self) -> int | None:
        newest = self.points.newest
        self._corrected_kg.append(self.points.readings_kg[newest])
        count = newest - self.start + 1
        if count == FIRST_POINTS:
            self._correct_first_points()
        if count <= FIRST_POINTS:
            return None
        first = max(self.start, newest - max(REFERENCE_POINTS, self.delay_points))
        x, y = self.points.times_s.span(first, newest), self._corrected_kg.span(first, newest)
        replaced = is_outlier(x, y) and self._replace(newest, x[:-1], y[:-1])
        self._in_a_row = self._in_a_row + 1 if replaced else 0
        return newest - OUTLIERS_TO_CHANGE + 1 if self._in_a_row == OUTLIERS_TO_CHANGE else None

    def _correct_first_points(self) -> None:
        x = self.points.times_s.span(self.start, self.points.newest)
        y = self.points.readings_kg.span(self.start, self.points.newest)
        odd = np.array([is_outlier(np.roll(x, -k - 1), np.roll(y, -k - 1)) for k in range(len(x))])
        for k in np.flatnonzero(odd).tolist():
            self._replace(self.start + k, x[~odd], y[~odd])

    def _replace(self, index: int, x: Floats, y: Floats) -> bool:
        """Put a point on the line through others, unless it lies within the noise of it."""
        line_kg = fit_polynomial(x, y, 1, self.points.times_s[index]).mass_kg
        least_kg = self._least_outlier_sd * max(self.watch.noise_kg, self.watch.resolution_kg / 2)
        if abs(self._corrected_kg[index] - line_kg) <= least_kg:
            return False
        self._corrected_kg[index], self.points.outliers[index] = line_kg, True
        return True

    def _begin_stage(self, first: int) -> None:
        super()._begin_stage(first)
        last = self.points.newest
        self._corrected_kg.span(first, last)[:] = self.points.readings_kg.span(first, last)
        self._in_a_row = 0
