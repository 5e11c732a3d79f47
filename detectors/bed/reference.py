"""The healthy bed: its fluctuation and frequency as functions of the load.

Both are kept as logarithms, side by side in the last axis of every array here.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detectors.results import Floats

FLUCTUATION, FREQUENCY = 0, 1
TIME, VALUES, LOAD, LAGGED_LOAD = 0, slice(1, 3), 3, 4  # the columns of rows of `Observation`
WINDOW_S = 40.0  # the bed is judged on the mean of this long
TRIMMED = 0.2  # of the values at either end are left out of a mean, so that spikes do not count
LAG_S = 10.0  # a bed and a flow meter may take this long to agree after a move
IDLE_SHARE = 0.1  # of the highest load; less is no gas

# Distances between loads are in their logarithm, so 0.04 is about 4 %.
POINT_S = 30.0  # a point needs at least this much data
POINT_SPACING, WIDEST_POINT = 0.04, 0.25
SETTLED = 0.08  # a load further than this from its lagged value is not learned
MARGIN = math.log(1.1)  # loads this far beyond the points are still judged,
WIDEST_GAP = math.log(2.0)  # and so are those between two points up to this far apart
STEEPEST = np.array([2.0, 0.7])  # the largest powers of the load that a healthy bed may follow
RETURN_MARGIN = math.log(1.07)  # a load that has left the margin must come back this near
WANDER_S = 80.0  # a healthy bed's wander gives one independent value in this time


class Observation(NamedTuple):
    time_s: float
    log_sd: float
    log_hz: float
    log_load: float  # 0 where there is no load signal
    lagged_log_load: float

    @classmethod
    def after(
        cls, last: Observation | None, time_s: float, sd: float, mean_hz: float, load: float
    ) -> Observation:
        lagged = log_load = math.log(load)
        if last:
            kept = math.exp(-abs(time_s - last.time_s) / LAG_S)
            lagged += kept * (last.lagged_log_load - log_load)
        return cls(time_s, math.log(sd), math.log(mean_hz), log_load, lagged)


class Point(NamedTuple):
    load: float
    sd: float
    mean_hz: float


@dataclass(frozen=True)
class Reference:
    """Straight lines between the points, on logarithmic axes.

    >>> reference = Reference((Point(40, 20, 2.0), Point(80, 80, 3.0)), scatter=(0.05, 0.02))
    >>> expected, _ = reference.expected(np.log([60.0]))
    >>> np.exp(expected).round(1).tolist(), reference.covers(np.log([60, 86, 90])).tolist()
    ([[45.0, 2.5]], [True, True, False])
    """

    points: tuple[Point, ...]  # by rising load
    scatter: tuple[float, float]  # the sd of a healthy window's mean about the lines

    def __post_init__(self) -> None:
        if not self.points or not all(0 < x < math.inf for point in self.points for x in point):
            raise ValueError("a reference needs at least one point, and positive numbers")
        if (np.diff(self._logs[:, 0]) <= 0).any():
            raise ValueError("a reference's points must be in the order of their loads")
        if not all(0 <= x < math.inf for x in self.scatter):
            raise ValueError("a reference's scatter cannot be negative")

    @property
    def load_range(self) -> tuple[float, float]:
        return self.points[0].load, self.points[-1].load

    def covers(self, log_loads: Floats, margin: float = MARGIN) -> np.ndarray:
        """Which of these loads are near enough to learned ones for the bed to be judged."""
        below, above = self._distances(log_loads)
        return np.asarray((np.minimum(below, above) <= margin) | (below + above <= WIDEST_GAP))

    def expected(self, log_loads: Floats) -> tuple[Floats, Floats]:
        """The healthy values, and how wrong they may be at loads that were not themselves seen."""
        loads, *columns = self._logs.T
        values = np.column_stack([np.interp(log_loads, loads, column) for column in columns])
        below, above = self._distances(log_loads)
        # Beyond the last point the error grows with the slope; between two, with the curvature.
        nearer, further = np.minimum(below, above), np.maximum(below, above)
        return values, (nearer * np.minimum(further / 2, 1.0))[:, None] * STEEPEST

    def extended(self, other: Reference) -> Reference:
        """With the other's points at loads that this one does not cover. Its own stay."""
        known = self.covers(other._logs[:, 0], RETURN_MARGIN)
        new = [point for point, old in zip(other.points, known, strict=True) if not old]
        points = sorted([*self.points, *new])
        with_gas = tuple(point for point in points if point.load > IDLE_SHARE * points[-1].load)
        return Reference(with_gas, self.scatter if self.points[-1] in with_gas else other.scatter)

    @cached_property
    def _logs(self) -> Floats:
        return np.asarray(np.log(np.array(self.points, dtype=float)))

    @cached_property
    def _edges(self) -> Floats:
        return np.concatenate([[-np.inf], self._logs[:, 0], [np.inf]])

    def _distances(self, log_loads: Floats) -> tuple[Floats, Floats]:
        """To the points on either side."""
        places = self._edges.searchsorted(log_loads)
        return log_loads - self._edges[places - 1], self._edges[places] - log_loads


