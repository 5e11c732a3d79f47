"""The randomized power martingale with an adaptive threshold (Wang and others, 2017)."""

import math
import random
from bisect import bisect_left, bisect_right, insort
from collections import deque

import numpy as np

from detectors.change.base import Detector
from detectors.change.settings import flag, number, whole
from detectors.change.window import Moments
from detectors.results import Finding, Floats

PROJECTION = 2.17  # the paper's K
RIDGE = 1e-6  # keeps the covariance invertible when a channel is flat or copies another


class Martingale(Detector):
    """Bets that each new sample will be stranger than those before it in the window.

    A sample is embedded as k = exp(-(x - mean)² / 2σ²). Its strangeness is the distance of k from
    the mean of the earlier k: the Mahalanobis distance, for several `channels`. The strangeness's
    randomized rank p multiplies the martingale by ε·p^(ε-1). A change is declared when that
    reaches `alpha`·K·σ, or a fixed `threshold` if one is given, and the window starts afresh.
    The window grows until a change; with `growing` false, the product too covers only the latest
    `window` samples. `score` is the martingale.

    Our choices, where the paper is silent or would fail in long use:

    - ε is `epsilon`. It must be well below 1, as changed samples soon fill the window and are
      then no longer strange.
    - The ranks' randomness comes from `seed`.
    - A sample counts as tied with itself; otherwise the strangest would have p = 0.
    - Bets start after `learn` samples. The threshold's σ is the window's standard deviation
      divided by its value at that start, so that units do not matter. A flat window gives no bet.
    - A growing window keeps its latest `window` samples. Its martingale, which decays while all
      is quiet, is held above `floor`; otherwise after a quiet hour it would take very long to rise.
    - Starting from 1, chance alone may reach a threshold λ one time in λ. So after a gap, which
      must not cause a finding, the window starts afresh and the martingale from `floor`.

    >>> import numpy as np
    >>> values = np.random.default_rng(0).normal(size=(900, 2))
    >>> values[600:] *= 3
    >>> (found,) = Martingale(channels=2, threshold=100).extend(np.arange(900.0), values)
    >>> 600 < found.detected_s < 700
    True
    """

    def __init__(
        self,
        channels: int = 1,
        *,
        window: int = 2000,
        growing: bool = True,
        alpha: float = 3.0,
        threshold: float | None = None,
        epsilon: float = 0.8,
        floor: float = 1e-4,
        learn: int = 30,
        seed: int = 0,
    ) -> None:
        self._channels = whole("channels", channels, 1, 64)
        self._window = whole("window", window, 20)
        self._growing = flag("growing", growing)
        self._alpha = number("alpha", alpha, 0.5, 1e9)
        self._fixed = None if threshold is None else number("threshold", threshold, 1, 1e12)
        self._epsilon = number("epsilon", epsilon, 0.01, 0.999)
        self._log_floor = math.log(number("floor", floor, 1e-300, 1))
        self._learn = whole("learn", learn, 3)
        self._random = random.Random(whole("seed", seed, 0, 2**63 - 1))
        self.relearn()

    def relearn(self) -> None:
        self.score, self.ready = 0.0, False
        self.threshold = self._fixed or self._alpha * PROJECTION
        self._count = 0
        self._samples = [Moments(self._window) for _ in range(self._channels)]
        self._first_sds = [0.0] * self._channels
        self._embedded = _Embedded(self._window, self._channels)
        self._strangeness: deque[float] = deque()
        self._sorted: list[float] = []
        self._log_bets: deque[float] = deque()
        self._log_martingale = self._log_lowest = self._lowest_s = 0.0

    def gap(self) -> None:
        self.relearn()
        self._log_martingale = self._log_lowest = self._log_floor
        self._log_bets.append(self._log_floor)  # so that it expires from a fixed window

    def extend(self, times_s: Floats, values: Floats) -> list[Finding]:
        rows = values.reshape(len(times_s), self._channels).tolist()
        samples = zip(times_s.tolist(), rows, strict=True)
        return [found for time_s, row in samples if (found := self._take(time_s, row))]

    def _take(self, time_s: float, row: list[float]) -> Finding | None:
        self._count += 1
        point, spreads = [], []
        for channel, (value, samples) in enumerate(zip(row, self._samples, strict=True)):
            samples.append(value)
            sd = samples.sd
            point.append(math.exp(-0.5 * ((value - samples.mean) / sd) ** 2) if sd else 1.0)
            if sd and self._count >= self._learn:
                self._first_sds[channel] = self._first_sds[channel] or sd
                spreads.append(sd / self._first_sds[channel])
        p_value = self._rank(self._embedded.distance_to(point))
        self.ready = self._count >= self._learn
        if not spreads:
            return None
        self._bet(time_s, p_value)
        adaptive = self._alpha * PROJECTION * sum(spreads) / len(spreads)
        # The martingale starts at 1, so a threshold below that would need no evidence.
        self.threshold = self._fixed or max(adaptive, 1.0)
        if self.score < self.threshold:
            return None
        detail = f"unusual values: martingale {self.score:.3g}, threshold {self.threshold:.3g}"
        found = Finding(self._lowest_s, time_s, "change", detail)
        self.relearn()
        return found

    def _rank(self, strangeness: float) -> float:
        strangeness = round(strangeness, 9)  # so that ties stay ties in any units
        ranked = self._sorted
        self._strangeness.append(strangeness)
        insort(ranked, strangeness)
        if len(ranked) > self._window:
            del ranked[bisect_left(ranked, self._strangeness.popleft())]
        first, end = bisect_left(ranked, strangeness), bisect_right(ranked, strangeness)
        return (len(ranked) - end + (1 - self._random.random()) * (end - first)) / len(ranked)

    def _bet(self, time_s: float, p_value: float) -> None:
        log_bet = math.log(self._epsilon) + (self._epsilon - 1) * math.log(p_value)
        self._log_martingale += log_bet
        if self._growing:
            self._log_martingale = max(self._log_martingale, self._log_floor)
        else:
            self._log_bets.append(log_bet)
            if len(self._log_bets) > self._window:
                expired = self._log_bets.popleft()
                self._log_martingale -= expired
                self._log_lowest -= expired
        if self._log_martingale <= self._log_lowest or not self.score:
            self._log_lowest, self._lowest_s = self._log_martingale, time_s  # the onset, so far
        self.score = math.exp(self._log_martingale)


class _Embedded:
    """The latest embedded samples, as sums that give their centre and covariance."""

    def __init__(self, size: int, channels: int) -> None:
        self._size = size
        self._points: deque[list[float]] = deque()
        self._sums = [0.0] * channels
        self._products = np.zeros((channels, channels))
        self._ridge = RIDGE * np.eye(channels)

    def distance_to(self, point: list[float]) -> float:
        """How far a point lies from the centre of the earlier ones, which it then joins."""
        distance = self._distance(point) if self._points else 0.0
        self._points.append(point)
        self._add(point, 1.0)
        if len(self._points) > self._size:
            self._add(self._points.popleft(), -1.0)
        return distance

    def _distance(self, point: list[float]) -> float:
        count = len(self._points)
        if len(point) == 1:
            return abs(point[0] - self._sums[0] / count)
        centre = np.array(self._sums) / count
        covariance = self._products / count - centre[:, None] * centre + self._ridge
        offset = point - centre
        return math.sqrt(offset @ np.linalg.solve(covariance, offset))

    def _add(self, point: list[float], weight: float) -> None:
        for channel, value in enumerate(point):
            self._sums[channel] += weight * value
        if len(point) > 1:
            vector = np.array(point)
            self._products += (weight * vector)[:, None] * vector
