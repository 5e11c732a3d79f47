"""Finds and measures tones in unevenly timed samples.

A tone is its speed in rad/s and its phasor at the last sample's time.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.massflow.auto.line import median
from detectors.results import Floats

PADDING = 4
NEIGHBOURS = 10  # bins on each side that tell the background under a peak
PROMINENCE = 16.0  # over the median power, which a bin of white noise very seldom reaches
FEWEST_CYCLES = 3
SLOW_CYCLES = (5, 40)
SLOW_PROMINENCE = 8.0  # over the mean power on either side


class _Spectrum:
    """The power of tapered samples, each put in the nearest cell of an even grid."""

    def __init__(self, times_s: Floats, kgs: Floats, step_s: float) -> None:
        cells = np.rint((times_s - times_s[0]) / step_s).astype(int)
        count = int(cells[-1]) + 1
        self._times_s, self._taper = times_s, np.sin(cells * (math.pi / count))
        self._tapered = (kgs - kgs.sum() / len(kgs)) * self._taper
        size = PADDING << (count - 1).bit_length()
        self.power = np.abs(np.fft.rfft(np.bincount(cells, self._tapered), size)) ** 2
        self.stride = round(size / count)  # places in `power` to one more cycle in the window
        self._rad_s_a_place = math.tau / (size * step_s)

    def tone_at(self, place: int) -> tuple[float, complex]:
        left, middle, right = self.power[place - 1 : place + 2].tolist()
        bend = left - 2 * middle + right
        rad_s = (place + (0.5 * (left - right) / bend if bend < 0 else 0)) * self._rad_s_a_place
        turns = np.exp(-1j * rad_s * (self._times_s - self._times_s[-1]))
        return rad_s, complex(2 * self._tapered.dot(turns) / self._taper.sum())


def _grid_step_s(times_s: Floats) -> float | None:
    """The usual interval, unless the samples are too few or too full of gaps for a spectrum."""
    if len(times_s) <= 2 * NEIGHBOURS:
        return None
    step_s = median(times_s[1:] - times_s[:-1])
    span_s = times_s[-1] - times_s[0]
    return step_s if 2 * NEIGHBOURS * step_s < span_s < 3 * len(times_s) * step_s else None


def strongest_tone(times_s: Floats, kgs: Floats) -> tuple[float, complex] | None:
    """The strongest tone that stands out of noise, which need not be white."""
    if (step_s := _grid_step_s(times_s)) is None:
        return None
    spectrum = _Spectrum(times_s, kgs, step_s)
    power, stride = spectrum.power, spectrum.stride
    bins, lowest = power[:: stride - 1], FEWEST_CYCLES * stride
    floor = median(bins)
    if power[lowest:].max() <= PROMINENCE * floor:
        return None
    mirrored = np.concatenate([bins[NEIGHBOURS:0:-1], bins, bins[-2 : -NEIGHBOURS - 2 : -1]])
    local = np.sort(sliding_window_view(mirrored, 2 * NEIGHBOURS + 1))[:, NEIGHBOURS]
    prominent = power > PROMINENCE * np.maximum(local, floor).repeat(stride - 1)[: len(power)]
    prominent[1:-1] &= (power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:])
    prominent[:lowest] = prominent[-1] = False
    return spectrum.tone_at(int((power * prominent).argmax())) if prominent.any() else None


def slow_tone(times_s: Floats, kgs: Floats) -> tuple[float, complex] | None:
    """A slow tone on a falling mass. A wandering flow has the more power the slower; not a tone."""
    if (step_s := _grid_step_s(times_s)) is None:
        return None
    powers = np.vander(np.interp(times_s, times_s[[0, -1]], [-1, 1]), 4)
    kgs = kgs - powers @ np.linalg.solve(powers.T @ powers, powers.T @ kgs)
    spectrum = _Spectrum(times_s, kgs, step_s)
    power, stride = spectrum.power, spectrum.stride
    low, high = (cycles * stride for cycles in SLOW_CYCLES)
    place = low + int(power[low:high].argmax())
    below = power[max(place - 5 * stride, 2 * stride) : place - 2 * stride]
    above = power[place + 2 * stride : place + 5 * stride]
    if not len(above) or power[place] <= SLOW_PROMINENCE * max(below.mean(), above.mean()):
        return None
    return spectrum.tone_at(place) if power[place] >= power[place - 1] else None


def wave(times_s: Floats, rad_s: float, phasor: complex) -> Floats:
    return abs(phasor) * np.cos(rad_s * (times_s - float(times_s[-1])) + cmath.phase(phasor))


def amplitudes(
    times_s: Floats, kgs: Floats, rad_s: Sequence[float], noise_kg: float
) -> tuple[Floats, Floats]:
    """The amplitudes of tones of known speeds, and their errors for at least this much noise."""
    seconds = times_s - times_s.mean()
    angles = np.outer(seconds, rad_s)
    design = np.column_stack([np.cos(angles), np.sin(angles), np.ones_like(seconds), seconds])
    inverse = np.linalg.inv(design.T @ design + 1e-6 * np.eye(design.shape[1]))
    fitted = inverse @ (design.T @ kgs)
    left = kgs - design @ fitted
    noise_kg2 = max(noise_kg**2, left.dot(left) / max(len(kgs) - len(fitted), 1))
    variances = noise_kg2 * np.abs(np.diag(inverse)[:-2]).reshape(2, -1).mean(axis=0)
    return np.hypot(*fitted[:-2].reshape(2, -1)), np.sqrt(variances)
