"""A plain mass balance over the recent readings, which shares nothing with the filter.

It has no model of the noise and no memory but the last readings, so no wrong belief can outlast
them. Autopilots keep such an estimator beside their main filter, and reset the filter from it.
"""

import math
from bisect import bisect_right
from itertools import accumulate, pairwise
from operator import sub
from typing import NamedTuple

import numpy as np

from detectors.massflow.auto.line import SD_PER_MEDIAN_ERROR, median

BLOCKS = 8  # in a window; each gives its median, which no peak moves
WINDOWS_S = (16.0, 32.0, 64.0, 128.0, 256.0, 512.0)
EVEN_SHARES = 0.35, 1.9  # of the window's flow, between which that of each block must lie
NEAR_SCATTERS = 3.0  # how far the noise takes a reading from its line
WRONG_SHARE = 0.4  # of the larger flow, by which a claimed one must differ to be refuted


class Window(NamedTuple):
    """A stretch of the readings up to now."""

    start_s: float
    start_kg: float
    mass_kg: float  # now
    flow_kg_s: float
    sd_kg_s: float
    trend_kg_s: float  # how far the latest blocks' flow lies above that
    scatter_kg: float  # of the readings about the blocks' course
    speed: float  # the mean of the screw's, as given
    falls: bool  # evenly
    fastest_kg_s: float  # of its blocks' flows, either way
    current: bool  # the latest readings go on as the window does


