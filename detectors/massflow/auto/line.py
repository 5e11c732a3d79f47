"""Points, and lines through them: the bank's, and a robust one through a few."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors.massflow.auto import assumptions as rig
from detectors.results import Floats

SD_PER_MEDIAN_ERROR = 1.4826  # for normal noise
INLIER_SDS = 5.0
FIRST_POINTS, FIRST_S = 9, (3.0, 20.0)  # for a first line; five points will do over the longer time


class Point(NamedTuple):
    """A reading, or the mean of some, less the screws' shake."""

    time_s: float
    kg: float
    travel_s: float  # of the screw so far: the integral of its relative speed


class Checkpoint(NamedTuple):
    """The bank's estimate at one moment, as a line of mass against travel."""

    time_s: float
    travel_s: float
    mass_kg: float
    factor_kg_s: float
    sd_kg_s: float
    level_kg2: float
    spread_kg2: float = 0.0

    @property
    def point(self) -> Point:
        return Point(self.time_s, self.mass_kg, self.travel_s)

    def mass_at(self, travel_s: float) -> float:
        return self.mass_kg - self.factor_kg_s * (travel_s - self.travel_s)

    def moved(self, time_s: float, travel_s: float) -> Checkpoint:
        return self._replace(time_s=time_s, travel_s=travel_s, mass_kg=self.mass_at(travel_s))


class Line(NamedTuple):
    inliers: list[Point]
    first_kg: float  # where the line is at the first inlier
    flow_kg_s: float  # positive when the line falls
    flow_sd_kg_s: float
    scatter_kg: float

    @property
    def start_kg(self) -> float:
        """The mass at the first inlier. A slope that is mostly shake is left out."""
        clear = self.flow_kg_s > 8 * self.flow_sd_kg_s
        return self.first_kg if clear else median(np.array([each.kg for each in self.inliers]))

    def at(self, time_s: float) -> float:
        return self.first_kg - self.flow_kg_s * (time_s - self.inliers[0].time_s)


def median(values: Floats) -> float:
    """As numpy's, at a tenth of its cost on short arrays."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def fit_line(points: Sequence[Point], least_kg: float) -> Line | None:
    """Least squares over the points near the median-slope line (Theil 1950, Sen 1968).

    `least_kg` is always near. None unless the line holds from the first point to the last.
    """
    times, kgs, _ = np.array(points).T
    times = times - times[0]
    spans = times[:, None] - times
    if not (apart := spans > 0).any():
        return None
    levels = kgs - median((kgs[:, None] - kgs)[apart] / spans[apart]) * times
    errors = np.abs(levels - median(levels))
    kept = errors <= max(least_kg, INLIER_SDS * SD_PER_MEDIAN_ERROR * median(errors))
    if not (kept[0] and kept[-1] and kept.sum() > 2):
        return None
    times, kgs = times[kept], kgs[kept]
    centred = times - times.mean()
    moment = float(centred @ centred)
    flow = -float(centred @ kgs) / moment
    levels = kgs + flow * times
    scatter = float(levels.std(ddof=2))
    inliers = [point for point, keep in zip(points, kept, strict=True) if keep]
    return Line(inliers, float(levels.mean()), flow, scatter / math.sqrt(moment), scatter)


def first_line(points: deque[Point], step_kg: float) -> Line | None:
    """A line through the first points that lie on one. It takes them, and those that fit none."""
    span_s, kg = points[-1].time_s - points[0].time_s, abs(points[-1].kg)
    fewest = 5 if span_s >= FIRST_S[1] else FIRST_POINTS
    if len(points) < fewest or (span_s < FIRST_S[0] and len(points) < 120):
        return None
    line = fit_line(points, 1.5 * step_kg + 1e-9 * kg)
    if line is None or line.flow_kg_s * span_s < -rig.REFILL_SHARE * kg:
        points.popleft()
        return None
    points.clear()
    return line
