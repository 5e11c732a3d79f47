"""A feed line: a scale's readings in, the mass flow out."""

import math

import numpy as np

from agent.alarms.limits import Limits
from agent.loop.channel import USABLE, Channel, Source
from agent.loop.settings import FeedSettings
from agent.loop.step import Inputs, Output, Row
from agent.loop.total import Total
from agent.loop.watch import Watches
from agent.values import Event, Quality, ScaleState, Stage
from agent.wording import duration, figure
from detectors.massflow.base import SECONDS_PER_HOUR, Estimate, Update
from detectors.massflow.methods import create_estimator

_OVERSHOOT_S = 60.0  # the estimate runs on for a while after the hopper has run empty
_RESTART_S = 120.0  # for an empty hopper to be refilled and its flow to show again
_NOISE_MARGIN = 4
_NOTHING_YET = Estimate(-math.inf, 0, 0, 0, 0, 0, Stage.UNKNOWN, Quality.WARMING, outlier=False)


class FeedChannel(Channel):
    role = "scale"

    def __init__(self, source: Source, settings: FeedSettings, *, twin: bool = False) -> None:
        super().__init__(source, Watches(source.name, settings.detectors, "signal_change", None))
        self.total = Total()
        self._settings, self._twin = settings, twin
        self._estimator = create_estimator(settings.method, settings.delay_s)
        self._latest = _NOTHING_YET
        self._noise_kg = 0.0
        self._screws_hz: tuple[float, ...] = ()
        self._flow_limits = Limits(
            settings.flow_low_kg_h, settings.flow_high_kg_h, settings.deadband_kg_h
        )
        self._mass_limits = Limits(settings.low_kg, None)
        self._time_limits = Limits(settings.empty_warning_s, None, settings.empty_warning_s / 4)
        self._nearly_empty_kg = self._empty_s = -math.inf
        self._upset_since_s: float | None = None
        self._test_flow_kg_h = self._test_until_s = 0.0

    def step(self, now_s: float, inputs: Inputs, out: Output) -> None:
        readings = inputs.readings.get(self.name, ())
        out.rows += [Row("readings", self.name, reading) for reading in readings]
        for time_s, reading_kg in self.freshness.valid(readings):
            self._take(self._estimator.update(time_s, reading_kg), out)
        self._noise_kg, self._screws_hz = self._estimator.noise_kg, self._estimator.screws_hz

        # A delay holds estimates back, and after a gap it first lets out those from before it.
        overdue_s = now_s - self._latest.time_s - self._settings.delay_s
        current = overdue_s <= self.freshness.invalid_after_s
        own = self._latest.quality if current else Quality.WARMING
        self.quality = self.freshness.quality(now_s, own)
        if self.quality in USABLE:
            self._find_conditions(now_s, out)
        if 0 < self._test_until_s <= now_s:
            self._test_until_s = 0.0
            out.events.append(Event(now_s, now_s, self.name, "", "loop_check", "ended"))

    def finish(self, out: Output) -> None:
        self._take(self._estimator.flush(), out)

    def restart(self) -> None:
        self._estimator = create_estimator(self._settings.method, self._settings.delay_s)
        self._latest = self._latest._replace(stage=Stage.UNKNOWN, quality=Quality.WARMING)
        self.total.new_estimator()

    def quantities(self) -> dict[str, float]:
        return {"flow_kg_h": self._latest.flow_kg_h, "mass_kg": self._latest.mass_kg}

    def start_loop_check(self, now_s: float, flow_kg_h: float, seconds: float) -> None:
        self._test_flow_kg_h = flow_kg_h
        self._test_until_s = now_s + seconds if seconds else 0.0

    def state(self, now_s: float) -> ScaleState:
        latest, common = self._latest, self._common_state(now_s)
        if latest is not _NOTHING_YET:
            common["age_s"] = max(0.0, now_s - latest.time_s)
        testing = self._test_until_s > now_s
        if testing:
            common["quality"] = Quality.TEST
        return ScaleState(
            **common,
            method=self._settings.method,
            stage=Stage.UNKNOWN if self.quality is Quality.INVALID else latest.stage,
            reading_kg=latest.reading_kg,
            mass_kg=latest.mass_kg,
            flow_kg_h=self._test_flow_kg_h if testing else latest.flow_kg_h,
            flow_sd_kg_h=0.0 if testing else latest.flow_sd_kg_h,
            total_kg=self.total.shown_kg,
            time_to_empty_s=self._time_to_empty_s(),
            noise_kg=float(self._noise_kg),
            screws_hz=tuple(map(float, self._screws_hz)),
            twin=self._twin,
            test_left_s=self._test_until_s - now_s if testing else 0.0,
        )

    def _take(self, update: Update, out: Output) -> None:
        for onset_s, detected_s, kind, detail in update.findings:
            times = float(onset_s), float(detected_s)
            out.events.append(Event(*times, self.name, self._settings.method, kind, detail))
        for estimate in update.estimates:
            time_s, reading_kg, mass_kg, flow_kg_h, sd_kg_h, total_kg, *labels = estimate
            if not math.isfinite(mass_kg + flow_kg_h + sd_kg_h + total_kg):
                raise ArithmeticError("the estimate is not a number")
            if uncounted_kg := self.total.count(estimate):
                detail = f"{figure(uncounted_kg)} kg left the hopper unobserved and is not counted"
                out.events.append(Event(time_s, time_s, self.name, "", "uncounted", detail))
            numbers = (time_s, reading_kg, mass_kg, flow_kg_h, sd_kg_h, self.total.kg)
            self._latest = Estimate._make((*map(float, numbers), *labels))
            out.rows.append(Row("estimates", self.name, self._latest))
            if self.watches:
                self._watch_residual(estimate, out)

    def _watch_residual(self, estimate: Estimate, out: Output) -> None:
        if estimate.quality is not Quality.GOOD:
            self.watches.gap()
        elif not estimate.outlier:
            residual_kg = estimate.reading_kg - estimate.mass_kg
            self.watches.take_samples(np.array([estimate.time_s]), np.array([residual_kg]), out)

    def _seconds_left(self) -> float | None:
        """Negative below empty, and unknown without a clear flow."""
        latest = self._latest
        if self.quality in USABLE and latest.flow_kg_h > 2 * latest.flow_sd_kg_h:
            return (latest.mass_kg - self._settings.empty_kg) / latest.flow_kg_h * SECONDS_PER_HOUR
        return None

    def _time_to_empty_s(self) -> float | None:
        """Also unknown well below empty, where the scale's zero must be off."""
        left_s = self._seconds_left()
        return None if left_s is None or left_s < -_OVERSHOOT_S else max(left_s, 0.0)

    def _find_conditions(self, now_s: float, out: Output) -> None:
        latest, present = self._latest, out.conditions.present
        margin_kg = _NOISE_MARGIN * self._noise_kg
        if (left_s := self._seconds_left()) is not None:
            soon = left_s >= -_OVERSHOOT_S and self._time_limits.judge(max(left_s, 0.0))
            level_kg = max(latest.mass_kg, self._settings.empty_kg) + margin_kg
            self._nearly_empty_kg = level_kg if soon else -math.inf
        # The warning outlasts the flow, which stops when the hopper has run empty.
        if nearly_empty := latest.mass_kg <= self._nearly_empty_kg:
            left = "no flow" if left_s is None else f"{duration(max(left_s, 0.0))} left"
            present["running_empty", self.name] = left
        if self._mass_limits.judge(latest.mass_kg):
            present["hopper_low", self.name] = f"{figure(latest.mass_kg)} kg"
        if nearly_empty and latest.mass_kg <= self._settings.empty_kg + margin_kg:
            self._empty_s = now_s
        if latest.stage is not Stage.BLOCKED:
            self._judge(self._flow_limits, "flow", latest.flow_kg_h, "kg/h", out)
        elif now_s - self._empty_s > _RESTART_S:
            present["blockage", self.name] = "no flow"

        if latest.stage not in (Stage.REFILLING, Stage.DISTURBED):
            self._upset_since_s = None
        elif self._upset_since_s is None:
            self._upset_since_s = now_s
        elif (upset_s := now_s - self._upset_since_s) > self._settings.max_refill_s:
            present["long_refill", self.name] = f"{latest.stage} for {duration(upset_s)}"
