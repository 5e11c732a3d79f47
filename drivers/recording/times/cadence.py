"""How often a recording samples, judged from its first stamps, and times for coarse stamps."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.recording.model import Floats, Rows

_STAMPS = 1000  # distinct ones: rounding then costs the rate at most 0.1 %
_MAX_ROWS = 200_000  # at 5 kHz, stamps in whole seconds change 40 times in these
_RESOLUTIONS_S = (86400.0, 3600.0, 60.0, 1.0, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6)
_HABIT_SHARE = 0.2  # repeats or skips that are commoner than this come from rounding
_BLOCK_ROWS = 3  # with this many rows to nearly every stamp, the logger stamps whole blocks
_MAX_WAIT_S = 0.3  # a serial adapter holds samples back no longer than this
_HURRIED_SHARE = 0.02  # of steps under half the usual one; lost rows never make those
_JITTER_TICKS = 4  # a longer step is a gap even among jittery ones
_MAX_ROUNDING = 0.02  # of the rate, however few the rows
_DISORDER_SHARE = 1 / 3  # of steps backward; a shuffled table has a half


class Cadence(NamedTuple):
    rate_hz: float
    tick_s: float  # the usual step from one stamp to the next other one
    first_s: float = math.nan
    coarse: bool = False  # the stamps are coarser than the samples
    first_delay_s: float = 0.0  # a log with coarse stamps begins part of the way through one
    falling_share: float = 0.0
    stuck: bool = False  # several rows, and all at one time

    @property
    def disordered(self) -> bool:
        return self.falling_share > _DISORDER_SHARE

    @property
    def newest_first(self) -> bool:
        return self.falling_share > 1 - _DISORDER_SHARE


def measure(stream: Iterable[Rows], copies: bool) -> Cadence:
    """With `copies`, rows that share a stamp are one sample."""
    times_s = _first_times(stream)
    steps_s = np.diff(times_s)
    moves = np.count_nonzero(steps_s)
    if not moves:
        first_s = float(times_s[0]) if len(times_s) else math.nan
        return Cadence(1.0, 1.0, first_s, stuck=len(times_s) > _BLOCK_ROWS)
    falls = np.sum(steps_s < 0)
    falling_share = float(falls / moves) if falls > 1 or falls == moves else 0.0
    if falling_share > _DISORDER_SHARE:
        times_s = np.sort(times_s)
    starts = np.flatnonzero(np.diff(times_s, prepend=np.nan) != 0)
    counts = np.ones_like(starts) if copies else np.diff(starts, append=len(times_s))
    digits = 6 if abs(times_s[len(times_s) // 2]) > 1e6 else 12  # what a float still holds
    steps_s = np.abs(np.diff(times_s[starts])).round(digits).clip(10.0**-digits)
    tick_s = float(np.sort(steps_s)[(len(steps_s) - 1) // 2])
    resolution_s = next((r for r in _RESOLUTIONS_S if _are_multiples(steps_s, r)), 0.0)
    at_limit = tick_s < 1.5 * resolution_s
    repeats = counts > 1
    coarse = int(repeats.sum()) > 1 and bool(
        repeats.mean() > _HABIT_SHARE if at_limit else np.mean(counts >= _BLOCK_ROWS) > 0.8
    )
    usual = np.abs(steps_s - tick_s) <= (0 if at_limit else max(tick_s / 2, 1.01 * resolution_s))
    if at_limit and _is_habit(skips := np.isclose(steps_s, 2 * tick_s)):
        usual |= skips
    rows = counts[:-1] if coarse or (at_limit and _is_habit(repeats)) else np.ones_like(steps_s)
    if coarse and (whole := usual & np.append(False, usual[:-1])).any():
        usual = whole  # the first stamp, and one after a gap, may lack some rows
    elif coarse:
        rows = np.full(len(steps_s), counts.max())
    elif not at_limit:
        usual = _with_jitter(usual, steps_s, tick_s)
    rate_hz = _rate_hz(rows[usual], steps_s[usual])
    delay_s = max(0.0, tick_s - int(counts[0]) / rate_hz) if coarse else 0.0
    return Cadence(rate_hz, tick_s, float(times_s[0]), coarse, delay_s, falling_share)


def spread(stream: Iterable[Rows], cadence: Cadence) -> Iterator[Rows]:
    """Rows that share a coarse stamp follow each other at the sample rate.

    A row's time depends on no later row, so it does not matter where the file ends.
    """
    tick_s, period_s = cadence.tick_s, 1 / cadence.rate_hz
    stamp_s = begin_s = last_s = math.nan
    step_s, count = period_s, 0
    for rows in stream:
        starts = np.flatnonzero(np.diff(rows.times_s, prepend=np.nan) != 0)
        sizes = np.diff(starts, append=len(rows))
        groups = []
        for own_s, size in zip(rows.times_s[starts].tolist(), sizes.tolist(), strict=True):
            if own_s != stamp_s:
                first = math.isnan(last_s)
                begin_s = own_s + cadence.first_delay_s if first else max(own_s, last_s + step_s)
                # Rows that get ahead of their stamps are spaced more closely until they match.
                lead = min(max(0.0, begin_s - own_s - period_s) / tick_s, 0.5)
                step_s = period_s * (1 if first or lead < 1e-6 else 1 - lead)
                stamp_s, count = own_s, 0
            groups.append((begin_s, step_s, count))
            count += size
            last_s = min(begin_s + (count - 1) * step_s, stamp_s + 1.5 * tick_s)
        begins_s, steps_s, counts = np.repeat(np.array(groups), sizes, axis=0).T
        ranks: Floats = counts + np.arange(len(rows)) - np.repeat(starts, sizes)
        times_s = np.minimum(begins_s + ranks * steps_s, rows.times_s + 1.5 * tick_s)
        yield rows.at((times_s - cadence.first_delay_s).round(9))


def _first_times(stream: Iterable[Rows]) -> Floats:
    times_s = np.empty(0)
    for rows in stream:
        times_s = np.append(times_s, rows.times_s[~np.isnan(rows.times_s)])[:_MAX_ROWS]
        changes = np.flatnonzero(np.diff(times_s))
        if len(changes) >= _STAMPS:
            return times_s[: changes[_STAMPS - 1] + 2]
        if len(times_s) == _MAX_ROWS:
            break
    return times_s


def _are_multiples(steps_s: Floats, resolution_s: float) -> bool:
    ticks = steps_s / resolution_s
    return bool(np.mean((np.abs(ticks - ticks.round()) < 1e-3) & (ticks > 0.5)) > 0.99)


def _is_habit(events: NDArray[np.bool_]) -> bool:
    """Whether repeats or skips come from rounding: unlike lost rows, they are common or regular."""
    intervals = np.diff(np.flatnonzero(events))
    return len(intervals) > 2 and bool(events.mean() > _HABIT_SHARE or np.ptp(intervals) <= 1)


def _with_jitter(usual: NDArray[np.bool_], steps_s: Floats, tick_s: float) -> NDArray[np.bool_]:
    """Stamps taken on arrival come late, then in a burst: both kinds of step count."""
    waits = ~usual & (steps_s > tick_s) & (steps_s < _MAX_WAIT_S)
    if waits.sum() > _BLOCK_ROWS and steps_s[waits].sum() > steps_s[usual].sum():
        return steps_s < _MAX_WAIT_S
    hurried = np.mean(steps_s < tick_s / 2) > _HURRIED_SHARE
    return steps_s < _JITTER_TICKS * tick_s if hurried else usual


def _rate_hz(rows: Floats | NDArray[np.int64], steps_s: Floats) -> float:
    """The roundest rate or period that the stamps allow, so that more rows give the same one."""
    rate_hz = float(rows.sum() / steps_s.sum())
    doubt = float(np.ptp(steps_s) / steps_s.sum() + min(1, int(np.ptp(rows))) / rows.sum()) + 1e-9
    for digits in range(1, 10):
        for rounded in (float(f"{rate_hz:.{digits}g}"), 1 / float(f"{1 / rate_hz:.{digits}g}")):
            if abs(rounded / rate_hz - 1) <= min(doubt, _MAX_ROUNDING):
                return rounded
    return rate_hz
