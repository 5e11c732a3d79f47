"""A pressure channel: blocks of samples in; features, changes and the bed's condition out."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from agent.alarms.limits import Limits
from agent.alarms.table import LEARNED_ALARMS
from agent.loop.bed import BedWatch
from agent.loop.capture import Capture
from agent.loop.channel import USABLE, Channel, Source
from agent.loop.sample_rate import SampleRate
from agent.loop.settings import PressureSettings, ValueSettings
from agent.loop.signal import SignalChannel
from agent.loop.step import Inputs, Output, Row
from agent.loop.watch import Watches
from agent.values import PressureState, Quality
from detectors.change.features import Features, FeatureTracker
from detectors.change.screen import Screen, Stretch

_GAS_ON_S = 15.0  # after the gas comes on, the reading may stand still for this long


class PressureChannel(Channel):
    role = "pressure"

    def __init__(self, source: Source, settings: ValueSettings, unit: str, rate_hz: float) -> None:
        super().__init__(source, Watches(source.name, settings.detectors, "bed_change", rate_hz))
        self.capture = Capture(self.name)
        self.rate_hz = rate_hz  # as configured, until the samples' times show another
        self._measured = SampleRate(rate_hz)
        self._unit = unit
        self._bed = BedWatch(self.name, PressureSettings.of(settings), self.watches, unit, rate_hz)
        self._bed.meaning = source.meaning
        self._limits: dict[str, tuple[object, Limits]] = {}  # each with the numbers that made it
        self.reconfigure(settings)
        self._screen, self._tracker = Screen(rate_hz), FeatureTracker(rate_hz)
        self._features = Features._make([0.0] * len(Features._fields))
        self._broken = False  # in this step
        self._trusted_s = self._rested_s = -math.inf

    @property
    def load_name(self) -> str | None:
        return self._bed.settings.load

    @property
    def bed(self) -> str:
        return self._bed.settings.bed or ""

    @property
    def abnormal(self) -> bool:
        """When it was last judged."""
        return self._bed.judge.standing.abnormal

    def follow(self, load: SignalChannel | None) -> None:
        self._bed.follow(load)

    def reconfigure(self, settings: ValueSettings) -> None:
        """Keeps the detectors' baselines and the bed's reference. Call `follow` afterwards."""
        new = PressureSettings.of(settings)
        self.watches.reconfigure(new.detectors)
        self._bed.reconfigure(new)
        for alarm, numbers in (
            ("value", (new.low, new.high, new.deadband)),
            ("sd", (new.sd_low, new.sd_high, None)),
            ("mean_hz", (new.mean_hz_low, new.mean_hz_high, None)),
        ):
            if alarm not in self._limits or self._limits[alarm][0] != numbers:
                self._limits[alarm] = numbers, Limits(*numbers)

    def step(self, now_s: float, inputs: Inputs, out: Output) -> None:
        blocks, self._broken = inputs.blocks.get(self.name, ()), False
        if self._bed.at_rest:
            self._rested_s = now_s
        for times_s, values, after_gap, fault in blocks:
            self.freshness.hear(float(times_s[-1]))
            self.capture.add(times_s, values, out)
            if after_gap or fault:
                self._take(self._screen.flush(), out)
                self._screen.gap()
                self._break()
            self._measured.take(times_s, after_gap)
            if (rate_hz := self._measured.other_than(self.rate_hz)) is not None:
                self._retune(rate_hz)
            if fault:
                self.freshness.judge(float(times_s[-1]), fault)
            else:
                self._take(self._screen.extend(times_s, values), out)

        whole = self._tracker.features
        if features := whole or self._tracker.across_gaps:
            self._features = Features._make(map(float, features))
            own = Quality.GOOD if whole and not self._broken else Quality.HELD
        else:
            own = Quality.WARMING  # also after an outage, when the old numbers may be hours old
        self.quality = self.freshness.quality(now_s, own)
        self._judge_bed(now_s, inputs.unix_s or now_s, features, out)
        if blocks:
            judge = self._bed.judge
            bed = (judge.condition, *(judge.shares or (None, None)), self._bed.load)
            row = (now_s, *self._features, float(self.watches.score), self.quality, *bed)
            out.rows.append(Row("pressure", self.name, row))
        if self.quality in USABLE:
            self._judge_limits(out)

    def relearn(self, extend: bool = False) -> str:
        """Returns words for the journal. Raises `InputError`."""
        if extend:
            return self._bed.extend()
        self.watches.relearn()
        self.needs_relearn = False
        return self._bed.relearn()

    @property
    def relearns_unasked(self) -> bool:
        return not (self._bed.judge.reference or self._bed.ordered)

    def rules_out(self, kind: str, now_s: float) -> bool:
        alarm, _, side = kind.rpartition("_")
        if kind in LEARNED_ALARMS:  # the judge keeps its last verdict while it cannot see the bed
            return not self.needs_relearn
        if kind == "sample_rate":
            return self.freshness.answers(now_s)
        if alarm not in self._limits:
            return super().rules_out(kind, now_s)
        if alarm != "value" and self._bed.at_rest:
            return True
        value = self.quantities()["mean" if alarm == "value" else alarm]
        return self.quality in USABLE and self._limits[alarm][1].rules_out(side, value)

    def set_reference(self, reference: Mapping[str, Any]) -> str:
        words, self.needs_relearn = self._bed.set_reference(reference), False
        return words

    def save(self) -> dict[str, Any]:
        return self._bed.save()

    def restore(
        self, saved: Mapping[str, Any], outage_s: float | None = None, now_s: float = 0.0
    ) -> None:
        self._bed.restore(saved)

    def finish(self, out: Output) -> None:
        self._take(self._screen.flush(), out)
        self._bed.finish(out)

    def restart(self) -> None:
        self._screen, self._tracker = Screen(self.rate_hz), FeatureTracker(self.rate_hz)
        self._bed.judge.lose("the method failed")
        self.watches.outage()

    def quantities(self) -> dict[str, float]:
        quantities = self._features._asdict()
        if self._features.sd and not self._features.mean_hz:  # too many gaps for a spectrum
            quantities |= dict.fromkeys(Features._fields[2:], math.nan)
        return quantities

    def state(self, now_s: float) -> PressureState:
        return PressureState(
            **self._common_state(now_s),
            **self._bed.state(),
            unit=self._unit,
            mean=self._features.mean,
            sd=self._features.sd,
            mean_hz=self._features.mean_hz,
            fault=self.freshness.fault,
            capturing=self.capture.keeps(now_s),
            bed=self.bed,
        )

    def _judge_bed(
        self, now_s: float, unix_s: float, features: Features | None, out: Output
    ) -> None:
        # Only the age shows that no samples came, or that the stuck-sensor check holds them back.
        fresh = self.freshness.quality(now_s) is Quality.GOOD
        fault = (self.freshness.fault or "no data") if self.quality is Quality.INVALID else ""
        was_abnormal, self._bed.waits = self.abnormal, self.needs_relearn
        self._bed.step(now_s, unix_s, features if fresh else None, fault, out)
        if self.abnormal and not was_abnormal:
            self.capture.start(now_s, now_s, out)

    def _judge_limits(self, out: Output) -> None:
        mean, sd, mean_hz, *_ = self._features
        self._judge(self._limits["value"][1], "value", mean, self._unit, out)
        if not self._bed.at_rest:
            self._judge(self._limits["sd"][1], "sd", sd, self._unit, out)
            if mean_hz:
                self._judge(self._limits["mean_hz"][1], "mean_hz", mean_hz, "Hz", out)

    def _take(self, stretches: Iterable[Stretch], out: Output) -> None:
        for times_s, values, fault in stretches:
            # With no gas, a sound sensor may well stand still or lie at the end of its range.
            if fault and times_s[-1] - self._rested_s <= _GAS_ON_S:
                fault, self._broken = "", True
            self.freshness.judge(float(times_s[-1]), fault)
            if fault:
                self._break()
                continue
            if times_s[0] - self._trusted_s > self.freshness.invalid_after_s:
                self.watches.outage()
            self._trusted_s = float(times_s[-1])
            self._tracker.extend(times_s, values)
            if not self._bed.being_moved:
                self.watches.take_samples(times_s, values, out)

    def _retune(self, rate_hz: float) -> None:
        """Every frequency would be wrong by the ratio of the two rates."""
        self.rate_hz, self._tracker = rate_hz, FeatureTracker(rate_hz)
        self.watches.expect_change()

    def _break(self) -> None:
        self._broken = True
        self._tracker.gap()
        self.watches.gap()
