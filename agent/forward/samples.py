"""The metrics, and their values for one status. A value that cannot be trusted has no sample."""

from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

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

_USABLE = (Quality.GOOD, Quality.HELD)
_STARTING_S = 60.0  # a disk that has failed is never read
_GRAMS = 1000.0  # in a kilogram
_GRAMS_PER_SECOND = 1000 / 3600  # in 1 kg/h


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
    "flow_grams_per_second": "Fuel mass flow",
    "flow_sd_grams_per_second": "Its standard deviation",
    "flow_response_seconds": "How long it takes to follow a change that no speed tells",
    "burned_grams_total": "Fuel burned since the total was reset",
    "mass_grams": "Fuel in the hopper",
    "time_to_empty_seconds": "Until the hopper is empty, at this flow",
    "noise_grams": "Standard deviation of the scale's readings",
    "stage": _codes(Stage),
    "twin": "1 if an earlier line reads the same scale, so that a sum would count it twice",
    "screw_speed": "In the unit of its signal",
    "feed_factor_grams_per_second": "Flow for one unit of speed",
    "feed_factor_sd_grams_per_second": "Its standard deviation",
    "feed_factor_quality": _codes(Quality),
    "pressure_pascals": "Mean of a pressure channel",
    "pressure_sd_pascals": "Its fluctuation",
    "pressure_mean_frequency_hertz": "Mean frequency of the fluctuation",
    "bed_condition": _codes(Condition),
    "bed_fluctuation_ratio": "The fluctuation, where 1 is the healthy bed's",
    "bed_frequency_ratio": "The mean frequency, where 1 is the healthy bed's",
    "bed_load": "In the unit of its signal",
    "bed_reference_age_seconds": "Since the healthy bed was learned",
    "signal_value": "A signal, or the mean of a pressure channel whose unit is no known pressure",
    "signal_sd": "The fluctuation of such a pressure channel",
    "som_error_ratio": "A map's error, where 1 is its threshold",
    "som_abnormal": "1 while a map finds the process abnormal",
    "som_forecast": "A map's forecast, in the unit of its target",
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
    now = status.snapshot
    signals = ((s, [_signal(s.value, s.unit, s.quality)]) for s in now.signals)
    for state, own in (
        *((scale, _scale(scale)) for scale in now.scales),
        *((pressure, _pressure(pressure)) for pressure in now.pressures),
        *signals,
        *((som, _som(som)) for som in now.soms),
    ):
        common = (
            Sample("quality", _code(state.quality)),
            Sample("age_seconds", state.age_s),
            Sample("changes_total", getattr(state, "changes", None)),
        )
        for sample in (*common, *own):
            yield sample._replace(labels={"channel": state.name} | sample.labels)


def _signal(value: float, unit: str, quality: Quality) -> Sample:
    return Sample("signal_value", value if quality in _USABLE else None, {"unit": unit})


def _scale(scale: ScaleState) -> Iterator[Sample]:
    yield Sample("stage", _code(scale.stage))
    yield Sample("twin", scale.twin)
    yield Sample("burned_grams_total", scale.total_kg * _GRAMS)
    if scale.speed_signal:
        yield Sample("screw_speed", scale.speed, {"unit": scale.speed_unit})
        yield Sample("feed_factor_quality", _code(scale.feed_factor_quality))
    if scale.quality not in _USABLE:  # which leaves out a loop check's test flow too
        return
    yield Sample("flow_grams_per_second", scale.flow_kg_h * _GRAMS_PER_SECOND)
    yield Sample("flow_sd_grams_per_second", scale.flow_sd_kg_h * _GRAMS_PER_SECOND)
    yield Sample("flow_response_seconds", scale.response_s)
    yield Sample("mass_grams", scale.mass_kg * _GRAMS)
    yield Sample("time_to_empty_seconds", scale.time_to_empty_s)
    yield Sample("noise_grams", scale.noise_kg * _GRAMS)
    if scale.feed_factor_quality in _USABLE:
        factor, sd = (
            _times(x, _GRAMS_PER_SECOND) for x in (scale.feed_factor, scale.feed_factor_sd)
        )
        yield Sample("feed_factor_grams_per_second", factor)
        yield Sample("feed_factor_sd_grams_per_second", sd)


def _pressure(pressure: PressureState) -> Iterator[Sample]:
    yield Sample("bed_condition", _code(pressure.condition))
    yield Sample("bed_reference_age_seconds", pressure.reference_age_s)
    yield Sample("bed_load", pressure.load)
    if pressure.quality not in _USABLE:
        return
    if pascals := convert(1.0, standard_unit(pressure.unit), "Pa"):
        yield Sample("pressure_pascals", pressure.mean * pascals)
        yield Sample("pressure_sd_pascals", pressure.sd * pascals)
    else:
        yield Sample("signal_value", pressure.mean, {"unit": pressure.unit})
        yield Sample("signal_sd", pressure.sd, {"unit": pressure.unit})
    yield Sample("pressure_mean_frequency_hertz", pressure.mean_hz)
    yield Sample("bed_fluctuation_ratio", pressure.fluctuation_share)
    yield Sample("bed_frequency_ratio", pressure.frequency_share)


def _som(som: SomState) -> Iterator[Sample]:
    if som.quality in _USABLE:
        yield Sample("som_error_ratio", som.error / som.threshold if som.threshold else None)
        yield Sample("som_abnormal", som.abnormal)
        yield Sample("som_forecast", som.forecast, {"target": som.target or ""})


def _code(member: Enum) -> int:
    """As the PLC reads it."""
    return list(type(member)).index(member)


def _times(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor
