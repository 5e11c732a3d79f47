"""Finds and measures tones in unevenly timed samples.

A tone is its speed in rad/s and its phasor at the last sample's time.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from detectors.massflow.auto.line import median
from detectors.results import Floats

PADDING = 4
NEIGHBOURS = 10  # bins on each side that tell the background under a peak
PROMINENCE = 16.0  # over the median power, which a bin of white noise very seldom reaches
FEWEST_CYCLES = 3


def strongest_tone(
    times_s: Floats, kgs: Floats, slowest_rad_s: float
) -> tuple[float, complex] | None:
    """The strongest tone that stands out of noise, which need not be white."""
    if len(times_s) <= 2 * NEIGHBOURS:
        return None
    step_s, span_s = median(times_s[1:] - times_s[:-1]), times_s[-1] - times_s[0]
    if not 2 * NEIGHBOURS * step_s < span_s < 3 * len(times_s) * step_s:
        return None  # too full of gaps

    # Each sample is tapered, and put in the nearest cell of an even grid.
    cells = np.rint((times_s - times_s[0]) / step_s).astype(int)
    count = int(cells[-1]) + 1
    taper = np.sin(cells * (math.pi / count))
    tapered = (kgs - kgs.sum() / len(kgs)) * taper
    size = PADDING << (count - 1).bit_length()
    power = np.abs(np.fft.rfft(np.bincount(cells, tapered), size)) ** 2
    stride, rad_s_a_place = round(size / count) - 1, math.tau / (size * step_s)
    lowest = max(FEWEST_CYCLES * (stride + 1), math.ceil(slowest_rad_s / rad_s_a_place))

    bins = power[::stride]
    floor = median(bins)
    if power[lowest:].max(initial=0.0) <= PROMINENCE * floor:
        return None
    mirrored = np.concatenate([bins[NEIGHBOURS:0:-1], bins, bins[-2 : -NEIGHBOURS - 2 : -1]])
    around = np.arange(len(bins))[:, None] + np.arange(2 * NEIGHBOURS + 1)
    background = np.maximum(np.sort(mirrored[around])[:, NEIGHBOURS], floor)
    prominent = power > PROMINENCE * background.repeat(stride)[: len(power)]
    prominent[1:-1] &= (power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:])
    prominent[:lowest] = prominent[-1] = False
    if not prominent.any():
        return None

    place = int((power * prominent).argmax())
    left, middle, right = power[place - 1 : place + 2].tolist()
    bend = left - 2 * middle + right
    rad_s = (place + (0.5 * (left - right) / bend if bend < 0 else 0)) * rad_s_a_place
    turns = np.exp(-1j * rad_s * (times_s - times_s[-1]))
    return rad_s, complex(2 * tapered.dot(turns) / taper.sum())


def wave(times_s: Floats, rad_s: float, phasor: complex) -> Floats:
    return abs(phasor) * np.cos(rad_s * (times_s - float(times_s[-1])) + cmath.phase(phasor))


def amplitudes(times_s: Floats, kgs: Floats, rad_s: Sequence[float]) -> tuple[Floats, Floats]:
    """The amplitudes of tones of known speeds on a line, and their standard errors."""
    seconds = times_s - times_s.mean()
    angles = np.outer(seconds, rad_s)
    design = np.column_stack([np.cos(angles), np.sin(angles), np.ones_like(seconds), seconds])
    inverse = np.linalg.inv(design.T @ design + 1e-6 * np.eye(design.shape[1]))
    fitted = inverse @ (design.T @ kgs)
    left = kgs - design @ fitted
    spare = len(kgs) - len(fitted)
    noise_kg2 = left.dot(left) / (spare - 2) if spare > 2 else math.inf
    variances = noise_kg2 * np.abs(np.diag(inverse)[:-2]).reshape(2, -1).mean(axis=0)
    return np.hypot(*fitted[:-2].reshape(2, -1)), np.sqrt(variances)
