"""Makes the times of a stream of rows rise: wild stamps, midnights and steps backward."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from drivers.recording.model import RecordingError, Rows, Tally
from drivers.recording.times.cadence import Cadence
from drivers.recording.times.clock import Clock
from drivers.recording.times.wallclock import HOUR_S, clock_change

_LOOKAHEAD = 16  # rows; more wild stamps on end than this are a change of the clock
_JUMP_TICKS = 3  # a smaller step forward is never wild
_ABSURD_S = 365 * 86400.0  # such a step is a wild stamp or a clock being set, not a pause ...
_ABSURD_TICKS = 1000  # ... unless the recording is that slow
_CORRECTION_S = 5.0  # a time server sets a clock back by no more than this
_RESTART_TICKS = 10  # a timer that has started again shows about zero


class Orderer:
    """Drops rows whose stamps break the order. `rule` says what a lasting step backward means.

    With "sort", all rows stay. With `saving`, the clock may have been put to daylight saving.
    """

    def __init__(
        self, clock: Clock, cadence: Cadence, rule: str | None, saving: bool, tally: Tally
    ) -> None:
        self._cadence, self._rule, self._tally = cadence, rule, tally
        self._clock_change = partial(clock_change, clock, cadence.tick_s, saving)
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
        """Judges the first `count` rows, using the later ones to look ahead."""
        times_s = rows.times_s + self._shift_s
        begun = self._last_s > -math.inf
        steps_s = np.diff(times_s, prepend=self._last_s if begun else times_s[0])
        smooth = (steps_s >= 0) & (np.abs(steps_s - self._cadence.tick_s) <= HOUR_S / 2)
        if smooth.all() and (begun or times_s[0] >= 0):
            self._last_s = float(times_s[count - 1])
            return rows.at(times_s)[:count]
        stamps_s, lines = rows.times_s.tolist(), rows.lines.tolist()
        times_s = np.array(
            [self._judge(stamps_s[i], stamps_s, i + 1, lines[i]) for i in range(count)]
        )
        return rows[:count].at(times_s)[~np.isnan(times_s)]

    def _judge(self, stamp_s: float, stamps_s: list[float], following: int, line: int) -> float:
        """The row's time, or NaN to drop it."""
        tick_s, step_s = self._cadence.tick_s, stamp_s + self._shift_s - self._last_s
        if not 0 <= step_s <= _JUMP_TICKS * tick_s or abs(step_s - tick_s) > HOUR_S / 2:
            ahead_s = [s + self._shift_s for s in stamps_s[following : following + _LOOKAHEAD]]
            back_on_course = abs(step_s) > 2 * _LOOKAHEAD * tick_s and any(
                0 <= time_s - self._last_s <= (k + 4) * tick_s for k, time_s in enumerate(ahead_s)
            )
            now_s = stamp_s + self._shift_s
            change_s, cause = self._clock_change(self._last_s - self._shift_s, stamp_s)
            if change_s and not back_on_course:
                self._tally.add(cause, line)
                self._shift_s += change_s
            elif self._rule == "sort":
                if back_on_course:
                    return now_s
            elif step_s > _JUMP_TICKS * tick_s and self._is_wild(now_s, ahead_s):
                self._tally.add("rows with a wild time, skipped", line)
                return math.nan
            elif self._absurd_s < step_s < math.inf:
                self._tally.add("clock set by years, joined on (else --backward sort)", line)
                self._shift_s = self._last_s + tick_s - stamp_s
            elif step_s < 0:
                if not self._joins(stamp_s, ahead_s, line):
                    self._tally.add("rows whose time steps back, skipped (--backward)", line)
                    return math.nan
                self._tally.add("time starts again, joined on without a gap (--backward)", line)
                self._shift_s = self._last_s + tick_s - stamp_s
        self._last_s = stamp_s + self._shift_s
        return self._last_s

    def _is_wild(self, now_s: float, ahead_s: list[float]) -> bool:
        first = self._last_s == -math.inf
        if not ahead_s:
            return not first and now_s - self._last_s > self._absurd_s
        overtaken = sum(self._last_s <= time_s < now_s for time_s in ahead_s)
        if first:
            # Thermal analysers mark the start of a run with rows at a negative time.
            markers = 1 + sum(time_s < 0 for time_s in ahead_s)
            if markers < len(ahead_s) / 2 and now_s < -_JUMP_TICKS * markers * self._cadence.tick_s:
                return True
            if any(self._clock_change(*step)[0] for step in pairwise([now_s, *ahead_s])):
                return False
            return overtaken > len(ahead_s) / 2 or min(ahead_s) - now_s > self._absurd_s
        return overtaken >= min(2, len(ahead_s))

    def _joins(self, stamp_s: float, ahead_s: list[float], line: int) -> bool:
        """Whether a step back in time begins a new stretch. Raises if that cannot be decided."""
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
            f"line {line}: the time steps back by {last_s - now_s:.6g} s; give --backward join "
            "if the clock was set, sort if rows are out of order, or skip if they come twice"
        )
