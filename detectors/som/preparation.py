"""Scaling, which scoring repeats, and the cleaning that only training may do."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.results import Floats
from detectors.som.arrays import Flags, require
from detectors.som.steps import Steps

_MAX_SDS = 1e6  # a wild value stays wild, but its square stays finite
_OUTLIER_WINDOW = 7  # its median ignores up to three wild rows in a row
_OUTLIER_SDS = 8.0  # far beyond what heavy-tailed but honest noise reaches
_CORE_SHARE = 0.95  # of the rows; for Gaussian noise they lie within two deviations
_BRIDGED_SPACINGS = 3  # how many of a column's usual spacings a value is good for
_MAX_BRIDGE_STEPS = 100


@dataclass(frozen=True, eq=False)
class Scaling:
    """To mean 0 and deviation 1, after a logarithm for the columns with a `knee` above 0.

    The logarithm is asinh(x / knee), which turns linear under the knee, so that a later zero or
    negative value is still a number.
    """

    knee: Floats
    centre: Floats
    spread: Floats

    def __post_init__(self) -> None:
        require(self.knee.shape == self.centre.shape == self.spread.shape, "the scaling is cut")
        require((self.spread > 0).all(), "a column has no spread")

    def apply(self, values: Floats) -> Floats:
        scaled: Floats = np.subtract(_bend(values, self.knee), self.centre, order="C")
        scaled /= self.spread
        return np.minimum(np.maximum(scaled, -_MAX_SDS, out=scaled), _MAX_SDS, out=scaled)

    def undo(self, scaled: Floats, column: int) -> Floats:
        values = scaled * self.spread[column] + self.centre[column]
        if self.knee[column] > 0:
            values = self.knee[column] * np.sinh(np.clip(values, -100, 100))
        return np.asarray(values)


def fit_scaling(values: Floats, log: Flags, usable: Flags) -> Scaling:
    """From the `usable` cells, or from all where those are constant."""
    knee, centre, spread = np.zeros((3, values.shape[1]))
    for k, column in enumerate(values.T):
        known = np.isfinite(column)
        sample = column[known & usable[:, k]]
        if len(sample) == 0 or np.ptp(sample) == 0:
            sample = column[known]
        if log[k] and sample.any():
            knee[k] = np.quantile(np.abs(sample[sample != 0]), 0.01) / 2
            sample = np.arcsinh(sample / knee[k])
        if len(sample):
            centre[k], spread[k] = sample.mean(), sample.std()
    return Scaling(knee, centre, np.where(spread > 0, spread, 1.0))


def find_outliers(values: Floats) -> Flags:
    """Cells that stand far from the median of their neighbours, for the column's spread."""
    outliers = np.zeros(values.shape, dtype=bool)
    half = _OUTLIER_WINDOW // 2
    for k, column in enumerate(values.T):
        rows = np.flatnonzero(np.isfinite(column))
        if len(rows) < _OUTLIER_WINDOW:
            continue
        known = column[rows]
        windows = sliding_window_view(np.pad(known, half, mode="reflect"), _OUTLIER_WINDOW)
        offset = np.abs(known - np.sort(windows, axis=1)[:, half])
        sd = np.quantile(np.abs(known - np.median(known)), _CORE_SHARE) / 2
        # A column that mostly rests on one value has no spread, so its resolution stands in.
        levels = np.unique(known)
        resolution = np.diff(levels).min() if len(levels) > 1 else 0.0
        outliers[rows, k] = offset > _OUTLIER_SDS * max(sd, resolution)
    return outliers


def usual_spacing(column: Floats) -> float:
    """The steps from one value to the next: 1 for a meter, more for a laboratory value."""
    spacings = np.diff(np.flatnonzero(np.isfinite(column)))
    return float(np.median(spacings)) if len(spacings) else 1.0


def bridge_steps(column: Floats) -> int:
    """For how many steps a value may stand in for later ones."""
    return min(int(_BRIDGED_SPACINGS * usual_spacing(column)) + 1, _MAX_BRIDGE_STEPS)


def cleaned(steps: Steps, outliers: Flags, unfit: Flags) -> Steps:
    """Without the outlying cells and unfit steps, and with short holes filled by straight lines."""
    values = steps.values.copy()
    values[outliers | unfit[:, None]] = np.nan
    for column in values.T:
        known, holes = np.flatnonzero(np.isfinite(column)), np.flatnonzero(np.isnan(column))
        if len(known) < 2:
            continue
        holes = holes[(holes > known[0]) & (holes < known[-1])]
        place = np.searchsorted(known, holes)
        before, after = known[place - 1], known[place]
        holes = holes[(after - before <= bridge_steps(column)) & (steps.since[after] <= before)]
        column[holes] = np.interp(holes, known, column[known])
    return Steps(values, np.isfinite(values), steps.since)


def _bend(values: Floats, knee: Floats) -> Floats:
    if not knee.any():
        return values
    return np.where(knee > 0, np.arcsinh(values / np.where(knee > 0, knee, 1.0)), values)
