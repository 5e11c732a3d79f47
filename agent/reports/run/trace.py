"""One quantity over time, thinned for a plot: peaks survive, and gaps are not drawn across."""

import math
from typing import TYPE_CHECKING

import numpy as np

from agent.reports.run.frames import Frame
from agent.reports.thinning import Thinner
from detectors.results import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Trace:
    """A line in a band. The band of a minute average is that minute's lowest and highest."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.low, self.high = math.inf, -math.inf
        self._line, self._lower, self._upper = Thinner(), Thinner(), Thinner()
        self._sum = self._count = 0.0

    def __bool__(self) -> bool:
        return self._count > 0

    @property
    def mean(self) -> float:
        return self._sum / self._count if self else math.nan

    def add(self, frame: Frame, margin: Floats | float = 0.0) -> None:
        """`margin` widens the band on both sides."""
        mean, low, high = (part[self.name] for part in (frame.mean, frame.low, frame.high))
        self._sum += float(np.nansum(mean * frame.count[self.name]))
        self._count += float(frame.count[self.name].sum())
        self.low = float(np.fmin.reduce(low, initial=self.low))
        self.high = float(np.fmax.reduce(high, initial=self.high))
        gaps = np.flatnonzero(frame.after_gap)
        times_s = np.insert(frame.times_s, gaps, np.nextafter(frame.times_s[gaps], -math.inf))
        thinners = (self._line, self._lower, self._upper)
        for thinner, values in zip(thinners, (mean, low - margin, high + margin), strict=True):
            thinner.add(times_s, np.insert(values, gaps, np.nan))

    def draw(
        self, axes: "Axes", colour: str, label: str = "", band: str = "", width: float = 0.9
    ) -> None:
        times_s, values = self._line.series()
        axes.plot(times_s, values, color=colour, linewidth=width, label=label)
        if not self:
            return
        (lower_s, lower), (upper_s, upper) = self._lower.series(), self._upper.series()
        both_s = np.union1d(lower_s, upper_s)
        edges = np.interp(both_s, lower_s, lower), np.interp(both_s, upper_s, upper)
        if (edges[1] > edges[0]).any() and not np.array_equal(lower, upper, equal_nan=True):
            style = {"facecolor": colour, "edgecolor": colour, "linewidth": 0.5, "alpha": 0.28}
            axes.fill_between(both_s, *edges, label=band, **style)  # type: ignore[arg-type]
        # A value between two gaps would draw no line at all.
        for own_s, own in ((times_s, values), (lower_s, lower), (upper_s, upper)):
            missing = np.isnan(np.pad(own, 1, constant_values=np.nan))
            alone = missing[:-2] & missing[2:]
            axes.plot(own_s[alone], own[alone], ".", color=colour, markersize=2)
