"""How far normal rows may lie from the map, as a covariance: their scatter, plus room to drift."""

import numpy as np

from detectors.som.arrays import Floats, mean_of_known, zero_filled

_DRIFT_BLOCKS = 20
_STEADY_CORRELATION = 0.3  # between neighbouring blocks; chance gives 20 steady ones 0 ± 0.22
_DRIFTING_CORRELATION = 0.6  # a random walk gives about 0.8
_DRIFT_SPANS = 10.0  # the model should outlast its training data this many times
_OWN_DRIFT_SHARE = 0.25  # so few blocks show links between columns that are only chance
_MIN_SD = 0.01  # of an input's own deviation: exact copies of a column must not divide by zero


def scatter(residuals: Floats, independent_rows: float) -> Floats:
    """The covariance of the residuals, its correlations shrunk as far as the rows are few."""
    known = np.maximum(np.isfinite(residuals).sum(axis=0), 1)
    scaled = zero_filled(residuals) / np.sqrt(known)
    covariance = scaled.T @ scaled
    inputs = len(covariance)
    shrink = inputs / (inputs + independent_rows)
    own = shrink * covariance.diagonal() + _MIN_SD**2
    return np.asarray((1 - shrink) * covariance + np.diag(own))


def drift(rows: Floats) -> Floats:
    """The covariance that slow inputs would reach if they wandered on as a random walk.

    A temperature that creeps through the training data will soon leave its range, and would then
    swamp the error. Inputs that creep together get room only to go on together.
    """
    means = np.array([_block_mean(block) for block in np.array_split(rows, _DRIFT_BLOCKS)])
    moves = zero_filled(np.diff(means, axis=0))
    variance = mean_of_known((means - mean_of_known(means)) ** 2)
    correlation = 1 - (moves**2).mean(axis=0) / np.maximum(2 * variance, 1e-12)
    drifting = np.interp(correlation, [_STEADY_CORRELATION, _DRIFTING_CORRELATION], [0, 1])
    moves *= drifting
    covariance = moves.T @ moves
    size = np.sqrt(covariance.diagonal()) + 1e-12
    links = covariance / np.outer(size, size)
    np.fill_diagonal(links, 0)
    own = _OWN_DRIFT_SHARE * covariance.diagonal() * (1 - (links**2).max(axis=1))
    return np.asarray(_DRIFT_SPANS * (covariance + np.diag(own)))


def _block_mean(block: Floats) -> Floats:
    return np.where(np.isfinite(block).any(axis=0), mean_of_known(block), np.nan)
