"""The section on alarms: how long each stood, and who acknowledged it."""

from collections.abc import Iterator, Sequence

from agent.reports.page import Page
from agent.reports.run.parts import UNKNOWN, long_table
from agent.reports.run.timeaxis import TimeAxis
from agent.store.episodes import ALARM_EVENTS as ALARM_EVENTS  # these three were released here
from agent.store.episodes import Episode as Episode
from agent.store.episodes import episodes as episodes
from agent.wording import duration

_LISTED_WITHOUT_SUMMARY = 10
_RENEWALS = {"alarm_spread": "spread to a further tap", "alarm_raised": "enabled again"}


def write_alarms(page: Page, axis: TimeAxis, found: Sequence[Episode], *, live: bool) -> None:
    """Nobody acknowledges in a replay, so that column is only for `live` runs."""
    page.section("Alarms")
    if not found:
        page.text("There was no alarm.")
    width = 5 if live else 4
    if len(found) > _LISTED_WITHOUT_SUMMARY:
        header = ("Alarm", "Of", "Times", "Active in all", "Not acknowledged")
        page.table(header[:width], [row[:width] for row in _by_kind(axis, found)])
    rows = [row[:width] for episode in found for row in _rows(axis, episode)]
    long_table(page, ("Raised", "Of", "Alarm", "Active", "Acknowledged")[:width], rows)


def _rows(axis: TimeAxis, episode: Episode) -> Iterator[tuple[str, ...]]:
    for each in (episode, *episode.renewals):
        event, answer = each.raised, _answer(axis, each)
        active = _lasted(each) if each is episode else _RENEWALS[event.kind]
        yield axis.moment(event.detected_s), event.channel, event.detail, active, answer


def _by_kind(axis: TimeAxis, found: Sequence[Episode]) -> list[tuple[object, ...]]:
    groups: dict[tuple[str, str], list[Episode]] = {}
    for episode in found:
        groups.setdefault((episode.raised.detector, episode.raised.channel), []).append(episode)
    return [
        (
            *(kind.replace("_", " "), subject, len(group)),
            duration(sum(episode.seconds_in(axis.span) for episode in group)),
            sum(not episode.latest.acknowledged for episode in group),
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
