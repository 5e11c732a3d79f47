"""The section on test periods: a row for each, their differences, and their trends overlaid."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from agent.fields import FIELD
from agent.reports.page import COLOURS, Page
from agent.reports.periods import PeriodSummary, comparison, listing
from agent.reports.periods.burn import verb
from agent.reports.periods.moments import SLICES
from agent.reports.run.parts import UNKNOWN, long_table
from agent.reports.run.timeaxis import TimeAxis
from agent.wording import duration, printable, with_uncertainty

_OTHERS_A_TABLE = 2  # beside the first, so that it fits a printed page
_PLOTS_ACROSS, _PLOTS_A_FIGURE = 3, 12


def write_periods(page: Page, axis: TimeAxis, summaries: Sequence[PeriodSummary]) -> None:
    page.section("Test periods")
    names = [summary.period.name for summary in summaries]
    _tables(page, names, [dict(_course(axis, summary)) for summary in summaries])
    _tables(page, names, [dict(_burns(summary)) for summary in summaries], most_columns=4)
    _tables(page, names, [dict(_means(summary)) for summary in summaries])
    _tables(page, names, [{c: listing.constant(s, c) for c in s.constants} for s in summaries])
    for summary in summaries:
        start_s, end_s = summary.period.span
        beyond = start_s < axis.span.start_unix_s - 1 or end_s > axis.span.end_unix_s + 1
        remarks = listing.remarks(summary)
        remarks += ["it reaches beyond this page's time, and its row is for all of it"] * beyond
        if remarks:
            page.text(f"{summary.period.name}: {'; '.join(remarks)}.")
        if drifting := listing.drifting(summary):
            page.notice(f"Still drifting in {summary.period.name}: {', '.join(drifting)}.")
    page.text(listing.LEGEND)
    if len(summaries) > 1:
        _write_comparison(page, summaries)


def _write_comparison(page: Page, every: Sequence[PeriodSummary]) -> None:
    page.section("Periods compared")
    if len(summaries := every[: len(COLOURS)]) < len(every):
        page.text(f"These are the first {len(summaries)}. --period, repeated, chooses others.")
    rows, names = comparison.compare(summaries), [s.period.name for s in summaries]
    for others in itertools.batched(range(1, len(names)), _OTHERS_A_TABLE, strict=False):
        header = ["", names[0], *(t for k in others for t in (names[k], "Difference"))]
        table = []
        for row in rows:
            means = [
                v.words() + " (drifting)" * bool(v.drift) if v else UNKNOWN for v in row.values
            ]
            cells = [means[0], *(c for k in others for c in (means[k], row.difference_words(k)))]
            table.append([row.label, *map(_whole, cells)])
        for name, held in comparison.constant_rows(summaries):
            table.append([name, held[0], *(cell for k in others for cell in (held[k], ""))])
        page.table(header, table)
    page.text(f"Each difference is from {names[0]}. {comparison.LEGEND}")
    for caveat in comparison.caveats(summaries):
        page.notice(f"{caveat}.")
    drawn = [row for row in rows if row.extremes]
    for some in itertools.batched(drawn, _PLOTS_A_FIGURE, strict=False):
        _overlay(page, summaries, some)


def _overlay(
    page: Page, summaries: Sequence[PeriodSummary], rows: Sequence[comparison.Compared]
) -> None:
    down = math.ceil(len(rows) / _PLOTS_ACROSS)
    with page.figure("Each period from its own start.", 1.7 * down + 0.7) as figure:
        plots = [figure.add_subplot(down, _PLOTS_ACROSS, k + 1) for k in range(len(rows))]
        for axes, row in zip(plots, rows, strict=True):
            for summary, value, colour in zip(summaries, row.values, COLOURS, strict=False):
                minutes = (np.arange(SLICES) + 0.5) / SLICES * summary.seconds / 60
                course = value.course(SLICES) if value else np.full(SLICES, np.nan)
                axes.plot(minutes, course, ".-", markersize=2, color=colour)
            axes.set_title(printable(row.label), loc="left")
            axes.set_xlim(0, max(summary.seconds for summary in summaries) / 60)
            axes.grid(visible=True)
        figure.supxlabel("minutes into the period", fontsize="medium")
        names = [printable(summary.period.name) for summary in summaries]
        figure.legend(plots[0].lines, names, loc="outside upper center", ncols=4)


def _course(axis: TimeAxis, summary: PeriodSummary) -> Iterator[tuple[str, str]]:
    yield "Start", axis.moment(summary.period.span.start_unix_s)
    yield "Lasted", _whole(duration(summary.seconds))
    for bed in summary.of_role("pressure"):
        yield f"Bed, {bed.channel.name}", bed.conditions.words(summary.seconds)
    yield "Alarms", listing.alarms(summary)
    yield "Good data", _whole(listing.good_data(summary))


def _burns(summary: PeriodSummary) -> Iterator[tuple[str, str]]:
    for scale in summary.of_role("scale"):
        yield f"{scale.channel.name} {verb(scale.channel)}, kg", _whole(listing.burned(scale))
        yield f"{scale.channel.name} flow, kg/h", _whole(listing.mean_flow(summary, scale))
    if flow := summary.fuel_flow:
        yield "all fuel, kg/h", _whole(with_uncertainty(*flow))


def _means(summary: PeriodSummary) -> Iterator[tuple[str, str]]:
    for each in summary.channels:
        channel = each.channel
        for name, moments in each.values.items():
            if name in listing.SHOWN and name != "flow_kg_h" and moments:
                unit = FIELD[name].unit_for(channel.unit, channel.input_unit)
                title = ", ".join(filter(None, (listing.title(channel, name), unit)))
                yield title, _whole(listing.mean_and_spread(moments))


def _tables(
    page: Page, names: Sequence[str], rows: Sequence[dict[str, str]], most_columns: int = 5
) -> None:
    """As many as it takes to fit a printed page. A period may lack a channel that others have."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    tables = math.ceil(len(titles) / most_columns)
    columns = math.ceil(len(titles) / tables) if tables else 1  # so that none is nearly empty
    for first in range(0, len(titles), columns):
        shown = titles[first : first + columns]
        cells = [
            [name, *(row.get(title, UNKNOWN) for title in shown)]
            for name, row in zip(names, rows, strict=True)
        ]
        long_table(page, ["Period", *shown], cells)


def _whole(words: str) -> str:
    """Kept on one line."""
    return words.replace(" ", "\xa0")
