"""The settings of the channels. Their fields are configuration keys."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from detectors.massflow.methods import create_estimator
from drivers.settings import check_range

KG_PER_UNIT = {"g": 0.001, "kg": 1.0, "t": 1000.0, "lb": 0.45359237}

# A method's name, or a table with `method`, an optional `name` and `inputs`, and its settings.
DetectorEntry = str | dict[str, Any]


class WatchSettings(NamedTuple):
    name: str
    method: str
    inputs: tuple[str, ...]  # per-step values; none means the channel's own samples
    settings: Mapping[str, Any]

    @classmethod
    def parse(cls, entry: DetectorEntry) -> "WatchSettings":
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

    def __post_init__(self) -> None:
        create_estimator(self.method, self.delay_s)
        check_range("empty_warning_s", self.empty_warning_s, 0)
        check_range("max_refill_s", self.max_refill_s, 1)
        check_range("deadband_kg_h", self.deadband_kg_h or 0, 0)
        _check_order("flow_low_kg_h", self.flow_low_kg_h, self.flow_high_kg_h)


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


def _check_order(key: str, low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low >= high:
        raise ValueError(f"{key}: {low:g} is not below the high limit, {high:g}; swap them")
