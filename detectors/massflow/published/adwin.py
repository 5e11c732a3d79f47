"""`adwin`: Bifet and Gavaldà's adaptive window, as Bakker (2009) uses it in section 3.2.3."""

import math
from collections import deque
from functools import cache

import numpy as np

from detectors.massflow.published.switching import SwitchingRegression
from detectors.results import Floats

DELTA = 0.3
WINDOW_POINTS = 200
_RANGE_WINDOWS = 36  # two hours: a few refills, and a stray reading does not blind it for good


@cache
def _splits(count: int) -> tuple[Floats, Floats]:
    """For each split, 1/m of equation 11 and the bound of equation 10."""
    older = np.arange(1.0, count)
    inverse_m = 1 / older + 1 / (count - older)
    return inverse_m, np.sqrt(inverse_m / 2 * math.log(4 * count / DELTA))


def best_split(values: Floats, value_range: float) -> int:
    """How many values lie before the split that most exceeds equation 10's bound; 0 if none."""
    if len(values) < 2 or not value_range:
        return 0
    inverse_m, bounds = _splits(len(values))
    # The means differ by the older part's sum about the overall mean, times 1/m.
    sums = (values - values.sum() / len(values)).cumsum()[:-1]
    excess = np.abs(sums) * inverse_m / bounds
    best = int(excess.argmax())
    return best + 1 if excess[best] > value_range else 0


class Adwin(SwitchingRegression):
    """Cuts its window where the means on the two sides differ, and fits what is left.

    The bound holds for values from 0 to 1, so the readings are scaled by their recent range. As
    published, it finds no peaks, and finds a refill only when much of it is over.
    """

    fit_points = WINDOW_POINTS

    def __init__(self, delay_s: float = 0.0) -> None:
        super().__init__(delay_s)
        self._extremes_kg: deque[tuple[float, float]] = deque(maxlen=_RANGE_WINDOWS)
        self._low_kg, self._high_kg = math.inf, -math.inf

    def _examine(self) -> int | None:
        readings, newest = self.points.readings_kg, self.points.newest
        range_kg = self._range_kg()
        first = uncut = max(self.start, newest - WINDOW_POINTS + 1)
        while dropped := best_split(readings.span(first, newest), range_kg):
            first += dropped
        return first if first > uncut else None

    def _range_kg(self) -> float:
        readings, newest = self.points.readings_kg, self.points.newest
        if newest and newest % WINDOW_POINTS == 0:
            window = readings.span(newest - WINDOW_POINTS, newest - 1)
            self._extremes_kg.append((float(window.min()), float(window.max())))
            self._low_kg = min(low for low, _ in self._extremes_kg)
            self._high_kg = max(high for _, high in self._extremes_kg)
        self._low_kg = min(self._low_kg, readings[newest])
        self._high_kg = max(self._high_kg, readings[newest])
        # On a scale at rest, one count must not be the whole range.
        return max(self._high_kg - self._low_kg, 2 * self.watch.margin_kg)
