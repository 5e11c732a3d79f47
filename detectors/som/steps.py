"""The common interval: rows that come faster than it are averaged into one step.

Rows that come slower are a step each, so a missing weekend does not blank the delay line. Only a
long gap, or the end of a shutdown, cuts the history. Training takes a whole table (`to_steps`),
scoring one row at a time (`RecentSteps`); both follow `StepClock`.
"""

import math
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.results import Floats
from detectors.som.arrays import Flags, Ints, zero_filled

GAP_INTERVALS = 10  # after a longer silence, the rows before it say little about the present


class Steps(NamedTuple):
    values: Floats  # (steps, columns): the mean of each step's rows
    counts: NDArray[Any]  # how many rows each mean has; flags serve for 0 and 1, and save memory
    since: Ints  # for each step, the first step of its unbroken stretch

    @property
    def width(self) -> int:
        return int(self.values.shape[1])


class Move(Enum):
    SAME_STEP = 0
    NEXT_STEP = 1
    AFRESH = 2


class StepClock:
    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._step_start_s = self._last_s = -math.inf
        self._was_shutdown = False

    def move(self, time_s: float, shutdown: bool) -> Move:
        pause_s, self._last_s = time_s - self._last_s, time_s
        restarted, self._was_shutdown = self._was_shutdown and not shutdown, shutdown
        broken = restarted or not 0 <= pause_s <= GAP_INTERVALS * self._interval_s
        # Half a pause of slack, so that jitter does not merge rows that belong apart.
        if not broken and time_s - self._step_start_s + pause_s / 2 < self._interval_s:
            return Move.SAME_STEP
        self._step_start_s = time_s
        return Move.AFRESH if broken else Move.NEXT_STEP


def usual_interval_s(times_s: Floats) -> float:
    pauses_s = np.diff(times_s)
    pauses_s = pauses_s[pauses_s > 0]
    return float(f"{np.median(pauses_s):.6g}") if len(pauses_s) else 1.0


def to_steps(
    times_s: Floats, values: Floats, shutdown: Flags, interval_s: float
) -> tuple[Steps, Ints]:
    """The steps, and the first row of each."""
    clock = StepClock(interval_s)
    moves = np.array(
        [m.value for m in map(clock.move, times_s.tolist(), shutdown.tolist(), strict=True)]
    )
    first_rows = np.flatnonzero(moves != Move.SAME_STEP.value)
    counts: NDArray[Any] = np.isfinite(values)
    if len(first_rows) < len(values):
        counts = np.add.reduceat(counts, first_rows, dtype=float)
        values = np.add.reduceat(zero_filled(values), first_rows)
        values /= np.where(counts > 0, counts, np.nan)
    afresh = moves[first_rows] == Move.AFRESH.value
    since = np.maximum.accumulate(np.where(afresh, np.arange(len(afresh)), 0))
    return Steps(np.ascontiguousarray(values), np.ascontiguousarray(counts), since), first_rows


class RecentSteps:
    """The last `depth` steps, the newest last and possibly still filling."""

    def __init__(self, interval_s: float, depth: int, columns: int) -> None:
        self._clock = StepClock(interval_s)
        values = np.full((depth, columns), np.nan)
        self.steps = Steps(values, np.zeros_like(values), np.zeros(depth, dtype=np.int64))

    def add(self, time_s: float, row: Floats, shutdown: bool) -> None:
        values, counts, _ = self.steps
        known = np.isfinite(row)
        move = self._clock.move(time_s, shutdown)
        if move is Move.SAME_STEP:
            total = zero_filled(values[-1]) * counts[-1] + zero_filled(row)
            counts[-1] += known
            values[-1] = total / np.where(counts[-1] > 0, counts[-1], np.nan)
            return
        if move is Move.AFRESH:
            values[:], counts[:] = np.nan, 0
        values[:-1], counts[:-1] = values[1:], counts[1:]
        values[-1], counts[-1] = row, known
