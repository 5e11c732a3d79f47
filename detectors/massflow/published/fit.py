"""The predictor: a least-squares polynomial in time (Bakker 2009, equations 4 to 7)."""

import math
from typing import NamedTuple

from detectors.results import Floats

STRAY_SD = 2.0  # of the noise; the latest points then lie clear of the fit, shake and all
_RISING_SD = 2.0  # a slope less far above zero may be a feeder at rest
LATEST_POINTS = 10  # points; enough to average the screws' shake out of `stray_kg`


class Fit(NamedTuple):
    """A polynomial at one time."""

    mass_kg: float
    slope_kg_s: float
    slope_sd_kg_s: float
    stray_kg: float = 0.0  # how far the latest points lie above it, on average

    @property
    def rises(self) -> bool:
        return self.slope_kg_s > _RISING_SD * self.slope_sd_kg_s


def fit_polynomial(
    times_s: Floats, values_kg: Floats, order: int, at_s: float, noise_kg: float = 0.0
) -> Fit:
    """Fit a line or a parabola to points at distinct times; a lower order if they are too few.

    Orthogonal polynomials solve the normal equations with no matrix, and stay exact for epoch
    times and a 20 t silo. The slope's deviation takes the residuals as at least `noise_kg`, and
    widens with their correlation from one point to the next.

    >>> import numpy as np
    >>> times_s = np.arange(10.0)
    >>> fit = fit_polynomial(times_s, 8 - 0.002 * times_s, 2, at_s=9.0)
    >>> round(fit.mass_kg, 6), round(fit.slope_kg_s, 6)
    (7.982, -0.002)
    """
    count = len(times_s)
    if count == 1:
        return Fit(float(values_kg[0]), 0.0, 0.0)
    order = min(order, count - 1)
    x, residuals = times_s - at_s, values_kg - values_kg[0]
    centre, mean = float(x.sum()) / count, float(residuals.sum()) / count
    x -= centre
    sum_xx = float(x @ x)
    slope = float(x @ residuals) / sum_xx
    residuals -= mean + slope * x
    mass, slope_weight = float(values_kg[0]) + mean - slope * centre, 1 / sum_xx

    if order == 2:
        bow = x * x
        skew, offset = float(bow @ x) / sum_xx, sum_xx / count
        bow -= skew * x + offset
        sum_bb = float(bow @ bow)
        curve = float(bow @ residuals) / sum_bb
        residuals -= curve * bow
        bow_slope = -2 * centre - skew
        mass += curve * (centre * centre + skew * centre - offset)
        slope += curve * bow_slope
        slope_weight += bow_slope * bow_slope / sum_bb

    squares, products = float(residuals @ residuals), float(residuals[1:] @ residuals[:-1])
    variance = effective_variance(squares, products, count, order, noise_kg)
    slope_sd = math.sqrt(variance * slope_weight)
    latest = residuals[-LATEST_POINTS:]
    return Fit(mass, slope, slope_sd, float(latest.sum()) / len(latest))


def effective_variance(
    squares: float, products: float, count: int, order: int, noise_kg: float
) -> float:
    """From the sum of a fit's squared residuals, and that of the products of neighbouring ones."""
    variance = max(squares / (count - order - 1 or 1), noise_kg * noise_kg)
    if squares <= 0 or products <= 0:
        return variance
    correlation = products / squares if products < squares else 1.0
    return variance * (1 + correlation) / max(1 - correlation, 2 / count)
