"""The states of the alarms, after ISA-18.2.

A condition is present, absent or unknown, and only absent ends an alarm. Not to have found it is
not enough: its channel must have evidence that rules it out.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from msgspec import Struct, structs

from agent.alarms.table import FAULT_ALARMS, MOMENTARY_ALARMS, AlarmKind
from agent.errors import InputError
from agent.values import Alarm, AlarmState, Event, Priority
from agent.wording import duration

Key = tuple[str, str]  # kind and subject


@dataclass(slots=True)
class Conditions:
    """What one step found."""

    present: dict[Key, str] = field(default_factory=dict)  # each with its detail
    unknown: dict[str, str] = field(default_factory=dict)  # subject with no value -> its device
    # For an alarm of a whole bed: the taps that it names, each with the kind that it has found.
    taps: dict[Key, dict[str, str]] = field(default_factory=dict)


class Entry(Struct):
    """An alarm that is not simply normal."""

    kind: str
    subject: str
    detail: str = ""
    since_s: float = 0.0
    active: bool = False
    acknowledged: bool = True
    shelved_until_s: float | None = None
    differs_since_s: float | None = None  # the condition has disagreed with `active` since then
    taps: dict[str, str] = {}  # as in `Conditions`
    announced: bool = True  # False once it has stood while its kind was disabled
    journalled: bool = True  # as raised, so that its end belongs in the journal too

    def shifted(self, by_s: float) -> Entry:
        """A copy with its times moved to another run's clock."""
        until_s = None if self.shelved_until_s is None else self.shelved_until_s + by_s
        return structs.replace(
            self, since_s=self.since_s + by_s, shelved_until_s=until_s, differs_since_s=None
        )


