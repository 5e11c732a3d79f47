"""Puts the page together: a summary, test periods, each channel, alarms, notes and data quality."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from agent.export.caveats import changed_units, outages, wrong_clocks
from agent.reports.page import Page
from agent.reports.periods import summarize
from agent.reports.run.alarms import write_alarms
from agent.reports.run.feed import FeedSection
from agent.reports.run.frames import RAW_S, History
from agent.reports.run.landmarks import Landmarks
from agent.reports.run.parts import long_table
from agent.reports.run.periods import write_periods
from agent.reports.run.quality import Section, write_quality
from agent.reports.run.summary import write_summary
from agent.reports.run.taps import beds_of, write_bed
from agent.reports.run.timeaxis import TimeAxis
from agent.reports.run.watched import SomSection, WatchedSection
from agent.store.episodes import ALARM_EVENTS, episodes
from agent.store.periods import Period, overlapping, stored_periods
from agent.store.reader import StoreReader
from agent.values import Event
from agent.version import version
from agent.wording import duration

_ROUTINE = ("note", "agent_start", "agent_stop", "channel_added", "channel_removed")
_MOST_CONFIGURATIONS = 20


def run_page(
    reader: StoreReader,
    axis: TimeAxis,
    title: str,
    recording_notes: Sequence[str] | None = None,
    noises_kg: Mapping[str, float] | None = None,
    periods: Sequence[Period] = (),
) -> Page:
    """`recording_notes` tell how a replayed file was read; a live run has None.

    `noises_kg` are what the scales' methods found. The store does not keep that.
    `periods` are those to show; by default, all that touch the page's time.
    """
    span, live = axis.span, recording_notes is None
    off_s = sum(end_s - start_s for start_s, end_s in outages(reader, span))
    history = History(reader, span, coarse=live and axis.seconds - off_s > RAW_S)
    events = [event for event in reader.events(span) if not event.kind.startswith("alarm_")]
    sections = _sections(history, [event for event in events if event.detector], noises_kg or {})
    alarms = episodes(reader.events_of(ALARM_EVENTS), span)
    periods = periods or overlapping(stored_periods(reader), span)
    landmarks = Landmarks(reader.notes(span), sorted(periods, key=lambda period: period.span))
    axis = replace(axis, landmarks=landmarks)
    infos = [reader.info(run) for run in reader.runs_in(span)]

    rig = ", ".join(dict.fromkeys(info.name for info in infos if info.name))
    about = (rig, duration(axis.seconds), axis.period(), f"cfbmon {version()}")
    page = Page(title, "; ".join(filter(None, about)))
    write_summary(page, axis, sections, events, alarms, live=live)
    for notice in changed_units(reader, span):
        page.notice(f"{notice}.")
    for notice in wrong_clocks(reader, span):
        page.notice(f"Times are uncertain: {notice}.")
    if off_s:
        page.notice(f"The agent was not running for {duration(off_s)} of this time.")
    if any(section.coverage.averaged for section in sections):
        why = "the range is long" if history.coarse else "raw rows of this time have aged out"
        page.notice(f"Minute averages are used, as {why}. Plots keep the extremes.")
    if periods:
        write_periods(page, axis, summarize(reader, periods))
    _write_channels(page, axis, sections)
    write_alarms(page, axis, alarms, live=live)
    if live:
        _write_journal(page, axis, events)
    write_quality(page, axis, history, sections)
    if recording_notes:
        page.table(["How the recording was read"], [[note] for note in recording_notes])
    _write_configurations(page, axis, reader)
    return page


def _sections(
    history: History, findings: Sequence[Event], noises_kg: Mapping[str, float]
) -> list[Section]:
    detectors = history.reader.detectors(history.span)
    sections: list[Section] = []
    for channel in history.reader.channels(history.span):
        own = [event for event in findings if event.channel == channel.name]
        if channel.role == "scale":
            sections.append(FeedSection(history, channel.name, own, noises_kg.get(channel.name)))
        elif channel.role == "som":
            sections.append(SomSection(history, channel.name))
        else:
            scored = [name for name in detectors if name.startswith(f"{channel.name}/")]
            sections.append(WatchedSection(history, channel, own, scored))
    return sections


def _write_channels(page: Page, axis: TimeAxis, sections: Sequence[Section]) -> None:
    """The taps of a bed come together, where the first of them stands."""
    beds = beds_of(section for section in sections if isinstance(section, WatchedSection))
    for section in sections:
        bed = section.bed_name if isinstance(section, WatchedSection) else ""
        if not bed:
            section.write(page, axis)
        elif section is beds[bed][0]:
            write_bed(page, axis, bed, beds[bed])
            for tap in beds[bed]:
                tap.write(page, axis)


def _write_journal(page: Page, axis: TimeAxis, events: Sequence[Event]) -> None:
    page.section("Notes and actions")
    notes = [
        (number, axis.moment(note.time_s), note.by, note.detail)
        for number, note in enumerate(axis.landmarks.notes, 1)
    ]
    long_table(page, ("No.", "Time", "By", "Note"), notes)
    if not notes:
        page.text("Nobody added a note.")
    actions = [
        (axis.moment(e.time_s), e.by or "the agent", e.channel, e.kind.replace("_", " "), e.detail)
        for e in events
        if (not e.detector or not e.channel) and e.kind not in _ROUTINE
    ]
    header = ("Time", "By", "Channel", "What", "Detail")
    long_table(page, header, actions, "The rest of the journal")


def _write_configurations(page: Page, axis: TimeAxis, reader: StoreReader) -> None:
    """Each that held in the page's time, with the code that ran it."""
    held: list[tuple[float, str, str]] = []
    for run in reader.runs_in(axis.span):
        info = reader.info(run)
        code = f"cfbmon {info.version}" + f", build {info.build}" * bool(info.build)
        for time_s, text in reader.configurations(run, *run.part(axis.span)):
            if not held or held[-1][1:] != (code, text):
                held.append((run.start_unix_s + time_s, code, text))
    if held:
        page.section("Configuration")
    if len(held) > _MOST_CONFIGURATIONS:
        page.text(f"These are the last {_MOST_CONFIGURATIONS} of {len(held):,}.")
    for unix_s, code, text in held[-_MOST_CONFIGURATIONS:]:
        page.listing(f"From {axis.moment(unix_s)}, with {code}", text)
