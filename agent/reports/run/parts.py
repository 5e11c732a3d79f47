"""What the page's sections have in common."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from agent.reports.page import Page
from agent.reports.run.coverage import Coverage
from agent.reports.run.timeaxis import TimeAxis
from agent.values import Event

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNKNOWN = "–"
MOST_ROWS = 100  # of a table; a month has thousands of refills

_MOST_MARKS = 300
_PANEL_IN, _MARGINS_IN = 1.5, 0.8


def long_table(
    page: Page, header: Sequence[str], rows: Sequence[Sequence[object]], caption: str = ""
) -> None:
    if rows:
        page.table(header, rows[:MOST_ROWS], caption)
    if len(rows) > MOST_ROWS:
        page.text(
            f"These are the first {MOST_ROWS} of {len(rows):,}. A report of a shorter time shows "
            "the others, and the events as CSV have all that was journalled."
        )


def findings_table(page: Page, axis: TimeAxis, events: Sequence[Event], caption: str) -> None:
    rows = [
        (
            *(axis.moment(event.time_s), axis.moment(event.detected_s)),
            *(event.kind.replace("_", " "), event.detector, event.detail),
        )
        for event in events
    ]
    long_table(page, ("Onset", "Declared", "What", "Method", "Detail"), rows, caption)


@contextmanager
def panels(
    page: Page, axis: TimeAxis, coverage: Coverage, caption: str, heights: Sequence[float]
) -> Iterator[list[Axes]]:
    """Plots over one time axis, with one legend, and shaded where the channel was not good."""
    with page.figure(caption, _PANEL_IN * sum(heights) + _MARGINS_IN) as figure:
        grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        stack = list(grid[:, 0])
        yield stack
        plots = [axes for axes in stack if axes.lines]
        for axes in plots:
            axes.grid(visible=True)
            coverage.shade(axes, labelled=axes is plots[-1])
        axis.landmarks.draw(stack, axis.span)
        axis.label(stack[-1])
        figure.align_ylabels()
        if any(axes.get_legend_handles_labels()[0] for axes in stack):
            figure.legend(loc="outside upper center", ncols=9, columnspacing=1.2, handlelength=1.4)


def mark(axes: Axes, axis: TimeAxis, times_s: Sequence[float], colour: str, label: str) -> None:
    """Small triangles along the top of a plot, unless they would merge into a bar."""
    shown_s = [time_s for time_s in times_s if time_s >= axis.span.start_unix_s]
    if 0 < len(shown_s) <= _MOST_MARKS:
        top, along = [1.0] * len(shown_s), axes.get_xaxis_transform()
        axes.plot(
            shown_s, top, "v", color=colour, ms=5, clip_on=False, transform=along, label=label
        )
