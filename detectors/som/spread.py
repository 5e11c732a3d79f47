"""How far normal rows may lie from the map, as a covariance: their scatter, plus some room."""

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import mean_of_known, second_moments, zero_filled

_MIN_SD = 0.01  # of an input's own deviation: exact copies of a column must not divide by zero
# Of the data's own spread, in each direction: nodes are sparse at the edges and between states.
_SLACK_SD = 0.2
# A random walk keeps about 70 % of its variance from one such block to the next, while a cycle
# that the data goes through four times or more keeps none.
_DRIFT_BLOCKS = 14
# Over twelve times the training span, as from two hours to a day, a random walk's variance about
# its old mean grows some 70-fold, which is this gain times 0.7 to this power. The steep power
# spares noisy inputs, whose blocks look a little alike by chance.
_DRIFT_GAIN = 300.0
_DRIFT_POWER = 4
_OWN_DRIFT_SHARE = 0.25  # so few blocks show links between inputs that are only chance
# For an input that follows no other: more room if it is slow, and still little if it is noisy.
_LONE_GAIN, _LONE_POWER = 2500.0, 6
_LINK_BLOCKS = 56
_LINKED_SHARES = (0.12, 0.25)  # over so many moves, chance seldom explains more than the first


def scatter(residuals: Floats, independent_rows: float) -> Floats:
    """The covariance of the residuals, its correlations shrunk as far as the rows are few."""
    covariance = second_moments(residuals)
    inputs = len(covariance)
    shrink = inputs / (inputs + independent_rows)
    own = shrink * covariance.diagonal() + _MIN_SD**2
    return np.asarray((1 - shrink) * covariance + np.diag(own))


def slack(rows: Floats) -> Floats:
    """Room to move a little along the directions in which the process moves anyway."""
    return _SLACK_SD**2 * second_moments(rows - mean_of_known(rows))


def drift(rows: Floats) -> Floats:
    """Room for slow inputs to wander on. The rows are scaled to a variance of about 1.

    A temperature that creeps through the training data will soon leave its range, and would then
    swamp the error. Inputs that creep together get room only to go on together.
    """
    means, moves = _blocks(rows, _DRIFT_BLOCKS)
    variance = zero_filled(means - mean_of_known(means)).var(axis=0)
    fleeting = (moves**2).mean(axis=0) / 2  # the part that one block does not hand to the next
    room_sd = np.sqrt(_DRIFT_GAIN * np.clip(variance - fleeting, 0, 1) ** _DRIFT_POWER)
    links, closest = _links(moves)
    links += np.diag(_OWN_DRIFT_SHARE * (1 - closest))

    # Room given to an input that follows no other hides no broken relation, so it gets the
    # benefit of the doubt: a walk that happened to turn back looks steadier than it is.
    alone = np.interp(_links(_blocks(rows, _LINK_BLOCKS)[1])[1], _LINKED_SHARES, [1, 0])
    own = alone * _LONE_GAIN * np.clip(variance - fleeting / 2, 0, 1) ** _LONE_POWER
    return np.asarray(links * np.outer(room_sd, room_sd) + np.diag(own))


def _blocks(rows: Floats, count: int) -> tuple[Floats, Floats]:
    """The means of so many blocks of time, and the moves from each to the next."""
    blocks = np.array_split(rows, min(count, len(rows)))
    means = np.array([np.where(np.isnan(b).all(axis=0), np.nan, mean_of_known(b)) for b in blocks])
    return means, zero_filled(np.diff(means, axis=0))


def _links(moves: Floats) -> tuple[Floats, Floats]:
    """The correlations of the moves, and the most of each input's that one other explains.

    Unrelated walks often correlate by chance; their moves do so far less.
    """
    moves = moves / (np.linalg.norm(moves, axis=0) + 1e-12)
    links = moves.T @ moves
    return links, ((links - np.diag(links.diagonal())) ** 2).max(axis=1)