def fit_reference(observations: Floats, window_s: float = WINDOW_S) -> Reference | None:
    """From rows of `Observation` in time order. None if no load was held for long enough."""
    if len(observations) < 4:
        return None
    every_s = float(np.median(np.abs(np.diff(observations[:, TIME])))) or 1.0
    values, loads, lagged = (observations[:, part] for part in (VALUES, LOAD, LAGGED_LOAD))
    kept = loads > np.quantile(loads, 0.9) + math.log(IDLE_SHARE)
    settled = kept & (np.abs(loads - lagged) < SETTLED)
    if settled.sum() > kept.sum() / 3:  # else the load is never steady, and all is used
        kept = settled
    values, loads = values[kept], loads[kept]
    points = tuple(
        Point(*np.exp(trimmed_mean(np.column_stack([loads[rows], values[rows]]))).tolist())
        for rows in _group_by_load(loads, max(round(POINT_S / every_s), 3))
    )
    if not points:
        return None
    lines = Reference(points, (0.0, 0.0))
    residuals = (values - lines.expected(loads)[0])[lines.covers(loads)]
    return Reference(points, _scatter(residuals, len(points), every_s, window_s))


def trimmed_mean(rows: Floats) -> Floats:
    """Along the first axis."""
    cut = int(TRIMMED * len(rows))
    return np.asarray(np.sort(rows, axis=0)[cut : len(rows) - cut].mean(axis=0))


def _group_by_load(loads: Floats, least: int) -> list[np.ndarray]:
    """The rows of each point. Loads that were only passed through belong to none."""
    order = loads.argsort()
    ranked, spans, start = loads[order], list[slice](), 0
    while start + least <= len(ranked):
        if ranked[start + least - 1] - ranked[start] > WIDEST_POINT:
            start += 1
            continue
        end = int(ranked.searchsorted(ranked[start + least - 1] + POINT_SPACING, "right"))
        if spans and np.median(ranked[start:end]) - np.median(ranked[spans[-1]]) < POINT_SPACING:
            start = spans.pop().start
        spans.append(slice(start, end))
        start = end
    return [order[span] for span in spans]


def _scatter(
    residuals: Floats, points: int, every_s: float, window_s: float
) -> tuple[float, float]:
    """How far a window's mean will stray in future: by its own noise, and by the bed's wander.

    The residuals understate both, since the points were fitted to the same data. That is corrected
    as in Akaike's (1970) final prediction error. The wander is estimated from few independent
    values, so one standard error is added to it.
    """
    size = max(min(round(window_s / 4 / every_s), len(residuals) // 2), 1)
    count, seen_s = len(residuals) // size, len(residuals) * every_s
    quarters = trimmed_mean(residuals[: count * size].reshape(count, size, 2).swapaxes(0, 1))
    noise = (np.diff(quarters, axis=0) ** 2).mean(axis=0) / 2 / 4
    windows = np.lib.stride_tricks.sliding_window_view(quarters, min(4, count), axis=0).mean(axis=2)
    wander = np.maximum((windows**2).mean(axis=0) - noise, 0.0)
    wander *= 1 + math.sqrt(2 * WANDER_S / max(seen_s, WANDER_S))
    hidden = min(points * WANDER_S / seen_s, 0.5)
    variance = noise * (1 + points * window_s / seen_s) + wander * (1 + hidden) / (1 - hidden)
    return math.sqrt(variance[FLUCTUATION]), math.sqrt(variance[FREQUENCY])
