"""The approximate ground truth of Pechenizkiy (2009): what hindsight makes of a scale's readings.

The paper drops the peaks, smooths what is left, and takes the lowest and highest level around each
rise for a refill's ends. An expert then corrects the result by eye. With no expert here, a moving
median keeps a refill's corners from passing for peaks, every rise is looked at and not only those
that ADWIN finds, and what is neither burning nor a refill is marked as unknown.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_closing, median_filter, minimum_filter
from scipy.signal import savgol_filter

from detectors.massflow.base import SECONDS_PER_HOUR
from detectors.massflow.published.steps import SD_PER_MAD
from detectors.results import Floats

Flags = NDArray[np.bool_]

# Lengths count grid points: one a second, or one a reading if those come more slowly.
_MEDIAN = 11  # over twice the longest jam
_REACH = 5  # a rise or a drop is measured this far to either side
_PAUSE = 5  # together with _REACH, this joins a refill across a pause of about 15 points
_LASTING = 45  # a rise that is gone again by then was somebody leaning on the hopper
_TREND = 121  # much longer than a refill
_LONG_GAP = 60
_SHORTEST_WINDOW, _LONGEST_WINDOW = 11, 301
_MASS_WINDOW_SHARE = 1 / 3  # a level needs less smoothing than its slope
_FLOW_PRECISION = 0.01  # the window is as long as the noise demands for this
_PEAK_SD, _JUMP_SD, _CORNER_SD = 4.0, 6.0, 2.5
_FLOW_SLACK = 3.0  # a fall this many times the local flow is still burning


@dataclass(frozen=True)
class Truth:
    """One value for each reading. NaN where it is not known."""

    times_s: Floats
    mass_kg: Floats
    flow_kg_h: Floats
    refilling: Flags
    peak: Flags

    def part(self, rows: slice) -> Truth:
        return Truth(*(values[rows] for values in vars(self).values()))

    def refill_times_s(self) -> dict[str, Floats]:
        """The first reading of each refill, and the first after it, by the kind of finding."""
        edges, times_s = np.diff(self.refilling.astype(int)), self.times_s[1:]
        return {"refill_start": times_s[edges > 0], "refill_end": times_s[edges < 0]}


def approximate_truth(times_s: Floats, readings_kg: Floats) -> Truth:
    intervals_s = np.diff(times_s)
    moving_s = intervals_s[intervals_s > 0]
    step_s = max(1.0, float(np.median(moving_s))) if len(moving_s) else 1.0
    gaps = np.flatnonzero(intervals_s > _LONG_GAP * step_s) + 1
    pieces = [
        _unbroken_truth(times_s[first:end], readings_kg[first:end], step_s)
        for first, end in pairwise([0, *gaps, len(times_s)])
    ]
    return Truth(times_s, *map(np.concatenate, zip(*pieces, strict=True)))


def _unbroken_truth(
    times_s: Floats, readings_kg: Floats, step_s: float
) -> tuple[Floats, Floats, Flags, Flags]:
    cells = np.round((times_s - times_s[0]) / step_s).astype(int)
    grid_s = times_s[0] + step_s * np.arange(cells[-1] + 1)
    if len(grid_s) < 2 * _MEDIAN:
        unknown, never = np.full(len(times_s), np.nan), np.zeros(len(times_s), bool)
        return unknown, unknown, never, never

    counts = np.bincount(cells)

    def on_grid(values: Floats) -> Floats:
        xs, ys = (np.bincount(cells, v)[counts > 0] / counts[counts > 0] for v in (times_s, values))
        return np.asarray(np.interp(grid_s, xs, ys))

    def at_readings(values: Floats) -> Floats:
        return np.interp(times_s, grid_s, values)

    raw_kg = on_grid(readings_kg)
    level_kg = median_filter(raw_kg, _MEDIAN, mode="mirror")
    noise_kg = _noise_kg(raw_kg, readings_kg)
    fall_kg = np.abs(median_filter(_change_kg(level_kg), _TREND, mode="reflect")) / (2 * _REACH)
    refilling, unknown = _find_refills(level_kg, noise_kg, fall_kg)

    spread_kg = np.hypot(noise_kg, _spread(readings_kg - at_readings(raw_kg)))
    burning = ~(refilling | unknown)
    # At a corner, the moving median is off by the mass that burns in half its window.
    slack = np.where(minimum_filter(burning, _MEDIAN), _FLOW_SLACK, _MEDIAN)
    limit_kg = _PEAK_SD * spread_kg + at_readings(slack * fall_kg)
    peak = (np.abs(readings_kg - at_readings(level_kg)) > limit_kg) & burning[cells]
    clean_kg = on_grid(np.where(peak, at_readings(level_kg), readings_kg))
    mass_kg, fall_kg = _smooth(clean_kg, burning, _flow_window(noise_kg, float(fall_kg.mean())))
    flow_kg_h = fall_kg / step_s * SECONDS_PER_HOUR
    mass_kg, flow_kg_h = (
        np.where(unknown[cells], np.nan, at_readings(values)) for values in (mass_kg, flow_kg_h)
    )
    return mass_kg, flow_kg_h, refilling[cells], peak


def _spread(values: Floats) -> float:
    return SD_PER_MAD * float(np.median(np.abs(values - np.median(values))))


def _noise_kg(grid_kg: Floats, readings_kg: Floats) -> float:
    """From second differences at several lags, since the shortest lag misses a slow shake."""
    bends = (grid_kg[2 * lag :] - 2 * grid_kg[lag:-lag] + grid_kg[: -2 * lag] for lag in (1, 2, 4))
    rounding_kg = 1e-9 * float(np.abs(readings_kg).max())
    changes_kg = np.abs(np.diff(readings_kg))
    changes_kg = changes_kg[changes_kg > rounding_kg]
    resolution_kg = float(changes_kg.min()) if len(changes_kg) else 0.0
    return max(*(_spread(bend) / 6**0.5 for bend in bends), resolution_kg / 12**0.5, rounding_kg)


def _change_kg(level_kg: Floats) -> Floats:
    padded = np.pad(level_kg, _REACH, mode="edge")
    return padded[2 * _REACH :] - padded[: -2 * _REACH]


def _runs(flags: Flags) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _find_refills(level_kg: Floats, noise_kg: float, fall_kg: Floats) -> tuple[Flags, Flags]:
    """Where fuel is added, and where the weight moves for a reason other than that or burning."""
    change_kg, jump_kg = _change_kg(level_kg), _JUMP_SD * noise_kg
    unknown = change_kg < -jump_kg - _FLOW_SLACK * 2 * _REACH * fall_kg
    refilling, rising = np.zeros(len(level_kg), bool), change_kg > jump_kg
    for first, end in _runs(rising | binary_closing(rising, np.ones(_PAUSE + 1, bool))):
        around_kg = level_kg[first:end]
        low_kg, high_kg, corner_kg = around_kg.min(), around_kg.max(), _CORNER_SD * noise_kg
        top = int(np.argmax(around_kg >= high_kg - corner_kg))
        foot = int(np.flatnonzero(around_kg[: top + 1] <= low_kg + corner_kg).max(initial=0))
        after = slice(end, end + _LASTING)
        if unknown[after].any() and level_kg[after].min() < (low_kg + high_kg) / 2:
            unknown[first : end + int(unknown[after].argmax())] = True
        else:
            refilling[first + foot + 1 : first + top + 1] = True
    return refilling & ~unknown, unknown


def _flow_window(noise_kg: float, fall_kg: float) -> float:
    """A slope over n points has the deviation noise × sqrt(12 / n³)."""
    if not fall_kg:
        return _LONGEST_WINDOW
    points = (12 * (noise_kg / (_FLOW_PRECISION * fall_kg)) ** 2) ** (1 / 3)
    return float(np.clip(points, _SHORTEST_WINDOW, _LONGEST_WINDOW))


def _smooth(clean_kg: Floats, burning: Flags, window: float) -> tuple[Floats, Floats]:
    """The mass and its fall per point. A moving line is a moving average that reaches the ends.

    The scale cannot show the flow in a refill, so there it is interpolated.
    """
    mass_kg, fall_kg = clean_kg.copy(), np.full(len(clean_kg), np.nan)
    for first, end in _runs(burning):
        stage_kg = clean_kg[first:end]
        if len(stage_kg) >= _SHORTEST_WINDOW:
            short, long = (
                (min(round(points), len(stage_kg)) - 1) | 1
                for points in (window * _MASS_WINDOW_SHARE, window)
            )
            mass_kg[first:end] = savgol_filter(stage_kg, short, 1)
            fall_kg[first:end] = -savgol_filter(stage_kg, long, 1, deriv=1)
    known = np.flatnonzero(np.isfinite(fall_kg))
    if len(known):
        fall_kg = np.interp(np.arange(len(fall_kg)), known, fall_kg[known])
    return mass_kg, fall_kg
