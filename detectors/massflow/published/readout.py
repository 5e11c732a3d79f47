"""Turns a method's predictions into numbers that a PLC can act on."""

from collections import deque
from typing import NamedTuple

import numpy as np

from detectors.massflow.base import Stage
from detectors.massflow.ledger import Ledger
from detectors.massflow.published.fit import STRAY_SD
from detectors.massflow.published.method import Method, Prediction
from detectors.massflow.published.total import Total
from detectors.results import Quality

_HELD_FROM = 30  # good flows; their median is untouched by a refill's first seconds
_LEAST_POINTS = 10  # with fewer, a fit's own deviation means little
_PRECISE = 0.03  # a short fit counts as settled if its deviation is this share of the flow
_VAGUE = 0.2  # with a larger share, peaks in the fit make its flow useless
_OUTDATED_SD = 4.0  # even a warming fit beats a held flow that lies this far from it
_LAG_S = 5.0  # of flow; a fit that misses by less is as good as a smooth curve allows


class Flow(NamedTuple):
    kg_s: float
    sd_kg_s: float


class Report(NamedTuple):
    """What is reported at a point."""

    time_s: float
    mass_kg: float
    slope_kg_s: float
    flow: Flow
    total_kg: float
    stage: Stage
    quality: Quality
    outlier: bool


class Readout:
    """Passes on a fit's flow only while the fit describes burning, and otherwise holds the flow."""

    def __init__(self, method: Method, ledger: Ledger | None = None) -> None:
        self._method = method
        self._total = Total(method, ledger)
        self._good: deque[Flow] = deque(maxlen=_HELD_FROM)
        self._held: Flow | None = None  # their median, once it is needed
        self._first_guess = Flow(0.0, 0.0)
        self._index = -1
        self._report: Report

    @property
    def held(self) -> Flow | None:
        """The flow to hold, if there has been a good one."""
        if self._good and not self._held:
            self._held = sorted(self._good)[len(self._good) // 2]
        return self._held

    def at(self, index: int) -> Report:
        """Ask for the points in order; each is worked out once."""
        if index != self._index:
            self._index, self._report = index, self._work_out(index)
        return self._report

    def _work_out(self, index: int) -> Report:
        points, prediction = self._method.points, self._method.predict(index)
        fit, (stage, quality) = prediction.fit, self._trust(index, prediction)
        flow = self._flow(prediction, quality)
        if not self._good:  # nothing to hold yet
            stage, quality = Stage.UNKNOWN if stage is Stage.BURNING else stage, Quality.WARMING
        total_kg = self._total.at(index, flow.kg_s if self._good else None)
        time_s, outlier = points.times_s[index], bool(points.outliers[index])
        return Report(time_s, fit.mass_kg, fit.slope_kg_s, flow, total_kg, stage, quality, outlier)

    def _flow(self, prediction: Prediction, quality: Quality) -> Flow:
        fit, first, last = prediction
        own = Flow(-fit.slope_kg_s if fit.slope_kg_s < 0 else 0.0, fit.slope_sd_kg_s)
        if quality is Quality.GOOD:
            self._good.append(own)
            self._held = None
            return own
        usable = quality is Quality.WARMING and last - first + 1 >= _LEAST_POINTS
        usable = usable and not self._has_peaks(first, last)
        if held := self.held:
            outdated = abs(own.kg_s - held.kg_s) > _OUTDATED_SD * own.sd_kg_s and not fit.rises
            return own if usable and (outdated or self._lags(prediction)) else held
        if usable:
            self._first_guess = own
        return self._first_guess

    def _trust(self, index: int, prediction: Prediction) -> tuple[Stage, Quality]:
        method, (fit, first, last) = self._method, prediction
        if method.refills.covers(index):
            return Stage.REFILLING, Quality.HELD
        if self._spans_a_jump(first, last):
            return Stage.DISTURBED, Quality.HELD
        count = last - first + 1
        precise = count >= _LEAST_POINTS and fit.slope_sd_kg_s < -_PRECISE * fit.slope_kg_s
        if count < method.settled_points and not precise:
            return Stage.BURNING, Quality.WARMING
        vague = fit.slope_sd_kg_s > -_VAGUE * fit.slope_kg_s
        if fit.rises or (vague and self._has_peaks(first, last)):
            return Stage.DISTURBED, Quality.HELD
        return Stage.BURNING, Quality.WARMING if self._lags(prediction) else Quality.GOOD

    def _lags(self, prediction: Prediction) -> bool:
        """Whether the flow has changed and the fit is still catching up. It beats a held flow."""
        fit, first, last = prediction
        limit_kg = STRAY_SD * self._method.watch.noise_kg + _LAG_S * abs(fit.slope_kg_s)
        return last - first >= 2 * _LEAST_POINTS and abs(fit.stray_kg) > limit_kg

    def _has_peaks(self, first: int, last: int) -> bool:
        """One jam that a method has kept can make a short fit's flow ten times the true one."""
        if self._method.watch.latest_astray < first:
            return False
        peaks = np.isnan(self._method.watch.levels_kg.span(first, last))
        return bool((peaks & ~self._method.points.outliers.span(first, last)).any())

    def _spans_a_jump(self, first: int, last: int) -> bool:
        """Whether the fit has a step in it, or points that may yet prove to be one."""
        points, watch = self._method.points, self._method.watch
        if watch.astray:
            astray_from = max(points.newest - watch.astray + 1, first)
            if astray_from <= last and not points.outliers.span(astray_from, last).all():
                return True
        return watch.stepped(first + 1, last)
