"""The fuel burned so far, which the papers do not compute."""

import math
from collections import deque

from detectors.massflow.published.method import Method

_SETTLING_POINTS = 10  # the level takes so long to catch up with the gentle end of a refill
_RISE_POINTS = 20  # enough to show a slow pour that makes no step


class Total:
    """Counts the fall of the smoothed level, and the reported flow across a step or a rise.

    Summing a method's flow would keep every error of it, and on a hopper at rest count its noise.
    """

    def __init__(self, method: Method) -> None:
        self._method = method
        self._total_kg = 0.0
        self._counted_kg = 0.0  # follows the noise down too; the total is its highest value
        self._level = -1  # the last point that was on the level
        self._level_kg = math.nan
        self._levels_kg: deque[float] = deque(maxlen=_RISE_POINTS + 1)  # infinite if off the level

    def at(self, index: int, flow_kg_s: float) -> float:
        """Ask for each point once, in order."""
        watch, times_s = self._method.watch, self._method.points.times_s
        level_kg = watch.levels_kg[index]
        if math.isnan(level_kg):
            self._levels_kg.append(math.inf)
            return self._total_kg
        self._levels_kg.append(level_kg)
        before, self._level = self._level, index
        before_kg, self._level_kg = self._level_kg, level_kg
        if before < 0:
            return self._total_kg
        margin_kg = watch.margin_kg
        rising = level_kg - min(self._levels_kg) > margin_kg / 2
        if rising or watch.stepped(before - _SETTLING_POINTS, index):
            self._counted_kg += flow_kg_s * (times_s[index] - times_s[before])
        else:
            self._counted_kg += before_kg - level_kg
        if self._counted_kg > self._total_kg:
            self._total_kg = self._counted_kg
        elif self._counted_kg < self._total_kg - margin_kg:  # fuel was added unnoticed
            self._counted_kg = self._total_kg - margin_kg
        return self._total_kg
