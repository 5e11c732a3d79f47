"""A pressure channel: blocks of samples in, features and bed changes out."""

from collections.abc import Iterable, Mapping
from typing import Any

from agent.alarms.limits import Limits
from agent.errors import InputError
from agent.loop.capture import Capture
from agent.loop.channel import USABLE, Channel, Source
from agent.loop.settings import PressureSettings, ValueSettings
from agent.loop.signal import SignalChannel
from agent.loop.step import Inputs, Output, Row
from agent.loop.watch import Watches
from agent.values import PressureState, Quality
from detectors.change.features import Features, FeatureTracker
from detectors.change.screen import Screen, Stretch

_NOTHING_YET = Features._make([0.0] * len(Features._fields))


class PressureChannel(Channel):
    role = "pressure"

    def __init__(self, source: Source, settings: ValueSettings, unit: str, rate_hz: float) -> None:
        super().__init__(source, Watches(source.name, settings.detectors, "bed_change", rate_hz))
        self.capture = Capture(self.name)
        self.rate_hz = rate_hz
        self.load_name = PressureSettings.of(settings).load
        self._unit = unit
        self._limits = Limits(settings.low, settings.high, settings.deadband)
        self._screen, self._tracker = Screen(rate_hz), FeatureTracker(rate_hz)
        self._features = _NOTHING_YET
        self._broken = False  # in this step

    def step(self, now_s: float, inputs: Inputs, out: Output) -> None:
        blocks, self._broken = inputs.blocks.get(self.name, ()), False
        for times_s, values, after_gap, fault in blocks:
            self.freshness.hear(float(times_s[-1]))
            self.capture.add(times_s, values, out)
            if after_gap or fault:
                self._take(self._screen.flush(), out)
                self._screen.gap()
                self._break()
            if fault:
                self.freshness.judge(float(times_s[-1]), fault)
            else:
                self._take(self._screen.extend(times_s, values), out)

        if features := self._tracker.features:
            self._features = Features._make(map(float, features))
        whole = Quality.GOOD if features and not self._broken else Quality.HELD
        own = Quality.WARMING if self._features is _NOTHING_YET else whole
        self.quality = self.freshness.quality(now_s, own)
        if blocks:
            row = (now_s, *self._features, float(self.watches.score), self.quality)
            out.rows.append(Row("pressure", self.name, row))
        if self.quality in USABLE:
            self._judge(self._limits, "value", self._features.mean, self._unit, out)

    def follow(self, load: SignalChannel | None) -> None:
        self._load = load

    def relearn(self, extend: bool = False) -> str:
        if extend:
            raise InputError(f"{self.name} has no reference to extend")
        self.watches.relearn()
        return "learning a new baseline"

    def set_reference(self, reference: Mapping[str, Any]) -> str:
        raise InputError(f"{self.name} takes no reference")

    def finish(self, out: Output) -> None:
        self._take(self._screen.flush(), out)

    def restart(self) -> None:
        self._screen, self._tracker = Screen(self.rate_hz), FeatureTracker(self.rate_hz)
        self.watches.gap()

    def quantities(self) -> dict[str, float]:
        return self._features._asdict()

    def state(self, now_s: float) -> PressureState:
        return PressureState(
            **self._common_state(now_s),
            unit=self._unit,
            mean=self._features.mean,
            sd=self._features.sd,
            mean_hz=self._features.mean_hz,
            fault=self.freshness.fault,
            capturing=bool(now_s <= self.capture.until_s),
        )

    def _take(self, stretches: Iterable[Stretch], out: Output) -> None:
        for times_s, values, fault in stretches:
            self.freshness.judge(float(times_s[-1]), fault)
            if fault:
                self._break()
            else:
                self._tracker.extend(times_s, values)
                self.watches.take_samples(times_s, values, out)

    def _break(self) -> None:
        self._broken = True
        self._tracker.gap()
        self.watches.gap()
