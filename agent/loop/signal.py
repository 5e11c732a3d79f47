"""Any other polled value: a temperature, the oxygen, a screw's speed."""

import numpy as np

from agent.alarms.limits import Limits
from agent.loop.channel import USABLE, Channel, Source
from agent.loop.settings import ValueSettings
from agent.loop.step import Inputs, Output, Row
from agent.loop.watch import Watches
from agent.values import Quality, SignalState


class SignalChannel(Channel):
    role = "signal"

    def __init__(self, source: Source, settings: ValueSettings, unit: str) -> None:
        super().__init__(source, Watches(source.name, settings.detectors, "signal_change", None))
        self._unit = unit
        self._limits = Limits(settings.low, settings.high, settings.deadband)
        self._value = self._time_s = 0.0

    def step(self, now_s: float, inputs: Inputs, out: Output) -> None:
        for time_s, value in self.freshness.valid(inputs.readings.get(self.name, ())):
            if time_s - self._time_s > self.freshness.invalid_after_s:
                self.watches.outage()
            self._time_s, self._value = time_s, value
            self.watches.take_samples(np.array([time_s]), np.array([value]), out)
            row = (time_s, value, float(self.watches.score), Quality.GOOD)
            out.rows.append(Row("signals", self.name, row))
        self.quality = self.freshness.quality(now_s)
        if self.quality in USABLE:
            self._judge(self._limits, "value", self._value, self._unit, out)

    def restart(self) -> None:
        self.watches.relearn()

    def quantities(self) -> dict[str, float]:
        return {"value": self._value}

    def state(self, now_s: float) -> SignalState:
        return SignalState(**self._common_state(now_s), unit=self._unit, value=self._value)
