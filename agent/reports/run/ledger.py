"""One line's fuel burned through resets and restarts, and its mass wherever that was trusted."""

import math
from typing import NamedTuple

import numpy as np

from agent.loop.total import UNKNOWN_OUTAGE_S
from agent.reports.run.frames import Flags, Frame
from agent.store.reader import MINUTE_S, Span
from detectors.massflow.base import SECONDS_PER_HOUR
from detectors.results import Floats

NAMES = ("reading_kg", "mass_kg", "flow_kg_h", "flow_sd_kg_h", "total_kg", "refilling", "held")

_LAG_SAMPLES = 4
_MOST_ANCHORS = 100_000  # beside those at the ends of each trusted stretch
# The total may gain twice the highest flow, over the time since the mass was last trusted and the
# longest outage that it bridges. More is a saved total that came late from a slow disk.
_FLOW_MARGIN, _BRIDGED_S = 2.0, UNKNOWN_OUTAGE_S


class Anchors(NamedTuple):
    """Moments at which the mass was trusted."""

    times_s: Floats
    mass_kg: Floats
    burned_kg: Floats  # since the start of the range
    gaps: Floats  # how many there have been in the data so far
    half_s: Floats  # of the time that its samples span
    lag_s: Floats  # by how much a method may misjudge a refill's start or end


class Ledger:
    """Takes frames of the quantities in `NAMES`."""

    def __init__(self, span: Span) -> None:
        self.burned_kg = 0.0
        self.ignored_kg = 0.0  # leaps of the total that no feeder can have made
        self._spacing_s = (span.end_unix_s - span.start_unix_s) / _MOST_ANCHORS or 1.0
        self._parts = [np.empty((len(Anchors._fields), 0))]
        self._total_kg = self._trusted_s = math.nan
        self._top_flow_kg_h = 0.0
        self._gaps = 0

    def add(self, frame: Frame) -> None:
        low, mean, high = (part["total_kg"] for part in (frame.low, frame.mean, frame.high))
        if math.isnan(self._total_kg):
            reset = len(high) > 1 and low[0] <= low[1] < high[0]  # within the first minute
            self._total_kg, self._trusted_s = (high if reset else low)[0], frame.times_s[0]
        before = np.append(self._total_kg, high[:-1])
        self._total_kg = high[-1]
        trusted = (frame.count["mass_kg"] == frame.samples) & ~(held_share(frame) > 0)

        # A total only falls when it starts again from 0. The highest of a minute with a reset in
        # it is the value before the reset, so the same rule holds for minutes.
        gains = np.where(high >= before, high - before, high)
        most_kg = self._most_gain_kg(frame, trusted)
        possible = gains <= most_kg
        self.ignored_kg += float(gains[~possible].sum())
        burned = self.burned_kg + np.cumsum(np.where(possible, gains, 0.0))
        self.burned_kg = float(burned[-1])

        gaps = self._gaps + np.cumsum(frame.after_gap)
        self._gaps = int(gaps[-1])
        trusted &= (low >= before) & possible  # a mean across a reset means nothing
        half_s, lag_s = MINUTE_S / 2 * frame.averaged, _LAG_SAMPLES * frame.interval_s
        columns = (
            frame.times_s,
            frame.mean["mass_kg"],
            burned - (high - mean),
            gaps,
            half_s,
            lag_s,
        )
        rows = np.array(np.broadcast_arrays(*columns))
        self._parts.append(rows[:, self._worth_keeping(frame, trusted)])

    def anchors(self) -> Anchors:
        return Anchors(*np.hstack(self._parts))

    def _most_gain_kg(self, frame: Frame, trusted: Flags) -> Floats:
        flows = np.abs(frame.high["flow_kg_h"]) + 3 * np.nan_to_num(frame.mean["flow_sd_kg_h"])
        self._top_flow_kg_h = float(np.fmax.reduce(flows, initial=self._top_flow_kg_h))
        marks_s = np.append(self._trusted_s, np.where(trusted, frame.times_s, -math.inf))
        trusted_s = np.maximum.accumulate(marks_s)
        self._trusted_s = float(trusted_s[-1])
        if not self._top_flow_kg_h:  # the method has only warmed up so far, but its total counts
            lost_kg = np.fmax.reduce(frame.high["reading_kg"]) - np.fmin.reduce(
                frame.low["reading_kg"]
            )
            return np.full(len(trusted), np.nan_to_num(lost_kg))
        hours = (frame.times_s - trusted_s[:-1] + _BRIDGED_S) / SECONDS_PER_HOUR
        return np.asarray(_FLOW_MARGIN * self._top_flow_kg_h * hours)

    def _worth_keeping(self, frame: Frame, trusted: Flags) -> Flags:
        joined = trusted[:-1] & trusted[1:] & ~frame.after_gap[1:]
        inner = np.append(False, joined) & np.append(joined, False)
        due = np.diff(frame.times_s // self._spacing_s, prepend=-1) > 0
        kept: Flags = trusted & (due | ~inner)
        return kept


def held_share(frame: Frame) -> Floats:
    """The share of each row that was held. In minute averages, only refills count as held."""
    return frame.mean["refilling" if frame.averaged else "held"]
