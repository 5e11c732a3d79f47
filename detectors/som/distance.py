"""The quantization error: how far a row lies from the nearest node, and which inputs are why.

The distance is Mahalanobis's under a covariance `spread`; the identity makes it Euclidean. An
input that is missing drops out, which can only shorten the distance, so a lost sensor never
raises an alarm by itself.
"""

import math

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import Ints, alike_rows, zero_filled
from detectors.som.grid import Grid

_MAX_CAUSES = 5
_RIVAL_SHARE = 0.8  # a column that explains nearly as much as the best one is as likely to blame


class Matcher:
    """`doubt` is each input's variance beyond the usual: 0 as a rule, infinite if it is missing."""

    def __init__(self, grid: Grid, spread: Floats) -> None:
        self._nodes = grid.occupied
        self._codebook = grid.codebook[self._nodes]
        self._spread = spread
        self._doubt = b""
        self._weigh(np.zeros(len(spread)))

    def match(self, row: Floats, doubt: Floats) -> tuple[int, float]:
        """The best-matching node, and the error."""
        self._weigh(doubt)
        row = zero_filled(row)
        best = (self._half_lengths - self._pulls @ row).argmin()
        offset = row - self._codebook[best]
        return int(self._nodes[best]), math.sqrt(max(offset @ self._precision @ offset, 0))

    def errors(self, rows: Floats, doubts: Floats) -> Floats:
        """As `match`, for many rows, taken in groups that share their doubt."""
        errors = np.zeros(len(rows))
        for group in alike_rows(doubts):
            self._weigh(doubts[group[0]])
            some = zero_filled(rows[group])
            best = (self._half_lengths - some @ self._pulls.T).argmin(axis=1)
            offsets = some - self._codebook[best]
            errors[group] = np.einsum("ij,ij->i", offsets @ self._precision, offsets)
        return np.sqrt(np.maximum(errors, 0))

    def causes(self, row: Floats, columns: Ints, threshold: float) -> list[int]:
        """The columns to blame for the row just matched, the worst first.

        Drops the column whose absence brings the row nearest to any node, until the rest is
        normal. When two columns disagree and nothing tells which is wrong, both are named.
        """
        offsets = zero_filled(row) - self._codebook
        precision = self._precision.copy()
        pulls = precision @ zero_filled(row) - self._pulls
        squares = np.einsum("ij,ij->i", pulls, offsets)
        left = precision.diagonal() > 0
        blamed: list[int] = []
        while left.any() and len(blamed) < _MAX_CAUSES:
            own = np.where(left, precision.diagonal(), np.inf)
            without = (squares[:, None] - pulls**2 / own).min(axis=0)
            ranked = np.argsort(np.where(left, without, np.inf), kind="stable")[: left.sum()]
            worst, gains = ranked[0], squares.min() - without[ranked]
            rivals = ranked[(gains >= _RIVAL_SHARE * gains[0]) & (without[ranked] <= threshold**2)]
            named = columns[[worst, *rivals]].tolist()
            blamed = list(dict.fromkeys(blamed + named))
            if without[worst] <= threshold**2:
                break
            # Marginalise the input: a rank-one update in place of a new inverse.
            share = precision[worst] / own[worst]
            squares = squares - pulls[:, worst] ** 2 / own[worst]
            pulls -= np.outer(pulls[:, worst], share)
            precision -= np.outer(precision[worst], share)
            left[worst] = False
        return blamed[:_MAX_CAUSES]

    def _weigh(self, doubt: Floats) -> None:
        if doubt.tobytes() == self._doubt:
            return
        self._doubt = doubt.tobytes()
        known = np.isfinite(doubt)
        both = np.outer(known, known)
        covariance = self._spread * both + np.diag(np.where(known, doubt, 1.0))
        self._precision = np.linalg.inv(covariance) * both
        self._pulls = self._codebook @ self._precision
        self._half_lengths = np.einsum("ij,ij->i", self._pulls, self._codebook) / 2
