"""Keeps the flag up through the dips of a standing fault, whose error is as noisy as any."""

import math
from dataclasses import dataclass

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import require

_USUAL_SHARE = 0.9  # of normal rows: an error among theirs says that the fault is over
_WINDOWS = 10  # an error that hovers at the threshold stays under it so long once in 1,000 times


@dataclass(frozen=True)
class Hold:
    """A spell goes on for `span_s` after an error over the threshold, or until one is usual.

    Its dips are flagged once its errors over the threshold lie `window_s` apart, which those of
    one spike cannot. The limit in time frees the flag where normal has shifted a little.
    """

    usual_error: float = 0.0
    window_s: float = 0.0
    span_s: float = 0.0  # 0 holds nothing

    def __post_init__(self) -> None:
        require(min(self.usual_error, self.window_s, self.span_s) >= 0, "the hold is negative")

    def held_errors(self, times_s: Floats, errors: Floats) -> Floats:
        """For each row, the highest threshold under which a `Flag` would be up."""
        in_spell = self._carried(times_s, errors, errors)
        starts = np.searchsorted(times_s, times_s - self.window_s, side="right") - 1
        lasted = [in_spell[k : end + 1].min() if k >= 0 else 0 for end, k in enumerate(starts)]
        return np.maximum(errors, self._carried(times_s, errors, np.minimum(errors, lasted)))

    def _carried(self, times_s: Floats, errors: Floats, levels: Floats) -> Floats:
        """The highest of the `levels` within the span, and since the last usual error."""
        highest, rows = levels.copy(), np.arange(len(errors))
        earlier = rows
        while len(rows):
            kept = (earlier > 0) & (errors[earlier] > self.usual_error)
            kept &= times_s[rows] - times_s[earlier - 1] < self.span_s
            rows, earlier = rows[kept], earlier[kept] - 1
            highest[rows] = np.maximum(highest[rows], levels[earlier])
        return highest


class Flag:
    """Judges one error after another."""

    def __init__(self, threshold: float, hold: Hold) -> None:
        self._threshold, self._hold = threshold, hold
        self.clear()

    def clear(self) -> None:
        self._first_s, self._last_s = math.inf, -math.inf  # of the spell's errors that were over

    def update(self, time_s: float, error: float) -> bool:
        hold = self._hold
        if error > self._threshold:
            self._first_s, self._last_s = min(self._first_s, time_s), time_s
            return True
        if error <= hold.usual_error or not 0 <= time_s - self._last_s < hold.span_s:
            self.clear()
        return self._last_s - self._first_s >= hold.window_s


def fit_hold(normal_errors: Floats, window_s: float) -> Hold:
    """`window_s` is the span of the smoothing, within which errors are alike."""
    return Hold(float(np.quantile(normal_errors, _USUAL_SHARE)), window_s, _WINDOWS * window_s)
