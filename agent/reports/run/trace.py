"""One quantity over time, thinned for a plot: peaks survive, and gaps are not drawn across."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from agent.reports.run.frames import Frame
from agent.store.reader import Span
from agent.thinning import Thinner
from detectors.results import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLICES = 650  # two pixels each
_CROWDED_ROWS = 4 * _SLICES  # more rows make a noisy line a solid block


class Trace:
    """A line in a band. The band of a minute average is that minute's lowest and highest."""

    def __init__(self, name: str, span: Span) -> None:
        self.name = name
        self._line, self._lower, self._upper = Thinner(), Thinner(), Thinner()
        self._edges_s = np.linspace(span.start_unix_s, span.end_unix_s, _SLICES + 1)
        self._sums, self._counts = np.zeros((2, _SLICES))
        self._lows, self._highs = np.full((2, _SLICES), np.nan)
        self._rows = 0

    def __bool__(self) -> bool:
        return bool(self._counts.any())

    @property
    def mean(self) -> float:
        return float(self._sums.sum() / self._counts.sum()) if self else math.nan

    @property
    def low(self) -> float:
        return float(np.fmin.reduce(self._lows))

    @property
    def high(self) -> float:
        return float(np.fmax.reduce(self._highs))

    @property
    def crowded(self) -> bool:
        return self._rows >= _CROWDED_ROWS

    def slice_means(self) -> Floats:
        """Of equal parts of the time; NaN where one has no value."""
        return np.where(self._counts > 0, self._sums / self._counts.clip(1), np.nan)

    def add(self, frame: Frame, margin: Floats | float = 0.0) -> None:
        """`margin` widens the band on both sides."""
        mean, low, high = (part[self.name] for part in (frame.mean, frame.low, frame.high))
        counts, places = frame.count[self.name], np.digitize(frame.times_s, self._edges_s[1:-1])
        self._sums += np.bincount(places, np.nan_to_num(mean) * counts, _SLICES)
        self._counts += np.bincount(places, counts, _SLICES)
        self._rows += len(mean)
        np.fmin.at(self._lows, places, low)
        np.fmax.at(self._highs, places, high)
        gaps = np.flatnonzero(frame.after_gap)
        times_s = np.insert(frame.times_s, gaps, np.nextafter(frame.times_s[gaps], -math.inf))
        thinners = (self._line, self._lower, self._upper)
        for thinner, values in zip(thinners, (mean, low - margin, high + margin), strict=True):
            thinner.add(times_s, np.insert(values, gaps, np.nan))

    def draw(
        self, axes: Axes, colour: str, label: str = "", band: str = "", width: float = 0.9
    ) -> None:
        _plot(axes, *self._line.series(), color=colour, linewidth=width, label=label)
        (lower_s, lower), (upper_s, upper) = self._lower.series(), self._upper.series()
        if not np.array_equal(lower, upper, equal_nan=True):
            both_s = np.union1d(lower_s, upper_s)
            edges = np.interp(both_s, lower_s, lower), np.interp(both_s, upper_s, upper)
            axes.fill_between(both_s, *edges, color=colour, alpha=0.3, linewidth=0.6, label=band)

    def draw_noisy(self, axes: Axes, colour: str, label: str = "") -> None:
        """Where rows crowd, the line is their mean, and the band has their extremes."""
        if not self.crowded:
            self.draw(axes, colour, label, width=0.7)
            return
        middles_s = (self._edges_s[:-1] + self._edges_s[1:]) / 2
        _plot(axes, middles_s, self.slice_means(), color=colour, linewidth=0.9, label=label)
        sides_s, extremes = self._edges_s.repeat(2)[1:-1], (self._lows, self._highs)
        lows, highs = (values.repeat(2) for values in extremes)
        axes.fill_between(sides_s, lows, highs, color=colour, alpha=0.3, linewidth=0)


def _plot(axes: Axes, times_s: Floats, values: Floats, **style: Any) -> None:
    axes.plot(times_s, values, **style)
    # A value between two gaps would draw no line at all.
    missing = np.isnan(np.pad(values, 1, constant_values=np.nan))
    alone = missing[:-2] & missing[2:]
    axes.plot(times_s[alone], values[alone], ".", markersize=2, color=style["color"])
