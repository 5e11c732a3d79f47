"""The abnormality map: learn the normal rows, and watch the quantization error.

The usual error comes from further maps that each leave out blocks of time; a random split, as in
Hiirsalmi (2001), would leak. Nodes that match no training row are never matched later.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from detectors.results import Floats
from detectors.som import thresholds
from detectors.som.arrays import Flags, Ints, require, spread_evenly
from detectors.som.delay_line import DelayLine, Input
from detectors.som.distance import Matcher
from detectors.som.filler import fit_filler
from detectors.som.grid import Grid, choose_shape, train_grid
from detectors.som.hold import Hold, fit_hold
from detectors.som.settings import TrainSettings
from detectors.som.spread import drift, scatter, slack
from detectors.som.steps import Steps

# Whole blocks of time are held out, since a row's neighbours are nearly copies of it. Each fold
# takes blocks from all over, so that no state of the process is hidden from its map entirely.
_FOLDS = 4
_BLOCKS = 16
_MAX_FOLD_ROWS = 20_000
_MAX_JUDGED_ROWS = 10_000
_MIN_THRESHOLD = 1e-3  # data with a few exact levels can fit its map perfectly


@dataclass(frozen=True, eq=False)
class Monitor:
    inputs: tuple[Input, ...]
    grid: Grid
    spread: Floats
    row_noise: Floats  # the variance of one row about each input's smoothed value
    full_counts: Floats  # the rows that each input usually averages
    threshold: float
    held_out: thresholds.Curve
    hold: Hold = field(default_factory=Hold)

    def __post_init__(self) -> None:
        width = len(self.inputs)
        shapes = {self.row_noise.shape, self.full_counts.shape, self.grid.codebook.shape[1:]}
        require(shapes == {(width,)} and self.spread.shape == (width, width), "the map is cut")
        require(np.linalg.eigvalsh(self.spread).min() > 0, "the spread is not a covariance")
        require(self.threshold > 0 and (self.full_counts > 0).all(), "a size is not positive")

    def alarming_offsets(self) -> Floats:
        """How far each input alone must leave its node to pass the threshold, in scaled units."""
        return np.asarray(self.threshold / np.sqrt(np.linalg.inv(self.spread).diagonal()))


class Examples(NamedTuple):
    seen: Steps  # as scoring will see them
    clean: Steps
    outliers: Flags  # for each cell
    normal: Flags
    abnormal: Flags  # to calibrate on; a step may be neither
    interval_s: float
    row_noise: Floats  # for each column


def doubts(counts: Floats, row_noise: Floats, full_counts: Floats) -> Floats:
    """The extra variance of a mean over fewer rows than usual, as just after a start or a gap."""
    known = counts > 0
    shortfall = np.maximum(1 / np.where(known, counts, 1) - 1 / full_counts, 0)
    return np.where(known, row_noise * shortfall, np.inf)


def fit_monitor(
    inputs: Sequence[Input],
    examples: Examples,
    settings: TrainSettings,
    progress: Callable[[float], None],
) -> Monitor:
    line = DelayLine(inputs, examples.seen.width)
    normal = np.flatnonzero(examples.normal)
    unseen = np.isnan(line.values(examples.seen, normal))
    rows, whole = _mended(line.values(examples.clean, normal), unseen)
    shape = settings.shape or choose_shape(rows)
    grid = train_grid(rows, shape, settings.seed, lambda share: progress(share / 2))
    span = max(each.span if each.filter != "latest" else 1 for each in inputs)
    folds = _Folds(
        rows, whole, normal, span, shape, settings, lambda share: progress(0.5 + 0.4 * share)
    )

    judged = spread_evenly(np.flatnonzero(examples.normal | examples.abnormal), _MAX_JUDGED_ROWS)
    readings = line.read(examples.seen, judged)
    full_counts = np.array([np.median(c[c > 0]) if c.any() else 1.0 for c in readings.counts.T])
    row_noise = examples.row_noise[line.columns]
    doubt = doubts(readings.counts, row_noise, full_counts)
    errors = folds.errors(judged, readings.values, doubt)

    abnormal = examples.abnormal[judged]
    window_s, trained_s = span * examples.interval_s, len(normal) * examples.interval_s
    hold = fit_hold(errors[~abnormal], window_s) if settings.method == "auto" else Hold()
    times_s = judged.astype(float) * examples.interval_s
    held = hold.held_errors(times_s, errors)
    if abnormal.any():
        threshold = thresholds.from_labels(held, abnormal, settings.miss_cost)
    else:
        outlying = examples.seen._replace(counts=examples.outliers)
        tame = line.read(outlying, judged).counts.sum(axis=1) == 0
        share = settings.false_alarm_share or thresholds.default_share(window_s, trained_s)
        threshold = thresholds.from_normal(errors, tame, share)
        if tame.any():  # the rows that are held count toward the share too
            held_tame = hold.held_errors(times_s[tame], errors[tame])
            threshold = max(threshold, float(np.quantile(held_tame, 1 - share)))
        if settings.method == "auto" and settings.false_alarm_share is None:
            threshold = max(threshold, thresholds.gaussian_floor(share))
    threshold = max(threshold, _MIN_THRESHOLD)
    curve = thresholds.trace_curve(held, abnormal, threshold)
    spread = folds.spread()
    return Monitor(tuple(inputs), grid, spread, row_noise, full_counts, threshold, curve, hold)


def _mended(rows: Floats, unseen: Flags) -> tuple[Floats, Flags]:
    """The rows, mended in place, and which of them may tell how tight the relations are.

    A value that is missing, or only interpolated, makes its relations look loose. If most rows
    have none, those rows alone are believed, and the others are filled in to agree with them.
    """
    slow = unseen.mean(axis=0) > 0.5  # such as a laboratory's values: these stay interpolated
    holes = np.isnan(rows) | (unseen & ~slow)
    whole = ~holes.any(axis=1)
    if not 0.5 < whole.mean() < 1:
        return rows, np.ones(len(rows), dtype=bool)
    filler = fit_filler(rows[spread_evenly(np.flatnonzero(whole), _MAX_FOLD_ROWS)])
    rows[holes] = np.nan
    rows[~whole] = filler.fill(rows[~whole])
    return rows, whole


class _Folds:
    """Maps that each never saw some blocks of time, and those blocks' offsets from them."""

    def __init__(
        self,
        rows: Floats,
        whole: Flags,
        steps: Ints,
        span: int,
        shape: tuple[int, int],
        settings: TrainSettings,
        progress: Callable[[float], None],
    ) -> None:
        self._euclidean = settings.method == "hiirsalmi"
        self._independent_rows = int(whole.sum()) / span
        self._edges = steps[np.arange(1, _BLOCKS) * len(steps) // _BLOCKS]
        sample = spread_evenly(np.arange(len(rows)), _MAX_FOLD_ROWS)
        rows, self._whole = rows[sample], whole[sample]
        self._room = slack(rows[self._whole]) + drift(rows[self._whole])
        self._row_folds = self._fold_of(steps[sample])
        self._residuals = np.empty_like(rows)
        self._grids: list[Grid] = []
        for fold in range(_FOLDS):
            own = self._row_folds == fold
            grid = train_grid(rows[~own], shape, settings.seed)
            self._residuals[own] = rows[own] - grid.codebook[grid.best_nodes(rows[own])]
            self._grids.append(grid)
            progress((fold + 1) / _FOLDS)

    def spread(self, without_fold: int = -1) -> Floats:
        if self._euclidean:
            return np.eye(len(self._room))
        residuals = self._residuals[self._whole & (self._row_folds != without_fold)]
        return scatter(residuals, self._independent_rows) + self._room

    def errors(self, steps: Ints, rows: Floats, doubt: Floats) -> Floats:
        """Each row's error on the map that never saw its block."""
        errors = np.zeros(len(steps))
        for fold, grid in enumerate(self._grids):
            own = self._fold_of(steps) == fold
            errors[own] = Matcher(grid, self.spread(fold)).errors(rows[own], doubt[own])
        return errors

    def _fold_of(self, steps: Ints) -> Ints:
        return np.searchsorted(self._edges, steps, side="right") % _FOLDS
