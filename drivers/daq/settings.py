"""The keys of a [daqs.NAME] table. docs/reference/daqs.md explains each."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from drivers.daq.models import MODELS, Model, Pace, ProtocolName
from drivers.scaling import LoopKeys
from drivers.settings import check_range, only

CounterKind = Literal["sequence", "microseconds", "milliseconds"]

MOST_COLUMNS = 64
FASTEST_HZ = 50_000.0

_LEAD_IN_SAMPLES = 5


@dataclass(frozen=True, kw_only=True)
class DaqChannel(LoopKeys):
    name: str
    unit: str = "Pa"
    column: int | None = None  # text: from 1; by default the next free one
    input: int | None = None  # DATAQ: from 1; by default the next free one
    range_v: float = 10.0  # DATAQ: plus and minus this
    scale: float = 1.0  # times the number in the line, or times the volts
    offset: float = 0.0
    shunt_ohm: float | None = None  # the loop is measured as volts across this, not as mA
    clip_low: float | None = None  # in `unit`: the sensor reads no further
    clip_high: float | None = None

    def __post_init__(self) -> None:
        if not self.name:
            raise ValueError("name: it is empty; name the channel, such as bed_dp")
        for key in ("scale", "offset", "at_4ma", "at_20ma", "clip_low", "clip_high"):
            if not math.isfinite(getattr(self, key) or 0):
                raise ValueError(f"{key}: {getattr(self, key)} is no number; give a finite one")
        for key in ("column", "input"):
            if getattr(self, key) is not None:
                check_range(key, getattr(self, key), 1, MOST_COLUMNS)
        if self.scale == 0:
            raise ValueError("scale: 0 would erase the signal; give the units per count or volt")
        low, high = self.clip_low, self.clip_high
        if low is not None and high is not None and low >= high:
            raise ValueError("clip_high: it is not above clip_low; give the sensor's two ends")
        if self.shunt_ohm is not None:
            check_range("shunt_ohm", self.shunt_ohm, 1, 10_000)
        self.check_loop(needed=self.shunt_ohm is not None)


@dataclass(frozen=True, kw_only=True)
class DaqSettings:
    device: str
    protocol: ProtocolName = "text"
    rate_hz: float
    channels: tuple[DaqChannel, ...]
    timeout_s: float = 2.0  # this long without a valid sample and the link is down
    # Text only:
    baud: int = 115200
    separator: str | None = None  # by default any of comma, semicolon, tab and space
    columns: int | None = None  # in a line; by default as many as are used
    counter_column: int | None = None
    counter_kind: CounterKind = "sequence"
    boot_grace_s: float = 4.0  # twice what an Arduino takes to reboot when its port is opened
    reject_odd_lines: bool = True
    # DI-1100 family only:
    shared_rate: bool = False  # for firmware that divides the rate among the inputs

    def __post_init__(self) -> None:
        if not self.device or "\0" in self.device:
            raise ValueError("device: it is no path; list the serial ports with `cfbmon probe`")
        for key, kind in (("protocol", ProtocolName), ("counter_kind", CounterKind)):
            if getattr(self, key) not in get_args(kind):
                known = ", ".join(get_args(kind))
                raise ValueError(f"{key}: {getattr(self, key)!r} is unknown; give one of {known}")
        check_range("rate_hz", self.rate_hz, 0.1, FASTEST_HZ)
        check_range("timeout_s", self.timeout_s, 0.2, 600)
        check_range("boot_grace_s", self.boot_grace_s, 0, 600)
        check_range("baud", self.baud, 300, 12_000_000)
        names = [channel.name for channel in self.channels]
        if not names:
            raise ValueError('channels: there is none; add one, such as { name = "bed_dp" }')
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"channels: two are named {twice[0]}; give each a name of its own")
        if self.protocol == "text":
            self._check_text()
        else:
            self._check_dataq(MODELS[self.protocol])

    @property
    def positions(self) -> tuple[int, ...]:
        """Each channel's column or input, counted from 0."""
        given = [channel.column or channel.input for channel in self.channels]
        taken = {*given, self.counter_column}
        free = (place for place in range(1, 2 * len(given) + 2) if place not in taken)
        return tuple((place or next(free)) - 1 for place in given)

    @property
    def stream(self) -> tuple[object, ...]:
        """All settings that reach the port or the protocol."""
        inputs = self.positions, tuple(channel.range_v for channel in self.channels)
        return tuple((only(DaqSettings, self) | {"channels": inputs}).values())

    @property
    def line_columns(self) -> int:
        return self.columns or max(max(self.positions) + 1, self.counter_column or 0)

    @property
    def lead_in_s(self) -> float:
        """The first few samples after a start only show the format and the pace."""
        return _LEAD_IN_SAMPLES / self.rate_hz

    @property
    def pace(self) -> Pace:
        """How a DATAQ is clocked."""
        model = MODELS[self.protocol]
        shared = model.shared_rate or self.shared_rate
        return model.pace(self.rate_hz, len(self.channels) if shared else 1)

    @property
    def expected_hz(self) -> float:
        """`rate_hz`, as nearly as the device's clock can give it."""
        return self.rate_hz if self.protocol == "text" else self.pace.scan_hz / self.pace.averaged

    def _check_text(self) -> None:
        if any(channel.input for channel in self.channels):
            raise ValueError("channels: input is for DATAQ models; give column for text")
        if self.separator is not None and not _can_separate(self.separator):
            raise ValueError(
                f"separator: {self.separator!r} cannot part numbers; give one sign, such as ','"
            )
        if self.counter_column is not None:
            check_range("counter_column", self.counter_column, 1, MOST_COLUMNS)
            if self.counter_column - 1 in self.positions:
                raise ValueError("counter_column: a channel reads that column; move one of them")
        self._check_distinct("column")
        if self.columns is not None:
            used = max(max(self.positions) + 1, self.counter_column or 0)
            check_range("columns", self.columns, used, MOST_COLUMNS)

    def _check_dataq(self, model: Model) -> None:
        name, count = self.protocol.upper(), len(self.channels)
        for key in ("separator", "columns", "counter_column"):
            if getattr(self, key) is not None:
                raise ValueError(f"{key}: a {name} sends no text; remove this key")
        if any(channel.column for channel in self.channels):
            raise ValueError(f"channels: column is for text; give input for a {name}")
        self._check_distinct("input")
        if max(self.positions) >= model.inputs:
            raise ValueError(f"channels: a {name} has {model.inputs} inputs; use 1-{model.inputs}")
        if self.rate_hz * count > model.fastest_hz:
            raise ValueError(
                f"rate_hz: a {name} takes {model.fastest_hz:g} samples a second in all; "
                f"give at most {model.fastest_hz // count:g}, or fewer channels"
            )
        for channel in self.channels:
            _check_input(channel, name, model)

    def _check_distinct(self, key: str) -> None:
        places = self.positions
        if twice := [place for place in places if places.count(place) > 1]:
            raise ValueError(f"channels: two read {key} {twice[0] + 1}; give each its own")


def _can_separate(sign: str) -> bool:
    return len(sign) == 1 and sign.isascii() and not sign.isalnum() and sign not in "+-.\r\n\0"


def _check_input(channel: DaqChannel, name: str, model: Model) -> None:
    if channel.range_v not in model.ranges_v:
        ranges = ", ".join(f"{range_v:g}" for range_v in model.ranges_v)
        raise ValueError(
            f"channels: a {name} has no range_v of {channel.range_v:g}; give {channel.name} "
            f"one of {ranges}"
        )
    if channel.at_4ma is None:
        return
    if channel.shunt_ohm is None:
        raise ValueError(
            f"channels: a {name} measures volts; give {channel.name} its loop's shunt_ohm"
        )
    if channel.shunt_ohm * 0.020 > channel.range_v * abs(channel.scale):
        raise ValueError(
            f"channels: 20 mA across the shunt of {channel.name} is beyond {channel.range_v:g} V; "
            "use a wider range_v or a smaller shunt"
        )
