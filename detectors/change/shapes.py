"""Which shape explains a stretch of a series best: one straight trend, a step, or a bend."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.results import Floats

# Drift is predicted from the means of so many earlier samples. These serve for white noise, a
# random walk, a smooth curve or cycle, and a slow wander under noise.
AUTOREGRESSIONS = ((), (1,), (1, 2), (1, 2, 5), (5,), (12,))
LEVEL_SAMPLES = 21  # enough to outvote a cluster of outliers
PARAMETER_COST = 2.0  # Akaike's


class Shape(NamedTuple):
    at: int  # the first sample after the step or the bend
    size: float  # the step, or the change of slope per sample
    gain: float  # how much of the sum of squares it explains that one straight trend does not
    left: float  # the sum of squares that remains


def best_step(values: Floats, earliest: int, latest: int) -> Shape:
    """The step, on top of a straight trend, that fits best from `earliest` to `latest`."""
    count = len(values)
    after = count - np.arange(earliest, latest + 1.0)
    residuals = _detrended(values)
    overlaps = residuals[::-1].cumsum()[::-1][earliest : latest + 1]
    energies = _unexplained(count, after, after, after * (count - after) / 2)
    return _best(earliest, overlaps, energies, residuals)


def best_bend(values: Floats, earliest: int, latest: int) -> Shape:
    """The change of slope that fits best from `earliest` to `latest`."""
    count = len(values)
    after = count - np.arange(earliest, latest + 1.0)
    residuals = _detrended(values)
    overlaps = residuals[::-1].cumsum().cumsum()[::-1][earliest : latest + 1]
    sums = after * (after + 1) / 2
    squares = sums * (2 * after + 1) / 3
    energies = _unexplained(count, squares, sums, squares + sums * ((count - 1) / 2 - after))
    return _best(earliest, overlaps, energies, residuals)


def evidence(values: Floats, shape: Floats) -> float:
    """Twice the log likelihood ratio for a shape in the values, against drift that resembles it.

    Either side gets its best choice of a trend and an autoregression, and pays for each parameter.
    """
    values = (values - values.mean()) / values.std()
    lines = [np.ones(len(values)), np.linspace(0, 1, len(values))]

    def cost(*columns: Floats) -> float:
        design = np.column_stack(columns)
        residuals = values - design @ np.linalg.lstsq(design, values)[0]
        return len(values) * math.log(residuals @ residuals + 1e-12) + PARAMETER_COST * len(columns)

    without, with_shape = [], []
    for spans in AUTOREGRESSIONS:
        past = [_mean_before(values, span) for span in spans]
        shapes = [shape, *(_mean_before(shape, span) for span in spans)]
        for terms in (1, 2):
            without.append(cost(*lines[:terms], *past))
            with_shape.append(cost(*lines[:terms], *past, *shapes))
    return min(without) - min(with_shape)


def slope(values: Floats) -> float:
    """Per sample, by least squares."""
    centred = np.arange(len(values)) - (len(values) - 1) / 2
    return float(centred @ (values - values[0]) / (centred @ centred))


def extrapolate(values: Floats, ahead: NDArray[np.int_]) -> Floats:
    """Where the values were heading, by medians, so many samples after the last."""
    half = len(values) // 2
    trend = float(np.median(values[half:] - values[:-half])) / half
    level = values - trend * np.arange(1 - len(values), 1)
    return np.asarray(np.median(level[-LEVEL_SAMPLES:]) + trend * ahead)


def _mean_before(values: Floats, span: int) -> Floats:
    padded = np.concatenate([np.full(span, values[0]), values[:-1]])
    return np.convolve(padded, np.ones(span) / span, mode="valid")


def _detrended(values: Floats) -> Floats:
    level = values - slope(values) * np.arange(len(values))
    return level - float(level.mean())


def _unexplained(count: int, squares: Floats, sums: Floats, moments: Floats) -> Floats:
    """Each shape's sum of squares, less what a straight line explains of it."""
    return squares - sums**2 / count - moments**2 * 12 / (count**3 - count)


def _best(earliest: int, overlaps: Floats, energies: Floats, residuals: Floats) -> Shape:
    gains = overlaps**2 / energies
    best = int(gains.argmax())
    gain, size = float(gains[best]), float(overlaps[best] / energies[best])
    return Shape(earliest + best, size, gain, max(float(residuals @ residuals) - gain, 0.0))
