"""The settings of the channels. Their fields are configuration keys."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

from detectors.massflow.base import Rig
from detectors.massflow.methods import create_estimator
from drivers.settings import check_plausible, check_range
from drivers.units import KG_PER_UNIT as KG_PER_UNIT  # released under this module's name

# A method's name, or a table with `method`, an optional `name` and `inputs`, and its settings.
DetectorEntry = str | dict[str, Any]


class WatchSettings(NamedTuple):
    name: str
    method: str
    inputs: tuple[str, ...]  # per-step values; none means the channel's own samples
    settings: Mapping[str, Any]

    @classmethod
    def parse(cls, entry: DetectorEntry) -> WatchSettings:
        settings: dict[str, Any] = {"method": entry} if isinstance(entry, str) else dict(entry)
        method, inputs = settings.pop("method", None), settings.pop("inputs", [])
        name = settings.pop("name", method)
        if not (isinstance(method, str) and isinstance(name, str)):
            raise ValueError('detectors: give each a method, as in { method = "shewhart" }')
        if not (isinstance(inputs, list) and all(isinstance(value, str) for value in inputs)):
            raise ValueError('detectors: inputs is a list of names, as in inputs = ["sd"]')
        return cls(name, method, tuple(inputs), settings)


@dataclass(frozen=True, kw_only=True)
class FeedSettings:
    method: str = "auto"
    delay_s: float = 0.0
    empty_kg: float = 0.0  # what the scale reads with no fuel
    low_kg: float | None = None
    empty_warning_s: float = 300.0
    max_refill_s: float = 300.0
    flow_low_kg_h: float | None = None
    flow_high_kg_h: float | None = None
    deadband_kg_h: float | None = None
    detectors: tuple[DetectorEntry, ...] = ()  # on the residual
    speed: str | None = None  # a signal that is proportional to the screw's speed
    refill: str | None = None  # a signal that is not 0 during a refill
    min_refill_kg: float | None = None
    max_flow_kg_h: float | None = None
    detect_frozen: bool = True
    fuel: bool = True  # false for limestone or sand, which count in no sum

    def __post_init__(self) -> None:
        create_estimator(self.method, self.delay_s)
        check_range("empty_warning_s", self.empty_warning_s, 0)
        check_range("max_refill_s", self.max_refill_s, 1)
        check_range("deadband_kg_h", self.deadband_kg_h or 0, 0)
        _check_order("flow_low_kg_h", self.flow_low_kg_h, self.flow_high_kg_h)
        for key in ("min_refill_kg", "max_flow_kg_h"):
            if (value := getattr(self, key)) is not None and not 0 < value < math.inf:
                raise ValueError(f"{key}: must be above 0, not {value:g}; leave it out to learn it")
        if self.speed is not None and self.speed == self.refill:
            raise ValueError(f"refill: {self.refill!r} is the speed already; name another signal")

    @property
    def rig(self) -> Rig:
        return Rig(self.min_refill_kg, self.max_flow_kg_h, self.detect_frozen)


@dataclass(frozen=True, kw_only=True)
class ValueSettings:
    """For a signal, or a pressure channel, whose limits are on its mean."""

    low: float | None = None
    high: float | None = None
    deadband: float | None = None
    detectors: tuple[DetectorEntry, ...] = ("auto",)

    def __post_init__(self) -> None:
        check_range("deadband", self.deadband or 0, 0)
        _check_order("low", self.low, self.high)

    @classmethod
    def of(cls, settings: ValueSettings) -> Self:
        """The same settings as this kind, with its defaults for the keys that they lack."""
        keys = (field.name for field in fields(cls) if hasattr(settings, field.name))
        return cls(**{key: getattr(settings, key) for key in keys})


@dataclass(frozen=True, kw_only=True)
class SignalSettings(ValueSettings):
    detect_frozen: bool = True


@dataclass(frozen=True, kw_only=True)
class FormulaSettings(ValueSettings):
    formula: str
    plausible: tuple[float, float] | None = None
    # Its inputs are watched already, and a filtered flow wanders in a way that looks like changes.
    detectors: tuple[DetectorEntry, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_plausible(self.plausible)


@dataclass(frozen=True, kw_only=True)
class PressureSettings(ValueSettings):
    bed: str | None = None  # taps that give the same name share their alarms
    load: str | None = None  # a signal, such as the air flow
    idle_load: float | None = None  # at or below it there is no gas
    reference_s: float = 600.0  # how long a healthy bed is learned for
    fluctuation_tolerance: float = 0.25
    frequency_tolerance: float = 0.12
    sd_low: float | None = None
    sd_high: float | None = None
    mean_hz_low: float | None = None
    mean_hz_high: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("reference_s", self.reference_s, 30, 86400)
        check_range("fluctuation_tolerance", self.fluctuation_tolerance, 0.02, 0.9)
        check_range("frequency_tolerance", self.frequency_tolerance, 0.02, 0.9)
        _check_order("sd_low", self.sd_low, self.sd_high)
        _check_order("mean_hz_low", self.mean_hz_low, self.mean_hz_high)


def _check_order(key: str, low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low >= high:
        raise ValueError(f"{key}: {low:g} is not below the high limit, {high:g}; swap them")
