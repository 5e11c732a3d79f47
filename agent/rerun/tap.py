"""A pressure channel that takes its stored rows in place of raw samples."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from agent.alarms.board import Conditions
from agent.config.schema import PressureConfig
from agent.loop.channel import USABLE, Source
from agent.loop.pressure import PressureChannel
from agent.loop.settings import ValueSettings
from agent.loop.step import COLUMNS, Inputs, Output, Row
from agent.store.steps import StepRecord, TapStatus
from agent.values import Condition, Quality
from detectors.change.features import Features

# What is judged from the features alone, and so is worked out again.
LIMIT_KEYS = ("low", "high", "deadband", "sd_low", "sd_high", "mean_hz_low", "mean_hz_high")
LIMIT_ALARMS = {f"{of}_{side}" for of in ("value", "sd", "mean_hz") for side in ("low", "high")}


@dataclass(slots=True)
class StoredInputs(Inputs):
    pressure: Mapping[str, Row] = field(default_factory=dict)  # by channel
    record: StepRecord = field(default_factory=StepRecord)


class StoredTap(PressureChannel):
    """Formulas, maps and limits see in it what they saw in the live channel."""

    def __init__(self, live: PressureChannel, settings: PressureConfig) -> None:
        source = Source(
            live.name, live.link, live.device, live.freshness, live.coding, live.meaning
        )
        super().__init__(source, _without_detectors(settings), settings.unit, live.rate_hz)
        self._status = TapStatus()
        self._row_s = 0.0

    def reconfigure(self, settings: ValueSettings) -> None:
        super().reconfigure(_without_detectors(settings))

    def step(self, now_s: float, inputs: Inputs, out: Output) -> None:
        assert isinstance(inputs, StoredInputs)
        if row := inputs.pressure.get(self.name):
            out.rows.append(row)
            self._take_row(dict(zip(COLUMNS["pressure"], row.values, strict=True)))
            self.freshness.hear(now_s)
        elif status := inputs.record.taps.get(self.name):
            self._status = status
        elif now_s - self._row_s > 2 * self.freshness.invalid_after_s:
            self._status = TapStatus()  # formats 1 and 2 do not say when the DAQ fell silent
        if row and self._status.quality is Quality.INVALID:
            self.freshness.judge(now_s, "its samples were not valid")
        elif bool(row) != (self.name in inputs.record.out_of_step):
            self.freshness.judge(now_s, "")

        # The bed judges nothing, but it tells its load signal that a move is no alarm.
        self._bed.step(now_s, now_s, None, "it is copied", Output(Conditions()))
        self.quality, self._bed.judge.condition, fluctuation, frequency = self._status
        if fluctuation is not None and frequency is not None:
            self._bed.judge.shares = fluctuation, frequency
        if self.quality in USABLE:
            self._judge_limits(out)

    def save(self) -> dict[str, Any]:
        return {}

    def restore(
        self, saved: Mapping[str, Any], outage_s: float | None = None, now_s: float = 0.0
    ) -> None:
        """All that the bed had learned is in the rows."""

    def _take_row(self, cells: Mapping[str, Any]) -> None:
        self._row_s = cells["time_s"]
        self._features = Features._make(cells[name] or 0.0 for name in Features._fields)
        self._status = TapStatus(
            Quality(cells["quality"]),
            Condition(cells["condition"] or Condition.UNKNOWN),
            cells["fluctuation_share"],
            cells["frequency_share"],
        )


def _without_detectors(settings: ValueSettings) -> ValueSettings:
    return dataclasses.replace(settings, detectors=())
