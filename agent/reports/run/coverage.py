"""How far a channel could be trusted, and when: the time spent in each quality."""

from typing import TYPE_CHECKING

import numpy as np

from agent.reports.page import GREY, ORANGE
from agent.reports.run.frames import Frame
from agent.store.reader import Span
from detectors.results import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GOOD, HELD, UNUSABLE, MISSING = "good", "held", "invalid or warming up", "no data"

_PURPLE = "#8e5ba6"
_SLICES = 1300  # a pixel each


class Ribbon:
    """The share of each slice of time that something took."""

    def __init__(self, span: Span) -> None:
        self._edges_s = np.linspace(span.start_unix_s, span.end_unix_s, _SLICES + 1)
        self.seconds = np.zeros(_SLICES)

    def add(self, frame: Frame, shares: Floats) -> None:
        knots_s = np.maximum.accumulate(np.column_stack(frame.covers_s).ravel())
        lengths_s = np.diff(knots_s, prepend=knots_s[0])
        lengths_s[::2] = 0  # between the rows
        lengths_s[1::2] *= np.nan_to_num(shares)
        self.seconds += np.diff(np.interp(self._edges_s, knots_s, np.cumsum(lengths_s)))

    def rest(self, *others: Ribbon) -> None:
        """Take the time that the others leave."""
        self.seconds = (np.diff(self._edges_s) - sum(other.seconds for other in others)).clip(0)

    def shade(self, axes: Axes, colour: str, label: str = "", strength: float = 0.35) -> None:
        """Behind the plot. What took only a part of a pixel is paler, but stays visible."""
        from matplotlib.colors import to_rgb

        shares = (self.seconds / np.diff(self._edges_s).clip(1e-9)).clip(0, 1)
        if shares.max() < 1e-3:
            return
        pixels = np.column_stack([np.tile(to_rgb(colour), (_SLICES, 1)), strength * shares**0.5])
        limits = axes.get_ylim()
        extent = (self._edges_s[0], self._edges_s[-1], *limits)
        axes.imshow(pixels[None], extent=extent, aspect="auto", interpolation="nearest", zorder=0)
        axes.fill_between([], [], color=colour, alpha=strength, linewidth=0, label=label)
        axes.set_ylim(limits)


class Coverage:
    def __init__(self, span: Span) -> None:
        self._span = span
        self._ribbons = {quality: Ribbon(span) for quality in (GOOD, HELD, UNUSABLE)}
        self.samples = 0
        self.interval_s = 0.0
        self.averaged = False  # in any part

    def add(self, frame: Frame, usable: str, held: Floats | float = 0.0) -> None:
        """`usable` names a quantity that is there when the quality is good or held."""
        share = frame.count[usable] / frame.samples.clip(1)
        held = np.minimum(np.nan_to_num(held), share)
        for quality, shares in ((GOOD, share - held), (HELD, held), (UNUSABLE, 1 - share)):
            self._ribbons[quality].add(frame, shares)
        self.samples += int(frame.samples.sum())
        self.interval_s = frame.interval_s
        self.averaged |= frame.averaged

    def seconds(self) -> dict[str, float]:
        return {quality: float(ribbon.seconds.sum()) for quality, ribbon in self._all().items()}

    def good_share(self) -> float:
        """Of the whole time. A row stands for the time before it, so the last moments have none."""
        start_s, end_s = self._span
        covered_s = max(end_s - start_s - self.interval_s * (not self.averaged), 1e-9)
        return min(self.seconds()[GOOD] / covered_s, 1.0)

    def shade(self, axes: Axes, *, labelled: bool) -> None:
        """Call this once the plot has its limits."""
        ribbons = self._all()
        for quality, colour in ((HELD, ORANGE), (UNUSABLE, _PURPLE), (MISSING, GREY)):
            ribbons[quality].shade(axes, colour, quality if labelled else "")

    def _all(self) -> dict[str, Ribbon]:
        missing = Ribbon(self._span)
        missing.rest(*self._ribbons.values())
        return self._ribbons | {MISSING: missing}
