"""Puts the page together: a summary, each channel, alarms, notes and data quality."""

from collections.abc import Sequence
from importlib.metadata import version

from agent.export.caveats import changed_units, outages
from agent.reports.page import Page
from agent.reports.run.alarms import ALARM_EVENTS, Episode, episodes, write_alarms
from agent.reports.run.feed import SUMMARY_HEADER, FeedSection
from agent.reports.run.frames import RAW_S, History
from agent.reports.run.parts import long_table
from agent.reports.run.quality import Section, write_quality
from agent.reports.run.timeaxis import TimeAxis
from agent.reports.run.watched import SomSection, WatchedSection
from agent.store.reader import StoreReader
from agent.values import Event
from agent.wording import duration

_ROUTINE = ("note", "agent_start", "agent_stop")


def run_page(
    reader: StoreReader,
    axis: TimeAxis,
    title: str,
    recording_notes: Sequence[str] | None = None,
) -> Page:
    """`recording_notes` tell how a replayed file was read; a live run has None."""
    span, live = axis.span, recording_notes is None
    off_s = sum(end_s - start_s for start_s, end_s in outages(reader, span))
    history = History(reader, span, coarse=live and axis.seconds - off_s > RAW_S)
    events = [event for event in reader.events(span) if not event.kind.startswith("alarm_")]
    sections = _sections(history, [event for event in events if event.detector])
    alarms = episodes(reader.events_of(ALARM_EVENTS), span)

    page = Page(title, f"{duration(axis.seconds)}; {axis.period()}; cfbmon {version('cfbmon')}")
    for notice in changed_units(reader, span):
        page.notice(f"{notice}.")
    if off_s:
        page.notice(f"The agent was not running for {duration(off_s)} of this time.")
    if any(section.coverage.averaged for section in sections):
        why = "the range is long" if history.coarse else "raw rows of this time have aged out"
        page.notice(f"Minute averages are used, as {why}. Plots keep the extremes.")
    if feeds := [section for section in sections if isinstance(section, FeedSection)]:
        page.table(SUMMARY_HEADER, [feed.summary() for feed in feeds])
    if caveats := [caveat for feed in feeds for caveat in feed.caveats()]:
        page.notice(" ".join(caveats))
    page.text(_counts(events, alarms, live))
    for section in sections:
        section.write(page, axis)
    write_alarms(page, axis, alarms, live=live)
    if live:
        _write_notes(page, axis, events)
    write_quality(page, axis, history, sections)
    if recording_notes:
        page.table(["How the recording was read"], [[note] for note in recording_notes])
    return page


def _sections(history: History, findings: Sequence[Event]) -> list[Section]:
    detectors = history.reader.detectors(history.span)
    sections: list[Section] = []
    for channel in history.reader.channels(history.span):
        own = [event for event in findings if event.channel == channel.name]
        if channel.role == "scale":
            sections.append(FeedSection(history, channel.name, own))
        elif channel.role == "som":
            sections.append(SomSection(history, channel.name))
        else:
            scored = [name for name in detectors if name.startswith(f"{channel.name}/")]
            sections.append(WatchedSection(history, channel, own, scored))
    return sections


def _counts(events: Sequence[Event], alarms: Sequence[Episode], live: bool) -> str:
    def some(count: int, thing: str) -> str:
        return f"{count or 'no'} {thing}{'s' * (count != 1)}"

    kinds = [event.kind for event in events]
    words = some(len(alarms), "alarm")
    if live and (unanswered := sum(not episode.acknowledged for episode in alarms)):
        words += f" ({unanswered} not acknowledged)"
    for kind in ("blockage", "change", "note"):
        words += f", {some(kinds.count(kind), kind)}" * (kind in kinds)
    return f"{words[0].upper()}{words[1:]}."


def _write_notes(page: Page, axis: TimeAxis, events: Sequence[Event]) -> None:
    page.section("Notes and actions")
    notes = [(axis.moment(e.time_s), e.by, e.detail) for e in events if e.kind == "note"]
    long_table(page, ("Time", "By", "Note"), notes)
    if not notes:
        page.text("Nobody added a note.")
    actions = [
        (axis.moment(e.time_s), e.by or "the agent", e.channel, e.detail or e.kind)
        for e in events
        if not e.detector and e.kind not in _ROUTINE
    ]
    long_table(page, ("Time", "By", "Channel", "What"), actions, "The rest of the journal")
