"""Runs a published method live: a row for each reading, after the delay."""

from collections import deque

import numpy as np

from detectors.massflow.base import SECONDS_PER_HOUR, Estimate, Estimator, Update
from detectors.massflow.published.method import Method
from detectors.massflow.published.readout import Readout
from detectors.massflow.published.steps import SD_PER_COUNT, SD_PER_MAD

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

    def __init__(self, method: Method) -> None:
        self._method = method
        self._readout = Readout(method)
        self._waiting: deque[tuple[float, float, int]] = deque()  # time, reading and its point
        self._residuals_kg: deque[float] = deque(maxlen=_NOISE_ROWS)
        self._spread_kg, self._new_residuals = 0.0, 0

    def update(self, time_s: float, reading_kg: float) -> Update:
        method, waiting = self._method, self._waiting
        index = method.points.newest + 1
        completed = method.take(time_s, reading_kg)
        waiting.append((time_s, reading_kg, index))
        due_s, rows = time_s - method.delay_s + _TIME_ROUNDING_S, []
        while waiting and (waiting[0][0] <= due_s or len(waiting) > _MOST_WAITING):
            rows.append(self._row(*waiting.popleft()))
        return Update(rows, method.refills.announce(time_s) if completed else ())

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

    def _row(self, time_s: float, reading_kg: float, index: int) -> Estimate:
        newest = self._method.points.newest
        report = self._readout.at(index if index < newest else newest)  # its own may be unfinished
        mass_kg = report.mass_kg + report.slope_kg_s * (time_s - report.time_s)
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
