"""One line's stored total, added up across resets, and its mass wherever that was trusted."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agent.reports.run.frames import Flags, Frame, History
from agent.store.reader import MINUTE_S, Span
from detectors.results import Floats

NAMES = ("reading_kg", "mass_kg", "flow_kg_h", "flow_sd_kg_h", "total_kg", "refilling", "held")

_LAG_SAMPLES = 4
_MOST_ANCHORS = 100_000  # beside those at the ends of each trusted stretch
_ROUNDING_KG = 1e-6  # of a total that was saved and restored


class Anchors(NamedTuple):
    """Moments at which the mass was trusted."""

    times_s: Floats
    mass_kg: Floats
    burned_kg: Floats  # since the start of the range
    gaps: Floats  # how many there have been in the data so far
    half_s: Floats  # of the time that its samples span
    lag_s: Floats  # by how much a method may misjudge a refill's start or end


class Ledger:
    """Takes frames of the quantities in `NAMES`. What the total gains was burned."""

    ignored_kg = 0.0  # no gain is left out; the name was released

    def __init__(self, span: Span, saved_kg: Mapping[float, float] = {}) -> None:
        """`saved_kg` is what `saved_totals` gives."""
        self.burned_kg = 0.0
        self._saved_kg = saved_kg
        self._spacing_s = (span.end_unix_s - span.start_unix_s) / _MOST_ANCHORS or 1.0
        self._parts = [np.empty((len(Anchors._fields), 0))]
        self._total_kg: float | None = None
        self._gaps = 0

    def add(self, frame: Frame) -> None:
        low, mean, high = (part["total_kg"] for part in (frame.low, frame.mean, frame.high))
        trusted = (frame.count["mass_kg"] == frame.samples) & ~(held_share(frame) > 0)
        if saved_kg := self._awaited_kg(frame):
            early = np.arange(len(high)) <= np.argmax(high >= saved_kg)
            trusted &= ~early | (low >= saved_kg)
            low, high = (np.where(early, np.maximum(kg, saved_kg), kg) for kg in (low, high))
        if self._total_kg is None:
            reset = len(high) > 1 and low[0] <= low[1] < high[0]  # within the first minute
            self._total_kg = (high if reset else low)[0]
        before = np.append(self._total_kg, high[:-1])
        self._total_kg = high[-1]

        # A total only falls when it starts again from 0. The highest of a minute with a reset in
        # it is the value before the reset, so the same rule holds for minutes.
        gains = np.where(high >= before - _ROUNDING_KG, high - before, high)
        burned = self.burned_kg + np.cumsum(gains)
        self.burned_kg = float(burned[-1])

        gaps = self._gaps + np.cumsum(frame.after_gap)
        self._gaps = int(gaps[-1])
        trusted &= low >= before - _ROUNDING_KG  # a mean across a reset means nothing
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

    def _awaited_kg(self, frame: Frame) -> float:
        """The saved total, if the frame's first rows lack it: they count from 0 until it comes."""
        times_s, low, high = frame.times_s, frame.low["total_kg"], frame.high["total_kg"]
        begun = [start_s for start_s in self._saved_kg if start_s <= times_s[0]]
        if not begun or low[0] >= (saved_kg := self._saved_kg[begun[-1]]):
            return 0.0
        came = int(np.argmax(high >= saved_kg))
        at_once = high[came] - low[max(came - 1, 0)] >= saved_kg
        return saved_kg if at_once else 0.0

    def _worth_keeping(self, frame: Frame, trusted: Flags) -> Flags:
        joined = trusted[:-1] & trusted[1:] & ~frame.after_gap[1:]
        inner = np.append(False, joined) & np.append(joined, False)
        due = np.diff(frame.times_s // self._spacing_s, prepend=-1) > 0
        kept: Flags = trusted & (due | ~inner)
        return kept


def saved_totals(history: History, channel: str) -> dict[float, float]:
    """By the start of each run, the total that the runs before it left."""
    runs = history.reader.runs_in(history.span)
    return {run.start_unix_s: history.reader.total_before(run, channel) for run in runs}


def held_share(frame: Frame) -> Floats:
    """The share of each row that was held. In minute averages, only refills count as held."""
    return frame.mean["refilling" if frame.averaged else "held"]
