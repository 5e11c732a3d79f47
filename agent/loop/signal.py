"""Any other polled value: a temperature, the oxygen, a screw's speed."""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from agent.alarms.limits import Limits
from agent.loop.channel import USABLE, Channel, Source
from agent.loop.freeze import Freeze, SavedFreeze
from agent.loop.settings import SignalSettings, ValueSettings
from agent.loop.step import Inputs, Output, Row, Sample
from agent.loop.watch import Watches
from agent.values import Quality, SignalState
from detectors.stillness import converted
from drivers.source import Meaning


class _Saved(msgspec.Struct):
    coding: str
    freeze: SavedFreeze
    meaning: Meaning | None = None


class SignalChannel(Channel):
    """Other channels may follow it through `Output.samples`."""

    role = "signal"

    def __init__(self, source: Source, settings: ValueSettings, unit: str, label: str = "") -> None:
        super().__init__(source, Watches(source.name, settings.detectors, "signal_change", None))
        self.unit, self.label, self.value = unit, label, 0.0
        self._limits = Limits(None, None)
        self._freeze: Freeze | None = None
        self._time_s = 0.0  # of the value
        self._told_unknown = self._was_accepted = False
        self.reconfigure(settings)

    def reconfigure(self, settings: ValueSettings) -> None:
        """Keeps the baselines of the detectors that stay."""
        self.settings = SignalSettings.of(settings)
        self.watches.reconfigure(settings.detectors)
        self._limits.set(settings.low, settings.high, settings.deadband)
        self._freeze = (self._freeze or Freeze()) if self.settings.detect_frozen else None

    def begin(self, now_s: float) -> None:
        super().begin(now_s)
        self._time_s = now_s

    def step(self, now_s: float, inputs: Inputs, out: Output) -> None:
        samples = out.samples[self.name] = []
        for time_s, value, fault in inputs.readings.get(self.name, ()):
            self._expire(time_s, samples)
            self.freshness.hear(time_s)
            if value is None:
                self.freshness.judge(time_s, fault)
                self._lose(time_s, samples)
            else:
                self._take(time_s, value, samples, out)
        self._expire(now_s, samples)
        self.quality = self.freshness.quality(now_s)
        if self.quality in USABLE:
            self._judge(self._limits, "value", self.value, self.unit, out)

    def restart(self) -> None:
        self.watches.relearn()

    def accept(self) -> str:
        words = super().accept()
        self._freeze, self._was_accepted = self._freeze and Freeze(), True
        return words

    def rules_out(self, kind: str, now_s: float) -> bool:
        usable = self.quality in USABLE
        if kind == "frozen":
            moved = not self._freeze or self._freeze.stillness.step > 0
            return usable and (moved or self._was_accepted)
        if kind.startswith("value_"):
            return usable and self._limits.rules_out(kind.removeprefix("value_"), self.value)
        return super().rules_out(kind, now_s)

    def save(self) -> dict[str, Any]:
        if not self._freeze:
            return {}
        saved = _Saved(self.coding, self._freeze.save(), self.meaning)
        return dict(msgspec.to_builtins(saved, enc_hook=float))

    def restore(
        self, saved: Mapping[str, Any], outage_s: float | None = None, now_s: float = 0.0
    ) -> None:
        if not self._freeze:
            return
        kept = msgspec.convert(saved, _Saved)
        if conversion := self.conversion_from(kept.meaning, kept.coding):
            old = {"stillness": kept.freeze.learned, "frozen_at": kept.freeze.frozen_at}
            new = converted(old, *conversion)
            self._freeze.restore(SavedFreeze(new["stillness"], new["frozen_at"]))
        else:
            self.journal(now_s, "state_lost", "it learns its noise anew, as its source changed")

    def quantities(self) -> dict[str, float]:
        return {"value": self.value}

    def state(self, now_s: float) -> SignalState:
        return SignalState(
            **self._common_state(now_s),
            unit=self.unit,
            value=self.value,
            fault=self.freshness.fault,
            label=self.label,
        )

    def _take(self, time_s: float, value: float, samples: list[Sample], out: Output) -> None:
        self._time_s, self.value, frozen = time_s, value, ""
        if self._freeze:
            # What is switched off reads 0, as nearly as the steps of its converter allow.
            off = value == 0 or abs(value) < self._freeze.stillness.step / 2
            self._freeze.update(time_s, value, excused=off)
            frozen = self._freeze.fault
        self.freshness.judge(time_s, frozen, "frozen")
        if frozen:
            self._lose(time_s, samples)
        else:
            self._told_unknown = False
            samples.append((time_s, value))
            if self.watches:
                self.watches.take_samples(np.array([time_s]), np.array([value]), out)
        quality = Quality.INVALID if frozen else Quality.GOOD
        row = (time_s, value, float(self.watches.score), quality)
        out.rows.append(Row("signals", self.name, row))

    def _expire(self, now_s: float, samples: list[Sample]) -> None:
        if now_s > (stale_s := self._time_s + self.freshness.invalid_after_s):
            self._lose(stale_s, samples)

    def _lose(self, time_s: float, samples: list[Sample]) -> None:
        if not self._told_unknown:
            self._told_unknown = True
            samples.append((time_s, None))
            self.watches.outage()
