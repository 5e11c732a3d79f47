"""A gated Kalman filter over mass and flow."""

import math
from collections import deque

from detectors.massflow.base import SECONDS_PER_HOUR, Estimate, Estimator, Stage, Update
from detectors.results import Finding, Quality


class AutoEstimator(Estimator):
    def __init__(self, delay_s: float = 0.0) -> None:
        self._recent: deque[tuple[float, float]] = deque(maxlen=10)
        self._time = self._mass = self._flow = self._total = 0.0
        self._noise = self._mm = self._mf = self._ff = 0.0
        self._away_s: float | None = None
        self._refilling = self._started = False

    @property
    def noise_kg(self) -> float:
        return math.sqrt(self._noise)

    def update(self, time_s: float, reading_kg: float) -> Update:
        self._recent.append((time_s, reading_kg))
        findings: list[Finding] = []
        stage, quality, outlier = Stage.UNKNOWN, Quality.WARMING, False
        if self._started:
            outlier = self._track(time_s, reading_kg, findings)
            moving = self._flow > 3 * math.sqrt(self._ff)
            stage, quality = Stage.BURNING if moving else Stage.STOPPED, Quality.GOOD
            if self._refilling:
                stage, quality = Stage.REFILLING, Quality.HELD
        else:
            self._start(time_s, reading_kg)
        flow = max(self._flow, 0.0) * SECONDS_PER_HOUR
        sd = math.sqrt(self._ff) * SECONDS_PER_HOUR
        row = Estimate(
            time_s, reading_kg, self._mass, flow, sd, self._total, stage, quality, outlier
        )
        return Update((row,), findings)

    def _start(self, time_s: float, reading_kg: float) -> None:
        self._time, self._mass = time_s, reading_kg
        first_s, first_kg = self._recent[0]
        if len(self._recent) < 10 or time_s == first_s:
            return
        self._flow = (first_kg - reading_kg) / (time_s - first_s)
        errors = [kg + self._flow * (s - first_s) - first_kg for s, kg in self._recent]
        self._mm = self._noise = sum(e * e for e in errors) / 8 + 1e-14
        self._ff = 2 * self._noise / (time_s - first_s) ** 2
        self._started = True

    def _track(self, time_s: float, reading_kg: float, findings: list[Finding]) -> bool:
        dt, self._time = time_s - self._time, time_s
        self._mass -= self._flow * dt
        self._total += max(self._flow, 0.0) * dt
        self._mm += dt * (dt * self._ff - 2 * self._mf)
        self._mf -= dt * self._ff
        self._ff += (1e-5 * self._flow**2 + 1e-8 * self._noise) * dt
        error, spread = reading_kg - self._mass, self._mm + self._noise
        if error * error < 20 * spread and not self._refilling:
            self._away_s = None
            self._noise += 0.02 * (error * error + 1e-14 - self._noise)
            self._mass += self._mm / spread * error
            self._flow += self._mf / spread * error
            self._ff -= self._mf**2 / spread
            self._mf *= 1 - self._mm / spread
            self._mm *= 1 - self._mm / spread
            return False
        if self._away_s is None:
            self._away_s = time_s
        if time_s - self._away_s < 6:
            return True
        if error > 0 and not self._refilling:
            self._refilling = True
            findings.append(Finding(self._away_s, time_s, "refill_start"))
        self._mass, self._mm, self._mf = reading_kg, self._noise, 0.0
        if reading_kg <= self._recent[0][1]:
            if self._refilling:
                findings.append(Finding(time_s, time_s, "refill_end"))
            else:
                self._started = False
            self._refilling, self._away_s = False, None
        return False
