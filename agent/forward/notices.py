"""What people are told, and in which words.

The journal has every alarm, also those from while the forwarder was stopped. The status has the
present ones, also when the disk has failed. Whichever shows a change first tells it, once.
"""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from msgspec import Struct, structs

from agent.alarms.table import MOMENTARY_ALARMS, AlarmKind
from agent.forward.settings import NotifySettings
from agent.values import Alarm, AlarmState, Priority, Status
from agent.wording import printable

_AGENT = "agent_down/agent"
_SILENCED = (AlarmState.SHELVED, AlarmState.SUPPRESSED)
_RESTORED_S = 10.0  # by then an agent has read the alarms that its last run saved
_SAME_START_S = 2.0
_DOWN_ADVICE = "The PLC gets no flow, and no alarm is raised. See `journalctl -u cfbmon`."


class Notice(Struct, frozen=True, kw_only=True):
    key: str  # KIND/SUBJECT
    priority: Priority
    title: str
    detail: str = ""
    advice: str = ""
    unix_s: float
    active: bool = True
    raised: int = 1  # how often, since the last message

    def cleared(self, unix_s: float) -> Notice:
        return structs.replace(self, unix_s=unix_s, active=False, raised=0)


class Moment(Struct, frozen=True):
    """A time in one run of the agent. Wall times have no order: a Pi's clock can go back."""

    run_start_unix_s: float
    time_s: float

    def covers(self, other: Moment) -> bool:
        """Whether `other` is in the same run, and no later."""
        same_run = abs(self.run_start_unix_s - other.run_start_unix_s) < _SAME_START_S
        return same_run and other.time_s <= self.time_s


class Told(Struct):
    """What must be remembered, so that a restart repeats nothing."""

    standing: dict[str, Notice] = {}
    from_status: dict[str, Moment] = {}  # when the status last showed an alarm's change first
    last_event: str | None = None  # its kind


class Watcher:
    def __init__(
        self, told: Told, settings: NotifySettings, kinds: Mapping[str, AlarmKind]
    ) -> None:
        self._told, self._settings, self._kinds = told, settings, kinds
        self._down_since_s: float | None = None
        self._taps: dict[str, tuple[str, ...]] = {}  # that each alarm was last seen to name

    def from_events(self, events: Sequence[dict[str, Any]], status: Status | str) -> list[Notice]:
        """`status` must be no older than the events."""
        notices, alarms = [], _alarms(status)
        for event in events:
            before, self._told.last_event = self._told.last_event, event["kind"]
            if before is None:  # the cursor begins one event early, only to set `last_event`
                continue
            key = f"{event['detector']}/{event['channel']}"
            moment = Moment(event["unix_s"] - event["time_s"], event["detected_s"])
            unix_s = moment.run_start_unix_s + moment.time_s
            crashed = event["kind"] == "agent_start" and before != "agent_stop"
            told = self._told.from_status.get(_AGENT if crashed else key)
            if told and told.covers(moment):
                continue
            if crashed:
                notices += self._restarted(unix_s)
            elif event["kind"] == "alarm_cleared":
                notices += self._clear(key, unix_s)
            elif event["kind"] in ("alarm_raised", "alarm_spread"):
                notices += self._raised(key, event, unix_s, alarms.get(key))
        return notices

    def from_status(self, status: Status | str, now_s: float) -> list[Notice]:
        """Only once the journal has been read to its end."""
        if isinstance(status, str):
            self._down_since_s = now_s if self._down_since_s is None else self._down_since_s
            overdue = now_s - self._down_since_s >= self._settings.agent_down_s
            return self._down(status) if overdue else []
        self._down_since_s = None
        alarms, notices = _alarms(status), []
        now = Moment(status.now_unix_s - status.now_s, status.now_s)
        for key in list(self._told.standing):
            alarm = alarms.get(key)
            stands = alarm and (alarm.active or alarm.state in _SILENCED)
            if not stands and (key == _AGENT or status.now_s >= _RESTORED_S):
                notices += self._clear(key, status.now_unix_s)
        for key, alarm in alarms.items():
            if alarm.active:
                spread = key in self._told.standing and self._has_spread(key, alarm)
                unix_s = now.run_start_unix_s + (now.time_s if spread else alarm.since_s)
                notice = _notice(key, alarm.subject, alarm, alarm.detail, unix_s)
                notices += self._raise(notice, anew=spread)
        self._taps = {key: alarm.taps for key, alarm in alarms.items()}
        self._told.from_status |= {notice.key: now for notice in notices}
        return notices

    def _raised(
        self, key: str, event: dict[str, Any], unix_s: float, alarm: Alarm | None
    ) -> list[Notice]:
        kind = alarm or self._kinds.get(event["detector"])
        if kind is None or (alarm and alarm.state in _SILENCED):
            return []
        detail = event["detail"].removeprefix(kind.message).removeprefix(": ")
        self._taps.pop(key, None)  # the journal is ahead, so the status must not tell it too
        return self._raise(_notice(key, event["channel"], kind, detail, unix_s), anew=True)

    def _has_spread(self, key: str, alarm: Alarm) -> bool:
        further = set(alarm.taps) - set(self._taps.get(key, alarm.taps))
        return bool(further) and alarm.kind not in MOMENTARY_ALARMS

    def _down(self, cause: str) -> list[Notice]:
        stopped = self._told.last_event == "agent_stop"
        notice = Notice(
            key=_AGENT,
            priority=Priority.HIGH,
            title="Agent down",
            detail="it was stopped, and has not been started again" if stopped else cause,
            advice=_DOWN_ADVICE,
            unix_s=time.time(),
        )
        return self._raise(notice)

    def _restarted(self, unix_s: float) -> list[Notice]:
        """After a crash too short for the status to show, or a power cut that stopped us too."""
        if _AGENT in self._told.standing:
            return []
        notice = Notice(
            key=_AGENT,
            priority=Priority.HIGH,
            title="Agent down",
            detail="it died in a crash or a power cut, and has been restarted",
            advice="See `journalctl -u cfbmon`.",
            unix_s=unix_s,
            active=False,
        )
        return [notice]

    def _raise(self, notice: Notice, *, anew: bool = False) -> list[Notice]:
        """`anew` is for an alarm that may stand already, and needs acknowledging again."""
        known = notice.key in self._told.standing and not anew
        if known or _rank(notice) < _rank(self._settings):
            return []
        self._told.standing[notice.key] = notice
        return [notice]

    def _clear(self, key: str, unix_s: float) -> list[Notice]:
        notice = self._told.standing.pop(key, None)
        return [notice.cleared(unix_s)] if notice else []


