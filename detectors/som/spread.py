"""How far normal rows may lie from the map, as a covariance: their scatter, plus some room.

It sums the held-out rows' offsets from their nodes, a fifth of the data's own deviation (nodes are
sparse at the edges and between states), and an allowance for inputs that drift.
"""

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import Flags, mean_of_known, second_moments, zero_filled

_MIN_SD = 0.01  # of an input's own deviation: exact copies of a column must not divide by zero
_FOLDS = 4
_SCATTER_BLOCKS = 16
# Of the data's own spread, in each direction: nodes are sparse at the edges and between states.
_SLACK_SD = 0.2
# A random walk keeps about 70 % of its variance from one such block to the next, while a cycle
# that the data goes through four times or more keeps none.
_DRIFT_BLOCKS = 14
# By the end of the training, a random walk's variance about its mean is already twice its
# average, which is this gain times 0.7. Any drift gets that much room, also one under noise.
_WANDER_GAIN = 3.0
# Over twelve times the training span, as from two hours to a day, that variance grows some
# 70-fold, which is this gain times 0.7 to this power. The steep power spares noisy inputs,
# whose blocks look a little alike by chance.
_DRIFT_GAIN, _DRIFT_POWER = 300.0, 4
# A walk that happened to turn back looks steadier than it is, so a slow axis gets the benefit of
# the doubt. A noisy one, as that of a tight relation is, still gets little.
_DOUBT_GAIN, _DOUBT_POWER = 2500.0, 6
_LINK_BLOCKS = 56
_LINKED_CORRELATION = 0.5  # over so many moves, chance gives this to one pair in 10,000


def scatter(residuals: Floats, independent_rows: float) -> Floats:
    """The covariance of the residuals, which are in time order, as later rows will show it."""
    blocks = int(np.clip(independent_rows / 2, _FOLDS, _SCATTER_BLOCKS))
    return _cross_validated(residuals, blocks)


def slack(rows: Floats) -> Floats:
    """A little extra covariance along the directions in which the process moves anyway."""
    return _SLACK_SD**2 * second_moments(rows - mean_of_known(rows))


def drift(rows: Floats) -> Floats:
    """The extra covariance that lets slow inputs drift. The rows have a variance of about 1.

    A temperature that creeps through the training data will soon leave its range, and would then
    swamp the error. Inputs that move together are judged along the axes of their moves. They may
    drift far together, but apart only as far as they did in training.
    """
    rows = rows - mean_of_known(rows)
    moves = _moves(_block_means(rows, _LINK_BLOCKS))
    together = _together(moves)
    axes = np.eye(len(together))
    for group in np.unique(together, axis=0):
        axes[np.ix_(group, group)] = np.linalg.eigh(second_moments(moves[:, group]))[1]
    along = np.where(np.isnan(rows) @ together, np.nan, zero_filled(rows) @ axes)

    smoothed_away = np.maximum(1 - mean_of_known(rows**2), 0)
    variance = mean_of_known(along**2) + smoothed_away @ axes**2 + _MIN_SD**2
    gain = _drift_gain(along / np.sqrt(variance))
    return np.asarray((axes * gain * variance) @ axes.T)


def _drift_gain(rows: Floats) -> Floats:
    """The room for each column, which has a variance of 1."""
    means = _block_means(rows, _DRIFT_BLOCKS)
    variance = zero_filled(means - mean_of_known(means)).var(axis=0)
    fleeting = (_moves(means) ** 2).mean(axis=0) / 2  # what one block does not hand to the next
    lasting = np.clip(variance - fleeting, 0, 1)
    doubtful = _DOUBT_GAIN * np.clip(variance - fleeting / 2, 0, 1) ** _DOUBT_POWER
    return np.asarray(_WANDER_GAIN * lasting + _DRIFT_GAIN * lasting**_DRIFT_POWER + doubtful)


def _together(moves: Floats) -> Flags:
    """For each pair of inputs, whether a chain of links joins them.

    Unrelated walks often correlate by chance; their moves do so far less. Partial correlations
    link the terms of a balance, such as two flows and their sum.
    """
    covariance = _cross_validated(moves / (moves.std(axis=0) + 1e-12), _FOLDS)
    precision = np.asarray(np.linalg.inv(covariance), dtype=float)
    plain, partial = _correlations(covariance), _correlations(precision)
    together = np.maximum(np.abs(plain), np.abs(partial)) > _LINKED_CORRELATION
    for _ in range(len(together).bit_length()):
        together = together.astype(float) @ together > 0
    return np.asarray(together)


def _cross_validated(rows: Floats, blocks: int) -> Floats:
    """Second moments whose axes come from some rows, and their lengths from others (Lam 2016).

    Few rows show tight relations that are only chance. Shrinking all correlations would loosen
    the true ones too; this loosens only those that fail on blocks of time that were held out.
    """
    rows = zero_filled(rows) / np.sqrt(np.maximum(np.isfinite(rows).sum(axis=0), 1))
    folds = np.arange(len(rows)) * blocks // len(rows) % _FOLDS
    moments = _MIN_SD**2 * np.eye(rows.shape[1])
    for fold in range(_FOLDS):
        others, own = rows[folds != fold], rows[folds == fold]
        axes = np.linalg.eigh(others.T @ others)[1]
        moments += (axes * ((own @ axes) ** 2).sum(axis=0)) @ axes.T
    return moments


def _correlations(covariance: Floats) -> Floats:
    sd = np.sqrt(covariance.diagonal())
    return np.asarray(covariance / np.outer(sd, sd))


def _block_means(rows: Floats, count: int) -> Floats:
    blocks = np.array_split(rows, min(count, len(rows)))
    return np.array([np.where(np.isnan(b).all(axis=0), np.nan, mean_of_known(b)) for b in blocks])


def _moves(means: Floats) -> Floats:
    return zero_filled(np.diff(means, axis=0))