class AlarmBoard:
    """Each method returns the lines for the journal."""

    def __init__(self, kinds: Mapping[str, AlarmKind], grace_s: float) -> None:
        self._kinds, self._grace_s = kinds, grace_s
        self._entries: dict[Key, Entry] = {}
        self._unknown: dict[str, str] = {}

    def update(
        self, now_s: float, conditions: Conditions, ruled_out: Callable[[Key], bool] | None = None
    ) -> list[Event]:
        """Without `ruled_out`, any condition that is not present counts as absent."""
        self._unknown = conditions.unknown
        for key in conditions.present:
            if key not in self._entries:
                self._entries[key] = Entry(*key)
        events = []
        for key, entry in list(self._entries.items()):
            if entry.shelved_until_s is not None and now_s >= entry.shelved_until_s:
                events += self.shelve(now_s, key, 0, by="")
            if present := key in conditions.present:
                entry.detail = conditions.present[key] or entry.detail
                events += self._spread(now_s, entry, conditions.taps.get(key, {}))
            events += self._announce(now_s, entry)
            no_value = self._kinds[entry.kind].dependent and entry.subject in self._unknown
            if no_value or (not present and ruled_out and not ruled_out(key)):
                entry.differs_since_s = None
            else:
                events += self._follow(now_s, entry, present=present)
            waiting = entry.differs_since_s is not None or entry.shelved_until_s is not None
            if entry.acknowledged and not entry.active and not waiting:
                del self._entries[key]
        return events

    def acknowledge(self, now_s: float, key: Key | None, by: str) -> list[Event]:
        """Acknowledge one alarm, or all that are unacknowledged."""
        entries = [self._find(key)] if key else self._entries.values()
        waiting = [entry for entry in entries if self._view(now_s, entry).needs_acknowledging]
        if not waiting:
            raise InputError("there is nothing to acknowledge")
        for entry in waiting:
            entry.acknowledged = True
        return [self._event(now_s, entry, "alarm_acknowledged", by) for entry in waiting]

    def shelve(self, now_s: float, key: Key, seconds: float, by: str) -> list[Event]:
        """Silence an alarm for a time. If it is active afterwards, it is unacknowledged again."""
        entry = self._find(key)
        if seconds:
            entry.shelved_until_s = now_s + seconds
            return [self._event(now_s, entry, "alarm_shelved", by, f"for {duration(seconds)}")]
        if entry.shelved_until_s is None:
            raise InputError("that alarm is not shelved")
        entry.shelved_until_s, entry.acknowledged = None, not entry.active
        return [self._event(now_s, entry, "alarm_unshelved", by)]

    def alarms(self, now_s: float) -> list[Alarm]:
        views = (self._view(now_s, entry) for entry in self._entries.values())
        return sorted((view for view in views if view.state is not AlarmState.NORMAL), key=_urgency)

    def standing(self) -> Iterator[Key]:
        """The kind of each active alarm, with its subject or with each tap that it names."""
        for entry in self._entries.values():
            if entry.active:
                yield from ((entry.kind, name) for name in entry.taps or [entry.subject])

    def take_over(self, old: AlarmBoard) -> None:
        """Go on with another board's alarms, under this one's priorities and delays."""
        self._entries, self._unknown = old._entries, old._unknown

    def save(self, now_s: float) -> list[Entry]:
        return [entry.shifted(-now_s) for entry in self._entries.values()]

    def restore(self, entries: list[Entry], saved_at_s: float) -> None:
        for entry in entries:
            if entry.kind in self._kinds:
                self._entries[entry.kind, entry.subject] = entry.shifted(saved_at_s)

    def _spread(self, now_s: float, entry: Entry, taps: dict[str, str]) -> list[Event]:
        """A further tap needs acknowledging anew, or one blocked tap would hide a real fade."""
        further, entry.taps = taps.items() - entry.taps.items(), taps
        announced = entry.active and self._kinds[entry.kind].enabled
        if not (further and announced) or entry.kind in MOMENTARY_ALARMS:
            return []
        entry.acknowledged = False
        return [self._event(now_s, entry, "alarm_spread", why=entry.detail)]

    def _announce(self, now_s: float, entry: Entry) -> list[Event]:
        """An alarm that is enabled again is news, whoever has seen it before."""
        enabled = self._kinds[entry.kind].enabled
        news, entry.announced = enabled and not entry.announced, enabled
        if not (news and entry.active):
            return []
        entry.acknowledged, entry.journalled = False, True
        return [self._event(now_s, entry, "alarm_raised")]

    def _follow(self, now_s: float, entry: Entry, *, present: bool) -> list[Event]:
        """Let `active` follow the condition, once that has lasted its delay."""
        kind = self._kinds[entry.kind]
        if present == entry.active:
            entry.differs_since_s = None
            return []
        if entry.differs_since_s is None:
            entry.differs_since_s = now_s
        onset_s = entry.differs_since_s
        if now_s - onset_s < (kind.on_delay_s if present else kind.off_delay_s):
            return []
        if now_s < self._grace_s and not kind.at_once:
            return []
        entry.active, entry.differs_since_s = present, None
        if present:
            entry.since_s, entry.acknowledged = now_s, not kind.enabled
            entry.journalled = kind.enabled
        if not entry.journalled:
            return []
        event = self._event(now_s, entry, "alarm_raised" if present else "alarm_cleared")
        return [structs.replace(event, time_s=onset_s)]

    def _find(self, key: Key) -> Entry:
        if key not in self._entries:
            raise InputError(f"there is no alarm {key[0]!r} on {key[1]!r} now")
        return self._entries[key]

    def _state(self, entry: Entry) -> AlarmState:
        kind = self._kinds[entry.kind]
        if not kind.enabled:
            return AlarmState.OUT_OF_SERVICE if entry.active else AlarmState.NORMAL
        if entry.shelved_until_s is not None:
            return AlarmState.SHELVED
        if not entry.active:
            return AlarmState.NORMAL if entry.acknowledged else AlarmState.RETURNED
        if self._has_cause(entry):
            return AlarmState.SUPPRESSED
        return AlarmState.ACKNOWLEDGED if entry.acknowledged else AlarmState.UNACKNOWLEDGED

    def _has_cause(self, entry: Entry) -> bool:
        """Whether another alarm says why this one cannot be judged."""
        if entry.kind in FAULT_ALARMS:
            graver = FAULT_ALARMS[: FAULT_ALARMS.index(entry.kind)]
        elif self._kinds[entry.kind].dependent:
            graver = FAULT_ALARMS
        else:
            return False
        causes = [("device_lost", self._unknown.get(entry.subject, ""))]
        causes += [(kind, entry.subject) for kind in graver]
        return any(key in self._entries and self._entries[key].active for key in causes)

    def _view(self, now_s: float, entry: Entry) -> Alarm:
        kind = self._kinds[entry.kind]
        return Alarm(
            kind=entry.kind,
            subject=entry.subject,
            state=self._state(entry),
            priority=kind.priority,
            message=kind.message,
            detail=entry.detail,
            advice=kind.advice,
            since_s=entry.since_s,
            shelved_for_s=(entry.shelved_until_s or now_s) - now_s,
            taps=tuple(entry.taps),
        )

    def _event(self, now_s: float, entry: Entry, what: str, by: str = "", why: str = "") -> Event:
        why = entry.detail if what == "alarm_raised" else why
        words = self._kinds[entry.kind].message + (f": {why}" if why else "")
        return Event(now_s, now_s, entry.subject, entry.kind, what, words, by)


def _urgency(alarm: Alarm) -> tuple[int, int, float]:
    return (
        list(AlarmState).index(alarm.state),
        -list(Priority).index(alarm.priority),
        -alarm.since_s,
    )
