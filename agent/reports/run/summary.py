"""What the page opens with: fuel, the bed, alarms and data in a few lines, then the periods."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from agent.reports.page import Page
from agent.reports.periods import PeriodSummary, listing
from agent.reports.run.alarms import Episode
from agent.reports.run.feed import SUMMARY_HEADER, FeedSection
from agent.reports.run.parts import UNKNOWN, long_table
from agent.reports.run.quality import Section
from agent.reports.run.timeaxis import TimeAxis
from agent.reports.run.watched import WatchedSection
from agent.values import Event
from agent.wording import duration, with_uncertainty
from detectors.massflow.base import SECONDS_PER_HOUR

_NAMED_ALARMS = 5
_COUNTED = ("blockage", "change", "note")


def write_summary(
    page: Page,
    axis: TimeAxis,
    sections: Sequence[Section],
    events: Sequence[Event],
    alarms: Sequence[Episode],
    *,
    live: bool,
) -> None:
    feeds = [section for section in sections if isinstance(section, FeedSection)]
    watched = [section for section in sections if isinstance(section, WatchedSection)]
    kinds = Counter(event.kind for event in events)
    facts = [
        ("Fuel burned", _fuel(axis, feeds)),
        *((f"Bed, {each.name}", each.bed.summary(axis)) for each in watched if each.bed),
        ("Alarms", _alarms(alarms, live)),
        ("Good data", _good_data(axis, sections)),
        ("Journal", ", ".join(_some(kinds[kind], kind) for kind in _COUNTED if kinds[kind])),
    ]
    page.facts((name, words) for name, words in facts if words)
    if feeds:
        page.table(SUMMARY_HEADER, [feed.summary() for feed in feeds])
    if caveats := [caveat for feed in feeds for caveat in feed.caveats()]:
        page.notice(" ".join(caveats))


def write_periods(page: Page, axis: TimeAxis, summaries: Sequence[PeriodSummary]) -> None:
    page.section("Test periods")
    names = [summary.period.name for summary in summaries]
    _tables(page, names, [dict(_course(axis, summary)) for summary in summaries])
    _tables(page, names, [dict(_burns(summary)) for summary in summaries], most_columns=4)
    _tables(page, names, [dict(_means(summary)) for summary in summaries])
    for summary in summaries:
        start_s, end_s = summary.period.span
        beyond = start_s < axis.span.start_unix_s - 1 or end_s > axis.span.end_unix_s + 1
        remarks = listing.remarks(summary)
        remarks += ["it reaches beyond this page's time, and its row is for all of it"] * beyond
        if remarks:
            page.text(f"{summary.period.name}: {'; '.join(remarks)}.")
    page.text(listing.LEGEND)


def _fuel(axis: TimeAxis, feeds: Sequence[FeedSection]) -> str:
    own = [feed for feed in feeds if not feed.twin]
    if not (burns := [feed.burn for feed in own if feed.burn]):
        return "unknown, as no weight could be trusted" if feeds else ""
    kg, sd_kg = sum(burn.kg for burn in burns), math.hypot(*(burn.sd_kg for burn in burns))
    hours = axis.seconds / SECONDS_PER_HOUR
    words = f"{with_uncertainty(kg, sd_kg)} kg in {duration(axis.seconds)}"
    words += f", a mean flow of {with_uncertainty(kg / hours, sd_kg / hours)} kg/h"
    lacking = ", ".join(feed.name for feed in feeds if feed.twin or not feed.burn)
    return f"{words}, not counting {lacking}" if lacking else words


def _alarms(alarms: Sequence[Episode], live: bool) -> str:
    if not alarms:
        return "none"
    counts = Counter((episode.raised.channel, episode.raised.detector) for episode in alarms)
    words = str(len(alarms))
    if live and (unanswered := sum(not episode.acknowledged for episode in alarms)):
        words += f" ({unanswered} not acknowledged)"
    return f"{words}: {listing.named_alarms(counts, _NAMED_ALARMS)}"


def _good_data(axis: TimeAxis, sections: Sequence[Section]) -> str:
    shares = {section.name: section.coverage.good_share() for section in sections}
    return listing.least_share(shares) if shares and axis.seconds else ""


def _some(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def _course(axis: TimeAxis, summary: PeriodSummary) -> Iterator[tuple[str, str]]:
    yield "Start", axis.moment(summary.period.span.start_unix_s)
    yield "Lasted", _whole(duration(summary.seconds))
    for bed in summary.of_role("pressure"):
        yield f"Bed, {bed.channel.name}", bed.conditions.words(summary.seconds)
    yield "Alarms", listing.alarms(summary)
    yield "Good data", _whole(listing.good_data(summary))


def _burns(summary: PeriodSummary) -> Iterator[tuple[str, str]]:
    for scale in summary.of_role("scale"):
        yield f"{scale.channel.name} burned, kg", _whole(listing.burned(scale))
        yield f"{scale.channel.name} flow, kg/h", _whole(listing.mean_flow(summary, scale))


def _means(summary: PeriodSummary) -> Iterator[tuple[str, str]]:
    for each in summary.channels:
        name, unit = each.channel.name, each.channel.unit
        titles = {
            "feed_factor": f"{name} feed factor",
            "mean": f"{name} mean, {unit}",
            "sd": f"{name} fluctuation, {unit}",
            "mean_hz": f"{name} frequency, Hz",
            "value": f"{name}, {unit}",
        }
        for quantity, moments in each.values.items():
            if quantity in titles and moments:
                yield titles[quantity].removesuffix(", "), _whole(listing.mean_and_spread(moments))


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
