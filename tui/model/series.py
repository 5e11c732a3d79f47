"""Trends as numbers to draw."""

from typing import NamedTuple

import numpy as np

from agent.control.messages import Trend
from agent.values import Floats as Floats

SPANS_S = {
    "1 min": 60,
    "5 min": 300,
    "10 min": 600,
    "30 min": 1800,
    "1 h": 3600,
    "3 h": 3 * 3600,
    "12 h": 12 * 3600,
    "1 day": 86400,
    "3 days": 3 * 86400,
    "7 days": 7 * 86400,
    "30 days": 30 * 86400,
}
RAW_SPAN_S = 3 * 3600  # beyond it, only what the store keeps as minute averages is quick to read
NO_TREND = Trend(1.0, [], [], [], [])

_GAP_INTERVALS = 2.5  # one missed sample is bridged, as the agent holds the value through it
_FEW_POINTS = 4  # too few to tell the usual interval from a gap


class Piece(NamedTuple):
    x: Floats
    y: Floats


def pieces(trend: Trend, values: list[float] | None = None) -> list[Piece]:
    """The means, or other values at the same times, cut wherever data is missing."""
    times_s, y = np.array(trend.times_s), np.array(trend.mean if values is None else values)
    if not len(times_s):
        return []
    steps_s = np.diff(times_s)
    usual_s = np.quantile(steps_s, 0.25) if len(times_s) >= _FEW_POINTS else 0.0
    cuts = np.flatnonzero(steps_s > _GAP_INTERVALS * max(usual_s, trend.slice_s)) + 1
    return [Piece(*pair) for pair in zip(np.split(times_s, cuts), np.split(y, cuts), strict=True)]


def flagged_s(trend: Trend) -> Floats:
    """The times at which a yes-or-no quantity was yes."""
    return np.array(trend.times_s)[np.array(trend.high) > 0]


def limits(values: Floats, least_share: float) -> tuple[float, float]:
    """An axis that spans at least a share of the values' size, so that steady looks steady."""
    low, high = float(values.min()), float(values.max())
    size = max(abs(low), abs(high))
    missing = max((least_share * size or float(low == high)) - (high - low), 0.0)
    bottom = low - missing / 2
    bottom = max(bottom, 0.0) if low >= 0 else bottom
    return bottom, bottom + high - low + missing
