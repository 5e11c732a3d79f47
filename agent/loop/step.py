"""What goes into a step, and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agent.alarms.board import Conditions
from agent.control.messages import Command, Reply
from agent.values import Event, Quality, Snapshot
from detectors.change.features import Features
from detectors.massflow.base import Reason, Stage
from drivers.readings import Block, Reading


class EstimateRow(NamedTuple):
    """An `Estimate`, with the line's whole total, and what the screw's speed adds."""

    time_s: float
    reading_kg: float
    mass_kg: float
    flow_kg_h: float
    flow_sd_kg_h: float
    total_kg: float
    stage: Stage
    quality: Quality
    outlier: bool
    feed_factor: float | None = None
    feed_factor_sd: float | None = None
    feed_factor_quality: Quality | None = None
    speed: float | None = None
    response_s: float | None = None
    reason: Reason = Reason.NONE


_BED = ("condition", "fluctuation_share", "frequency_share", "load")

# The tables of the store, and of replay's files. Every row starts with its time. A cell may be
# None, and a row may leave out such cells at its end.
COLUMNS: dict[str, tuple[str, ...]] = {
    "readings": ("time_s", "reading_kg", "fault"),
    "estimates": EstimateRow._fields,
    "pressure": ("time_s", *Features._fields, "score", "quality", *_BED),
    "signals": ("time_s", "value", "score", "quality"),
    "scores": ("time_s", "score", "threshold"),
    "som": ("time_s", "error", "abnormal", "node", "cause", "forecast", "exceeds", "certainty"),
    "waveforms": ("time_s", "end_s", "samples"),
}

make = tuple.__new__  # a named tuple at half the cost, where there is one for each reading

Sample = tuple[float, float | None]  # a time and a value; None once the value cannot be trusted


class Row(NamedTuple):
    table: str
    channel: str
    values: tuple[Any, ...]


class Order(NamedTuple):
    command: Command
    by: str


@dataclass(slots=True)
class Inputs:
    """All that happened since the last step. Readings and blocks are by channel."""

    readings: Mapping[str, Sequence[Reading]] = field(default_factory=dict)
    blocks: Mapping[str, Sequence[Block]] = field(default_factory=dict)
    link_problems: Mapping[str, str] = field(default_factory=dict)
    orders: Sequence[Order] = ()
    conditions: Conditions = field(default_factory=Conditions)  # found outside the channels
    missed_steps: int = 0  # since the start
    unix_s: float | None = None  # for calendars only


@dataclass(slots=True)
class Output:
    """What the channels add to as they step."""

    conditions: Conditions
    rows: list[Row] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    samples: dict[str, list[Sample]] = field(default_factory=dict)  # by signal; those step first
    states: dict[str, Any] = field(default_factory=dict)  # of the channels that formulas have read


class Step(NamedTuple):
    snapshot: Snapshot
    rows: list[Row]
    events: list[Event]
    replies: list[Reply[str]]  # one for each order