class Balance:
    """Hands, pours, tares and freezes are all uneven, whatever the size of the hopper.

    >>> balance = Balance()
    >>> for second in range(100):
    ...     balance.add(second, 8.0 - 0.002 * second + (3.0 if 50 < second < 60 else 0.0))
    >>> round(balance.even_window().flow_kg_s, 6), balance.even_window(least_s=60)
    (0.002, None)
    """

    def __init__(self) -> None:
        self._columns: tuple[list[float], ...] = [], [], []
        self._noise = -math.inf, 0.0  # when the last minutes' scatter was measured, and it

    def add(self, time_s: float, kg: float, travel_s: float = 0.0) -> None:
        times_s, kgs, travels_s = self._columns
        times_s.append(time_s)
        kgs.append(kg)
        travels_s.append(travel_s)
        if len(times_s) % 64 == 0:  # at most 4,096, should the clock stick
            old = max(bisect_right(times_s, time_s - WINDOWS_S[-1]) - 1, len(times_s) - 4096, 0)
            for column in self._columns:
                del column[:old]

    def even_window(
        self, least_s: float = 0.0, slight_kg_s: float = 0.0, since_s: float = -math.inf
    ) -> Window | None:
        """The shortest in which the weight has fallen evenly or stood, within these limits.

        A flow below `slight_kg_s` passes for none. So does one that minutes have not shown through
        the noise. A scale that sticks and slips is even for a while too, so a longer window takes
        over if its noise explains the shorter one's flow.
        """
        now_s, best = self._columns[0][-1], None
        for seconds in self._lengths_s(least_s, since_s):
            if not ((window := self._window(seconds)) and window.current):
                continue
            still = (
                seconds >= WINDOWS_S[-2]
                and window.fastest_kg_s * seconds / BLOCKS < window.scatter_kg / 2
            )
            if not (window.falls or still or window.fastest_kg_s <= slight_kg_s):
                continue
            if best:
                apart_kg_s = abs(window.flow_kg_s - best.flow_kg_s)
                differs = apart_kg_s > WRONG_SHARE * window.flow_kg_s or not best.falls
                noise_kg = 2 * NEAR_SCATTERS * window.scatter_kg
                if not (
                    window.falls and differs and apart_kg_s * (now_s - best.start_s) < noise_kg
                ):
                    continue
            best = window
        return best

    def refutes(
        self, factor_kg_s: float, driven: bool, since_s: float, least_kg_s: float, step_kg: float
    ) -> bool:
        """Whether the mass lost since then is far from what this flow would have taken.

        If `driven`, the flow is this factor times the given speed. Flows that differ by less than
        `least_kg_s` are not told apart, nor masses within a step of the display.
        """
        times_s, kgs, travels_s = self._columns
        now_s = times_s[-1]
        if now_s - self._noise[0] > WINDOWS_S[3]:  # a stick or a pause may outlast a short window
            wide = self._window(WINDOWS_S[3]) or self._window(WINDOWS_S[1])
            self._noise = (now_s, wide.scatter_kg) if wide else self._noise
        for seconds in self._lengths_s(0.0, since_s)[:5]:
            begin, block_s = bisect_right(times_s, now_s - seconds), seconds / BLOCKS
            end = bisect_right(times_s, now_s - seconds + block_s, begin)
            count = min(end - begin, len(kgs) // 2) or 1
            first, last = begin + count // 2, -1 - (count - 1) // 2
            span_s = times_s[last] - times_s[first]
            claimed_kg = factor_kg_s * (travels_s[last] - travels_s[first] if driven else span_s)
            lost_kg = _middle(sorted(kgs[begin : begin + count])) - _middle(sorted(kgs[-count:]))
            wrong_kg = abs(lost_kg - claimed_kg) - WRONG_SHARE * max(lost_kg, claimed_kg)
            # A stop that goes unseen is likelier than a start, unless a speed has said so.
            sds = 1.5 if lost_kg < claimed_kg else 2.5 if driven else 4.0
            clear = wrong_kg > sds * self._noise[1] and wrong_kg > least_kg_s * span_s + step_kg
            if clear and (claimed_kg or lost_kg > 0):
                window = self._window(seconds)
                if window and wrong_kg > sds * max(window.sd_kg_s * span_s, window.scatter_kg):
                    return True
        return False

    def was_handled(self, flow_kg_s: float) -> bool:
        """Whether the weight has risen within a minute, and has not lost this flow in it."""
        times_s, kgs, _ = self._columns
        now_s = times_s[-1]
        edges = [bisect_right(times_s, now_s - 4.0 * k) for k in range(16, -1, -1)]
        blocks = [(times_s[a], _middle(sorted(kgs[a:b]))) for a, b in pairwise(edges) if a < b]
        medians_kg = [kg for _, kg in blocks]
        risen_kg = max(map(sub, medians_kg, accumulate(medians_kg, min), strict=True))
        lost_kg, claimed_kg = (
            blocks[0][1] - blocks[-1][1],
            flow_kg_s * (blocks[-1][0] - blocks[0][0]),
        )
        return risen_kg > 5 * flow_kg_s > 0 and abs(lost_kg - claimed_kg) > WRONG_SHARE * claimed_kg

    def _lengths_s(self, least_s: float, since_s: float) -> list[float]:
        """A window's first block may begin before `since_s`, as its median does not mind."""
        most_s = (self._columns[0][-1] - since_s) * BLOCKS / (BLOCKS - 0.5)
        return [seconds for seconds in WINDOWS_S if least_s <= seconds <= most_s]

    def _edges(self, seconds: float) -> list[int]:
        """Of the window's blocks; none if one would be empty."""
        times_s = self._columns[0]
        now_s = times_s[-1]
        edges = [bisect_right(times_s, now_s - seconds * k / BLOCKS) for k in range(BLOCKS, -1, -1)]
        return edges if len(set(edges)) > BLOCKS else []

    def _window(self, seconds: float) -> Window | None:
        if not (edges := self._edges(seconds)):
            return None
        times_s, kgs, travels_s = self._columns
        blocks = [(_middle(times_s[a:b]), _middle(sorted(kgs[a:b]))) for a, b in pairwise(edges)]
        flows = [(kg - next_kg) / (next_s - s) for (s, kg), (next_s, next_kg) in pairwise(blocks)]
        (start_s, start_kg), (end_s, end_kg), first = blocks[0], blocks[-1], edges[0]
        flow = (start_kg - end_kg) / (end_s - start_s)
        # About the blocks' own course, so that a flow that bends does not pass for noise.
        recent_s, (middles_s, middles_kg) = np.array(times_s[first:]), np.array(blocks).T
        course_kg = np.interp(recent_s, middles_s, middles_kg + flow * middles_s) - flow * recent_s
        misses_kg = np.array(kgs[first:]) - course_kg
        scatter_kg = SD_PER_MEDIAN_ERROR * median(np.abs(misses_kg))
        room_kg = NEAR_SCATTERS * scatter_kg + EVEN_SHARES[0] * abs(flow) * seconds / BLOCKS / 2
        return Window(
            start_s,
            start_kg,
            float(course_kg[-1]),
            flow,
            math.sqrt(sum((each - flow) ** 2 for each in flows) / (BLOCKS - 1) / (BLOCKS - 2)),
            sum(flows[-3:]) / 3 - flow,
            scatter_kg,
            (travels_s[-1] - travels_s[first]) / (times_s[-1] - times_s[first]),
            0 < EVEN_SHARES[0] * flow < min(flows) and max(flows) < EVEN_SHARES[1] * flow,
            max(map(abs, flows)),
            abs(median(misses_kg[-3:])) <= room_kg + 1e-9 * abs(end_kg),
        )


def _middle(ordered: list[float]) -> float:
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
