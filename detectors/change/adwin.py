"""ADWIN (Bifet and Gavaldà, 2007), as Bakker and others (2009) state it."""

import math

import numpy as np

from detectors.change.base import SeriesDetector
from detectors.change.settings import number, whole
from detectors.change.window import Window
from detectors.results import Finding


class Adwin(SeriesDetector):
    """Splits the latest `window` samples in every way, and compares the two parts' means.

    Parts of n₁ and n₂ samples differ if their means are more than √(log(4n / `delta`) / 2m)
    apart, where n = n₁ + n₂ and 1/m = 1/n₁ + 1/n₂. The older part is then dropped.

    Our choices: the bound assumes values from 0 to 1, so the window is scaled by its own range.
    Where several splits pass, the one that passes by most is the onset.

    >>> import numpy as np
    >>> values = np.random.default_rng(0).normal(size=1000) + 5 * (np.arange(1000) >= 600)
    >>> (found,) = Adwin().extend(np.arange(1000.0), values)
    >>> found.onset_s, found.detected_s < 640
    (600.0, True)
    """

    def __init__(self, *, window: int = 200, delta: float = 0.3) -> None:
        self._window = whole("window", window, 20)
        self._delta = number("delta", delta, 1e-12, 1)
        self._counts = np.arange(1.0, self._window)
        self.relearn()

    def relearn(self) -> None:
        self.score, self.ready = 0.0, False
        self._samples, self._times_s = Window(self._window), Window(self._window)

    def _take(self, time_s: float, value: float) -> Finding | None:
        self._samples.append(value)
        self._times_s.append(time_s)
        samples = self._samples.values - value
        count, extent = len(samples), float(samples.max() - samples.min())
        bound = math.log(4 * count / self._delta) / 2
        self.ready = count > 4 * bound  # with fewer, not even the whole range would pass
        self.score = 0.0
        if not extent:
            return None
        older, sums = self._counts[: count - 1], samples.cumsum()
        # The gap between the means, squared, times m.
        evidence = (sums[:-1] - older * (sums[-1] / count)) ** 2 * count / (older * older[::-1])
        split = int(evidence.argmax()) + 1
        self.score = math.sqrt(evidence[split - 1] / bound) / extent
        if self.score <= self.threshold:
            return None
        step = samples[split:].mean() - samples[:split].mean()
        detail = f"mean {'up' if step > 0 else 'down'} by {abs(step):.3g}"
        found = Finding(float(self._times_s.values[split]), time_s, "change", detail)
        self._samples.keep_latest(count - split)
        self._times_s.keep_latest(count - split)
        return found
