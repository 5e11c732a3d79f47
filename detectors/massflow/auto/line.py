"""A straight line through a few weighings, of which some may be peaks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors.results import Floats

SD_PER_MEDIAN_ERROR = 1.4826  # for normal noise
INLIER_SDS = 4.0
BOW_SHARE = 0.2


class Point(NamedTuple):
    """About a second's readings, averaged, less the screws' shake."""

    time_s: float
    kg: float


class Line(NamedTuple):
    time_s: float  # the mean time of the inliers
    kg: float
    flow_kg_s: float  # positive when the line falls
    scatter_kg: float
    inliers: list[Point]
    leverage_s: float  # the flow's standard deviation is the noise divided by this

    @property
    def middle(self) -> Point:
        return Point(self.time_s, self.kg)

    def at(self, time_s: float) -> float:
        return self.kg - self.flow_kg_s * (time_s - self.time_s)


def median(values: Floats) -> float:
    """As numpy's, at a tenth of its cost on short arrays."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def fit_line(points: Sequence[Point], tolerance_kg: float, widen: bool = False) -> Line | None:
    """Least squares over the points within a tolerance of the median-slope line.

    With `widen`, the tolerance grows to suit the points' own scatter. None if too few agree.
    """
    times, kgs = np.array(points).T
    times = times - points[-1].time_s
    spans = times[:, None] - times
    apart = spans > 0
    if not apart.any():
        return None
    levels = kgs - median((kgs[:, None] - kgs)[apart] / spans[apart]) * times
    errors = np.abs(levels - median(levels))
    if widen:
        tolerance_kg = max(tolerance_kg, INLIER_SDS * SD_PER_MEDIAN_ERROR * median(errors))
    kept = errors <= tolerance_kg
    times, kgs = times[kept], kgs[kept]
    if len(times) < 3 or times[0] == times[-1]:
        return None
    mean_s, mean_kg = float(times.sum()) / len(times), float(kgs.sum()) / len(times)
    times, kgs = times - mean_s, kgs - mean_kg
    moment = float(times @ times)
    flow = -float(times @ kgs) / moment
    errors = kgs + flow * times
    scatter = math.sqrt(errors @ errors / (len(times) - 2))
    inliers = [point for point, keep in zip(points, kept, strict=True) if keep]
    return Line(points[-1].time_s + mean_s, mean_kg, flow, scatter, inliers, math.sqrt(moment))


def is_straight(line: Line) -> bool:
    """Whether a parabola would explain little of the scatter around a line."""
    times, kgs = np.array(line.inliers).T
    errors = kgs - line.kg + line.flow_kg_s * (times - line.time_s)
    bow = (times - line.time_s) ** 2
    bow -= bow.mean()
    share = max(BOW_SHARE, 4 / len(times))
    return bool((errors @ bow) ** 2 <= share * (errors @ errors) * (bow @ bow))
