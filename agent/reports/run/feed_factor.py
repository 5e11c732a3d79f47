"""A line's feed factor: over time, and against the hopper's level and the screw's speed."""

import math
from typing import TYPE_CHECKING

import numpy as np

from agent.reports.page import BLUE, GREY, Page
from agent.reports.run.coverage import Coverage
from agent.reports.run.frames import Frame
from agent.reports.run.parts import UNKNOWN, panels
from agent.reports.run.timeaxis import TimeAxis
from agent.reports.run.trace import Trace
from agent.store.reader import Span
from agent.wording import figure, percent, printable, with_uncertainty

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUANTITIES = ("feed_factor", "feed_factor_sd", "speed")
COLUMNS = {"factor_held": "feed_factor_quality = 'held'"}

_LEAST_POINTS, _MOST_POINTS = 5, 4000
_STEADY_SHARE = 0.05  # an axis spans at least this much of the factor, so that steady looks steady


class FeedFactorPlots:
    """Takes a scale's frames, with `QUANTITIES` and `COLUMNS` beside the ledger's."""

    def __init__(self, span: Span, speed_unit: str) -> None:
        self._speed_unit = printable(speed_unit)
        self._unit = f"kg/h per {self._speed_unit or 'unit'}"
        self._factor, self._speed = Trace("feed_factor", span), Trace("speed", span)
        self._coverage = Coverage(span)
        self._spacing_s = (span.end_unix_s - span.start_unix_s) / _MOST_POINTS or 1.0
        self._points = [np.empty((4, 0))]  # times, masses, speeds and factors
        self._last = (math.nan, math.nan)  # with its deviation

    def add(self, frame: Frame) -> None:
        factors, sds = frame.mean["feed_factor"], frame.mean["feed_factor_sd"]
        held = frame.mean["refilling" if frame.averaged else "factor_held"]
        self._coverage.add(frame, "feed_factor", held)
        self._factor.add(frame, 2 * np.nan_to_num(sds))
        self._speed.add(frame)
        if len(known := np.flatnonzero(np.isfinite(factors))):
            self._last = factors[known[-1]], sds[known[-1]]
        points = np.array([frame.times_s, frame.mean["mass_kg"], frame.mean["speed"], factors])
        # A factor that is held says nothing of the level and speed of that moment.
        points = points[:, np.isfinite(points).all(0) & ~(held > 0) & (frame.low["speed"] > 0)]
        self._points.append(points[:, np.diff(points[0] // self._spacing_s, prepend=-1) > 0])

    def write(self, page: Page, axis: TimeAxis) -> None:
        if not self._factor:
            if self._speed:
                page.text("The screw's speed is stored, but no feed factor was known in this time.")
            return
        caption = "The feed factor is the flow for one unit of the screw's speed."
        with panels(page, axis, self._coverage, caption, [1.0, 0.7]) as (above, below):
            if self._coverage.averaged:
                self._factor.draw_noisy(above, BLUE)
            else:
                self._factor.draw(above, BLUE, band="±2 sd")
            self._limit(above, self._factor.low, self._factor.high)
            self._speed.draw_noisy(below, BLUE)
            below.set_ylabel(self._speed_title())
        self._plot_against_level_and_speed(page, axis)
        (last, sd), seconds = self._last, self._coverage.seconds()
        row = (
            *map(figure, (self._factor.mean, self._factor.low, self._factor.high)),
            with_uncertainty(last, sd) if math.isfinite(sd) else figure(last),
            UNKNOWN if self._coverage.averaged else percent(seconds["good"] / axis.seconds),
        )
        header = ("Average", "Lowest", "Highest", "At the end", "Good")
        page.table(header, [row], f"Feed factor, {self._unit}")

    def _plot_against_level_and_speed(self, page: Page, axis: TimeAxis) -> None:
        times_s, masses_kg, speeds, factors = np.hstack(self._points)
        if len(times_s) < _LEAST_POINTS:
            return
        caption = (
            "The feed factor while it was measured, coloured by time. A slope tells how "
            "far a fixed factor would be off. Another fuel, or bridging, forms its own cluster."
        )
        with page.figure(caption, 3.0) as picture:
            pair = picture.subplots(1, 2, sharey=True)
            titles = ("mass in the hopper, kg", self._speed_title())
            for axes, values, title in zip(pair, (masses_kg, speeds), titles, strict=True):
                dots = axes.scatter(values, factors, 5, times_s, alpha=0.6, linewidths=0)
                axes.set_xlabel(title)
                axes.grid(visible=True, color=GREY)
            self._limit(pair[0], factors.min(), factors.max())
            bar = picture.colorbar(dots, ax=pair, pad=0.01)
            ticks_s = np.linspace(times_s[0], times_s[-1], 4).tolist()
            bar.set_ticks(ticks_s, labels=[axis.moment(time_s) for time_s in ticks_s])

    def _limit(self, axes: Axes, low: float, high: float) -> None:
        margin = max(0.1 * (high - low), (_STEADY_SHARE * abs(high) - (high - low)) / 2)
        if margin:
            axes.set_ylim(low - margin, high + margin)
        axes.set_ylabel(f"feed factor,\n{self._unit}")

    def _speed_title(self) -> str:
        return ", ".join(filter(None, ("speed", self._speed_unit)))
