"""How a slow signal varies when nothing is happening: its noise, resolution and drift."""

import math

import numpy as np
from numpy.typing import NDArray

from detectors.results import Floats

SCALES = np.array([3, 4, 6, 8, 12, 16, 24, 32, 48, 64])  # samples since a possible step
SPANS = 3 * SCALES  # each is compared with twice as many samples before it
LONGEST = int(4 * SCALES[-1])
MEMORY = 5000  # samples over which the usual variation is averaged
NOISE_MEMORY = 50  # and over which a rise in noise is followed
FAMILIAR_SPANS = 20  # what is usual at a scale is trusted after this many of its spans
OUTLIER_SDS = 4.0
RESOLUTIONS = 1.5  # a change must be larger than one step of the display
COARSEST = 0.05  # of the level: a larger move is not taken for the display's resolution,
FLICKERS = 3  # unless the reading has flickered by it this often


def _contrasts(delays: list[int]) -> Floats:
    """Weights that estimate a step at each scale: on a flat signal, then on a straight trend."""
    weights = np.zeros((2, len(SCALES), LONGEST))
    for row, (scale, delay) in enumerate(zip(SCALES, delays, strict=True)):
        places = np.arange(3 * scale)
        design = np.column_stack([places >= 2 * scale, np.ones(3 * scale), places])
        for trend in (0, 1):
            step = np.linalg.pinv(design[:, : 2 + trend])[0]
            weights[trend, row, places + LONGEST - 3 * scale - delay] = step
    return weights


# The variation is learned from older samples, so that a step is tested before it is learned.
_WEIGHTS = np.stack([_contrasts([0] * len(SCALES)), _contrasts(SCALES.tolist())])
_WHITE_SDS = np.sqrt((_WEIGHTS[0] ** 2).sum(axis=2))


class Variation:
    """Learns, at each time scale, how large a step noise and drift alone would suggest."""

    def __init__(self) -> None:
        self.count = 0
        self._resolution, self._flickers = math.inf, 0
        self._noise = self._recent_noise = 0.0  # standard deviations, as if the noise were white
        self._squares = np.zeros(_WHITE_SDS.shape)  # of the chance steps, scaled likewise
        self._learned = np.zeros(len(SCALES))  # how many samples each of those rests on

    @property
    def noise(self) -> float:
        return max(self._noise, self._recent_noise)

    @property
    def familiar(self) -> NDArray[np.bool_]:
        return np.asarray(self._learned >= FAMILIAR_SPANS * SPANS)

    def least_step(self, level: float) -> float:
        """What the display's resolution or plain rounding could not account for."""
        coarsest = math.inf if self._flickers >= FLICKERS else COARSEST * level
        return max(RESOLUTIONS * min(self._resolution, coarsest), 1e-9 * level, 1e-150)

    def learn_move(self, before: float, value: float, later: float) -> None:
        self.count += 1
        move = abs(value - before)
        if move:
            self._resolution = min(self._resolution, move)
            self._flickers += before == later and move < RESOLUTIONS * self._resolution
        if self.count > FLICKERS:
            move = min(move, OUTLIER_SDS * max(self.noise, self.least_step(abs(value))))
        sd = move * math.sqrt(math.pi) / 2  # the mean move of white noise is 2σ/√π
        self._noise += (sd - self._noise) / min(self.count, MEMORY)
        self._recent_noise += (sd - self._recent_noise) / min(self.count, NOISE_MEMORY)

    def steps(self, samples: Floats, least_sd: float) -> tuple[Floats, Floats]:
        """The steps that the latest samples suggest, and their standard deviations by chance.

        A row without and a row with a trend; a column for each scale. Call it once a sample.
        """
        now, earlier = _WEIGHTS[..., LONGEST - len(samples) :] @ (samples - samples[-1])
        # Until a scale has seen a few of its spans, the signal is assumed to be white noise.
        trust = self._learned / (self._learned + SPANS)
        squares = np.maximum(trust * self._squares + (1 - trust) * self._noise**2, self.noise**2)
        # What drifts at one scale drifts at least as much at a longer one.
        sds = np.maximum(np.sqrt(np.maximum.accumulate(squares, axis=1)) * _WHITE_SDS, least_sd)

        known = len(samples) >= SPANS + SCALES
        self._learned = np.minimum(self._learned + known, MEMORY)
        seen = (np.minimum(np.abs(earlier), OUTLIER_SDS * sds) / _WHITE_SDS) ** 2
        self._squares += (seen - self._squares) * (known / np.maximum(self._learned, 1))
        return now * (len(samples) >= SPANS), sds
