"""Tells the ledger which points lie on the level, as the papers compute no total."""

import math
from collections import deque

from detectors.massflow.ledger import Ledger
from detectors.massflow.published.method import Method

_SETTLING_POINTS = 10  # the level takes so long to catch up with the gentle end of a refill
_RISE_POINTS = 20  # enough to show a slow pour that makes no step
_GAP_S, _GAP_INTERVALS = 15.0, 4.0  # a gap is longer than both


class Total:
    """Counts the fall of the smoothed level, and the reported flow across a step or a rise.

    Summing a method's flow would keep every error of it, and on a hopper at rest count its noise.
    """

    def __init__(self, method: Method, ledger: Ledger | None = None) -> None:
        self._method, self._ledger = method, ledger or Ledger()
        self._level = self._first = -1  # the last point on the level, and the first since a gap
        self._levels_kg: deque[float] = deque(maxlen=_RISE_POINTS + 1)  # infinite if off the level
        self._time_s = self._interval_s = math.nan

    def at(self, index: int, flow_kg_s: float | None) -> float:
        """Ask for each point once, in order. The flow is None until there has been a good one."""
        watch, ledger = self._method.watch, self._ledger
        time_s, level_kg = self._method.points.times_s[index], watch.levels_kg[index]
        interval_s, self._time_s = time_s - self._time_s, time_s
        if interval_s > _GAP_S and not interval_s < _GAP_INTERVALS * self._interval_s:
            ledger.interrupt()
            self._levels_kg.clear()
            self._first, self._level = index + _SETTLING_POINTS, -1
        self._interval_s = interval_s
        self._levels_kg.append(math.inf if math.isnan(level_kg) else level_kg)
        if math.isnan(level_kg) or index < self._first:
            ledger.hold(time_s, flow_kg_s)
            return ledger.kg
        before, self._level = self._level, index
        rising = level_kg - min(self._levels_kg) > watch.margin_kg / 2
        since = max(before - _SETTLING_POINTS, self._first)
        if before >= 0 and (rising or watch.stepped(since, index)):
            ledger.interrupt(touched=True)
            ledger.hold(time_s, flow_kg_s)
        elif flow_kg_s is None:
            ledger.resume(time_s, level_kg)
            ledger.hold(time_s, None)
        else:
            ledger.weigh(time_s, level_kg, flow_kg_s, watch.margin_kg)
        return ledger.kg
