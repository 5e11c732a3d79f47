"""Change detection by the density ratio, as Maslov and others (2012) state it."""

import numpy as np

from detectors.change.base import SeriesDetector
from detectors.change.settings import number, whole
from detectors.change.window import Window
from detectors.results import Finding, Floats

LEAST_RATIO = 1e-3  # keeps the logarithm finite where the fitted ratio is zero


def density_ratios(
    test: Floats, reference: Floats, centres: Floats, width: float, penalty: float
) -> Floats:
    """The test density over the reference density at each test sample, by uLSIF.

    The ratio is a sum of Gaussian kernels, fitted by ridge regression; negative weights become 0.
    """
    kernels = np.subtract.outer(np.concatenate([test, reference]) / width, centres / width)
    kernels = np.exp(-0.5 * kernels * kernels)
    at_test, at_reference = kernels[: len(test)], kernels[len(test) :]
    gram = at_reference.T @ at_reference / len(reference)
    gram.flat[:: len(centres) + 1] += penalty
    weights = np.linalg.solve(gram, at_test.sum(axis=0) / len(test))
    return np.asarray(at_test @ np.maximum(weights, 0.0))


class DensityRatio(SeriesDetector):
    """Sums the log density ratio of the latest `window` samples to the `reference` before them.

    A change is declared when the sum passes `threshold`, and both windows then fill afresh.

    The paper names no estimator and no values. Our choices: the ratio is fitted directly, by
    unconstrained least squares (uLSIF), once in `every` samples. Its `kernels` sit on evenly
    spaced test samples, and are `width` standard deviations of the two windows wide, so that
    units do not matter. The onset given is the middle of the test window.

    >>> import numpy as np
    >>> values = np.random.default_rng(0).normal(size=1000) + 3 * (np.arange(1000) >= 600)
    >>> (found,) = DensityRatio().extend(np.arange(1000.0), values)
    >>> 600 < found.detected_s < 650
    True
    """

    def __init__(
        self,
        *,
        window: int = 50,
        reference: int = 200,
        threshold: float = 50.0,
        kernels: int = 25,
        width: float = 1.0,
        penalty: float = 0.1,
        every: int = 5,
    ) -> None:
        self._window = whole("window", window, 5, 5000)
        self._reference = whole("reference", reference, 5, 5000)
        self.threshold = number("threshold", threshold, 0.01, 1e6)
        count = min(whole("kernels", kernels, 1, 200), self._window)
        self._centres = np.arange(count) * self._window // count
        self._width = number("width", width, 0.01, 100)
        self._penalty = number("penalty", penalty, 1e-6, 100)
        self._every = whole("every", every, 1, 5000)
        self.relearn()

    def relearn(self) -> None:
        self.score, self.ready = 0.0, False
        self._count = 0
        self._samples = Window(self._reference + self._window)
        self._times_s = Window(self._window // 2)

    def _take(self, time_s: float, value: float) -> Finding | None:
        self._samples.append(value)
        self._times_s.append(time_s)
        self._count += 1
        surplus = self._count - self._reference - self._window
        if surplus < 0 or surplus % self._every:
            return None
        self.ready, self.score = True, 0.0
        samples = self._samples.values - value
        width = self._width * float(samples.std())
        if not width:
            return None
        reference, test = samples[: self._reference], samples[self._reference :]
        ratios = density_ratios(test, reference, test[self._centres], width, self._penalty)
        self.score = float(np.log(np.maximum(ratios, LEAST_RATIO)).sum())
        if self.score <= self.threshold:
            return None
        detail = (
            f"distribution changed: mean by {test.mean() - reference.mean():+.3g}, "
            f"standard deviation {reference.std():.3g} to {test.std():.3g}"
        )
        found = Finding(float(self._times_s.values[0]), time_s, "change", detail)
        self.relearn()
        return found
