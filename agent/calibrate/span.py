"""The known weight. It is put on and taken off in turns, so that drift and a steady flow cancel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from agent.calibrate.comparison import COVERAGE, Comparison, within
from detectors.results import Floats
from detectors.stillness import Stillness

LEAST_READINGS = 5  # in a level

_PEAK_SD = 5.0


class Level(NamedTuple):
    """The mean of the readings while nobody touched the scale."""

    time_s: float
    kg: float
    sd_kg: float


def level(times_s: Floats, readings_kg: Floats) -> Level:
    slope = stats.theilslopes(readings_kg, times_s).slope
    residuals = readings_kg - slope * (times_s - times_s[0])
    residuals -= np.median(residuals)
    spread_kg = stats.median_abs_deviation(residuals, scale="normal")
    kept = np.abs(residuals) <= (_PEAK_SD * spread_kg or math.inf)
    sd_kg = residuals[kept].std(ddof=2) / math.sqrt(kept.sum())
    return Level(float(times_s[kept].mean()), float(readings_kg[kept].mean()), float(sd_kg))


def display_step_kg(readings_kg: Sequence[float]) -> float:
    """The largest step that all these readings fit. A still display hides a finer one."""
    stillness = Stillness()
    for index, kg in enumerate(readings_kg):
        stillness.update(index, kg)
    return stillness.step


def compare_span(
    levels: Sequence[Level], step_kg: float, known_kg: float, tolerance_kg: float
) -> Comparison:
    """`levels` are without and with the weight in turns, and begin and end without it.

    The scatter between the placements shows what that within a level cannot: sway, friction, and
    where the weight stands. The larger of the two counts.
    """
    times_s, kgs, sds_kg = np.array(levels).T
    placements = len(levels) // 2
    weights = np.zeros((placements, len(levels)))  # of the levels, in each placement's rise
    for row, on in zip(weights, range(1, len(levels), 2), strict=True):
        share = (times_s[on] - times_s[on - 1]) / (times_s[on + 1] - times_s[on - 1])
        row[on - 1 : on + 2] = share - 1, 1, -share
    rises_kg, mean_weights = weights @ kgs, weights.mean(axis=0)

    noise_kg = COVERAGE * np.linalg.norm(mean_weights * sds_kg)
    # Neighbouring placements share a level, so their mean is less sure than that of so many.
    sharing = np.linalg.norm(mean_weights) / np.linalg.norm(weights - mean_weights)
    scatter_kg = np.linalg.norm(rises_kg - rises_kg.mean()) * sharing
    scatter_kg *= stats.t.ppf(0.975, placements - 1)
    doubts_kg = {
        "noise and repeatability": float(max(noise_kg, scatter_kg)),
        "the display's step": math.sqrt(2) * within(step_kg / 2),
        "the weight's tolerance": within(tolerance_kg),
    }
    return Comparison(float(rises_kg.mean()), known_kg, doubts_kg)
