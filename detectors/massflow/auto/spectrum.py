"""Finds and measures tones in unevenly timed samples."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.massflow.auto.line import median
from detectors.results import Floats

PADDING = 4
NEIGHBOURS = 10  # bins on each side that tell the background under a peak
PROMINENCE = 16.0  # over the median power; white noise gets there in about one bin in 5,000
FEWEST_CYCLES = 3


def strongest_tone(times_s: Floats, kgs: Floats) -> tuple[float, complex] | None:
    """The speed in rad/s of the most prominent tone, and its phasor at the last time."""
    step_s = median(times_s[1:] - times_s[:-1])
    if step_s <= 0:
        return None
    cells = np.rint((times_s - times_s[0]) / step_s).astype(int)
    count = int(cells[-1]) + 1
    if not 4 * NEIGHBOURS < count < 3 * len(cells):
        return None
    taper = np.sin(cells * (math.pi / count))
    tapered = (kgs - kgs.sum() / len(kgs)) * taper
    size = PADDING << (count - 1).bit_length()
    power = np.abs(np.fft.rfft(np.bincount(cells, tapered), size)) ** 2
    stride = size // count
    lowest = FEWEST_CYCLES * size // count
    bins = power[::stride]
    if power[lowest:].max() <= PROMINENCE * median(bins):
        return None

    mirrored = np.concatenate([bins[NEIGHBOURS:0:-1], bins, bins[-2 : -NEIGHBOURS - 2 : -1]])
    local = np.sort(sliding_window_view(mirrored, 2 * NEIGHBOURS + 1))[:, NEIGHBOURS]
    background = np.maximum(local, median(bins)).repeat(stride)[: len(power)]
    summit = (power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:])
    prominent = (power[1:-1] * (summit & (power > PROMINENCE * background)[1:-1]))[lowest:]
    if not prominent.any():
        return None
    peak = int(prominent.argmax()) + lowest + 1
    left, middle, right = power[peak - 1 : peak + 2]
    place = peak + 0.5 * (left - right) / min(left - 2 * middle + right, -1e-300)
    rad_s = float(math.tau * place / (size * step_s))
    turns = np.exp(-1j * rad_s * (times_s - times_s[-1]))
    return rad_s, complex(2 * tapered.dot(turns) / taper.sum())


def amplitudes(times_s: Floats, kgs: Floats, rad_s: Sequence[float]) -> tuple[Floats, Floats]:
    """The amplitudes of tones of known speeds, and their standard errors for unit noise."""
    seconds = times_s - times_s.mean()
    angles = np.outer(seconds, rad_s)
    design = np.column_stack([np.cos(angles), np.sin(angles), np.ones_like(seconds), seconds])
    inverse = np.linalg.inv(design.T @ design + 1e-6 * np.eye(design.shape[1]))
    parts = (inverse @ (design.T @ kgs))[:-2].reshape(2, -1)
    variances = np.diag(inverse)[:-2].reshape(2, -1)
    return np.hypot(*parts), np.sqrt(np.abs(variances).mean(axis=0))
