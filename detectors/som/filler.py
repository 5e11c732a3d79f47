"""Estimates missing inputs from the others, so that their relations stay whole."""

from dataclasses import dataclass

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import alike_rows, mean_of_known, require, second_moments

_JITTER = 1e-6  # keeps the covariance of exact copies invertible
_ROWS_PER_INPUT = 10  # with fewer complete rows, those with holes must serve too


@dataclass(frozen=True, eq=False)
class Filler:
    """Stands in for missing inputs with what the others imply.

    Lags of one column are nearly copies, and their slopes are large and opposed, so any rougher
    guess, such as the node's own value, would throw a plane far off.
    """

    centre: Floats
    covariance: Floats

    def __post_init__(self) -> None:
        require(self.covariance.shape == self.centre.shape * 2, "the forecast's spread is cut")
        require(np.linalg.eigvalsh(self.covariance).min() > 0, "it is not a covariance")

    def fill(self, rows: Floats) -> Floats:
        holes = np.isnan(rows)
        if not np.count_nonzero(holes):
            return rows
        filled = rows.copy()
        for group in alike_rows(holes):
            known = ~holes[group[0]]
            links = self.covariance[known]
            offsets = (rows[group] - self.centre)[:, known]
            implied = self.centre + offsets @ np.linalg.solve(links[:, known], links)
            filled[group] = np.where(known, rows[group], implied)
        return filled


def fit_filler(rows: Floats) -> Filler:
    complete = rows[np.isfinite(rows).all(axis=1)]
    if len(complete) >= _ROWS_PER_INPUT * rows.shape[1]:
        rows = complete
    centre = mean_of_known(rows)
    return Filler(centre, second_moments(rows - centre) + _JITTER * np.eye(len(centre)))
