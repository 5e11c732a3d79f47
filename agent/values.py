"""What a step gives, and what viewers see. Times are seconds on the loop's clock."""

from collections.abc import Iterable
from enum import StrEnum

from msgspec import Struct

from detectors.bed import Condition
from detectors.massflow.base import Reason, Stage
from detectors.results import Floats, Quality
from drivers.modbus.tcp_server import Peer
from drivers.readings import LinkHealth

__all__ = [
    "Alarm",
    "AlarmState",
    "Condition",
    "DetectorState",
    "Event",
    "Floats",
    "LinkHealth",
    "Peer",
    "PressureState",
    "Priority",
    "Quality",
    "Reason",
    "ScaleState",
    "SignalState",
    "Snapshot",
    "SomState",
    "Stage",
    "Status",
    "StoreState",
    "worst",
]

_WORST_FIRST = (Quality.INVALID, Quality.TEST, Quality.WARMING, Quality.HELD, Quality.GOOD)


def worst(qualities: Iterable[Quality]) -> Quality:
    """That of a number which is worked out from numbers of these qualities."""
    return min(qualities, key=_WORST_FIRST.index, default=Quality.GOOD)


class Priority(StrEnum):
    """The order gives the codes that the PLC reads, from 1."""

    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"


class AlarmState(StrEnum):
    """After ISA-18.2."""

    NORMAL = "normal"
    UNACKNOWLEDGED = "unacknowledged"
    ACKNOWLEDGED = "acknowledged"
    RETURNED = "returned"  # cleared before anyone acknowledged it
    SHELVED = "shelved"
    SUPPRESSED = "suppressed"  # its device is lost or faulty, which has an alarm of its own
    OUT_OF_SERVICE = "out of service"


class Alarm(Struct, frozen=True, kw_only=True):
    kind: str
    subject: str  # a channel, a bed, a device, or a part of the agent
    state: AlarmState
    priority: Priority
    message: str
    detail: str
    advice: str
    since_s: float  # negative if it began before this run
    shelved_for_s: float = 0.0
    taps: tuple[str, ...] = ()  # if its subject is a bed: the pressure channels that it names

    @property
    def active(self) -> bool:
        return self.state in (AlarmState.UNACKNOWLEDGED, AlarmState.ACKNOWLEDGED)

    @property
    def needs_acknowledging(self) -> bool:
        return self.state in (AlarmState.UNACKNOWLEDGED, AlarmState.RETURNED)


class Event(Struct, frozen=True):
    """A line of the journal: a finding, an alarm's change of state, or what someone did."""

    time_s: float  # the estimated onset
    detected_s: float
    channel: str
    detector: str  # the method that found it; for an alarm, the alarm's kind
    kind: str
    detail: str = ""
    by: str = ""  # who acted


class DetectorState(Struct, frozen=True):
    name: str
    score: float
    threshold: float
    ready: bool


class _ChannelState(Struct, frozen=True, kw_only=True):
    """Unless the quality is good or held, the numbers are only the last ones known."""

    name: str
    link: str  # its key in `Status.links`
    device: str  # the subject of the alarms that concern its whole device
    quality: Quality
    age_s: float | None  # since the last valid reading; None before the first


class _WatchedState(_ChannelState, frozen=True, kw_only=True):
    detectors: list[DetectorState]
    changes: int  # found so far, across restarts
    last_change: Event | None  # in this run


class ScaleState(_WatchedState, frozen=True, kw_only=True):
    method: str
    stage: Stage
    reading_kg: float
    mass_kg: float
    flow_kg_h: float
    flow_sd_kg_h: float
    total_kg: float
    time_to_empty_s: float | None
    noise_kg: float
    screws_hz: tuple[float, ...]
    twin: bool = False  # an earlier line reads the same scale, so a sum would count it twice
    test_left_s: float  # of a loop check; while it lasts `flow_kg_h` is the test value
    fault: str = ""  # why the reading is not believed, if it is not
    speed_signal: str = ""  # the signal that gives the screw's speed, if there is one
    speed: float | None = None  # None while it is unknown
    speed_unit: str = ""
    feed_factor: float | None = None  # kg/h for one unit of speed
    feed_factor_sd: float | None = None
    feed_factor_quality: Quality = Quality.INVALID
    response_s: float | None = None  # the flow's time to follow a change that no speed tells
    reason: Reason = Reason.NONE  # why the flow is not good
    fuel: bool = True  # or else it feeds limestone or sand, and is in no sum


class PressureState(_WatchedState, frozen=True, kw_only=True):
    unit: str
    mean: float
    sd: float
    mean_hz: float
    fault: str
    capturing: bool
    condition: Condition = Condition.UNKNOWN
    condition_detail: str = ""
    fluctuation_share: float | None = None  # 1 is as in the healthy bed's reference
    frequency_share: float | None = None
    reference_age_s: float | None = None
    learning_left_s: float | None = None
    load_signal: str = ""  # the signal that gives the load, if there is one
    load: float | None = None
    load_range: tuple[float, float] | None = None  # what the reference covers
    can_extend: bool = False  # the load is outside that range
    bed: str = ""  # the name that it shares with the other taps of its bed


class SignalState(_WatchedState, frozen=True, kw_only=True):
    unit: str
    value: float
    fault: str = ""  # why the reading is not believed, if it is not
    label: str = ""  # free text, such as the plant's tag
    formula: str = ""  # its text, if it is worked out from other channels


class SomState(_ChannelState, frozen=True, kw_only=True):
    error: float
    threshold: float
    abnormal: bool
    node: int  # row by row; -1 if nothing could be scored
    causes: tuple[str, ...]
    missing: tuple[str, ...]
    shutdown: bool
    target: str | None
    forecast: float | None
    exceeds: bool
    certainty: float


class Snapshot(Struct, frozen=True, kw_only=True):
    time_s: float
    heartbeat: int
    missed_steps: int
    scales: list[ScaleState]
    pressures: list[PressureState]
    signals: list[SignalState]
    soms: list[SomState]
    alarms: list[Alarm]  # all that are not normal, the most urgent first
    period: str = ""  # the test period that is running, if any
    period_since_s: float | None = None  # None if it began before this run
    period_records: bool = False  # it keeps the raw pressure of all taps
    constants: dict[str, float] = {}

    @property
    def fuel_lines(self) -> list[ScaleState]:
        """Those that count in "all lines"."""
        return [scale for scale in self.scales if scale.fuel]

    def taps(self, bed: str) -> list[str]:
        """The pressure channels of the bed of this name, if there is one."""
        return [tap.name for tap in self.pressures if bed and tap.bed == bed]


class StoreState(Struct, frozen=True, kw_only=True):
    problem: str  # empty when all is well
    size_mb: float
    backlog_rows: int
    lost_rows: int


class Status(Struct, frozen=True, kw_only=True):
    """A running agent: its last step, and the state of all around the loop."""

    snapshot: Snapshot
    stalled: bool  # the loop has stopped stepping, so the snapshot's values are marked invalid
    now_s: float
    now_unix_s: float
    step_s: float
    jitter_p99_ms: float  # how late the recent steps began
    links: dict[str, LinkHealth]  # the devices, then "plc.server" and "plc.push" if configured
    plc_peers: list[Peer]
    store: StoreState
    actions: dict[str, str]  # in the demo: what `Inject` takes, each with a description
    rig: str = ""  # its name
    config_differs: str = ""  # a sentence, while the file differs from what runs
    restored: bool = True  # False until the snapshot has the last run's totals and alarms
