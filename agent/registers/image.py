"""A snapshot as register words."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec

from agent.alarms.table import ALARMS, DEVICE_ALARMS
from agent.fields import FIELDS
from agent.loop.monitor import HEARTBEAT_WRAP
from agent.registers import layout
from agent.values import (
    Alarm,
    AlarmState,
    Condition,
    Priority,
    Quality,
    Reason,
    Snapshot,
    Stage,
    worst,
)
from drivers.modbus import words
from drivers.modbus.words import WordOrder

_LARGEST_INT = 32767
_UNHEALTHY_BITS = (0, 1, 2, 13, 14, 15)  # the alarms of devices, methods, the computer and the link
_CODED = {"stage": Stage, "condition": Condition, "reason": Reason}  # or else a quality
_UNKNOWN = {field.name: field.register.unknown for field in FIELDS if field.register}
_RANGES = {
    "uint16": (0, 0xFFFF),
    "int16": (-0x8000, 0x7FFF),
    "uint32": (0, 2**32 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "float32": (-3e38, 3e38),
}


def build_image(snapshot: Snapshot, order: WordOrder, *, running: bool = True) -> list[int]:
    """All registers from address 0. Those not in use are 0, which also reads as invalid."""
    image = [0] * layout.SIZE
    _fill(image, 0, layout.AGENT, _agent(snapshot, running), order)
    for group, fields in layout.BLOCKS.items():
        for index, state in enumerate(getattr(snapshot, layout.channels_of(group))):
            _fill(image, layout.start_of(group, index), fields, _channel(state, snapshot), order)
    return image


def _fill(
    image: list[int],
    start: int,
    fields: Iterable[layout.Field],
    values: Mapping[str, Any],
    order: WordOrder,
) -> None:
    for offset, number_type, name, _ in fields:
        value, (low, high) = values[name], _RANGES[number_type]
        if value is None:
            value = _UNKNOWN.get(name, 0)
        elif isinstance(value, str):
            value = _codes(name)[value]
        if not low <= value <= high:
            value = 0 if math.isnan(value) else min(max(value, low), high)
        if number_type == "uint16":  # most are, and this is the quick way
            image[start + offset] = round(value)
        else:
            encoded = words.encode(value, number_type, order)
            image[start + offset : start + offset + len(encoded)] = encoded


@functools.cache
def _codes(name: str) -> dict[str, int]:
    return {str(word): code for code, word in enumerate(_CODED.get(name, Quality))}


def _agent(snapshot: Snapshot, running: bool) -> dict[str, Any]:
    alarms = snapshot.alarms
    active = [alarm for alarm in alarms if alarm.active]
    unhealthy = any(ALARMS[alarm.kind].bit in _UNHEALTHY_BITS for alarm in active)
    return {
        "map_version": layout.MAP_VERSION,
        "heartbeat": snapshot.heartbeat,
        "order_check": layout.ORDER_CHECK,
        "health": 1 + unhealthy if running else 0,
        "scale_count": len(snapshot.scales),
        "pressure_count": len(snapshot.pressures),
        "signal_count": len(snapshot.signals),
        "som_count": len(snapshot.soms),
        "active_alarms": len(active),
        "top_priority": max((list(Priority).index(a.priority) + 1 for a in active), default=0),
        "unacknowledged_alarms": sum(alarm.needs_acknowledging for alarm in alarms),
        "shelved_alarms": sum(alarm.state is AlarmState.SHELVED for alarm in alarms),
        "missed_steps": min(snapshot.missed_steps, _LARGEST_INT),
        "uptime_s": snapshot.time_s,
        **_bits(alarms),
        **_all_lines(snapshot),
    }


def _all_lines(snapshot: Snapshot) -> dict[str, Any]:
    scales = snapshot.fuel_lines
    flow_kg_h = sum(scale.flow_kg_h for scale in scales)
    # Of two lines that read one scale, either may be the one that is set up wrongly.
    known = scales and not any(scale.twin for scale in snapshot.scales)
    return {
        "flow_kg_h": flow_kg_h,
        "flow_g_h": 1000 * flow_kg_h,
        "flow_sd_kg_h": math.hypot(*(scale.flow_sd_kg_h for scale in scales)),
        "mass_kg": sum(scale.mass_kg for scale in scales),
        "total_kg": sum(scale.total_kg for scale in scales),
        "quality": worst(scale.quality for scale in scales) if known else Quality.INVALID,
    }


def _channel(state: Any, snapshot: Snapshot) -> dict[str, Any]:
    values = msgspec.structs.asdict(state)
    detectors = values.get("detectors", ())
    own = [
        alarm
        for alarm in snapshot.alarms
        if alarm.subject == (state.device if alarm.kind in DEVICE_ALARMS else state.name)
        or state.name in alarm.taps
    ]
    return values | {
        "age_ds": _LARGEST_INT if state.age_s is None else min(10 * state.age_s, _LARGEST_INT),
        "heartbeat": snapshot.heartbeat,
        "flow_g_h": 1000 * values.get("flow_kg_h", 0),
        "changes": values.get("changes", 0) % HEARTBEAT_WRAP,
        "score": max((d.score / d.threshold for d in detectors), default=0),
        "ready": bool(detectors) and all(detector.ready for detector in detectors),
        "has_forecast": values.get("forecast") is not None,
        **_bits(own),
    }


def _bits(alarms: Sequence[Alarm]) -> dict[str, int]:
    active = waiting = 0
    for alarm in alarms:
        active |= alarm.active << ALARMS[alarm.kind].bit
        waiting |= alarm.needs_acknowledging << ALARMS[alarm.kind].bit
    return {"alarm_bits": active, "unacknowledged_bits": waiting}
