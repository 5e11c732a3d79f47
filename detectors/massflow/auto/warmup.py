"""The first points: finds the noise and a first flow, with nothing known beforehand."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from detectors.massflow.auto.display import Display
from detectors.massflow.auto.line import Line, Point, fit_line, median

FEWEST_READINGS, FEWEST_POINTS, MOST_POINTS = 10, 4, 64
ENOUGH_S = 40.0  # a few turns of the slowest screw
PRECISE_SHARE = 0.1
STILL_S = 9.0  # of readings that do not change at all
CHUNKS = 5
CALM_SHARE = 0.3  # of the changes from point to point, the smallest show the plain noise
BENT = 7.0  # scatter around the line, over those changes: 2 for white noise, 4 for a screw
ON_LINE_SHARE = 0.7
RISING_SDS = 4.0
PATIENCE_S = 150.0


class Start(NamedTuple):
    line: Line
    noise_kg: float  # of one point, raised to allow for its memory
    lasted_s: float  # for how long the line's flow is taken to have held
    still: bool


class WarmUp:
    def __init__(self, display: Display) -> None:
        self.line: Line | None = None
        self.flow_sd_kg_s = 0.0
        self.on_trial = False  # a standstill was declared that a coarse display may have faked
        self._display = display
        self._points: deque[Point] = deque(maxlen=MOST_POINTS)
        self._readings = 0
        self._first_s: float = math.inf

    def add(self, point: Point | None) -> Start | None:
        """Call for each reading, with the point that it completed, if any."""
        self._readings += 1
        if point is None:
            return None
        points, least_kg = self._points, self._display.least_kg
        points.append(point)
        self._first_s = min(self._first_s, point.time_s)
        self.line = line = fit_line(points, 1.5 * least_kg, widen=True)
        if line is None:
            return None
        noise_kg = _long_run_noise_kg(line)
        self.flow_sd_kg_s = noise_kg / line.leverage_s
        enough = self._readings >= FEWEST_READINGS and len(line.inliers) >= FEWEST_POINTS
        still = all(abs(other.kg - point.kg) < least_kg / 2 for other in points)
        if not (enough and line.inliers[-1] is point and self._is_ready(line, still)):
            return None
        self.on_trial = still and not self._display.step_kg
        lasted_s = min(point.time_s - self._first_s, 3 * (point.time_s - points[0].time_s))
        return Start(line, noise_kg, lasted_s, still)

    def was_fooled(self, time_s: float, reading_kg: float) -> bool:
        """Call while on trial: whether the standstill was only one step of the display."""
        stepped = self._display.step_kg > 0
        self.on_trial = not stepped and time_s - self._first_s < PATIENCE_S
        return stepped and reading_kg < self._points[-1].kg

    def _is_ready(self, line: Line, still: bool) -> bool:
        points = self._points
        span_s, full = points[-1].time_s - points[0].time_s, len(points) == MOST_POINTS
        if still:
            return full or (span_s >= STILL_S and not self._display.step_kg)
        if span_s < ENOUGH_S and not full:
            # Part of a screw's swing can pass for a ramp: the shorter, the straighter it must be.
            needed = PRECISE_SHARE * math.pow(span_s / ENOUGH_S, 1.5)
            return self.flow_sd_kg_s < needed * line.flow_kg_s
        if points[-1].time_s - self._first_s < PATIENCE_S and self._is_upset(line):
            for _ in range(len(points) // 3):
                points.popleft()
            return False
        return True

    def _is_upset(self, line: Line) -> bool:
        """Whether a refill, a tare or a lean is among the points, so that the line misleads."""
        changes = np.diff([point.kg - line.at(point.time_s) for point in self._points])
        calm_kg = float(np.quantile(np.abs(changes - median(changes)), CALM_SHARE))
        latest = changes[-max(len(changes) // 4, 5) :]
        calm_kg = min(calm_kg, float(latest.std()))
        return (
            line.flow_kg_s < -RISING_SDS * self.flow_sd_kg_s
            or line.scatter_kg > BENT * max(calm_kg, self._display.least_kg / 4)
            or len(line.inliers) < ON_LINE_SHARE * len(self._points)
        )


def _long_run_noise_kg(line: Line) -> float:
    """The noise per point that explains the errors of longer averages too, should it be smooth."""
    errors = np.array([point.kg - line.at(point.time_s) for point in line.inliers])
    if len(errors) < 2 * CHUNKS:
        return line.scatter_kg
    squares = sum(chunk.sum() ** 2 / len(chunk) for chunk in np.array_split(errors, CHUNKS))
    return max(line.scatter_kg, math.sqrt(squares / (CHUNKS - 2)))