def by_urgency(notices: Sequence[Notice]) -> list[Notice]:
    return sorted(notices, key=lambda n: (not n.active, -_rank(n), n.unix_s))


def compose(rig: str, notices: Sequence[Notice], following: int) -> tuple[str, str]:
    """A title and a text. Several notices, each of another alarm, make a digest."""
    first, lines = notices[0], [_line(notice) for notice in notices]
    title = _headline(first)
    if len(notices) > 1:
        active = sum(notice.active for notice in notices)
        title = f"{len(notices)} alarms, {active} of them active; first {title}"
    elif first.raised:
        lines.append(first.advice)
    if following:
        lines.append(f"and {following} more in the next messages")
    return printable(f"{rig}: {title}"), "\n".join(map(printable, lines))


def _headline(notice: Notice) -> str:
    if not notice.raised:
        return f"cleared: {notice.title}"
    return f"{notice.priority.upper()} {notice.title}{'' if notice.active else ', now cleared'}"


def _line(notice: Notice) -> str:
    when = time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(notice.unix_s))
    detail = f" ({notice.detail})" if notice.detail and notice.raised else ""
    often = f", raised {notice.raised} times" if notice.raised > 1 else ""
    return f"{when} {_headline(notice)}{detail}{often}"


def _notice(key: str, subject: str, kind: Alarm | AlarmKind, detail: str, unix_s: float) -> Notice:
    return Notice(
        key=key,
        priority=kind.priority,
        title=f"{subject}: {kind.message}",
        detail=detail,
        advice=kind.advice,
        unix_s=unix_s,
    )


def _alarms(status: Status | str) -> dict[str, Alarm]:
    alarms = [] if isinstance(status, str) else status.snapshot.alarms
    return {f"{alarm.kind}/{alarm.subject}": alarm for alarm in alarms}


def _rank(thing: Notice | NotifySettings) -> int:
    return list(Priority).index(thing.priority)
