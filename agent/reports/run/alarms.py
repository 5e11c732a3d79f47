"""Each alarm from when it was raised until it was gone, with who acknowledged it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from agent.reports.page import Page
from agent.reports.run.parts import UNKNOWN, long_table
from agent.reports.run.timeaxis import TimeAxis
from agent.store.reader import Span
from agent.values import Event
from agent.wording import duration

ALARM_EVENTS = ("alarm_raised", "alarm_acknowledged", "alarm_cleared", "alarm_shelved")

_LISTED_WITHOUT_SUMMARY = 10


@dataclass
class Episode:
    raised: Event
    cleared: Event | None = None
    acknowledged: Event | None = None
    shelved: list[Event] = field(default_factory=list)

    def seconds_in(self, span: Span) -> float:
        end_s = min(self.cleared.detected_s, span.end_unix_s) if self.cleared else span.end_unix_s
        return max(end_s - max(self.raised.detected_s, span.start_unix_s), 0.0)


def episodes(journal: Iterable[Event], span: Span) -> list[Episode]:
    """Those that touch the span. Give the whole journal: alarms outlast ranges and restarts."""
    latest: dict[tuple[str, str], Episode] = {}
    waiting: dict[tuple[str, str], list[Episode]] = {}  # one acknowledgement answers them all
    found: list[Episode] = []
    for event in journal:
        key = event.detector, event.channel
        episode = latest.get(key)
        if event.kind == "alarm_raised":
            if episode and not episode.cleared:  # its end was lost with the saved state
                episode.cleared = Event(event.time_s, event.time_s, *key, kind="lost")
            latest[key] = Episode(event)
            if event.detected_s <= span.end_unix_s:
                found.append(latest[key])
                waiting.setdefault(key, []).append(latest[key])
        elif event.kind == "alarm_acknowledged":
            for earlier in waiting.pop(key, []):
                earlier.acknowledged = event
        elif episode and event.kind == "alarm_cleared":
            episode.cleared = event
        elif episode and event.kind == "alarm_shelved":
            episode.shelved.append(event)
    return [e for e in found if not e.cleared or e.cleared.detected_s >= span.start_unix_s]


def write_alarms(page: Page, axis: TimeAxis, found: Sequence[Episode], *, live: bool) -> None:
    """Nobody acknowledges in a replay, so that column is only for `live` runs."""
    page.section("Alarms")
    if not found:
        page.text("There was no alarm.")
    width = 5 if live else 4
    if len(found) > _LISTED_WITHOUT_SUMMARY:
        header = ("Alarm", "Of", "Times", "Active in all", "Not acknowledged")
        page.table(header[:width], [row[:width] for row in _by_kind(axis, found)])
    rows = [
        (
            *(axis.moment(e.raised.detected_s), e.raised.channel, e.raised.detail),
            *(_lasted(e), _answer(axis, e)),
        )[:width]
        for e in found
    ]
    long_table(page, ("Raised", "Of", "Alarm", "Active", "Acknowledged")[:width], rows)


def _by_kind(axis: TimeAxis, found: Sequence[Episode]) -> list[tuple[object, ...]]:
    groups: dict[tuple[str, str], list[Episode]] = {}
    for episode in found:
        groups.setdefault((episode.raised.detector, episode.raised.channel), []).append(episode)
    return [
        (
            *(kind.replace("_", " "), subject, len(group)),
            duration(sum(episode.seconds_in(axis.span) for episode in group)),
            sum(not episode.acknowledged for episode in group),
        )
        for (kind, subject), group in sorted(groups.items(), key=lambda item: -len(item[1]))
    ]


def _lasted(episode: Episode) -> str:
    if not episode.cleared:
        return "not cleared"
    seconds = episode.cleared.detected_s - episode.raised.detected_s
    return UNKNOWN if episode.cleared.kind == "lost" else duration(seconds).replace(" ", "\xa0")


def _answer(axis: TimeAxis, episode: Episode) -> str:
    done = episode.acknowledged
    words = [f"{done.by or 'yes'}, {axis.moment(done.time_s)}" if done else "no"]
    words += [f"shelved by {event.by}, {axis.moment(event.time_s)}" for event in episode.shelved]
    return "; ".join(words)
