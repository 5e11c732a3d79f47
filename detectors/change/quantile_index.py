"""The Quantile Index (Maslov and others, 2012)."""

import math
from bisect import bisect_left, insort
from collections import deque

from detectors.change.base import SeriesDetector
from detectors.change.settings import choice, flag, number, whole
from detectors.change.window import Window
from detectors.results import Finding

SIDES = {"upper": (1,), "lower": (-1,), "both": (1, -1)}


class QuantileIndex(SeriesDetector):
    """Asks how long ago the signal first visited the band where its highest values now lie.

    The band is (Q90, Q100] of the latest `window` samples. The index is the position, from 1, of
    the first reference sample inside it; the reference ends with the window. A change is declared
    when log(index / previous index) reaches `threshold`. The reference then starts afresh, and
    nothing is declared for `min_distance` samples.

    Our choices, where the paper is silent:

    - A sliding reference is the `reference` samples before the window. A `cumulative` one is the
      first `reference` samples since the last change, which bounds its memory.
    - The previous index counts as at least `min_index`, as chance alone takes it from 1 to 20.
    - The paper's band sees only rises. The `side` "lower" mirrors it, and "both" runs the two.
    - Where ties leave the band empty, the index keeps its last value.

    >>> import numpy as np
    >>> values = np.random.default_rng(0).uniform(size=2000) + 0.3 * (np.arange(2000) >= 1200)
    >>> (found,) = QuantileIndex().extend(np.arange(2000.0), values)
    >>> 1200 <= found.onset_s < found.detected_s < 1350
    True
    """

    def __init__(
        self,
        *,
        window: int = 250,
        reference: int = 1000,
        cumulative: bool = False,
        threshold: float = 1.1,
        min_index: int = 60,
        min_distance: int = 400,
        side: str = "upper",
    ) -> None:
        self._window = whole("window", window, 20)
        self._reference = whole("reference", reference, 20)
        self._cumulative = flag("cumulative", cumulative)
        self.threshold = number("threshold", threshold, 0.01, 12)
        self._min_index = whole("min_index", min_index, 1)
        self._min_distance = whole("min_distance", min_distance, 0)
        self._signs = SIDES[choice("side", side, SIDES)]
        if math.log((reference + window) / min_index) <= threshold:
            raise ValueError(
                "reference: too short for the index ever to reach the threshold; "
                "raise it, or lower min_index or threshold"
            )
        self.relearn()

    def relearn(self) -> None:
        self.score, self.ready = 0.0, False
        self.indices = dict.fromkeys(self._signs, 0)  # the latest for each side; 0 before the first
        self._count = 0
        self._earlier = Window(self._reference)
        self._latest: deque[float] = deque()
        self._times_s: deque[float] = deque(maxlen=self._window)
        self._sorted: list[float] = []

    def _take(self, time_s: float, value: float) -> Finding | None:
        self._slide(time_s, value)
        if self._count < self._window:
            return None
        self.ready = self._count >= self._min_distance
        self.score = 0.0
        for sign, before in self.indices.items():
            low, high = self._band(sign)
            if low > high:
                continue
            index = self.indices[sign] = self._index(low, high)
            if before and self.ready:
                self.score = max(self.score, math.log(index / max(before, self._min_index)))
            if self.score >= self.threshold:
                onset_s = self._times_s[self._first_in_window(low, high)]
                moved = "highest values rose" if sign > 0 else "lowest values fell"
                self.relearn()
                return Finding(onset_s, time_s, "change", f"{moved}: index {before} to {index}")
        return None

    def _slide(self, time_s: float, value: float) -> None:
        self._count += 1
        self._times_s.append(time_s)
        self._latest.append(value)
        insort(self._sorted, value)
        if self._count > self._window:
            oldest = self._latest.popleft()
            del self._sorted[bisect_left(self._sorted, oldest)]
            if not self._cumulative or len(self._earlier) < self._reference:
                self._earlier.append(oldest)

    def _band(self, sign: int) -> tuple[float, float]:
        """Its two ends, both included."""
        rank = self._window * 9 // 10
        if sign > 0:
            return math.nextafter(self._sorted[rank], math.inf), self._sorted[-1]
        return self._sorted[0], math.nextafter(self._sorted[-1 - rank], -math.inf)

    def _index(self, low: float, high: float) -> int:
        earlier = self._earlier.values
        # A tenth of steady samples lie in the band, so the first few nearly always hold one.
        for index, value in enumerate(earlier[:40].tolist(), 1):
            if low <= value <= high:
                return index
        inside = ((earlier >= low) & (earlier <= high)).nonzero()[0]
        return 1 + int(
            inside[0] if len(inside) else len(earlier) + self._first_in_window(low, high)
        )

    def _first_in_window(self, low: float, high: float) -> int:
        return next(at for at, value in enumerate(self._latest) if low <= value <= high)
