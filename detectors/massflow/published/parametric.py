"""`parametric`: the detector of Bakker (2009), section 3.2.2, published as the weakest."""

import math
from collections import deque

import numpy as np

from detectors.massflow.published.switching import SwitchingRegression
from detectors.results import Floats

WINDOW_POINTS = 30
WARNING_SD = 2.0
CHANGE_SD = 3.0


def held_out_errors(x: Floats, y: Floats) -> Floats:
    """Each point's squared distance from the line through the others, from a single fit."""
    x, y = x - x[-1], y - y[0]
    x -= x.sum() / len(x)
    x /= np.sqrt(x @ x)
    residuals = y - y.sum() / len(x) - (x @ y) * x
    errors: Floats = (residuals / (1 - 1 / len(x) - x * x)) ** 2
    return errors


class Parametric(SwitchingRegression):
    """Compares the mean E and deviation S of the leave-one-out errors with the least of the stage.

    A point that takes E + S past the warning level is an outlier, and leaves the window. One that
    follows an outlier and passes the change level starts a stage at the first outlier of the run.
    The least E and S only ever fall, so noise alone ends every stage in time; that is as published.
    """

    def __init__(self, delay_s: float = 0.0) -> None:
        super().__init__(delay_s)
        self._window: deque[tuple[float, float]] = deque(maxlen=WINDOW_POINTS - 1)
        self._least_mean = self._least_sd = math.inf
        self._warnings = 0

    def _examine(self) -> int | None:
        newest = self.points.newest
        point = (self.points.times_s[newest], self.points.readings_kg[newest])
        level = self._level(point) if len(self._window) == WINDOW_POINTS - 1 else 0.0
        if level <= WARNING_SD:
            self._window.append(point)
            self._warnings = 0
            return None
        self.points.outliers[newest] = True
        self._warnings += 1
        if (self._warnings > 1 and level > CHANGE_SD) or self._warnings == WINDOW_POINTS:
            return newest - self._warnings + 1
        return None

    def _level(self, point: tuple[float, float]) -> float:
        """How many least deviations E + S lies above the least mean."""
        errors = held_out_errors(*np.array([*self._window, point]).T)
        mean = float(errors.sum()) / WINDOW_POINTS
        errors -= mean
        sd = math.sqrt(errors @ errors / (WINDOW_POINTS - 1))
        # A flat stretch would otherwise set limits that the next count passes.
        floor = max(self.watch.resolution_kg / 2, self.watch.rounding_kg) ** 2
        self._least_mean = max(min(self._least_mean, mean), floor)
        self._least_sd = max(min(self._least_sd, sd), floor)
        excess = mean + sd - self._least_mean
        return excess / self._least_sd if self._least_sd else math.inf if excess else 0.0

    def _begin_stage(self, first: int) -> None:
        super()._begin_stage(first)
        points = self.points
        self._window.clear()
        if not self.watch.after_gap:  # then the point has yet to be examined
            restored = range(first, points.newest + 1)
            self._window.extend((points.times_s[i], points.readings_kg[i]) for i in restored)
        self._least_mean = self._least_sd = math.inf
        self._warnings = 0
