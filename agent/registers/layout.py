"""The register map. Addresses never move once released."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from agent.fields import FIELDS
from drivers.modbus.words import NumberType

MAP_VERSION = 1
ORDER_CHECK = 123.456
MAX_CHANNELS = 32
MAX_SIGNALS = 128
MAX_SOMS = 8
BLOCK = 20  # registers for each channel
STARTS = {"scales": 100, "pressures": 1000, "signals": 2000, "soms": 3000, "feeders": 5000}
MORE_SIGNALS = 6000  # where those after the first MAX_CHANNELS begin
SIZE = MORE_SIGNALS + (MAX_SIGNALS - MAX_CHANNELS) * BLOCK

_LARGEST_WRITE = 120  # whole blocks, within Modbus's limit of 123


class Field(NamedTuple):
    offset: int
    type: NumberType
    name: str
    meaning: str


_QUALITY = "0 invalid, 1 good, 2 held, 3 warming up, 4 test value"
_STAGE = "0 unknown, 1 burning, 2 refilling, 3 disturbed, 4 stopped, 5 blocked"
_CONDITION = "0 learning, 1 normal, 2 fading, 3 rising, 4 shifted, 5 idle, 6 unknown"
_SCORE = "Evidence for a change; 1 or more is a finding"
_CHANGES = "Changes found; wraps at 32767"
_READY = "1 once all detectors have learned their baseline"
_HEARTBEAT = Field(19, "uint16", "heartbeat", "A copy of register 1")
_EVERY_BLOCK = (
    Field(10, "uint16", "age_ds", "Age of the data in tenths of a second; 32767 at most"),
    Field(11, "uint16", "alarm_bits", "Active alarms"),
    Field(18, "uint16", "unacknowledged_bits", "Alarms that wait to be acknowledged"),
    _HEARTBEAT,
)

AGENT = (
    Field(0, "uint16", "map_version", "Version of this map"),
    Field(1, "uint16", "heartbeat", "Counts the loop's steps; wraps at 32767"),
    Field(2, "float32", "order_check", "123.456, to check the word order"),
    Field(4, "uint16", "health", "0 stopped or stalled, 1 well, 2 a device, disk or link alarm"),
    Field(5, "uint16", "scale_count", "Scales configured"),
    Field(6, "uint16", "pressure_count", "Pressure channels configured"),
    Field(7, "uint16", "signal_count", "Signals configured"),
    Field(8, "uint16", "som_count", "Maps configured"),
    Field(10, "uint16", "active_alarms", "Number of active alarms, without the shelved"),
    Field(11, "uint16", "alarm_bits", "Active alarms of all channels and the agent"),
    Field(12, "uint16", "top_priority", "Of the active alarms: 0 none, 1 low, 2 medium, 3 high"),
    Field(13, "uint16", "unacknowledged_alarms", "Number that wait to be acknowledged"),
    Field(14, "uint16", "shelved_alarms", "Number of shelved alarms"),
    Field(15, "uint16", "missed_steps", "Steps skipped since the start; 32767 at most"),
    Field(16, "uint32", "uptime_s", "Seconds since the start"),
    Field(18, "uint16", "unacknowledged_bits", "Alarms that wait to be acknowledged"),
    Field(20, "float32", "flow_kg_h", "Flow of all lines together"),
    Field(22, "float32", "flow_sd_kg_h", "Its standard deviation"),
    Field(24, "float32", "mass_kg", "Mass in all hoppers"),
    Field(26, "float32", "total_kg", "Burned by all lines"),
    Field(28, "uint16", "quality", "Of the sum: that of the worst line"),
    Field(32, "int32", "flow_g_h", "Flow of all lines as an integer"),
)

# The table of fields has the measured numbers of each block.
_OTHERS = {
    "scales": (
        Field(8, "uint16", "quality", _QUALITY),
        Field(9, "uint16", "stage", _STAGE),
        Field(12, "int32", "flow_g_h", "Mass flow as an integer"),
        *_EVERY_BLOCK,
    ),
    "pressures": (
        Field(4, "uint16", "quality", _QUALITY),
        Field(5, "uint16", "changes", _CHANGES),
        Field(6, "float32", "score", _SCORE),
        Field(8, "uint16", "ready", _READY),
        Field(9, "uint16", "condition", _CONDITION),
        *_EVERY_BLOCK,
    ),
    "signals": (
        Field(4, "uint16", "quality", _QUALITY),
        Field(5, "uint16", "changes", _CHANGES),
        Field(6, "float32", "score", _SCORE),
        Field(8, "uint16", "ready", _READY),
        *_EVERY_BLOCK,
    ),
    "soms": (
        Field(4, "uint16", "quality", "0 invalid, 1 good, 2 some inputs are missing"),
        Field(5, "uint16", "abnormal", "1 if abnormal"),
        Field(6, "int16", "node", "Best-matching node; -1 if none"),
        Field(7, "uint16", "has_forecast", "1 if the forecast is there"),
        Field(8, "uint16", "exceeds", "1 if the forecast passes its limit"),
        Field(9, "uint16", "shutdown", "1 during a planned shutdown"),
        *_EVERY_BLOCK,
    ),
    "feeders": (
        Field(6, "uint16", "feed_factor_quality", "0 invalid, 1 good, 2 held, 3 warming up"),
        Field(10, "uint16", "reason", "Why the flow is not good, as a code; 0 when it is good"),
        _HEARTBEAT,
    ),
}
BLOCKS = {
    block: (
        *(
            Field(register.offset, "float32", field.name, register.meaning)
            for field in FIELDS
            if (register := field.register) and register.block == block
        ),
        *others,
    )
    for block, others in _OTHERS.items()
}

Names = Mapping[str, Sequence[str]]  # the channels of each group, in order


def channels_of(group: str) -> str:
    """The group of channels that has these blocks. Each scale has a feeder's block too."""
    return "scales" if group == "feeders" else group


def start_of(group: str, index: int) -> int:
    """The address of a channel's block."""
    if group == "signals" and index >= MAX_CHANNELS:
        return MORE_SIGNALS + (index - MAX_CHANNELS) * BLOCK
    return STARTS[group] + index * BLOCK


def addressed(names: Names) -> Iterator[tuple[int, str, Field]]:
    """The address, owner and field of every register in use."""
    yield from ((field.offset, "agent", field) for field in AGENT)
    for group, fields in BLOCKS.items():
        for index, name in enumerate(names[channels_of(group)]):
            start = start_of(group, index)
            yield from ((start + field.offset, name, field) for field in sorted(fields))


def push_spans(names: Names, groups: Sequence[str], largest: int = _LARGEST_WRITE) -> list[range]:
    """Writes that cut no block in two. The heartbeat's comes last, once all the rest has come."""
    starts = {start_of(g, index) for g in groups for index in range(len(names[channels_of(g)]))}
    most, spans = min(largest, _LARGEST_WRITE), list[range]()
    for start in sorted({*range(0, STARTS["scales"], BLOCK), *starts}):
        joins = spans and spans[-1].stop == start and len(spans[-1]) + BLOCK <= most
        spans.append(range(spans.pop().start if joins else start, start + BLOCK))
    return spans[::-1]
