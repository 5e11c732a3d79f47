"""When each run took place, by a wall clock that may be wrong or be set meanwhile.

A Pi has no clock battery, so after a power cut its clock is behind until somebody sets it.
"""

import bisect
from collections.abc import Sequence

SAME_SETTING_S = 5.0  # a smaller difference between two clocks is jitter

_USUAL_LAG_S = 2 * 3600.0  # a Pi saves its clock every hour, and boots with what it saved
_RESTART_S = 300.0


class RunDate:
    """The start of the run that is being written, through any jumps of the clock.

    A clock that is set forward has caught up, and is believed at once. One that is set back is
    believed once it has held for longer than any other setting.
    """

    def __init__(self) -> None:
        self._held_s: dict[float, float] = {}  # by the start that each setting gives
        self._time_s = 0.0

    def start_unix_s(self, time_s: float, unix_s: float) -> float:
        now = unix_s - time_s
        setting = next((s for s in self._held_s if abs(s - now) <= SAME_SETTING_S), now)
        self._held_s[setting] = self._held_s.get(setting, 0.0) + max(time_s - self._time_s, 0.0)
        self._time_s = max(time_s, self._time_s)
        longest = max(self._held_s, key=self._held_s.__getitem__)
        return now if setting >= longest else longest


def in_sequence(starts_unix_s: Sequence[float], durations_s: Sequence[float]) -> list[float]:
    """Starts at which no run overlaps the one before. Runs are given in the order they took place.

    A run keeps the date that its own clock gave it, unless that clock was wrong: then it is put
    right after the run before. Of two clocks that contradict each other the later is wrong, so
    that the past never moves, unless it is evident that the earlier was ahead.

    >>> in_sequence([1000, 0, 2000], [100, 10, 100])
    [1000, 1100.0, 2000]
    """
    # With the running time taken out, a right clock never goes back from one run to the next.
    idle_s, before_s = list[float](), [0.0]
    for start_unix_s, duration_s in zip(starts_unix_s, durations_s, strict=True):
        idle_s.append(start_unix_s - before_s[-1])
        before_s.append(before_s[-1] + duration_s)

    believed: list[int] = []
    for run, own_s in enumerate(idle_s):
        fits = bisect.bisect_right(believed, own_s, key=idle_s.__getitem__)  # after so many
        if fits == len(believed):
            believed.append(run)
        elif fits and idle_s[believed[fits]] - own_s > _USUAL_LAG_S:
            # Some runs stand out between two that agree. They were ahead if this run takes up
            # where the one before them left off, or once the runs since have lasted longer.
            first, after = believed[fits], believed[-1] + 1
            outlasted = before_s[run + 1] - before_s[after] > before_s[after] - before_s[first]
            if outlasted or own_s - idle_s[believed[fits - 1]] < _RESTART_S:
                del believed[fits:]
                for later in range(after, run + 1):
                    if idle_s[believed[-1]] <= idle_s[later] <= own_s:
                        believed.append(later)

    placed, kept = list[float](), set(believed)
    for run, start_unix_s in enumerate(starts_unix_s):
        placed.append(start_unix_s if run in kept else placed[-1] + float(durations_s[run - 1]))
    return placed
