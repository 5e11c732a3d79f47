"""Makes the times of a stream of rows rise: wild stamps, steps backward, and coarse stamps."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from drivers.recording.cadence import Cadence
from drivers.recording.model import Floats, RecordingError, Rows, Tally, spoken

_LOOKAHEAD = 16  # rows; more wild stamps on end than this are a change of the clock
_JUMP_TICKS = 3  # a smaller step forward is never wild
_ABSURD_S = 365 * 86400.0  # a first or last stamp this far from its neighbour is wild ...
_ABSURD_TICKS = 1000  # ... unless the recording is that slow
_CORRECTION_S = 5.0  # a time server sets a clock back by no more than this
_RESTART_TICKS = 10  # a timer that has started again shows about zero


class Orderer:
    """Drops rows whose stamps break the order. `rule` says what a lasting step backward means."""

    def __init__(self, cadence: Cadence, rule: str | None, tally: Tally) -> None:
        self._cadence, self._rule, self._tally = cadence, rule, tally
        self._absurd_s = max(_ABSURD_S, _ABSURD_TICKS * cadence.tick_s)
        self._last_s = -math.inf
        self._shift_s = 0.0

    def __call__(self, stream: Iterable[Rows]) -> Iterator[Rows]:
        held: list[Rows] = []
        for fresh in stream:
            rows = Rows.joined([*held, fresh])
            ready = max(0, len(rows) - _LOOKAHEAD)
            held = [rows[ready:]]
            if ready and len(kept := self._sift(rows, ready)):
                yield kept
        if held and len(kept := self._sift(held[0], len(held[0]))):
            yield kept

    def _sift(self, rows: Rows, count: int) -> Rows:
        """Judges the first `count` rows, with the rest in view."""
        times_s = rows.times_s + self._shift_s
        steps_s = np.diff(times_s)
        rising = times_s[0] >= self._last_s and ((steps_s >= 0) & (steps_s < self._absurd_s)).all()
        if rising and len(rows) > 1:
            self._last_s = float(times_s[count - 1])
            return rows.at(times_s)[:count]
        stamps_s, lines = rows.times_s.tolist(), rows.lines.tolist()
        times_s = np.array(
            [self._judge(stamps_s[i], stamps_s, i + 1, lines[i]) for i in range(count)]
        )
        return rows[:count].at(times_s)[~np.isnan(times_s)]

    def _judge(self, stamp_s: float, stamps_s: list[float], following: int, line: int) -> float:
        """The row's time, or NaN to drop it."""
        now_s = stamp_s + self._shift_s
        if not 0 <= now_s - self._last_s <= _JUMP_TICKS * self._cadence.tick_s:
            ahead_s = [s + self._shift_s for s in stamps_s[following : following + _LOOKAHEAD]]
            if now_s >= self._last_s and self._is_wild(now_s, ahead_s):
                self._tally.add("rows with a wild time, skipped", line)
                return math.nan
            if now_s < self._last_s:
                if not self._joins(stamp_s, ahead_s, line):
                    self._tally.add("rows whose time steps back, skipped (--backward)", line)
                    return math.nan
                self._tally.add("time starts again, joined on without a gap (--backward)", line)
                now_s = self._last_s + self._cadence.tick_s
                self._shift_s = now_s - stamp_s
        self._last_s = now_s
        return now_s

    def _is_wild(self, now_s: float, ahead_s: list[float]) -> bool:
        first = self._last_s == -math.inf
        if not ahead_s:
            return not first and now_s - self._last_s > self._absurd_s
        overtaken = sum(self._last_s <= time_s < now_s for time_s in ahead_s)
        if first:
            return overtaken > len(ahead_s) / 2 or min(ahead_s) - now_s > self._absurd_s
        return overtaken >= min(2, len(ahead_s))

    def _joins(self, stamp_s: float, ahead_s: list[float], line: int) -> bool:
        """Whether a row behind the last one begins a new stretch. Refuses if nothing tells."""
        now_s, last_s = stamp_s + self._shift_s, self._last_s
        lasting = len(ahead_s) >= 2 and now_s <= ahead_s[0] <= ahead_s[1] < last_s
        moves = lasting and (ahead_s[1] > now_s or max(ahead_s) < last_s)
        if self._rule == "skip" or not moves:
            return False
        near_zero_s = _RESTART_TICKS * self._cadence.tick_s
        restarted = max(abs(stamp_s), abs(self._cadence.first_s)) <= near_zero_s < last_s - now_s
        if self._rule == "join" or (restarted and (ahead_s[-1] > now_s or self._cadence.coarse)):
            return True
        if last_s - now_s <= _CORRECTION_S or max(ahead_s) >= last_s:
            return False
        raise RecordingError(
            f"line {line}: the time steps back by {spoken(last_s - now_s)}; give --backward join "
            "if the clock was set, sort if rows are out of order, or skip if they come twice"
        )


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
                if math.isnan(last_s):  # the log began part of the way through a tick
                    begin_s = own_s + max(0.0, tick_s - cadence.first_rows * period_s)
                else:
                    begin_s = max(own_s, last_s + step_s)
                # Rows that run ahead of their stamps close up until they are level again.
                lead = min(max(0.0, begin_s - own_s - period_s) / tick_s, 0.5)
                step_s = period_s * (1 if math.isnan(last_s) or lead < 1e-6 else 1 - lead)
                stamp_s, count = own_s, 0
            groups.append((begin_s, step_s, count))
            count += size
            last_s = min(begin_s + (count - 1) * step_s, stamp_s + 1.5 * tick_s)
        begins_s, steps_s, counts = np.repeat(np.array(groups), sizes, axis=0).T
        ranks: Floats = counts + np.arange(len(rows)) - np.repeat(starts, sizes)
        yield rows.at(np.minimum(begins_s + ranks * steps_s, rows.times_s + 1.5 * tick_s))
