"""Turns two seconds of bed pressure into the few numbers that pressure `auto` watches."""

import math
from itertools import combinations, pairwise

import numpy as np

from detectors.change.features import LEAST_SAMPLES, TOP_HZ, periodogram
from detectors.results import Floats

AMPLITUDE, FREQUENCY, FIRST_BAND = 0, 1, 2  # places in a profile
GROUP = 4  # bins summed before the logarithm, which would make single bins very noisy
EDGES = (0, 1, 2, 4, 8)  # in groups: 2, 4, 8 and 16 Hz
FREQUENCY_WEIGHT = 0.93  # below 1, as the centre frequency jumps whenever the bubbles pause
FADING_WEIGHT = 1.17  # above 1, as a fall of the whole spectrum may be defluidization
SPIKE_MOVES = 4.0  # a spike differs from both neighbours by this many typical differences
SPIKE_SDS = 4.0  # or lies this far from the median


class Bands:
    """A frame's profile: the logarithms of its amplitude, centre frequency and band amplitudes.

    A frame is two seconds of samples. There is a band for every run of neighbouring octaves. Its
    amplitude is the geometric mean over its 2 Hz slices, so weak slices count as much as strong
    ones. That is far steadier than the total power, which the bubble peak alone decides. The
    narrower bands are for sensors whose noise hides part of the spectrum.
    """

    def __init__(self, rate_hz: float) -> None:
        self.hop = max(round(rate_hz), LEAST_SAMPLES // 4)  # a frame is two hops long
        bin_hz = rate_hz / (2 * self.hop)
        self._bins = min(self.hop, round(TOP_HZ / bin_hz))
        self._log_hz = np.log(np.arange(1, self._bins + 1) * bin_hz)
        groups = self._bins // GROUP
        self._group_starts = GROUP * np.arange(groups)  # the last takes any bins left over
        edges = [*(edge for edge in EDGES if edge < groups), groups]
        ranges = list(combinations(edges, 2))
        self.octaves = [FIRST_BAND + ranges.index(pair) for pair in pairwise(edges)]
        edges_hz = np.append(self._group_starts, self._bins) * bin_hz
        self.names = [f"{edges_hz[a]:.2g} to {edges_hz[b]:.2g} Hz" for a, b in ranges]
        places = np.arange(groups)
        self._averages = np.array([((places >= a) & (places < b)) / (b - a) for a, b in ranges])
        # How much a rise (first row) and a fall of each feature counts towards a change.
        self.weights = np.ones((2, FIRST_BAND + len(ranges)))
        self.weights[:, FREQUENCY] = FREQUENCY_WEIGHT
        self.widest = widest = FIRST_BAND + ranges.index((0, groups))
        self.weights[1, widest] = FADING_WEIGHT
        if groups > EDGES[-1]:  # sensor noise may hide the top octave
            self.weights[1, widest - 1] = math.sqrt(FADING_WEIGHT)

    def profile(self, frame: Floats) -> Floats | None:
        """None if the frame is flat."""
        power = periodogram(frame - frame[0])[1 : self._bins + 1]
        total = power.sum()
        if not total > 0:
            return None
        groups = np.add.reduceat(power, self._group_starts) + 1e-12 * total
        bands = self._averages @ np.log(groups) / 2
        return np.concatenate([[np.log(total) / 2, power @ self._log_hz / total], bands])


def despiked(frame: Floats) -> Floats:
    """Replaces lone spikes, which would swamp the weak bands, with the mean of their neighbours."""
    padded = np.concatenate([frame[1:2], frame, frame[-2:-1]])
    moves = np.diff(padded)
    sizes = np.abs(moves)
    peaks = np.minimum(sizes[:-1], sizes[1:]) * (moves[:-1] * moves[1:] < 0)
    # A coarse sensor mostly repeats its value, so differences of zero are left out.
    typical = _median(sizes[sizes > 0]) / 0.675 if sizes.any() else 0.0
    spikes = peaks > SPIKE_MOVES * typical
    distances = np.abs(frame - _median(frame))
    spikes |= (distances > SPIKE_SDS * _median(distances) / 0.675) & (peaks > 2 * typical)
    return np.where(spikes, (padded[:-2] + padded[2:]) / 2, frame) if spikes.any() else frame


def _median(values: Floats) -> float:
    """Of at most a few hundred of the values, which is close enough and much faster."""
    sample = np.sort(values[:: len(values) // 256 + 1])
    return float(sample[len(sample) // 2])
