"""From each reading to its estimate."""

import math
from collections import deque

from detectors.massflow.auto.delay import Delay
from detectors.massflow.auto.display import Display
from detectors.massflow.auto.gate import NOISE_SDS
from detectors.massflow.auto.pool import Pool
from detectors.massflow.auto.screws import Screws
from detectors.massflow.auto.shake import Shake
from detectors.massflow.auto.tracker import Tracker
from detectors.massflow.auto.warmup import WarmUp
from detectors.massflow.base import SECONDS_PER_HOUR, Estimate, Estimator, Rig, Stage, Update
from detectors.results import Finding, Quality

SD_PER_MEAN_ERROR = 1.2  # the bank gives its members' mean error, which is below their rms

# Rounding a steady fall makes tones of its own, and so does an uneven flow. A screw shakes more.
FALSE_TONE_STEPS = 0.35  # of the display
FALSE_TONE_S = 0.25  # of the flow


class AutoEstimator(Estimator):
    """Mass flow with no settings: it learns the noise, the screws and the feeder's habits.

    >>> estimator = AutoEstimator()
    >>> for second in range(15):
    ...     (estimate,), findings = estimator.update(second, 8.0 - 0.002 * second)
    >>> round(estimate.flow_kg_h, 2), str(estimate.stage), str(estimate.quality)
    (7.2, 'burning', 'good')
    """

    def __init__(self, delay_s: float = 0.0, rig: Rig | None = None) -> None:
        self._delay = Delay(delay_s) if delay_s > 0 else None
        self._display, self._pool, self._shake = Display(), Pool(), Shake()
        self._screws = Screws(self._shake)
        self._warm_up = WarmUp(self._display)
        self._tracker: Tracker | None = None
        self._latest_kg: deque[float] = deque(maxlen=3)

    def update(self, time_s: float, reading_kg: float) -> Update:
        self._display.see(reading_kg)
        if self._warm_up.on_trial and self._warm_up.was_fooled(time_s, reading_kg):
            self._warm_up, self._tracker = WarmUp(self._display), None
        tracker = self._tracker
        findings: tuple[Finding, ...] = ()
        if tracker is None:
            estimate = self._warm(time_s, reading_kg)
        else:
            estimate = self._track(tracker, time_s, reading_kg)
            if tracker.findings:
                findings, tracker.findings = tuple(tracker.findings), []
        return Update(self._delay.push(estimate) if self._delay else (estimate,), findings)

    def flush(self) -> Update:
        return Update(self._delay.flush() if self._delay else ())

    @property
    def screws_hz(self) -> tuple[float, ...]:
        return self._screws.speeds_hz

    @property
    def noise_kg(self) -> float:
        line = self._warm_up.line
        variance_kg2 = line.scatter_kg**2 if line else 0.0
        if self._tracker:
            variance_kg2 = self._tracker.gate.scatter.kg2 + self._shake.variance_kg2
        return math.sqrt(variance_kg2 + self._pool.scatter_kg2)

    def _warm(self, time_s: float, reading_kg: float) -> Estimate:
        warm_up = self._warm_up
        if start := warm_up.add(self._pool.add(time_s, reading_kg, outlier=False)):
            self._tracker = Tracker(start, self._display, self._shake, self._screws)
            return self._describe(self._tracker, time_s, reading_kg, outlier=False)
        flow_kg_h = max(warm_up.line.flow_kg_s, 0.0) * SECONDS_PER_HOUR if warm_up.line else 0.0
        sd_kg_h = warm_up.flow_sd_kg_s * SECONDS_PER_HOUR
        stage, quality = Stage.UNKNOWN, Quality.WARMING
        return Estimate(
            time_s, reading_kg, reading_kg, flow_kg_h, sd_kg_h, 0.0, stage, quality, False
        )

    def _track(self, tracker: Tracker, time_s: float, reading_kg: float) -> Estimate:
        shake, pool = self._shake, self._pool
        kg = reading_kg - shake.advance(time_s)
        self._latest_kg.append(kg)
        mass_kg, gate_kg2 = tracker.expect(time_s)
        error_kg, outlier = kg - mass_kg, False
        if tracker.excursion is None or not tracker.excursion.lasting:
            outlier = error_kg * error_kg > gate_kg2 + NOISE_SDS * NOISE_SDS * pool.scatter_kg2
            if not outlier:
                shake.learn(error_kg, mass_kg - tracker.bank.mass_kg - tracker.total.balance_kg)
        if point := pool.add(time_s, kg, outlier):
            if point.time_s != time_s:
                mass_kg, gate_kg2 = tracker.expect(point.time_s)
            tracker.add(point, mass_kg, gate_kg2)
            if shake.review_due and tracker.excursion is None:
                self._review_screws(tracker, time_s)
        return self._describe(tracker, time_s, reading_kg, outlier)

    def _review_screws(self, tracker: Tracker, time_s: float) -> None:
        display, interval_s = self._display, max(self._pool.interval_s, 1e-4)
        variance_kg2 = tracker.gate.scatter.kg2 + self._pool.scatter_kg2
        noise_kg = math.sqrt(max(variance_kg2, display.least_kg**2 / 12))
        if self._shake.review(noise_kg, interval_s, tracker.bank.band_rad_s):
            tracker.gate.scatter.relearn()
            tracker.bank.noise.fresh.relearn()
        running = tracker.feeder.flowing and not tracker.feeder.in_doubt
        least_kg = max(FALSE_TONE_STEPS * display.step_kg, FALSE_TONE_S * tracker.feeder.usual.kg_s)
        tracker.findings += self._screws.review(time_s, noise_kg, least_kg, interval_s, running)

    def _describe(
        self, tracker: Tracker, time_s: float, reading_kg: float, outlier: bool
    ) -> Estimate:
        bank, quality = tracker.bank, tracker.quality
        if tracker.excursion and tracker.excursion.lasting:
            mass_kg, outlier = sorted(self._latest_kg)[len(self._latest_kg) // 2], False
        else:
            mass_kg = bank.mass_kg - tracker.flow_kg_s * (time_s - bank.time_s)
        if outlier and quality is Quality.GOOD and tracker.is_gap(time_s - tracker.time_s):
            quality = Quality.HELD  # fast readings, of which the tracker has had no point yet
        return Estimate(
            time_s,
            reading_kg,
            mass_kg,
            tracker.flow_kg_s * SECONDS_PER_HOUR,
            SD_PER_MEAN_ERROR * tracker.flow_sd_kg_s * SECONDS_PER_HOUR,
            tracker.total.kg,
            tracker.stage,
            quality,
            outlier,
        )
