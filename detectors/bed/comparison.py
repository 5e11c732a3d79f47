"""How the latest seconds differ from the reference, and when that is too much."""

import math
from typing import NamedTuple

import numpy as np

from detectors.bed.reference import LOAD, VALUES, Reference, trimmed_mean
from detectors.results import Floats

SCATTERS = 5.0  # a limit is at least this many times the reference's own scatter,
WIDEST = -np.log([0.6, 0.75])  # but scatter never widens it past these shares of the reference
RETURN_SHARE, RETURN_S = 0.5, 15.0  # normal again: within this share of the limit for this long
EVIDENCE_S = 3.0  # twice the limit must last this long, 10 % over the limit ten times as long


class Comparison(NamedTuple):
    """Each is a pair of logarithms: of the fluctuation, and of the frequency."""

    departure: Floats  # from the reference
    doubt: Floats  # how much of that a moving or unfamiliar load might account for


def compare(reference: Reference, observations: Floats) -> Comparison:
    """Takes rows of `Observation`, each against the reference at its own load."""
    count = len(observations)
    expected, doubt = reference.expected(observations[:, LOAD:].T.ravel())  # now, then lagged
    lag = np.abs(expected[:count] - expected[count:])
    departure = trimmed_mean(observations[:, VALUES] - expected[:count])
    return Comparison(departure, (doubt[:count] + lag).mean(axis=0))


def limits(quantity: int, tolerance: float, scatter: float) -> tuple[float, float]:
    """The largest normal departures, down and up."""
    chance = min(SCATTERS * scatter, float(WIDEST[quantity]))
    return max(-math.log1p(-tolerance), chance), max(math.log1p(tolerance), chance)


class Latch:
    """Whether one quantity is abnormal, with a delay and hysteresis.

    `side` is -1 if it is too low, 1 if it is too high, and otherwise 0.
    """

    def __init__(self, side: int = 0) -> None:
        self.side = side
        self.outside = False  # whether the latest departure was beyond the limit
        self._evidence_s = self._back_s = 0.0

    @property
    def returning(self) -> bool:
        """Whether an abnormal quantity is back within its limit, but not yet for long enough."""
        return self._back_s > 0

    def update(
        self, departure: float, doubt: float, limits: tuple[float, float], seconds: float
    ) -> None:
        side = 1 if departure > 0 else -1
        limit = limits[side > 0]
        excess = abs(departure) / (limit + doubt) - 1
        self.outside = excess > 0
        self._evidence_s = min(max(self._evidence_s + excess * seconds, 0.0), EVIDENCE_S)
        back = RETURN_SHARE * limits[self.side > 0]
        is_back = self.side * departure < max(back - doubt, back / 2)
        self._back_s = self._back_s + seconds if self.side and is_back else 0.0
        if self.outside and self._evidence_s == EVIDENCE_S:
            self.side = side
        elif self._back_s >= RETURN_S:
            self.side = 0
