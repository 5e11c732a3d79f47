"""The abnormality map: learn the normal rows, and watch the quantization error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from detectors.som import thresholds
from detectors.som.arrays import Flags, Floats, Ints, require, spread_evenly
from detectors.som.delay_line import DelayLine, Input, Readings
from detectors.som.distance import Matcher
from detectors.som.grid import Grid, choose_shape, train_grid
from detectors.som.settings import TrainSettings
from detectors.som.spread import drift, scatter
from detectors.som.steps import Steps

# Whole blocks of time are held out, since a row's neighbours are nearly copies of it. Each fold
# takes blocks from all over, so that no state of the process is hidden from its map entirely.
_FOLDS = 4
_BLOCKS = 16
_MAX_FOLD_ROWS = 20_000
_MAX_JUDGED_ROWS = 10_000
_TRAIL_ROWS = 50


@dataclass(frozen=True, eq=False)
class Monitor:
    inputs: tuple[Input, ...]
    grid: Grid
    spread: Floats
    row_noise: Floats  # the variance of one row about each input's smoothed value
    full_counts: Floats  # the rows that each input usually averages
    threshold: float
    held_out: thresholds.Curve
    trail: tuple[int, ...]  # the nodes of the last training rows

    def __post_init__(self) -> None:
        width = len(self.inputs)
        shapes = {self.row_noise.shape, self.full_counts.shape, self.grid.codebook.shape[1:]}
        require(shapes == {(width,)} and self.spread.shape == (width, width), "the map is cut")
        require(np.linalg.eigvalsh(self.spread).min() > 0, "the spread is not a covariance")
        require(self.threshold > 0 and (self.full_counts > 0).all(), "a size is not positive")
        require(all(0 <= node < len(self.grid.hits) for node in self.trail), "a node is unknown")


class Examples(NamedTuple):
    seen: Steps  # as scoring will see them
    clean: Steps
    normal: Flags
    abnormal: Flags  # to calibrate on; a step may be neither
    interval_s: float
    row_noise: Floats  # for each column


def doubts(readings: Readings, row_noise: Floats, full_counts: Floats) -> Floats:
    """The extra variance of a mean over fewer rows than usual, as just after a start or a gap."""
    known = readings.counts > 0
    shortfall = np.maximum(1 / np.where(known, readings.counts, 1) - 1 / full_counts, 0)
    return np.where(known, row_noise * shortfall, np.inf)


def fit_monitor(
    inputs: Sequence[Input],
    examples: Examples,
    settings: TrainSettings,
    progress: Callable[[float], None],
) -> Monitor:
    line = DelayLine(inputs)
    normal = np.flatnonzero(examples.normal)
    rows = line.read(examples.clean, normal).values.copy()
    shape = settings.shape or choose_shape(rows)
    grid = train_grid(rows, shape, settings.seed, lambda share: progress(share / 2))

    folds = _Folds(rows, normal, shape, settings.seed, lambda share: progress(0.5 + share * 0.4))
    span = max(each.span for each in inputs)
    room = drift(rows)

    def spread_without(fold: int | None) -> Floats:
        if settings.method == "hiirsalmi":
            return np.eye(len(inputs))
        residuals = folds.residuals[folds.of_residuals != fold]
        return scatter(residuals, len(rows) / span) + room

    labelled = np.flatnonzero(examples.normal | examples.abnormal)
    judged = spread_evenly(labelled, _MAX_JUDGED_ROWS)
    readings = line.read(examples.seen, judged)
    full_counts = np.array([np.median(c[c > 0]) if c.any() else 1.0 for c in readings.counts.T])
    row_noise = examples.row_noise[line.columns]
    doubt = doubts(readings, row_noise, full_counts)
    errors = np.zeros(len(judged))
    for fold, fold_grid in enumerate(folds.grids):
        own = folds.of(judged) == fold
        matcher = Matcher(fold_grid, spread_without(fold))
        errors[own] = matcher.match_each(readings.values[own], doubt[own]).errors

    abnormal = examples.abnormal[judged]
    if abnormal.any():
        threshold = thresholds.from_labels(errors, abnormal, settings.miss_cost)
    else:
        share = settings.false_alarm_share or thresholds.default_share(span * examples.interval_s)
        threshold = thresholds.from_normal(errors, share)
    threshold = max(threshold, 1e-3)
    spread = spread_without(None)
    last = slice(-_TRAIL_ROWS, None)
    trail = Matcher(grid, spread).match_each(readings.values[last], doubt[last]).nodes
    curve = thresholds.trace_curve(errors, abnormal, threshold)
    return Monitor(
        tuple(inputs), grid, spread, row_noise, full_counts, threshold, curve, tuple(trail.tolist())
    )


class _Folds:
    """Maps that each never saw some blocks of time, and those blocks' offsets from them."""

    def __init__(
        self,
        rows: Floats,
        steps: Ints,
        shape: tuple[int, int],
        seed: int,
        progress: Callable[[float], None],
    ) -> None:
        self._edges = steps[np.arange(1, _BLOCKS) * len(steps) // _BLOCKS]
        sample = spread_evenly(np.arange(len(rows)), _MAX_FOLD_ROWS)
        rows = rows[sample]
        self.of_residuals = self.of(steps[sample])
        self.residuals = np.empty_like(rows)
        self.grids: list[Grid] = []
        for fold in range(_FOLDS):
            own = self.of_residuals == fold
            grid = train_grid(rows[~own], shape, seed)
            self.residuals[own] = rows[own] - grid.codebook[grid.best_nodes(rows[own])]
            self.grids.append(grid)
            progress((fold + 1) / _FOLDS)

    def of(self, steps: Ints) -> Ints:
        return np.searchsorted(self._edges, steps, side="right") % _FOLDS
