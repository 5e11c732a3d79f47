"""From each reading to its estimate."""

import math
from collections import deque

from detectors.massflow.auto.delay import Delay
from detectors.massflow.auto.excursion import PEAK_S
from detectors.massflow.auto.noise import Display
from detectors.massflow.auto.pool import Pool
from detectors.massflow.auto.screws import Screws
from detectors.massflow.auto.shake import Shake
from detectors.massflow.auto.tracker import GATE_SDS, Tracker
from detectors.massflow.auto.warmup import WarmUp
from detectors.massflow.base import SECONDS_PER_HOUR, Estimate, Estimator, Stage, Update
from detectors.results import Finding, Quality


class AutoEstimator(Estimator):
    """Mass flow with no settings: it learns the noise, the screws and the feeder's habits.

    >>> estimator = AutoEstimator()
    >>> for second in range(15):
    ...     (estimate,), findings = estimator.update(second, 8.0 - 0.002 * second)
    >>> round(estimate.flow_kg_h, 2), str(estimate.stage), str(estimate.quality)
    (7.2, 'burning', 'good')
    """

    def __init__(self, delay_s: float = 0.0) -> None:
        self._delay = Delay(delay_s) if delay_s > 0 else None
        self._display, self._pool, self._shake = Display(), Pool(), Shake()
        self._screws = Screws(self._shake)
        self._warm_up = WarmUp()
        self._tracker: Tracker | None = None
        self._time_s: float | None = None
        self._latest_kg: deque[float] = deque(maxlen=3)

    def update(self, time_s: float, reading_kg: float) -> Update:
        if self._time_s is not None:
            self._pool.note_interval(time_s - self._time_s)
        self._time_s = time_s
        had_step = self._display.step_kg > 0
        self._display.see(reading_kg)
        findings: list[Finding] = []
        if self._tracker and self._warm_up.still and not had_step and self._display.step_kg:
            if reading_kg < self._tracker.bank.mass_kg and time_s - self._warm_up.first_s < 120:
                self._tracker, self._warm_up = None, WarmUp(coarse=True)
        if self._tracker is None:
            estimate = self._warm(time_s, reading_kg)
        else:
            estimate = self._track(self._tracker, time_s, reading_kg)
            findings, self._tracker.findings = self._tracker.findings, findings
        return Update(self._delay.push(estimate) if self._delay else (estimate,), findings)

    def flush(self) -> Update:
        return Update(self._delay.flush() if self._delay else ())

    @property
    def screws_hz(self) -> tuple[float, ...]:
        return self._screws.speeds_hz

    @property
    def noise_kg(self) -> float:
        if self._tracker is None:
            line = self._warm_up.line
            return math.sqrt(self._pool.scatter_kg2 + (line.scatter_kg**2 if line else 0.0))
        variance_kg2 = self._tracker.scatter.kg2 + self._shake.variance_kg2
        return math.sqrt(variance_kg2 + self._pool.scatter_kg2)

    def _warm(self, time_s: float, reading_kg: float) -> Estimate:
        warm_up = self._warm_up
        warm_up.readings += 1
        point = self._pool.add(time_s, reading_kg, False)
        ready = point is not None and warm_up.add(point, self._display.least_kg)
        line = warm_up.line
        if line and ready:
            self._tracker = tracker = Tracker(
                warm_up, line, self._display, self._shake, self._screws
            )
            return self._describe(tracker, time_s, reading_kg, False)
        flow_kg_h = max(line.flow_kg_s, 0.0) * SECONDS_PER_HOUR if line else 0.0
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
        outlier = (kg - mass_kg) ** 2 > gate_kg2 + GATE_SDS**2 * pool.scatter_kg2
        if outlier or tracker.following:
            shake.skip()
        else:
            shake.learn(kg - mass_kg)
        following = tracker.following
        if point := pool.add(time_s, kg, outlier and not following):
            if point.time_s != time_s:
                mass_kg, gate_kg2 = tracker.expect(point.time_s)
            tracker.add(point, mass_kg, gate_kg2)
            if shake.review_due and tracker.excursion is None:
                self._review_screws(tracker, time_s)
        outlier &= not (following or tracker.following)
        return self._describe(tracker, time_s, reading_kg, outlier)

    def _review_screws(self, tracker: Tracker, time_s: float) -> None:
        display, interval_s = self._display, max(self._pool.interval_s, 1e-4)
        variance_kg2 = tracker.scatter.kg2 + self._pool.scatter_kg2
        noise_kg = math.sqrt(max(variance_kg2, display.least_kg**2 / 12))
        if self._shake.review(noise_kg, interval_s, tracker.bank.band_rad_s):
            tracker.scatter.relearn()
            tracker.bank.noise.fresh.relearn()
        running = tracker.feeder.flowing and not tracker.feeder.in_doubt
        tracker.findings += self._screws.review(
            time_s, noise_kg, display.step_kg, interval_s, running
        )

    def _describe(
        self, tracker: Tracker, time_s: float, reading_kg: float, outlier: bool
    ) -> Estimate:
        bank, excursion, stage = tracker.bank, tracker.excursion, tracker.feeder.stage
        flow_kg_s = tracker.flow_kg_s
        quality = Quality.HELD if tracker.feeder.in_doubt else Quality.GOOD
        if stage is Stage.UNKNOWN:
            quality = Quality.WARMING
        mass_kg = bank.mass_kg - flow_kg_s * (time_s - bank.time_s)
        if excursion:
            if tracker.following:
                mass_kg = sorted(self._latest_kg)[len(self._latest_kg) // 2]
            if tracker.following or excursion.after_gap or excursion.age_s > PEAK_S:
                quality = Quality.WARMING if stage is Stage.UNKNOWN else Quality.HELD
                if excursion.pouring:
                    stage = Stage.REFILLING
                elif stage is not Stage.BLOCKED:
                    stage = Stage.DISTURBED
        elif outlier and time_s - bank.time_s > 3 * bank.pace_s and quality is Quality.GOOD:
            quality = Quality.HELD
        return Estimate(
            time_s,
            reading_kg,
            mass_kg,
            flow_kg_s * SECONDS_PER_HOUR,
            tracker.flow_sd_kg_s * SECONDS_PER_HOUR,
            tracker.total.kg,
            stage,
            quality,
            outlier,
        )
