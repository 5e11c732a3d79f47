"""The screws' spectrogram: of what is left of the readings once the mass is taken away."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agent.reports.run.frames import History
from agent.store.quantities import QUANTITIES
from agent.store.reader import Span
from agent.wording import RPM_PER_HZ
from detectors.results import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOP_RATE_HZ = 4.0  # screws turn at well under 2 Hz
_WINDOW_S, _WINDOW_POINTS = 200.0, 128  # at least: resolves a mixer that turns once in 20 s
_FEWEST_POINTS = 32
_COLUMNS = 400
_LEAST_FILLED = 0.6  # of a window; refills and gaps leave holes
_LAG_DEGREE = 3  # an estimate that lags leaves a slow curve, which is no shaking
_SHOWN_RATIOS = (10.0, 1000.0)  # of the brightest amplitude to the darkest, the least and the most


class Spectrogram(NamedTuple):
    window_s: float
    hz: Floats
    amplitudes_kg: Floats  # a column for each equal part of the range; NaN without data


def spectrogram(history: History, channel: str, interval_s: float) -> Spectrogram | None:
    """Each column reads only its own window, so a month costs no more than a day."""
    start_s, end_s = history.span
    grid_s = max(interval_s, 1 / _TOP_RATE_HZ)
    points = int(min(max(_WINDOW_S / grid_s, _WINDOW_POINTS), (end_s - start_s) / grid_s / 4))
    if points < _FEWEST_POINTS:
        return None
    window_s = points * grid_s
    columns = min(_COLUMNS, math.ceil(4 * (end_s - start_s) / window_s))
    middles_s = start_s + (np.arange(columns) + 0.5) * (end_s - start_s) / columns
    spectra = [
        _spectrum(history, channel, from_s, grid_s, points)
        for from_s in (middles_s - window_s / 2).clip(start_s, end_s - window_s).tolist()
    ]
    amplitudes_kg = np.array(spectra).T
    if not (amplitudes_kg > 0).any():
        return None
    return Spectrogram(window_s, np.arange(1.0, points // 2 + 1) / window_s, amplitudes_kg)


def draw_spectrogram(axes: Axes, span: Span, found: Spectrogram) -> None:
    from matplotlib.colors import LogNorm

    rpm, amplitudes_g = RPM_PER_HZ * found.hz, 1000 * found.amplitudes_kg
    usual_g, top_g = np.quantile(amplitudes_g[amplitudes_g > 0], (0.5, 0.998)).tolist()
    top_g = max(top_g, _SHOWN_RATIOS[0] * usual_g)  # so that mere noise stays dark
    low_g = max(usual_g, top_g / _SHOWN_RATIOS[1])
    image = axes.imshow(
        amplitudes_g.clip(low_g),
        extent=(*span, rpm[0] / 2, rpm[-1] + rpm[0] / 2),
        norm=LogNorm(low_g, top_g),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    axes.set_ylabel("shaking, rpm")
    bar = axes.figure.colorbar(image, ax=axes, label="amplitude, g", pad=0.01, format="{x:g}")
    bar.minorticks_off()
    rounds_g = (m * 10.0 ** (math.floor(math.log10(top_g)) - k) for k in range(4) for m in (1, 3))
    bar.set_ticks([g for g in rounds_g if low_g <= g <= top_g])


def _spectrum(history: History, channel: str, from_s: float, grid_s: float, points: int) -> Floats:
    table, sql, _ = QUANTITIES["residual_kg"]
    rows = history.reader.rows(table, channel, [sql], Span(from_s, from_s + points * grid_s))
    times_s, residuals_kg = np.array([r for r in rows if r[1] is not None]).reshape(-1, 2).T
    if len(times_s) < _LEAST_FILLED * points:
        return np.full(points // 2, np.nan)
    # Counted from a sample, so that jitter moves no reading to its neighbour's place.
    places = ((times_s - times_s[0]) / grid_s).round().astype(int).clip(0, points - 1)
    counts = np.bincount(places, minlength=points)
    if (counts > 0).mean() < _LEAST_FILLED:
        return np.full(points // 2, np.nan)
    filled = np.flatnonzero(counts)
    means_kg = np.bincount(places, residuals_kg)[filled] / counts[filled]
    series_kg = np.zeros(points)
    series_kg[filled] = means_kg - np.polynomial.Polynomial.fit(filled, means_kg, _LAG_DEGREE)(
        filled
    )
    taper = np.hanning(points)
    amplitudes: Floats = 2 * np.abs(np.fft.rfft(series_kg * taper))[1:] / taper[counts > 0].sum()
    return amplitudes
