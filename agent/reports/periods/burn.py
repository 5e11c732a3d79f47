"""The fuel burned in a stretch of time, and how well the scale knows it.

The total follows the weight, so errors of the flow do not add up in it. What is left is the
weight's noise at the two ends, and each time in which the scale could not tell what was burned.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agent.reports.run.frames import Flags, Frame, History
from agent.reports.run.ledger import NAMES, Anchors, Ledger, saved_totals
from agent.store.reader import Span
from agent.store.recorder import ChannelInfo
from detectors.massflow.base import SECONDS_PER_HOUR
from detectors.results import Floats

_MARGIN_S = 600.0  # read on either side, to find a trusted mass beyond each end
_MOST_FLOWS = 100_000
_SD_PER_MAD = 1.4826
_WEIGHED_NOISES = 5.0  # a larger move of mass plus total is fuel added, a tare, or fuel not counted
_NEARBY_S = 120.0  # the flow's spread over this time stands for what it does while unseen


class Burn(NamedTuple):
    kg: float
    sd_kg: float
    unweighed_s: float  # the time for which the fuel is not known from the weight


class _Counted(NamedTuple):
    """The fuel burned up to each moment, and what happened from each to the next."""

    times_s: Floats
    burned_kg: Floats
    moves_kg: Floats  # of the mass plus the fuel burned
    weighed: Flags


def verb(line: ChannelInfo) -> str:
    """What became of all that left its hopper."""
    return "burned" if line.fuel else "fed"


def measure_burn(history: History, channel: str) -> Burn | None:
    """In the history's span. None if no mass near that time could be trusted."""
    start_s, end_s = span = history.span
    wider = Span(start_s - _MARGIN_S, end_s + _MARGIN_S)
    around = replace(history, span=wider)
    ledger = Ledger(wider, saved_totals(around, channel))
    spacing_s = (end_s - start_s + 2 * _MARGIN_S) / _MOST_FLOWS
    flows, scatters_kg, rows_s = [np.empty((3, 0))], list[float](), list[float]()
    for frame in around.frames(channel, (*NAMES, "residual_kg")):
        ledger.add(frame)
        own_s = frame.covers_s if frame.averaged else (frame.times_s, frame.times_s)
        rows_s = [(rows_s or own_s[0])[0], own_s[1][-1]]
        own = np.array([frame.times_s, frame.mean["flow_kg_h"], frame.mean["flow_sd_kg_h"]])
        own = np.nan_to_num(own[:, np.isfinite(own[1])])
        flows.append(own[:, np.diff(own[0] // spacing_s, prepend=-1) > 0])
        if frame.count["residual_kg"].any():
            scatters_kg.append(_SD_PER_MAD * np.nanmedian(np.abs(frame.mean["residual_kg"])))
        elif frame.averaged:
            scatters_kg.append(_scatter_in_minutes_kg(frame))
    anchors = ledger.anchors()
    if len(anchors.times_s) < 2 or anchors.times_s[0] >= end_s or anchors.times_s[-1] <= start_s:
        return None
    noise_kg = float(np.median(scatters_kg or [0.0]))
    moves_kg = np.diff(anchors.mass_kg + anchors.burned_kg)
    weighed = np.abs(moves_kg) <= _least_move_kg(anchors, moves_kg, noise_kg)
    # Beyond the trusted masses, the total goes on to the first and last row, and then stands.
    before_s, after_s = [min(start_s, rows_s[0]), rows_s[0]], [rows_s[1], max(end_s, rows_s[1])]
    counted = _Counted(
        np.maximum.accumulate(np.concatenate([before_s, anchors.times_s, after_s])),
        np.pad(anchors.burned_kg, 2, constant_values=(0.0, ledger.burned_kg)),
        np.pad(moves_kg, 2),
        np.pad(weighed, 2),
    )
    return _burn(span, counted, np.hstack(flows), noise_kg)


def _burn(span: Span, counted: _Counted, flows: Floats, noise_kg: float) -> Burn:
    times_s, burned_kg, moves_kg, weighed = counted
    lengths_s, inside_s = np.diff(times_s), np.diff(times_s.clip(*span))
    cut = (inside_s > 0) & (inside_s < lengths_s)  # by an end of the span
    variance = 2 * noise_kg**2 + float(moves_kg[weighed & (inside_s > 0) & ~cut].sum()) ** 2
    for k in np.flatnonzero(cut | (~weighed & (inside_s > 0))):
        flow_kg_s, sd_kg_s = _flow_around(flows, times_s[k], times_s[k + 1])
        if weighed[k]:  # only how its fuel divides between inside and outside is a guess
            variance += (sd_kg_s * inside_s[k] * (1 - inside_s[k] / lengths_s[k])) ** 2
        else:
            counted_kg_s = (burned_kg[k + 1] - burned_kg[k]) / lengths_s[k]
            variance += inside_s[k] ** 2 * (sd_kg_s**2 + (counted_kg_s - flow_kg_s) ** 2)
    before_kg, after_kg = np.interp(span, times_s, burned_kg)
    return Burn(float(after_kg - before_kg), math.sqrt(variance), float(inside_s[~weighed].sum()))


def _least_move_kg(anchors: Anchors, moves_kg: Floats, noise_kg: float) -> float:
    usual_kg = max(noise_kg, float(np.median(np.abs(moves_kg))))
    return _WEIGHED_NOISES * usual_kg + 1e-9 * float(np.abs(anchors.mass_kg).max())


def _flow_around(flows: Floats, from_s: float, to_s: float) -> tuple[float, float]:
    """The likely flow between two moments, and its deviation, in kg/s, from the flows near them."""
    first, last = flows[0].searchsorted((from_s - _NEARBY_S, to_s + _NEARBY_S))
    _, flows_kg_h, sds_kg_h = flows[:, max(first - 1, 0) : last + 1]  # never none
    sd_kg_h = math.hypot(flows_kg_h.std(), np.median(sds_kg_h))
    return float(flows_kg_h.mean()) / SECONDS_PER_HOUR, sd_kg_h / SECONDS_PER_HOUR


def _scatter_in_minutes_kg(frame: Frame) -> float:
    """Minute averages keep no residuals, but the readings' extremes pass the estimate's by them.

    Peaks mostly point one way, so the smaller of the two is taken.
    """
    sides_kg = (np.abs(side["reading_kg"] - side["mass_kg"]) for side in (frame.low, frame.high))
    excess_kg = np.minimum(*sides_kg)
    return float(np.nanmedian(excess_kg)) if np.isfinite(excess_kg).any() else 0.0
