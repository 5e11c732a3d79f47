"""The Shewhart control chart, as Maslov and others (2012) apply it."""

import math
from collections import deque

from detectors.change.base import SeriesDetector
from detectors.change.settings import choice, number, whole
from detectors.change.window import Moments
from detectors.results import Finding

STATISTICS = ("moving-sd", "cumulative-mean")


class Shewhart(SeriesDetector):
    """Charts a statistic between limits `sigmas` standard deviations either side of its centre.

    The `statistic` "moving-sd" is the first difference of the standard deviation of the latest
    `window` samples; "cumulative-mean" is the mean since the last change. A change is declared
    when more than the share `outside` of the latest points lie beyond the limits, and limits
    drawn from those points would be more than `growth` times as wide. So "moving-sd" sees a
    fluctuation grow, and never sees it shrink.

    Our choices, where the paper is silent:

    - The limits come from the first `learn` points after a start or a change, and the latest
      `span` points are judged. Their width is measured about the old centre line.
    - Successive cumulative means are nearly equal, so their own scatter says little. Their
      standard deviation is taken as the standard error of the learned mean.
    - A flat signal gives no limits, and the chart goes on learning.

    >>> import numpy as np
    >>> values = np.random.default_rng(0).normal(size=2000) * np.repeat([1, 4], 1000)
    >>> (found,) = Shewhart().extend(np.arange(2000.0), values)
    >>> 1000 < found.detected_s < 1100
    True
    """

    def __init__(
        self,
        *,
        statistic: str = "moving-sd",
        window: int = 50,
        learn: int = 500,
        span: int = 100,
        sigmas: float = 3.0,
        outside: float = 0.1,
        growth: float = 1.5,
    ) -> None:
        self._of_mean = choice("statistic", statistic, STATISTICS) == "cumulative-mean"
        self._window = whole("window", window, 3)
        self._learn = whole("learn", learn, 10)
        self._span = whole("span", span, 10)
        self._sigmas = number("sigmas", sigmas, 0.5, 20)
        self._outside = number("outside", outside, 0.001, 0.99)
        self._growth = number("growth", growth, 1, 100)
        self.relearn()

    def relearn(self) -> None:
        self.score, self.ready = 0.0, False
        self._count, self._mean, self._moving_sd = 0, 0.0, 0.0
        self._samples = Moments(self._window)
        self._learned = Moments(self._learn)
        self._centre = self._sigma = 0.0
        self._judged = Moments(self._span)  # in standard deviations from the centre
        self._beyond: deque[tuple[int, float]] = deque()  # counts and times of points outside

    def _take(self, time_s: float, value: float) -> Finding | None:
        point = self._point(value)
        if point is None:
            return None
        if not self.ready:
            self._learn_limits(value if self._of_mean else point)
            return None
        deviation = (point - self._centre) / self._sigma
        judged, beyond = self._judged, self._beyond
        judged.append(deviation)
        if abs(deviation) > self._sigmas:
            beyond.append((self._count, time_s))
        if beyond and beyond[0][0] <= self._count - self._span:
            beyond.popleft()
        share = len(beyond) / self._span
        growth = math.hypot(judged.mean, judged.sd)
        self.score = min(share / self._outside, growth / self._growth)
        if self.score <= self.threshold:
            return None
        self.relearn()
        moved = f"mean {'up' if deviation > 0 else 'down'}" if self._of_mean else "fluctuation up"
        detail = f"{moved}: {100 * share:.0f} % of points outside, limits {growth:.1f} times wider"
        return Finding(beyond[0][1], time_s, "change", detail)

    def _point(self, value: float) -> float | None:
        self._count += 1
        if self._of_mean:
            self._mean += (value - self._mean) / self._count
            return self._mean
        self._samples.append(value)
        before, self._moving_sd = self._moving_sd, self._samples.sd
        return self._moving_sd - before if self._count > self._window else None

    def _learn_limits(self, point: float) -> None:
        learned = self._learned
        learned.append(point)
        if len(learned) == self._learn:
            self._centre = learned.mean
            self._sigma = learned.sd / math.sqrt(self._learn) if self._of_mean else learned.sd
            # On a perfect ramp the moving standard deviation varies by rounding alone.
            self.ready = self._sigma > 1e-9 * self._moving_sd
            if not self.ready:
                self.relearn()
