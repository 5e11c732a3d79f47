"""What crosses the control socket: one JSON object a line, each request answered by a `Reply`."""

from typing import Annotated, Any

from msgspec import Meta, Struct

MAX_SHELVE_S = 24 * 3600
MAX_LOOP_CHECK_S = 600
ACCEPTABLE_ALARMS = ("rescaled", "frozen")  # the alarms that `Accept` can end
MAX_NOTE_LENGTH = 1000
MAX_PERIOD_NAME_LENGTH = 80

_Text = Annotated[str, Meta(min_length=1, max_length=MAX_NOTE_LENGTH)]
_PeriodName = Annotated[str, Meta(min_length=1, max_length=MAX_PERIOD_NAME_LENGTH)]


class Reply[T](Struct):
    result: T | None = None
    error: str = ""


class _Request(Struct, frozen=True, tag=True, forbid_unknown_fields=True):
    """The field `type` holds the class's name."""


# Commands are carried out by the loop's next step. The result is a sentence that says so.


class Acknowledge(_Request, frozen=True):
    """One alarm, or with no kind all of them."""

    kind: str = ""
    subject: str = ""


class Shelve(_Request, frozen=True):
    """Zero seconds takes the alarm off the shelf."""

    kind: str
    subject: str
    seconds: Annotated[float, Meta(ge=0, le=MAX_SHELVE_S)]


class Note(_Request, frozen=True):
    text: _Text
    time_s: float | None = None  # a past time on the loop's clock, as in `MarkPeriod`; None is now


class Calibration(_Request, frozen=True):
    """Journals the result of a check of a scale."""

    channel: str
    text: _Text


class Relearn(_Request, frozen=True):
    """Learns a new baseline, and a bed's reference too. `extend` only adds to that reference."""

    channel: str
    extend: bool = False


class SetReference(_Request, frozen=True):
    """Gives a pressure channel a reference that was learned from stored rows."""

    channel: str
    reference: dict[str, Any]


class Accept(_Request, frozen=True):
    """Takes a channel's reading as right, though it seems frozen or rescaled."""

    channel: str


class StartPeriod(_Request, frozen=True):
    """Ends the running test period, if there is one, and begins another."""

    name: _PeriodName
    record: bool = False  # keep the raw pressure of all taps until it ends


class StopPeriod(_Request, frozen=True):
    """Ends the running test period."""


class MarkPeriod(_Request, frozen=True):
    """Names a past stretch. Times are on the loop's clock, so negative in earlier runs."""

    name: _PeriodName
    start_s: float
    end_s: float


class RemovePeriod(_Request, frozen=True):
    name: _PeriodName


class Capture(_Request, frozen=True):
    channel: str


class ResetTotal(_Request, frozen=True):
    channel: str


class LoopCheck(_Request, frozen=True):
    """Sends a test flow to the PLC. Zero seconds ends the check."""

    channel: str
    flow_kg_h: Annotated[float, Meta(ge=0, le=1e6)]
    seconds: Annotated[float, Meta(ge=0, le=MAX_LOOP_CHECK_S)]


# These two are carried out beside the loop.


class Reload(_Request, frozen=True):
    """Takes the configuration file as it is now."""

    move_registers: bool = False  # even if that moves what the PLC reads


class Inject(_Request, frozen=True):
    """Makes something happen on the demo's simulated rig: a key of `Status.actions`."""

    action: str


# Queries never touch the loop.


class GetStatus(_Request, frozen=True):
    """Gives a `Status`."""


class GetTrend(_Request, frozen=True):
    """Gives a `Trend` for each quantity; `agent.store.quantities` lists them."""

    channel: str  # for a detector's "score_ratio": CHANNEL/DETECTOR
    quantities: Annotated[list[str], Meta(min_length=1, max_length=10)]
    seconds: Annotated[float, Meta(gt=0, le=400 * 86400)]
    points: Annotated[int, Meta(ge=1, le=4000)] = 300
    end_s: float | None = None  # on the loop's clock; None is now


class GetJournal(_Request, frozen=True):
    """Gives the latest events as a list of `Event`, the newest first."""

    limit: Annotated[int, Meta(ge=1, le=2000)] = 200


class GetWaveform(_Request, frozen=True):
    """Gives a `Waveform`."""

    channel: str


class GetRegisters(_Request, frozen=True):
    """Gives a list of `Register`: what the PLC reads now."""


class GetMap(_Request, frozen=True):
    """Gives a `SomMap`."""

    channel: str


PeriodCommand = StartPeriod | StopPeriod | MarkPeriod | RemovePeriod
_ChannelCommand = Relearn | SetReference | Accept | Capture | ResetTotal | LoopCheck | Calibration
Command = Acknowledge | Shelve | Note | _ChannelCommand | PeriodCommand
Query = GetStatus | GetTrend | GetJournal | GetWaveform | GetRegisters | GetMap
Request = Command | Reload | Inject | Query


class Trend(Struct):
    """One point for each slice of time that has data. Earlier runs have negative times."""

    slice_s: float
    times_s: list[float]
    mean: list[float]
    low: list[float]
    high: list[float]


class Waveform(Struct):
    """The last few seconds of a pressure channel. Empty if there are none."""

    times_s: list[float]
    values: list[float]
    spectrum_hz: list[float]
    power: list[float]


class Register(Struct):
    address: int
    type: str
    owner: str  # a channel, or "agent"
    name: str
    meaning: str
    words: list[int]
    value: float


class MapInput(Struct):
    name: str
    value: float | None  # None while it cannot be trusted
    learned: float | None  # what it was at the latest node, in training


class SomMap(Struct):
    u_matrix: list[list[float]]
    trajectory: list[int]  # the latest nodes, the oldest first
    inputs: list[MapInput] = []
