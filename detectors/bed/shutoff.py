"""Tells gas that was shut off from a meter that has failed to zero."""

from collections import deque
from statistics import median
from typing import NamedTuple

# Lengths are in observations, which are about a second apart.
COMPARED = 15  # the pressure now, and as it was before the meter fell,
LOOK_BACK = 90  # so long before that a slow meter cannot have hidden the fall
SUDDEN_FALL = 3.0  # only a load that was this many times the idle load just before is checked
LEVEL_SDS = 2.0  # the pressure has answered once its level has moved by this many fluctuations,
STILL_SHARE = 0.5  # or its fluctuation has fallen to this share,
SILENCE_S = 10.0  # or it has given nothing for this long, as a sensor that stands still does


class _Second(NamedTuple):
    load: float
    mean: float
    sd: float


class Shutoff:
    """A bed that loses its gas shows it in the pressure. Until it does, no gas is not believed.

    >>> shutoff = Shutoff()
    >>> shutoff.with_gas(0.0, load=60, mean=1500, sd=40)
    >>> shutoff.confirmed(1.0, 6, (1510, 38)), shutoff.confirmed(2.0, 6, (20, 2))
    (False, True)
    """

    def __init__(self) -> None:
        self._before: deque[_Second] = deque(maxlen=LOOK_BACK)
        self._after: deque[tuple[float, float]] = deque(maxlen=COMPARED)
        self._heard_s = 0.0

    def with_gas(self, time_s: float, load: float, mean: float, sd: float) -> None:
        self._before.append(_Second(load, mean, sd))
        self._after.clear()
        self._heard_s = time_s

    def confirmed(
        self, time_s: float, idle_load: float, pressure: tuple[float, float] | None
    ) -> bool:
        """Call it while the load says no gas, with the pressure's mean and sd if they are known."""
        if pressure:
            self._after.append(pressure)
            self._heard_s = time_s
        if self._before and self._has_answered(time_s, idle_load):
            self._before.clear()
        return not self._before

    def _has_answered(self, time_s: float, idle_load: float) -> bool:
        seconds = list(self._before)
        load = median(second.load for second in seconds[-COMPARED:])
        if load < SUDDEN_FALL * idle_load or time_s - self._heard_s > SILENCE_S:
            return True
        if not self._after:
            return False
        before = _Second(*map(median, zip(*seconds[:COMPARED], strict=True)))
        mean, sd = (sum(column) / len(column) for column in zip(*self._after, strict=True))
        is_still = len(self._after) > COMPARED // 2 and sd < STILL_SHARE * before.sd
        return is_still or abs(mean - before.mean) > LEVEL_SDS * before.sd
