"""What a pressure waveform looks like now: its level, amplitude and spectrum."""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.results import Floats

TOP_HZ = 40.0  # a bed has little power above this, and mains hum starts at 50 Hz
SHARE_EDGES_HZ = (2.0, 5.0, 15.0)
LEAST_SAMPLES = 32  # for a usable spectrum
SEGMENT_S = 4.0  # resolves a quarter of a hertz
LONGEST_BRIDGE_S = 0.02  # a bed hardly moves in this time
# In spans of the features, which are a second long unless the DAQ is slow:
ACROSS_GAPS_SPANS = 2.0  # how far back samples are gathered when there are gaps
LEAST_RUN_SPANS = 0.75  # the shortest unbroken run whose spectrum will do
SPECTRUM_KEPT_SPANS = 5.0


class Features(NamedTuple):
    mean: float
    sd: float
    mean_hz: float  # weighted by power, up to 40 Hz
    share_below_2_hz: float  # of the fluctuation's power; the four shares sum to 1, or are all 0
    share_2_to_5_hz: float
    share_5_to_15_hz: float
    share_above_15_hz: float


def span_s(rate_hz: float) -> float:
    """How long a stretch the features are of."""
    return max(round(rate_hz), LEAST_SAMPLES) / rate_hz


class FeatureTracker:
    """The features of the latest second, or of the latest 32 samples if that is longer.

    The spectral ones, which cost most, are renewed once half of the samples are new.

    >>> tracker = FeatureTracker(rate_hz=200)
    >>> times_s = np.arange(400) / 200
    >>> tracker.extend(times_s, 1500 + 50 * np.sin(2 * np.pi * 3 * times_s))
    >>> [round(value, 1) for value in tracker.features[:3]]
    [1500.0, 35.4, 3.0]
    """

    def __init__(self, rate_hz: float) -> None:
        self._size = max(round(rate_hz), LEAST_SAMPLES)
        self._rate_hz, self._span_s = rate_hz, span_s(rate_hz)
        self._latest = Splice(rate_hz)
        self._spectral: list[float] = []
        self._unseen = 0  # samples since those were worked out
        self._earlier: deque[tuple[float, Floats]] = deque()  # runs that a gap ended, and when
        self._last_s = self._spectrum_s = -math.inf
        self._resumed_s = 0.0  # when samples came again after the last long gap

    def extend(self, times_s: Floats, values: Floats) -> None:
        if not len(times_s):
            return
        run = self._latest.values
        if self._latest.extend(times_s, values) and len(run):
            self._earlier.append((self._last_s, run))
            if len(run) >= LEAST_RUN_SPANS * self._size:
                self._renew_spectrum(run)
        self._latest.keep_latest(self._size)
        self._unseen += len(times_s)
        reach_s = ACROSS_GAPS_SPANS * self._span_s
        if times_s[0] - self._last_s > reach_s:
            self._resumed_s = float(times_s[0])
        self._last_s = float(times_s[-1])
        while self._earlier and self._earlier[0][0] < self._last_s - reach_s:
            self._earlier.popleft()

    def gap(self) -> None:
        self._latest.gap()

    @property
    def features(self) -> Features | None:
        """None until enough unbroken samples have come."""
        values = self._latest.values
        if self._latest.broken or len(values) < self._size:
            return None
        if self._unseen >= self._size // 2 or not self._spectral:
            self._renew_spectrum(values)
        return Features(*_mean_and_sd(values), *self._spectral)

    @property
    def across_gaps(self) -> Features | None:
        """Approximate features, for when gaps come too often for `features`.

        The mean and sd are of the latest samples, whatever lies between them. The spectrum is that
        of a recent run that was nearly long enough, or else all 0. None just after an outage.
        """
        if self._last_s - self._resumed_s < self._span_s:
            return None
        runs = [run for _, run in self._earlier] + [self._latest.values]
        recent = self._last_s - self._spectrum_s <= SPECTRUM_KEPT_SPANS * self._span_s
        spectral = self._spectral if recent else [0.0] * (len(SHARE_EDGES_HZ) + 2)
        return Features(*_mean_and_sd(np.concatenate(runs)[-self._size :]), *spectral)

    def _renew_spectrum(self, values: Floats) -> None:
        hz, bands, top = _bins(len(values), self._rate_hz)
        power = periodogram(values - values[0])
        power[0] = 0.0
        shares = np.bincount(bands, power, len(SHARE_EDGES_HZ) + 1) / (power.sum() or 1.0)
        low = power[:top]
        self._spectral = [float(low @ hz[:top] / (low.sum() or 1.0)), *shares.tolist()]
        self._spectrum_s, self._unseen = self._last_s, 0


