"""The first points: finds the noise and a first flow, with nothing known beforehand."""

import math
from collections import deque

import numpy as np

from detectors.massflow.auto.line import SD_PER_MEDIAN_ERROR, Line, Point, fit_line, median

FEWEST_READINGS, FEWEST_POINTS, MOST_POINTS = 10, 4, 64
ENOUGH_S = 40.0  # a few turns of the slowest screw
PRECISE_SHARE = 0.1
STILL_S = 9.0  # of readings that do not change at all
CHUNKS = 5
BENT = 8.0  # scatter around the line, over that from point to point: something else happened
PATIENCE_S = 150.0


class WarmUp:
    def __init__(self, coarse: bool = False) -> None:
        self._coarse = coarse
        self.line: Line | None = None
        self.flow_sd_kg_s = 0.0
        self.readings = 0
        self.still = False
        self._points: deque[Point] = deque(maxlen=MOST_POINTS)
        self.first_s = math.inf

    def add(self, point: Point, least_kg: float) -> bool:
        """Returns whether `line` is good enough to start from."""
        points = self._points
        points.append(point)
        self.first_s = min(self.first_s, point.time_s)
        self.line = line = fit_line(points, 1.5 * least_kg, widen=True)
        if line is None:
            return False
        span_s = point.time_s - points[0].time_s
        self.flow_sd_kg_s = _long_run_noise_kg(line) / line.leverage_s
        if self.readings < FEWEST_READINGS or len(line.inliers) < FEWEST_POINTS:
            return False
        if line.inliers[-1] is not point:
            return False
        self.still = all(abs(other.kg - point.kg) < least_kg / 2 for other in points)
        if self.still:
            return (span_s >= STILL_S and not self._coarse) or len(points) == MOST_POINTS
        if span_s < ENOUGH_S and len(points) < MOST_POINTS:
            # Part of a screw's swing can pass for a ramp: the shorter, the straighter it must be.
            needed = PRECISE_SHARE * (span_s / ENOUGH_S) ** 1.5
            return self.flow_sd_kg_s < needed * line.flow_kg_s
        if point.time_s - self.first_s < PATIENCE_S and self._is_upset(line, least_kg):
            for _ in range(len(points) // 3):
                points.popleft()
            return False
        return True

    def _is_upset(self, line: Line, least_kg: float) -> bool:
        errors = np.diff([point.kg - line.at(point.time_s) for point in line.inliers])
        jitter_kg = SD_PER_MEDIAN_ERROR * median(np.abs(errors - median(errors)))
        rising = line.flow_kg_s < -4 * self.flow_sd_kg_s
        return rising or line.scatter_kg > BENT * max(jitter_kg, least_kg)


def _long_run_noise_kg(line: Line) -> float:
    """The noise per point that explains the errors of longer averages too, should it be smooth."""
    errors = np.array([point.kg - line.at(point.time_s) for point in line.inliers])
    if len(errors) < 2 * CHUNKS:
        return line.scatter_kg
    squares = sum(chunk.sum() ** 2 / len(chunk) for chunk in np.array_split(errors, CHUNKS))
    return max(line.scatter_kg, math.sqrt(squares / (CHUNKS - 2)))
