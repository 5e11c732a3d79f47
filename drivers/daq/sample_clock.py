"""Learns when samples were taken from when they arrive.

A sample can arrive late but never early. So among points of (count, arrival time) the truth is
a line beneath them all, and neither a stalled reader nor a burst moves it.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

RECENT_S = 3.0  # arrivals that set the offset, and show a sudden change of rate
FEWEST_RECENT = 4
HISTORY_POINTS = 60  # the promptest arrival of each second; they set the rate to some ppm
TRUSTED_SPAN_S = 8.0  # over less, jitter would make the measured rate worse than the expected
SHORTEST_SPAN_S = 0.4
JITTER_S = 0.05  # what scheduling and pacing may add even to the promptest arrivals


class Arrival(NamedTuple):
    number: int  # of the newest sample that came
    time_s: float


class SampleClock:
    def __init__(self, expected_hz: float) -> None:
        self.period_s = 1 / expected_hz
        self.rate_hz: float | None = None  # as measured
        self.rate_doubt = 0.0  # as a share of it
        self._settled_period_s = self.period_s
        self._recent: deque[Arrival] = deque()
        self._history: deque[Arrival] = deque(maxlen=HISTORY_POINTS)

    def restart(self) -> None:
        """The count has lost its meaning; the rate probably has not."""
        self._recent.clear()
        self._history.clear()

    def time_of(self, count: int) -> float:
        period_s = self.period_s
        return min([time_s + (count - then) * period_s for then, time_s in self._recent])

    def add(self, arrival: Arrival) -> None:
        recent, history = self._recent, self._history
        recent.append(arrival)
        while len(recent) > FEWEST_RECENT and recent[0].time_s < arrival.time_s - RECENT_S:
            recent.popleft()
        new_second = not history or int(arrival.time_s) != int(history[-1].time_s)
        if new_second:
            history.append(arrival)
        elif _period([history[-1], arrival]) < self.period_s:
            history[-1] = arrival
        if new_second or _span_s(history) < RECENT_S:
            self._fit()

    def _fit(self) -> None:
        recent, history = list(self._recent), list(self._history)
        if _span_s(recent) < SHORTEST_SPAN_S:
            return
        period_s, span_s = _period(recent), _span_s(recent)
        before_s, after_s = _delay_s(recent, self._settled_period_s), _delay_s(recent, period_s)
        if before_s > 2 * after_s + JITTER_S / 2:  # the rate is plainly another
            self.period_s = period_s
            if span_s > RECENT_S / 2:
                self._settled_period_s = period_s
                self._history.clear()
        elif _span_s(history) >= TRUSTED_SPAN_S:
            period_s, span_s = _period(history), _span_s(history)
            self.period_s = self._settled_period_s = period_s
        else:
            self.period_s = self._settled_period_s
        if span_s > RECENT_S / 2 or self.rate_hz is None:
            self.rate_hz, self.rate_doubt = 1 / period_s, JITTER_S / span_s


def measure_hz(arrivals: list[Arrival]) -> float | None:
    return 1 / _period(arrivals) if _span_s(arrivals) >= SHORTEST_SPAN_S else None


def _span_s(arrivals: Sequence[Arrival]) -> float:
    return arrivals[-1].time_s - arrivals[0].time_s if arrivals else 0.0


def _delay_s(arrivals: list[Arrival], period_s: float) -> float:
    """How late the arrivals are on average, if this is the period."""
    first = arrivals[0].number
    offsets_s = [time_s - (count - first) * period_s for count, time_s in arrivals]
    return sum(offsets_s) / len(offsets_s) - min(offsets_s)


def _period(arrivals: list[Arrival]) -> float:
    """The slope that makes that delay least: that of the lower hull under the mean count."""
    hull: list[Arrival] = []
    for point in arrivals:
        count, time_s = point
        while len(hull) > 1:
            (count0, time0_s), (count1, time1_s) = hull[-2:]
            if (time1_s - time0_s) * (count - count0) < (time_s - time0_s) * (count1 - count0):
                break
            hull.pop()
        hull.append(point)
    middle = sum(count for count, _ in arrivals) / len(arrivals)
    a, b = next((a, b) for a, b in pairwise(hull) if b.number >= middle)
    return max((b.time_s - a.time_s) / (b.number - a.number), 1e-9)
