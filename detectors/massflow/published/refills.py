"""The refills that a method has declared."""

import math
from collections import deque

from detectors.massflow.published.points import Points
from detectors.results import Finding

_REMEMBERED = 32  # more than the longest delay has room for


class Refills:
    """A refill runs from its first point up to, and without, the first point of the burning."""

    def __init__(self, points: Points) -> None:
        self.start: int | None = None  # of the refill going on
        self.last_end = 0
        self._points = points
        self._past: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED)
        self._before_kg = math.nan
        self._news: list[tuple[float, str, str]] = []

    def begin(self, first: int) -> None:
        self.start = first = max(first, self.last_end, 1)
        self._before_kg = self._points.readings_kg[first - 1]
        self._news.append((self._points.times_s[first], "refill_start", "the weight is rising"))

    def end(self, first: int) -> None:
        assert self.start is not None
        self.last_end = first = max(first, self.start)
        self._past.append((self.start, first))
        self.start = None
        change_kg = self._points.readings_kg[first] - self._before_kg
        detail = f"the weight changed by {change_kg:+,.5g} kg"
        self._news.append((self._points.times_s[first], "refill_end", detail))

    def covers(self, index: int) -> bool:
        if self.start is not None and index >= self.start:
            return True
        return index < self.last_end and any(start <= index < end for start, end in self._past)

    def announce(self, now_s: float) -> list[Finding]:
        """The starts and ends since the last call."""
        if not self._news:
            return []
        news, self._news = self._news, []
        return [Finding(onset_s, now_s, kind, detail) for onset_s, kind, detail in news]
