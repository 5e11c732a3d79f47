"""The fuel burned in a stretch of time, and how well the scale knows it.

The total follows the weight, so errors of the flow do not add up in it. What is left is the
weight's noise at the two ends, and each time in which the scale could not tell what was burned.
"""

import math
from typing import NamedTuple

import numpy as np

from agent.reports.run.frames import Frame
from agent.reports.run.ledger import NAMES, Anchors, Ledger
from agent.store.reader import Span
from detectors.massflow.base import SECONDS_PER_HOUR
from detectors.results import Floats

QUANTITIES = (*NAMES, "residual_kg")
MARGIN_S = 600.0  # read on either side, to find a trusted mass beyond each end

_SD_PER_MAD = 1.4826
_WEIGHED_NOISES = 5.0  # a larger move of mass plus total is fuel added, a tare, or fuel not counted
_NEARBY_S = 120.0  # the flow's spread over this time stands for what it does while unseen


class Burn(NamedTuple):
    kg: float
    sd_kg: float
    unweighed_s: float  # the time for which the fuel is not known from the weight


class BurnMeter:
    """Takes frames of `QUANTITIES`, from `MARGIN_S` before the span to as long after it."""

    def __init__(self, span: Span) -> None:
        self._span = span
        self._ledger = Ledger(Span(span.start_unix_s - MARGIN_S, span.end_unix_s + MARGIN_S))
        self._flows = [np.empty((3, 0))]  # times, flows and their deviations
        self._scatters_kg: list[float] = []

    def add(self, frame: Frame) -> None:
        self._ledger.add(frame)
        flows = np.array([frame.times_s, frame.mean["flow_kg_h"], frame.mean["flow_sd_kg_h"]])
        self._flows.append(np.nan_to_num(flows[:, np.isfinite(flows[1])]))
        if frame.count["residual_kg"].any():
            self._scatters_kg.append(_SD_PER_MAD * np.nanmedian(np.abs(frame.mean["residual_kg"])))
        elif frame.averaged:
            self._scatters_kg.append(_scatter_in_minutes_kg(frame))

    def burn(self) -> Burn | None:
        """None if no mass near that time could be trusted."""
        anchors, flows = self._ledger.anchors(), np.hstack(self._flows)
        times_s, (start_s, end_s) = anchors.times_s, self._span
        if len(times_s) < 2 or times_s[0] >= end_s or times_s[-1] <= start_s:
            return None
        noise_kg = float(np.median(self._scatters_kg or [0.0]))
        before_kg, after_kg = np.interp(self._span, times_s, anchors.burned_kg)
        kg, variance, unweighed_s = float(after_kg - before_kg), 2 * noise_kg**2, 0.0

        inside_s = np.diff(times_s.clip(start_s, end_s))
        moves_kg = np.diff(anchors.mass_kg + anchors.burned_kg)
        weighed = np.abs(moves_kg) <= _least_move_kg(anchors, moves_kg, noise_kg)
        cut = (inside_s > 0) & (inside_s < np.diff(times_s))  # by an end of the span
        variance += float(moves_kg[weighed & (inside_s > 0) & ~cut].sum()) ** 2
        for k in np.flatnonzero(cut | (~weighed & (inside_s > 0))):
            seconds = times_s[k + 1] - times_s[k]
            flow_kg_s, sd_kg_s = _flow_around(flows, times_s[k], times_s[k + 1])
            if weighed[k]:  # only how its fuel divides between inside and outside is a guess
                variance += (sd_kg_s * inside_s[k] * (1 - inside_s[k] / seconds)) ** 2
                continue
            counted_kg_s = (anchors.burned_kg[k + 1] - anchors.burned_kg[k]) / seconds
            variance += inside_s[k] ** 2 * (sd_kg_s**2 + (counted_kg_s - flow_kg_s) ** 2)
            unweighed_s += inside_s[k]

        # Before the first trusted mass and after the last, nothing says whether the feeder ran.
        for anchor_s, seconds in (
            (times_s[0], times_s[0] - start_s),
            (times_s[-1], end_s - times_s[-1]),
        ):
            if seconds > 0:
                flow_kg_s, sd_kg_s = _flow_around(flows, anchor_s, anchor_s)
                variance += seconds**2 * (flow_kg_s**2 + sd_kg_s**2)
                unweighed_s += seconds
        return Burn(kg, math.sqrt(variance), float(unweighed_s))


def _least_move_kg(anchors: Anchors, moves_kg: Floats, noise_kg: float) -> float:
    usual_kg = max(noise_kg, float(np.median(np.abs(moves_kg))))
    return _WEIGHED_NOISES * usual_kg + 1e-9 * float(np.abs(anchors.mass_kg).max())


def _flow_around(flows: Floats, from_s: float, to_s: float) -> tuple[float, float]:
    """The likely flow between two moments, and its deviation, in kg/s, from the flows near them."""
    first, last = flows[0].searchsorted((from_s - _NEARBY_S, to_s + _NEARBY_S))
    _, flows_kg_h, sds_kg_h = flows[:, first:last]
    sd_kg_h = math.hypot(flows_kg_h.std(), np.median(sds_kg_h))
    return float(flows_kg_h.mean()) / SECONDS_PER_HOUR, sd_kg_h / SECONDS_PER_HOUR


def _scatter_in_minutes_kg(frame: Frame) -> float:
    """Minute averages keep no residuals. But the readings' range exceeds the estimate's by them."""
    reading_kg, mass_kg = (frame.high[name] - frame.low[name] for name in ("reading_kg", "mass_kg"))
    excess_kg = np.abs(reading_kg - mass_kg)
    return float(np.nanmedian(excess_kg)) if np.isfinite(excess_kg).any() else 0.0
