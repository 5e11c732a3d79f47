"""The fuel burned so far, which the papers do not compute."""

import math

import numpy as np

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

    def at(self, index: int, flow_kg_s: float) -> float:
        """Ask for the points in order."""
        watch, times_s = self._method.watch, self._method.points.times_s
        if math.isnan(watch.levels_kg[index]):
            return self._total_kg
        before, self._level = self._level, index
        if before < 0:
            return self._total_kg
        stepped = watch.steps.span(max(before - _SETTLING_POINTS, 0), index).any()
        if stepped or self._rising(index):
            self._counted_kg += flow_kg_s * (times_s[index] - times_s[before])
        else:
            self._counted_kg += watch.levels_kg[before] - watch.levels_kg[index]
        if self._counted_kg < self._total_kg - watch.margin_kg:  # fuel was added unnoticed
            self._counted_kg = self._total_kg - watch.margin_kg
        self._total_kg = max(self._total_kg, self._counted_kg)
        return self._total_kg

    def _rising(self, index: int) -> bool:
        watch = self._method.watch
        levels_kg = watch.levels_kg.span(max(index - _RISE_POINTS, 0), index)
        return bool(levels_kg[-1] - np.fmin.reduce(levels_kg) > watch.margin_kg / 2)
