"""The section on data quality."""

from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from agent.export.caveats import outages
from agent.reports.page import Page
from agent.reports.run.coverage import Coverage
from agent.reports.run.frames import History
from agent.reports.run.parts import UNKNOWN, long_table
from agent.reports.run.timeaxis import TimeAxis
from agent.wording import duration, figure


class Section(Protocol):
    """One channel's part of the page."""

    name: str
    coverage: Coverage

    def write(self, page: Page, axis: TimeAxis) -> None: ...


def write_quality(
    page: Page, axis: TimeAxis, history: History, sections: Sequence[Section]
) -> None:
    page.section("Data quality")
    header = ("Channel", "Rows", "Every", "Good", "Held", "Invalid, warming", "No data")
    rows = [_row(section, axis.seconds) for section in sections]
    page.table(header, rows, "Shares of the whole time")
    if any(section.coverage.averaged for section in sections):
        page.text(
            "In minute averages only refills count as held, and a pressure's invalid time counts "
            "as no data."
        )
    stops = [
        (axis.moment(start_s), axis.moment(end_s), duration(end_s - start_s))
        for start_s, end_s in outages(history.reader, history.span)
    ]
    long_table(page, ("From", "To", "Lasted"), stops, "The agent was not running")
    if not history.coarse:
        faults = Counter(
            (channel.name, fault)
            for channel in history.reader.channels(history.span)
            if channel.role == "scale"
            for _, fault in history.reader.rows("readings", channel.name, ["fault"], history.span)
            if fault
        )
        counted = [(*key, f"{count:,}") for key, count in faults.most_common()]
        long_table(page, ("Scale", "Fault", "Readings"), counted, "Faults that scales reported")


def _row(section: Section, whole_s: float) -> Sequence[str]:
    coverage = section.coverage
    every = f"{float(figure(coverage.interval_s, 2)):g}\xa0s" if coverage.samples > 1 else UNKNOWN
    shares = (
        _percent(seconds / whole_s) if whole_s >= coverage.interval_s else UNKNOWN
        for seconds in coverage.seconds().values()
    )
    return section.name, f"{coverage.samples:,}", every, *shares


def _percent(share: float) -> str:
    return f"{100 * share:z.1f}\xa0%"
