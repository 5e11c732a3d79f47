"""What the page opens with: fuel, the bed, alarms and data in a few lines, then the periods."""

import math
from collections import Counter
from collections.abc import Sequence

from agent.reports.page import Page
from agent.reports.periods import listing
from agent.reports.run.feed import SUMMARY_HEADER, FeedSection
from agent.reports.run.periods import write_periods as write_periods  # released here
from agent.reports.run.quality import Section
from agent.reports.run.taps import bed_summaries
from agent.reports.run.timeaxis import TimeAxis
from agent.reports.run.watched import WatchedSection
from agent.store.episodes import Episode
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
    fuels, others = [f for f in feeds if f.fuel], [f for f in feeds if not f.fuel]
    watched = [section for section in sections if isinstance(section, WatchedSection)]
    kinds = Counter(event.kind for event in events)
    kinds["note"] = len(axis.landmarks.notes)
    facts = [
        ("Fuel burned", _amount(axis, fuels)),
        *((f"Fed, {feed.name}", _amount(axis, [feed])) for feed in others),
        *((f"Bed, {name}", words) for name, words in bed_summaries(watched, axis).items()),
        ("Alarms", _alarms(alarms, live)),
        ("Good data", _good_data(axis, sections)),
        ("Journal", ", ".join(_some(kinds[kind], kind) for kind in _COUNTED if kinds[kind])),
    ]
    page.facts((name, words) for name, words in facts if words)
    for lines, title in ((fuels, "Burned, kg"), (others, "Fed, kg")):
        if lines:
            header = (SUMMARY_HEADER[0], title, *SUMMARY_HEADER[2:])
            page.table(header, [feed.summary() for feed in lines])
    if caveats := [caveat for feed in feeds for caveat in feed.caveats()]:
        page.notice(" ".join(caveats))


def _amount(axis: TimeAxis, feeds: Sequence[FeedSection]) -> str:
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
    if live and (unanswered := sum(not episode.latest.acknowledged for episode in alarms)):
        words += f" ({unanswered} not acknowledged)"
    return f"{words}: {listing.named_alarms(counts, _NAMED_ALARMS)}"


def _good_data(axis: TimeAxis, sections: Sequence[Section]) -> str:
    shares = {section.name: section.coverage.good_share() for section in sections}
    return listing.least_share(shares) if shares and axis.seconds else ""


def _some(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"
