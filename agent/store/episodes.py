"""Each alarm as the journal tells it, from when it was raised until it was gone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from agent.store.reader import Span
from agent.values import Event

_NEW_SETTINGS = ("reload", "agent_start")
_SOON_S = 10.0  # after those, an alarm that they enable has been announced

ALARM_EVENTS = (
    *("alarm_raised", "alarm_spread", "alarm_acknowledged", "alarm_cleared", "alarm_shelved"),
    *_NEW_SETTINGS,
)


@dataclass
class Episode:
    raised: Event
    cleared: Event | None = None
    acknowledged: Event | None = None
    shelved: list[Event] = field(default_factory=list)
    # Each time that it needed acknowledging anew: it spread to a further tap, or was enabled again.
    renewals: list[Episode] = field(default_factory=list)

    @property
    def latest(self) -> Episode:
        """Its last words, and whether those were acknowledged."""
        return self.renewals[-1] if self.renewals else self

    def seconds_in(self, span: Span) -> float:
        end_s = min(self.cleared.detected_s, span.end_unix_s) if self.cleared else span.end_unix_s
        return max(end_s - max(self.raised.detected_s, span.start_unix_s), 0.0)


def episodes(journal: Iterable[Event], span: Span) -> list[Episode]:
    """Those that touch the span. Give the whole journal: alarms outlast ranges and restarts."""
    latest: dict[tuple[str, str], Episode] = {}
    waiting: dict[tuple[str, str], list[Episode]] = {}  # one acknowledgement answers them all
    found: list[Episode] = []
    settings_s = -math.inf
    for event in journal:
        key = event.detector, event.channel
        episode = latest.get(key)
        if event.kind in _NEW_SETTINGS:
            settings_s = event.detected_s
        elif event.kind in ("alarm_raised", "alarm_spread"):
            new, standing = Episode(event), episode if episode and not episode.cleared else None
            if standing and _renews(event, settings_s):
                home = standing.renewals
            else:
                if standing:  # its end was lost with the saved state
                    standing.cleared = Event(event.time_s, event.time_s, *key, kind="lost")
                latest[key], home = new, found
            if event.detected_s <= span.end_unix_s:
                home.append(new)
                waiting.setdefault(key, []).append(new)
        elif event.kind == "alarm_acknowledged":
            for earlier in waiting.pop(key, []):
                earlier.acknowledged = event
        elif episode and event.kind == "alarm_cleared":
            episode.cleared = event
        elif episode and event.kind == "alarm_shelved":
            episode.shelved.append(event)
    return [e for e in found if not e.cleared or e.cleared.detected_s >= span.start_unix_s]


def _renews(event: Event, settings_s: float) -> bool:
    """An alarm that is enabled again is raised at once, where a new one has an earlier onset."""
    announced = event.time_s == event.detected_s <= settings_s + _SOON_S
    return announced or event.kind == "alarm_spread"