class Splice:
    """The latest unbroken run of a waveform.

    A gap ends the run, unless it is so brief and the waveform so continuous that no spectrum
    would show it. So a serial line that drops a sample now and then does not stop the features.
    """

    def __init__(self, rate_hz: float) -> None:
        self._reach_s = 1 / rate_hz + LONGEST_BRIDGE_S
        self.values: Floats = np.empty(0)
        self.broken = False
        self._last_s = 0.0

    def gap(self) -> None:
        self.broken = True

    def extend(self, times_s: Floats, values: Floats) -> bool:
        """Add samples. Returns whether they start a new run after a gap."""
        if not len(times_s):
            return False
        values = values.ravel()
        afresh = self.broken and not self._follows_on(times_s[0], values[0])
        self.values = np.concatenate([self.values[:0] if afresh else self.values, values])
        self.broken, self._last_s = False, float(times_s[-1])
        return afresh

    def keep_latest(self, count: int) -> None:
        self.values = self.values[max(len(self.values) - count, 0) :].copy()

    def _follows_on(self, time_s: float, value: float) -> bool:
        if len(self.values) < 2 or not 0 < time_s - self._last_s <= self._reach_s:
            return False
        return bool(abs(value - self.values[-1]) <= 2 * np.abs(np.diff(self.values)).max())


def periodogram(segments: Floats) -> Floats:
    """The variance in each frequency bin, along the last axis, through a Hann window."""
    size = segments.shape[-1]
    bins = np.fft.rfft((segments - segments.mean(axis=-1, keepdims=True)) * _hann(size))
    power = bins.real**2 + bins.imag**2
    power[..., 1 : (size + 1) // 2] *= 2  # the negative frequencies
    return np.asarray(power)


def spectrum(values: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Frequencies and power per hertz by Welch's method: 4 s segments that overlap by half."""
    size = min(len(values), max(round(SEGMENT_S * rate_hz), LEAST_SAMPLES))
    if size < 2:
        return np.empty(0), np.empty(0)
    segments = sliding_window_view(values, size)[:: size - size // 2]
    hz = np.arange(size // 2 + 1.0) * rate_hz / size
    return hz, periodogram(segments).mean(axis=0) * size / rate_hz


def _mean_and_sd(values: Floats) -> tuple[float, float]:
    offsets = values - values[0]  # exactly zero when flat
    mean = float(offsets.mean())
    return float(values[0]) + mean, math.sqrt(max(offsets @ offsets / len(values) - mean**2, 0.0))


@lru_cache(maxsize=8)
def _bins(size: int, rate_hz: float) -> tuple[Floats, np.ndarray, int]:
    """A periodogram's frequencies, the band of each, and how many lie up to `TOP_HZ`."""
    hz = np.arange(size // 2 + 1.0) * rate_hz / size
    bands = np.searchsorted(SHARE_EDGES_HZ, hz + 1e-9)  # an edge opens its band
    return hz, bands, int(np.searchsorted(hz, TOP_HZ, side="right"))


@lru_cache(maxsize=8)
def _hann(size: int) -> Floats:
    window = np.hanning(size + 1)[:-1]
    return np.asarray(window / np.sqrt(size * (window @ window)))
