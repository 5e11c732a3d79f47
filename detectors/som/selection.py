"""Input selection for a forecast: lagged correlation, and chi-squared tests on equal-count bins.

Hiirsalmi (2001) keeps every lag that passes one test, and notes that more pruning is needed.
`auto` prunes: it adds the input that best explains what is still unexplained, while that is more
than chance, and then those on which the rest depends in some way other than a straight line.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import Ints, mean_of_known, zero_filled
from detectors.som.delay_line import Input
from detectors.som.settings import Selection

_RISK = 0.001  # the report's level for calling two variables dependent
_ROWS_PER_CELL = 5  # fewer, and the statistic no longer follows the chi-squared law
_MAX_BINS = 8
_CLIP_SDS = 3.0
_MAX_KEPT = 40
_MAX_PRUNED = 12
_MAX_CURVED = 3
_MIN_GAIN = 0.005  # of the unexplained variance: with many rows, trifles are significant too


@dataclass(frozen=True)
class Dependence:
    """One line of the lag report."""

    input: Input
    correlation: float
    p_value: float  # of the chi-squared test of independence
    kept: bool


def select_inputs(
    candidates: Sequence[Input],
    table: Floats,
    future: Floats,
    how: Selection,
    min_correlation: float,
) -> tuple[Dependence, ...]:
    """`table` has a column for each candidate. The first is the target's own latest value."""
    correlations = np.array([correlation(column, future) for column in table.T])
    p_values = np.array([chi_squared_p(column, future) for column in table.T])
    strongest = np.argsort(-np.abs(correlations), kind="stable").tolist()
    if how == "auto":
        kept = _pruned(candidates, table, future)
    elif how == "correlation":
        kept = [k for k in strongest if abs(correlations[k]) >= min_correlation]
    else:
        kept = [k for k in sorted(strongest, key=p_values.__getitem__) if p_values[k] < _RISK]
    kept = kept[:_MAX_KEPT] or [0]
    return tuple(
        Dependence(each, float(correlations[k]), float(p_values[k]), k in kept)
        for k, each in enumerate(candidates)
    )


def correlation(first: Floats, second: Floats) -> float:
    both = np.isfinite(first + second)
    if both.sum() < 3:
        return 0.0
    first, second = first[both] - first[both].mean(), second[both] - second[both].mean()
    size = math.sqrt((first @ first) * (second @ second))
    return float(first @ second / size) if size > 0 else 0.0


def chi_squared_p(first: Floats, second: Floats) -> float:
    """The chance of so uneven a contingency table if the two were independent."""
    both = np.isfinite(first + second)
    bins = min(math.isqrt(int(both.sum()) // _ROWS_PER_CELL), _MAX_BINS)
    if bins < 2:
        return 1.0
    cells = equal_count_bins(first[both], bins) * bins + equal_count_bins(second[both], bins)
    table = np.bincount(cells, minlength=bins * bins).reshape(bins, bins)
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    freedom = (table.shape[0] - 1) * (table.shape[1] - 1)
    return _chi_squared_tail(float(((table - expected) ** 2 / expected).sum()), freedom)


def equal_count_bins(values: Floats, bins: int) -> Ints:
    """Equal values share a bin, so a coarse signal gets fewer."""
    ranked = np.sort(values)
    edges = ranked[np.arange(1, bins) * len(values) // bins]
    edges = np.maximum(edges, np.nextafter(ranked[0], np.inf))  # the lowest bin is never empty
    return np.searchsorted(edges, values, side="right")


def _chi_squared_tail(statistic: float, freedom: int) -> float:
    """The closed form for whole degrees of freedom, which spares the agent scipy."""
    if freedom == 0 or statistic <= 0:
        return 1.0
    half = statistic / 2
    powers = [k / 2 for k in range(freedom % 2, freedom, 2)]
    terms = (math.exp(p * math.log(half) - half - math.lgamma(p + 1)) for p in powers)
    return min(1.0, sum(terms) + (math.erfc(math.sqrt(half)) if freedom % 2 else 0.0))


def _tamed(values: Floats) -> Floats:
    """Centred and clipped: among so many lags, some peak always meets another by chance."""
    centred = zero_filled(values - mean_of_known(values))
    reach = _CLIP_SDS * centred.std(axis=0)
    np.clip(centred, -reach, reach, out=centred)
    return np.asarray(centred - centred.mean(axis=0))


def _pruned(candidates: Sequence[Input], table: Floats, future: Floats) -> list[int]:
    unused, rest = _tamed(table), _tamed(future)
    rows = len(rest)
    # The best of m useless inputs explains about 2 ln m rows' worth of the variance.
    min_gain = max(2 * math.log(len(candidates) + 1) / rows, _MIN_GAIN)
    kept, best = [], 0
    while True:
        kept.append(best)
        direction = unused[:, best] / (np.linalg.norm(unused[:, best]) + 1e-12)
        rest = rest - direction * (direction @ rest)
        unused -= np.outer(direction, direction @ unused)
        gains = (rest @ unused) ** 2 / (np.einsum("ij,ij->j", unused, unused) + 1e-6 * rows)
        best = int(gains.argmax())
        if len(kept) == _MAX_PRUNED or gains[best] <= min_gain * (rest @ rest) + 1e-9:
            break

    p_values = np.array([chi_squared_p(column, rest) for column in table.T])
    curved: dict[int, int] = {}  # the best lag of each column
    for k in np.argsort(p_values, kind="stable").tolist():
        if p_values[k] < _RISK / len(candidates) and len(curved) < _MAX_CURVED:
            curved.setdefault(candidates[k].column, k)
    return list(dict.fromkeys([*kept, *curved.values()]))
