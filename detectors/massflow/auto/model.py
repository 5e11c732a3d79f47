"""The state-space model, and the noise regimes that the bank chooses between.

    mass    m' = m - f·d + lumps              (1)   d is the screw's travel
    factor  f' = f + g·dt + drift             (2)
    trend   g' = a·g + curvature              (3)
    sway    s' = b·s + fresh sway             (4)
    reading y  = m + s + white noise          (5)

The numbers are in docs/methods/mass-flow-model.md. A regime gives the five noises' variances as
shares of one noise level, which is learned, and counts time in updates. So the same table serves
any hopper and any rate.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from detectors.results import Floats

MASS, FACTOR, TREND, SWAY, MEAN = range(5)  # the rows of a filter: its covariance, then its mean
TREND_MEMORY = 0.97


class Regime(NamedTuple):
    lumps: float = 0.0
    drift: float = 0.0
    curvature: float = 0.0
    sway: float = 0.0
    white: float = 1.0
    sway_memory: float = 0.0


_SWAYS = [(0.4, 1), (0.4, 10), (0.75, 0.3), (0.75, 2), (0.75, 30), (0.93, 1), (0.93, 20)]
_ROUGH = [Regime(sway=size, sway_memory=memory) for memory, size in _SWAYS]
_ROUGH += [Regime(lumps=size) for size in (0.05, 0.4, 3, 30)]
# A calm scale's filter has a bandwidth, in radians an update, of drift^(1/4) or curvature^(1/6).
REGIMES = (
    Regime(),
    *(Regime(drift=bandwidth**4) for bandwidth in np.geomspace(0.07, 2.5, 10).tolist()),
    *(Regime(curvature=bandwidth**6) for bandwidth in np.geomspace(0.1, 1.2, 7).tolist()),
    *(
        rough._replace(drift=share * (1 + rough.lumps + rough.sway))
        for rough in _ROUGH
        for share in (0, 3e-4)
    ),
)
ROUGHEST = REGIMES.index(Regime(sway=30, sway_memory=0.75))

# The rows of `parameters`.
PROCESS_NOISE, WHITE, MEMORY = slice(0, 4), 4, slice(5, 25)
SWAY_MEMORY = MEMORY.start + 4 * SWAY + SWAY  # b squared


def first_prior() -> Floats:
    """Most feeders are steady, and about half of all scales are calm."""
    lumps, drift, curvature, sway, white, _ = np.array(REGIMES).T
    bandwidth = np.maximum((drift / (white + lumps + sway)) ** (1 / 4), 2 * curvature ** (1 / 6))
    prior: Floats = np.where(lumps + sway > 0, 0.3, 1.0) / (1 + bandwidth / 0.2) ** 2
    prior /= prior.sum()
    return prior


@cache
def parameters() -> Floats:
    """A column for each regime, scaled so that its steady innovation variance is 1.

    The noise level then means the same in every regime. `MEMORY` has a and b of (3) and (4), as
    the factors that they put on a filter's covariance and mean.
    """
    table = np.array(REGIMES).T
    kept = np.ones((5, len(REGIMES)))
    kept[TREND], kept[SWAY] = TREND_MEMORY * (table[TREND] > 0), table[-1]
    memory = kept[:, None] * kept[:4]

    move, seen = np.eye(4), np.array([1.0, 0.0, 0.0, 1.0])
    move[MASS, FACTOR], move[MASS, TREND], move[FACTOR, TREND] = -1.0, -0.5, 1.0
    process = np.eye(4) * table[PROCESS_NOISE].T[:, None]
    covariance, variance = process, table[WHITE]
    for _ in range(100):  # the Riccati equation
        covariance = move @ covariance @ move.T * memory[:4].T + process
        cross = covariance @ seen
        variance = cross @ seen + table[WHITE]
        covariance = covariance - cross[:, :, None] * cross[:, None] / variance[:, None, None]
    return np.vstack([table[:5] / variance, memory.reshape(20, -1)])
