"""Where normal ends: from held-out normal rows, or from labelled ones."""

import math
from dataclasses import dataclass

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import Flags, require

_CURVE_POINTS = 120
_QUIET_S = 30 * 86_400  # by default, aim at one false alarm in this long
_MAX_REACH = 360  # times the training span: two hours can vouch for that month, minutes cannot
_MAX_DEFAULT_SHARE = 0.04
_TAIL = (0.25, 0.05)  # shares of rows above two errors, which a few wild rows cannot move
_RECORD_MARGIN = 0.5  # of the way from the median to the record, which a longer run will break


@dataclass(frozen=True, eq=False)
class Curve:
    """What each threshold would do to a set of rows."""

    thresholds: Floats
    false_alarms: Floats  # the share of normal rows above it
    misses: Floats  # the share of abnormal rows not above it
    normal_rows: int
    abnormal_rows: int

    def __post_init__(self) -> None:
        shapes = {self.thresholds.shape, self.false_alarms.shape, self.misses.shape}
        require(len(shapes) == 1 and self.thresholds.ndim == 1, "the threshold curve is cut")

    @property
    def accuracy(self) -> Floats:
        wrong = self.false_alarms * self.normal_rows + self.misses * self.abnormal_rows
        return 1 - wrong / (self.normal_rows + self.abnormal_rows)

    def index(self, threshold: float) -> int:
        return int(np.abs(self.thresholds - threshold).argmin())


def trace_curve(errors: Floats, abnormal: Flags, chosen: float) -> Curve:
    quantiles = np.quantile(errors, np.linspace(0, 1, _CURVE_POINTS // 2))
    around = np.linspace(0, 2 * chosen, _CURVE_POINTS // 2)
    thresholds = np.unique([*quantiles, *around, chosen])
    normal, faulty = errors[~abnormal], errors[abnormal]
    false_alarms = (len(normal) - _not_above(normal, thresholds)) / max(len(normal), 1)
    misses = _not_above(faulty, thresholds) / max(len(faulty), 1)
    return Curve(thresholds, false_alarms, misses, len(normal), len(faulty))


def from_labels(errors: Floats, abnormal: Flags, miss_cost: float) -> float:
    """The threshold of least cost, a false alarm costing 1. A cost of 1 gives the best accuracy."""
    levels = np.unique(errors)
    candidates = np.append((levels[:-1] + levels[1:]) / 2, levels[-1])
    normal, faulty = errors[~abnormal], errors[abnormal]
    false_alarms = len(normal) - _not_above(normal, candidates)
    cost = false_alarms + miss_cost * _not_above(faulty, candidates)
    return float(candidates[cost.argmin()])


def default_share(window_s: float, trained_s: float) -> float:
    """The share of normal rows to flag: a meter read each second can afford far less than a lab."""
    return min(window_s / min(_QUIET_S, _MAX_REACH * trained_s), _MAX_DEFAULT_SHARE)


def from_normal(errors: Floats, tame: Flags, share: float) -> float:
    """The error that at most this share of normal rows passes.

    A small share lies beyond the rows at hand. Their tail is then carried on as a Gaussian one,
    and must also clear the errors seen so far, but for those that are not `tame`.
    """
    if share >= _TAIL[1]:
        return float(np.quantile(errors, 1 - share))
    low, high = np.quantile(errors, 1 - np.array(_TAIL)) ** 2
    reach = math.log(_TAIL[1] / share) / math.log(_TAIL[0] / _TAIL[1])
    seen = float(np.quantile(errors[tame], 1 - share)) if tame.any() else 0.0
    if share * len(errors) < 1:
        seen += _RECORD_MARGIN * (seen - float(np.median(errors)))
    return max(math.sqrt(high + (high - low) * reach), seen)


def gaussian_floor(share: float) -> float:
    """What a plain Gaussian pair needs, in deviations: room left for drift is not yet used up."""
    return math.sqrt(-2 * math.log(share))


def _not_above(errors: Floats, thresholds: Floats) -> Floats:
    return np.searchsorted(np.sort(errors), thresholds, side="right").astype(float)
