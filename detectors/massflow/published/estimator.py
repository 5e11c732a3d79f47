"""Runs a published method live: a row for each reading, after the delay."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from detectors.massflow.base import (
    FROZEN_WORDS,
    SECONDS_PER_HOUR,
    Estimate,
    Estimator,
    Fault,
    Reason,
    Rig,
    Stage,
    Update,
)
from detectors.massflow.checks import judge
from detectors.massflow.ledger import Ledger
from detectors.massflow.published.method import Method
from detectors.massflow.published.readout import Readout
from detectors.massflow.published.steps import SD_PER_COUNT, SD_PER_MAD
from detectors.results import Quality
from detectors.stillness import FreezeWatch

_MOST_WAITING = 20_000  # rows; the longest delay at 1 kHz. A stuck clock must not fill the memory.
_NOISE_ROWS = 300
_NOISE_RENEWAL = 0.1  # the share of those that must be new before their medians are taken again
_TIME_ROUNDING_S = 1e-6


class PublishedEstimator(Estimator):
    """
    >>> from detectors.massflow.published.mann_whitney import MannWhitney
    >>> estimator = PublishedEstimator(MannWhitney())
    >>> for second in range(100):
    ...     (row,) = estimator.update(second, 8 - 0.002 * second).estimates
    >>> round(row.flow_kg_h, 3), round(row.total_kg, 3), row.quality.value
    (7.2, 0.198, 'good')
    """

    def __init__(
        self, method: Method, rig: Rig | None = None, ledger: Ledger | None = None
    ) -> None:
        """It watches for a frozen reading, which the papers do not, only if it is given a rig."""
        self._method, self._ledger = method, ledger or Ledger()
        self._readout = Readout(method, self._ledger)
        self._freeze = FreezeWatch(enabled=bool(rig and rig.detect_frozen))
        self._standing = False  # the screw
        # Each reading's time and weight, and its point unless it was frozen.
        self._waiting: deque[tuple[float, float, int | None]] = deque()
        self._residuals_kg: deque[float] = deque(maxlen=_NOISE_ROWS)
        self._spread_kg, self._new_residuals = 0.0, 0
        self._mass_kg: float | None = None  # the last one measured
        self._good_s = math.nan

    def update(self, time_s: float, reading_kg: float) -> Update:
        method, waiting, freeze = self._method, self._waiting, self._freeze
        freeze.update(time_s, reading_kg, excused=self._standing, falling=not self._standing)
        stale = freeze.frozen or (freeze.suspect and not reading_kg)
        waiting.append((time_s, reading_kg, None if stale else method.points.newest + 1))
        completed = not stale and method.take(time_s, reading_kg)
        due_s, rows = time_s - method.delay_s + _TIME_ROUNDING_S, []
        while waiting and (waiting[0][0] <= due_s or len(waiting) > _MOST_WAITING):
            rows.append(self._row(*waiting.popleft()))
        found = [*(method.refills.announce(time_s) if completed else ()), *self._ledger.findings]
        self._ledger.findings.clear()
        return Update(rows, found or ())

    def update_speed(self, time_s: float, speed: float | None) -> None:
        self._standing = speed == 0

    def save(self) -> dict[str, Any]:
        return self._freeze.save()

    def restore(self, saved: Mapping[str, Any], outage_s: float | None) -> None:
        self._freeze.restore(saved)

    def flush(self) -> Update:
        rows = [self._row(*waiting) for waiting in self._waiting]
        self._waiting.clear()
        return Update(rows)

    @property
    def noise_kg(self) -> float:
        if self._new_residuals > _NOISE_RENEWAL * len(self._residuals_kg):
            residuals_kg, self._new_residuals = np.array(self._residuals_kg), 0
            self._spread_kg = float(np.median(np.abs(residuals_kg - np.median(residuals_kg))))
        return max(SD_PER_MAD * self._spread_kg, SD_PER_COUNT * self._method.watch.resolution_kg)

    @property
    def faults(self) -> Mapping[Fault, str]:
        return {Fault.FROZEN: FROZEN_WORDS} if self._freeze.frozen else {}

    def _row(self, time_s: float, reading_kg: float, index: int | None) -> Estimate:
        if index is None or self._freeze.frozen or self._method.points.newest < 0:
            row = self._held(time_s, reading_kg)
        else:
            row = self._measured(time_s, reading_kg, index)
        if row.quality is Quality.GOOD or math.isnan(self._good_s):
            self._good_s = time_s
        failed = [row.reason] if row.reason else []
        quality, reason = judge(failed, time_s - self._good_s, has_flow=row.quality is Quality.HELD)
        return row if quality is row.quality else row._replace(quality=quality).because(reason)

    def _held(self, time_s: float, reading_kg: float) -> Estimate:
        held, mass_kg = self._readout.held, reading_kg if self._mass_kg is None else self._mass_kg
        flows = (each * SECONDS_PER_HOUR for each in held or (0.0, 0.0))
        self._ledger.hold(time_s, None)
        cells = self._ledger.kg, Stage.UNKNOWN, Quality.HELD if held else Quality.WARMING, False
        return Estimate._make((time_s, reading_kg, mass_kg, *flows, *cells)).because(Reason.FROZEN)

    def _measured(self, time_s: float, reading_kg: float, index: int) -> Estimate:
        newest = self._method.points.newest
        report = self._readout.at(index if index < newest else newest)  # its own may be unfinished
        self._mass_kg = mass_kg = report.mass_kg + report.slope_kg_s * (time_s - report.time_s)
        self._residuals_kg.append(reading_kg - mass_kg)
        self._new_residuals += 1
        return Estimate(
            time_s,
            reading_kg,
            mass_kg,
            report.flow.kg_s * SECONDS_PER_HOUR,
            report.flow.sd_kg_s * SECONDS_PER_HOUR,
            report.total_kg,
            report.stage,
            report.quality,
            report.outlier,
        )
