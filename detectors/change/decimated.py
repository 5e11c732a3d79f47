"""Prepares a raw waveform for a detector that was made for slower series."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.change.base import Detector
from detectors.results import Finding, Floats

TAPS_PER_OUTPUT = 16  # with a Hamming window, aliases are about 50 dB down
CUTOFF = 0.4  # of the output rate, so that the filter has closed by half of it


def low_pass(factor: int) -> Floats:
    """The anti-alias filter to apply before keeping one sample in `factor`."""
    if factor == 1:
        return np.ones(1)
    offsets = np.arange(TAPS_PER_OUTPUT * factor + 1) - TAPS_PER_OUTPUT * factor / 2
    taps = np.sinc(2 * CUTOFF * offsets / factor) * np.hamming(len(offsets))
    return np.asarray(taps / taps.sum())


class Decimated(Detector):
    """Filters, keeps one sample in `factor`, and gives `detector` the first differences.

    With `rectify` it gives their sizes, for a detector that sees only a change of mean.
    Differences carry no level, so the detector keeps what it has learned across a gap.

    >>> from detectors.change.shewhart import Shewhart
    >>> times_s = np.arange(60_000) / 500
    >>> values = np.random.default_rng(0).normal(size=60_000) * np.where(times_s < 90, 1, 3)
    >>> found = Decimated(Shewhart(), factor=20).extend(times_s, values)
    >>> [90 < change.detected_s < 95 for change in found]
    [True]
    """

    def __init__(self, detector: Detector, factor: int, rectify: bool = False) -> None:
        self._detector, self._factor, self._rectify = detector, factor, rectify
        self._taps = low_pass(factor)
        self._waiting: Floats = np.empty(0)
        self._show()

    def extend(self, times_s: Floats, values: Floats) -> list[Finding]:
        samples = np.concatenate([self._waiting, values.ravel()])
        span = len(self._taps) + self._factor
        if len(samples) < span:
            self._waiting = samples
            return []
        # Differencing first gives the same result, and leaves a flat signal exactly zero.
        differences = samples[self._factor :] - samples[: -self._factor]
        windows = sliding_window_view(differences, len(self._taps))[:: self._factor]
        filtered = np.einsum("ij,j->i", windows, self._taps)
        ends_s = times_s[span - 1 - len(self._waiting) :: self._factor]
        self._waiting = samples[len(filtered) * self._factor :].copy()
        found = self._detector.extend(ends_s, np.abs(filtered) if self._rectify else filtered)
        self._show()
        return found

    def gap(self) -> None:
        self._waiting = np.empty(0)

    def relearn(self) -> None:
        self.gap()
        self._detector.relearn()
        self._show()

    def _show(self) -> None:
        inner = self._detector
        self.score, self.threshold, self.ready = inner.score, inner.threshold, inner.ready
