"""One quantity in a period: its mean and spread, how well that mean is known, and any drift.

Neighbouring samples are not independent, so the last two go by the means of ten equal parts of the
period: the method of batch means (Schmeiser, 1982).
"""

import math

import numpy as np

from agent.reports.run.frames import Frame
from agent.store.reader import Span
from detectors.results import Floats

SLICES, BATCHES = 60, 10  # for a plot; for the statistics

_LEAST_BATCHES = 5
_MOST_CORRELATION = 0.8  # between neighbouring batches; ten cannot tell more
_DRIFT_T = 4.5  # standard errors of the slope; chance gives as much in 1 of 500 steady periods
_DRIFT_ORDER = 0.8  # or so far the batches are in order, which catches a curve that levels off
_DRIFT_SPREADS, _DRIFT_OWN_SDS = 0.5, 3.0  # a smaller change is lost in the noise


class Moments:
    """Takes a frame at a time. Only usable values count."""

    def __init__(self, span: Span) -> None:
        self.mean, self._count, self._squares = math.nan, 0.0, 0.0
        self._edges_s = np.linspace(span.start_unix_s, span.end_unix_s, SLICES + 1)[1:-1]
        self._sums, self._counts = np.zeros((2, SLICES))
        self._own_sds: list[float] = []

    def __bool__(self) -> bool:
        return bool(self._count)

    @property
    def spread(self) -> float:
        return math.sqrt(self._squares / (self._count - 1)) if self._count > 1 else math.nan

    @property
    def sd(self) -> float:
        """Of the mean. NaN with too few values. An estimate is no surer than its method says."""
        _, means = self._batches()
        if len(means) < _LEAST_BATCHES or math.isnan(self._own_sd):
            return math.nan
        off = means - means.mean()
        variance = float(off @ off) / (len(off) - 1)
        # What is measured around the batches' own mean comes out too low by about this.
        r = float(off[1:] @ off[:-1] / (off @ off)) + 1 / len(off) if variance else 0.0
        r = min(max(r, 0.0), _MOST_CORRELATION)
        return max(math.sqrt(variance / len(off) * (1 + r) / (1 - r)), self._own_sd)

    @property
    def drift(self) -> float:
        """The change over the whole period along a straight line, if that is evident; else 0."""
        at, means = self._batches()
        if len(means) < _LEAST_BATCHES:
            return 0.0
        at, off = at - at.mean(), means - means.mean()
        change = float(at @ off / (at @ at))
        scatter = math.sqrt(float(np.sum((off - change * at) ** 2) / (len(at) - 2) / (at @ at)))
        order = np.sign(means - means[:, None])[np.triu_indices(len(means), 1)].mean()  # Kendall's
        evident = abs(change) > _DRIFT_T * scatter * BATCHES / len(at)
        evident |= len(at) >= BATCHES - 2 and abs(float(order)) >= _DRIFT_ORDER
        least = max(_DRIFT_SPREADS * self.spread, _DRIFT_OWN_SDS * self._own_sd)
        return change if evident and abs(change) > least + 1e-9 * abs(self.mean) else 0.0

    def course(self, parts: int = SLICES) -> Floats:
        """The means of so many equal parts of the period; NaN where one has no value."""
        sums, counts = (each.reshape(parts, -1).sum(1) for each in (self._sums, self._counts))
        return np.where(counts > 0, sums / counts.clip(1), np.nan)

    def inherit(self, sd: float) -> None:
        """Take the deviation that it has from its inputs, whatever its own scatter is."""
        self._own_sds = [sd]

    def add(self, frame: Frame, name: str, own_sd: str = "") -> None:
        """`own_sd` names the quantity in which its method gives its deviation, if there is one."""
        known = frame.count[name] > 0
        values, weights = frame.mean[name][known], frame.count[name][known]
        if not len(values):
            return
        places = np.digitize(frame.times_s[known], self._edges_s)
        self._sums += np.bincount(places, values * weights, SLICES)
        self._counts += np.bincount(places, weights, SLICES)
        if own_sd and frame.count[own_sd].any():
            self._own_sds.append(float(np.nanmedian(frame.mean[own_sd])))
        if self:  # treat earlier values as one weighted value at their mean
            values, weights = np.append(values, self.mean), np.append(weights, self._count)
        self.mean, self._count = float(np.average(values, weights=weights)), float(weights.sum())
        self._squares += float(weights @ (values - self.mean) ** 2)

    @property
    def _own_sd(self) -> float:
        return float(np.median(self._own_sds or [0.0]))

    def _batches(self) -> tuple[Floats, Floats]:
        """Where each that has values lies, as a share of the period, and its mean."""
        means = self.course(BATCHES)
        known = np.isfinite(means)
        return np.flatnonzero(known) / BATCHES, means[known]
