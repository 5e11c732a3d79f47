"""The screws' frequencies, from a scale's readings minus the estimated mass."""

from typing import NamedTuple

import numpy as np

from agent.control.messages import Trend
from agent.wording import RPM_PER_HZ
from tui.model.series import Floats

_WINDOW = 64  # samples: at one a second it parts screws 2 rpm apart, and follows a change
_PADDING = 4
_LEAST_KNOWN = 0.7  # of a window; peaks and refills leave holes
_COLUMNS = 160


class Spectrogram(NamedTuple):
    times_s: Floats  # the middle of each window
    rpm: Floats
    amplitude: Floats  # by time and frequency, in the trend's unit; NaN where data is missing

    def spectrum(self) -> Floats:
        return np.asarray(np.sqrt(np.nanmean(self.amplitude**2, axis=0)))


def spectrogram(residual: Trend, start_s: float, end_s: float) -> Spectrogram | None:
    """None until one window has filled."""
    times_s, values = np.array(residual.times_s), np.array(residual.mean)
    if len(times_s) < _WINDOW * _LEAST_KNOWN:
        return None
    interval_s = max(float(np.median(np.diff(times_s))), residual.slice_s)
    middles_s = np.linspace(start_s, end_s, _COLUMNS)
    # A window that would reach past the latest sample ends there, so the right edge is drawn.
    ends_s = np.minimum(middles_s + interval_s * _WINDOW / 2, max(times_s[-1], end_s - 10))
    wanted_s = ends_s[:, None] - interval_s * np.arange(_WINDOW)[::-1]
    nearest = np.rint(np.interp(wanted_s, times_s, np.arange(len(times_s)))).astype(int)
    known = np.abs(times_s[nearest] - wanted_s) <= 0.75 * interval_s
    whole = known.mean(axis=1) >= _LEAST_KNOWN
    if not whole.any():
        return None
    weights, windows = (known * np.hanning(_WINDOW))[whole], values[nearest[whole]]
    weights /= weights.sum(axis=1, keepdims=True)
    centred = windows - (weights * windows).sum(axis=1, keepdims=True)
    hz = np.fft.rfftfreq(_WINDOW * _PADDING, interval_s).astype(float)
    amplitude = np.full((_COLUMNS, len(hz)), np.nan)
    amplitude[whole] = 2 * np.abs(np.fft.rfft(weights * centred, _WINDOW * _PADDING))
    return Spectrogram(middles_s, RPM_PER_HZ * hz, amplitude)
