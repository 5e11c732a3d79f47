"""The metrics, and their values for one status. A value that cannot be trusted has no sample."""

from collections.abc import Iterator
from enum import Enum
from typing import Any, NamedTuple

from agent.fields import FIELDS, OWN, USABLE, channel_states, fields_of
from agent.forward.state import ForwardState
from agent.values import (
    Condition,
    PressureState,
    Priority,
    Quality,
    ScaleState,
    SomState,
    Stage,
    Status,
)
from drivers.units import convert, standard_unit

_STARTING_S = 60.0  # a disk that has failed is never read
# By field: its labels, each with the attribute of the state that gives it.
_LABELS = {
    "speed": {"unit": "speed_unit"},
    "value": {"unit": "unit"},
    "forecast": {"target": "target"},
}
_AS_SIGNAL = {"mean": "signal_value", "sd": "signal_sd"}  # if the unit is no known pressure


def _codes(kind: type[Enum]) -> str:
    return ", ".join(f"{code} {member.value}" for code, member in enumerate(kind))


# Each name follows `cfbmon_`. Those that end in `_total` are counters.
METRICS = {
    "agent_up": "1 while the agent answers and its loop steps",
    "agent_starting": "1 until the agent has read the alarms of its last run, for a minute at most",
    "agent_start_time_seconds": "When the agent's run began, as Unix time",
    "steps_missed_total": "Steps of the loop that were skipped",
    "step_jitter_seconds": "How late the recent steps began, at the 99th percentile",
    "quality": _codes(Quality),
    "age_seconds": "Since the last valid reading",
    "changes_total": "Changes that the detectors have found",
    **{field.metric.name: field.metric.help for field in FIELDS if field.metric},
    "stage": _codes(Stage),
    "twin": "1 if an earlier line reads the same scale, so that a sum would count it twice",
    "feed_factor_quality": _codes(Quality),
    "bed_condition": _codes(Condition),
    "signal_sd": "The fluctuation of a pressure in an unknown unit",
    "som_error_ratio": "A map's error, where 1 is its threshold",
    "som_abnormal": "1 while a map finds the process abnormal",
    "alarm": "1 for each alarm that is active, and neither shelved nor suppressed",
    "alarms_active": "How many of those there are",
    "alarms_unacknowledged": "How many alarms wait to be acknowledged",
    "period": "1 for the test period that is running",
    "link_up": "1 while a device or the PLC answers",
    "link_reply_seconds": "The time of its latest reply",
    "link_events_total": "What came over a link, and each kind of loss",
    "store_ok": "1 while the agent can write its store",
    "store_size_bytes": "Of the database's files",
    "store_waiting_rows": "Rows that wait for the disk",
    "store_lost_rows_total": "Rows that never reached the disk",
    "forward_ok": "1 while an output of the forwarder works",
    "forward_waiting": "Its backlog: rows and events for MQTT, or notices",
    "forward_sent_total": "Of those, how many were delivered since the forwarder started",
    "forward_lost_total": "Rows and events that left the store before they were sent",
}


class Sample(NamedTuple):
    name: str
    value: float | None  # None for no sample
    labels: dict[str, str] = {}  # noqa: RUF012


def forwarder_samples(state: ForwardState) -> Iterator[Sample]:
    for output in state.outputs:
        labels = {"output": output.name}
        yield Sample("forward_ok", not (output.problem or state.problem), labels)
        yield Sample("forward_waiting", output.waiting, labels)
        yield Sample("forward_sent_total", output.sent, labels)
        yield Sample("forward_lost_total", output.lost, labels)


def agent_samples(status: Status | str) -> Iterator[Sample]:
    yield Sample("agent_up", isinstance(status, Status))
    if isinstance(status, str):
        return
    now, store = status.snapshot, status.store
    yield Sample("agent_starting", not status.restored and status.now_s < _STARTING_S)
    yield Sample("agent_start_time_seconds", round(status.now_unix_s - status.now_s))
    yield Sample("steps_missed_total", now.missed_steps)
    yield Sample("step_jitter_seconds", status.jitter_p99_ms / 1000)
    yield Sample("period", 1 if now.period else None, {"period": now.period})
    yield Sample("store_ok", not store.problem)
    yield Sample("store_size_bytes", round(store.size_mb * 1e6))
    yield Sample("store_waiting_rows", store.backlog_rows)
    yield Sample("store_lost_rows_total", store.lost_rows)
    for name, link in status.links.items():
        labels = {"link": name}
        yield Sample("link_up", link.up, labels)
        yield Sample("link_reply_seconds", _times(link.reply_ms if link.up else None, 1e-3), labels)
        for kind, count in link.counts.items():
            yield Sample("link_events_total", count, labels | {"kind": kind})
    yield from _alarm_samples(status)
    for sample in _channel_samples(status):
        # A counter that began at 0 until the disk answered would then be counted a second time.
        if status.restored or not sample.name.endswith("_total"):
            yield sample


def _alarm_samples(status: Status) -> Iterator[Sample]:
    for priority in Priority:
        alarms = [alarm for alarm in status.snapshot.alarms if alarm.priority is priority]
        labels = {"priority": priority.value}
        yield Sample("alarms_active", sum(alarm.active for alarm in alarms), labels)
        yield Sample("alarms_unacknowledged", sum(a.needs_acknowledging for a in alarms), labels)
        for alarm in (alarm for alarm in alarms if alarm.active):
            yield Sample("alarm", 1, labels | {"channel": alarm.subject, "kind": alarm.kind})


def _channel_samples(status: Status) -> Iterator[Sample]:
    for role, state in channel_states(status.snapshot):
        for sample in (*_coded(state), *_measured(role, state)):
            yield sample._replace(labels={"channel": state.name} | sample.labels)


def _measured(role: str, state: Any) -> Iterator[Sample]:
    for field in fields_of(role):
        if field.metric is None:
            continue
        name, _, factor = field.metric
        labels = {k: getattr(state, key) or "" for k, key in _LABELS.get(field.name, {}).items()}
        if role == "pressure" and field.unit == OWN:
            if pascals := convert(1.0, standard_unit(state.unit), "Pa"):
                factor = pascals
            else:
                name, labels = _AS_SIGNAL[field.name], {"unit": state.unit}
        yield Sample(name, _times(field.value(state), factor), labels)


def _coded(state: Any) -> Iterator[Sample]:
    """What is no plain quantity of the table of fields."""
    yield Sample("quality", _code(state.quality))
    yield Sample("age_seconds", state.age_s)
    yield Sample("changes_total", getattr(state, "changes", None))
    match state:
        case ScaleState():
            yield Sample("stage", _code(state.stage))
            yield Sample("twin", state.twin)
            if state.speed_signal:
                yield Sample("feed_factor_quality", _code(state.feed_factor_quality))
        case PressureState():
            yield Sample("bed_condition", _code(state.condition))
        case SomState() if state.quality in USABLE:
            ratio = state.error / state.threshold if state.threshold else None
            yield Sample("som_error_ratio", ratio)
            yield Sample("som_abnormal", state.abnormal)


def _code(member: Enum) -> int:
    """As the PLC reads it."""
    return list(type(member)).index(member)


def _times(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor
