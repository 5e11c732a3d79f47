"""What is normal for a bed's profile, and how far the latest seconds are from it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from detectors.results import Floats

# Lengths are in frames, which are a second apart.
LEARN = 40
LENGTHS = np.array([3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 50, 64, 80])  # since a change
NEAR = 30  # frames just before the change; so near in time, wander hardly affects the comparison
ANCHOR = 480  # the first frames stay in the far reference, so that a slow ramp adds up
RECENT = int(LENGTHS[-1]) + NEAR
SHORTEST_REFERENCE = 20
MEMORY = 3600  # noise and wander are averaged over this long
CARRIED_OVER = 20  # after a change, the old noise estimate counts as this many frames
WANDER_TIME = 60  # the wander's correlation time
WANDER_BLOCK = 10  # wander is measured between two such blocks, with one more between them
WANDER_DELAY = 20  # and at least this long afterwards, so that a change is not learned as wander
# At a start, this much more wander variance is assumed; the extra ends after so many frames.
FIRST_DOUBT, DOUBT_FRAMES = 2.0, 100
SETTLING = 3  # a frame is checked for being an outlier once this many have followed it
OUTLIER_SDS = 3.0
# Short comparisons give more false alarms than a normal distribution predicts: a mean of few
# logarithms has long tails, and more such means are independent. These two lower their scores.
SKEW_CAUTION, SHORT_CAUTION = 1.5, 0.3
PERSISTENCE = 0.6  # the share of a shift that must remain without its two strongest frames


class Shift(NamedTuple):
    """The strongest departure from normal."""

    score: float  # in standard deviations
    feature: int
    length: int
    before: Floats  # every feature's mean in the reference
    sizes: Floats  # and its change since
    sds: Floats  # and that change's standard deviation when nothing happens


class Baseline:
    """Compares the mean of the latest profiles with a near and a far reference.

    Each feature is modelled as white noise plus a slow wander. Both are learned, and the wander
    is at least `least_wander`. Together they give how far two means differ by chance.
    `weights` scale each feature's score: a row for rises and a row for falls.
    """

    def __init__(self, weights: Floats, least_wander: float) -> None:
        self._weights, self._least_wander = weights, least_wander
        features = weights.shape[1]
        self._rows = np.zeros((ANCHOR + RECENT, features))
        self._noise, self._wander = np.zeros(features), np.zeros(features)  # variances
        self._count = self._noise_count = self._wander_count = 0

    @property
    def ready(self) -> bool:
        return self._count >= LEARN

    def restart(self) -> None:
        """Learn a new normal. How much this bed wanders is kept."""
        self._count, self._noise_count = 0, min(self._noise_count, CARRIED_OVER)

    def add(self, profile: Floats) -> None:
        if self._count == len(self._rows):
            self._rows[ANCHOR:-1] = self._rows[ANCHOR + 1 :]
            self._count -= 1
        self._rows[self._count] = profile
        self._count += 1
        rows = self._rows[: self._count]
        if len(rows) > 2 * SETTLING:
            self._settle(rows)
        if len(rows) >= WANDER_DELAY + 3 * WANDER_BLOCK:
            delay = min(max(len(rows) // 3, WANDER_DELAY), int(LENGTHS[-1]))
            self._learn_wander(rows[:-delay])

    def strongest_shift(self) -> Shift:
        rows = self._rows[: self._count]
        starts, splits, noise_shares, wander_shares = _comparisons(len(rows))
        sums = np.zeros((len(rows) + 1, rows.shape[1]))
        rows.cumsum(axis=0, out=sums[1:])
        before = (sums[splits] - sums[starts]) / (splits - starts)[:, None]
        sizes = (sums[-1] - sums[splits]) / (len(rows) - splits)[:, None] - before
        sds = np.sqrt(noise_shares * self._noise + wander_shares * self._believed_wander())
        lengths = (len(rows) - splits)[:, None]
        caution = 1 + SKEW_CAUTION * np.sqrt(self._noise / lengths) + SHORT_CAUTION / lengths
        ratios = np.abs(sizes) / (sds * caution) * np.where(sizes > 0, *self._weights)
        best, feature = divmod(int(ratios.argmax()), rows.shape[1])
        # Student's t as a normal deviate: a noise estimate from few frames gives a lower score.
        noise_part = noise_shares[best, 0] * self._noise[feature] / sds[best, feature] ** 2
        freedom = self._noise_count / 1.5 / max(noise_part, 0.1) ** 2
        score = float(np.sqrt(freedom * np.log1p(ratios[best, feature] ** 2 / freedom)))
        length = len(rows) - int(splits[best])
        return Shift(score, feature, length, before[best], sizes[best], sds[best])

    def persists(self, shift: Shift) -> bool:
        """False if the shift comes from one knock, which shows in two overlapping frames."""
        latest = self._rows[self._count - shift.length : self._count, shift.feature]
        shares = (latest - shift.before[shift.feature]) / shift.sizes[shift.feature]
        return bool(np.sort(shares)[:-2].mean() > PERSISTENCE)

    def _settle(self, rows: Floats) -> None:
        """Clip a frame once those after it show it to be an outlier, and learn the noise."""
        if self._noise_count >= 2 * SETTLING:
            median = np.sort(rows[-2 * SETTLING - 1 :], axis=0)[SETTLING]
            reach = OUTLIER_SDS * np.sqrt(self._noise)
            rows[-SETTLING - 1] = rows[-SETTLING - 1].clip(median - reach, median + reach)
        # Frames two apart share no samples.
        squares = (rows[-SETTLING - 1] - rows[-SETTLING - 3]) ** 2 / 2
        self._noise_count = min(self._noise_count + 1, MEMORY)
        self._noise += (squares - self._noise) / self._noise_count

    def _learn_wander(self, rows: Floats) -> None:
        first, _, last = rows[-3 * WANDER_BLOCK :].reshape(3, WANDER_BLOCK, -1).mean(axis=1)
        noise = 2 * self._noise / WANDER_BLOCK
        usual = noise + _BLOCKS_SHARE * self._believed_wander()
        squares = np.minimum((last - first) ** 2, OUTLIER_SDS**2 * usual)
        self._wander_count = min(self._wander_count + 1, MEMORY)
        self._wander += ((squares - noise) / _BLOCKS_SHARE - self._wander) / self._wander_count

    def _believed_wander(self) -> Floats:
        """The measured wander less its standard error, but no less than the least wander."""
        least = self._least_wander**2
        unmeasured = FIRST_DOUBT * max(1 - self._wander_count / DOUBT_FRAMES, 0.0)
        blocks = max(self._wander_count / WANDER_BLOCK, 1.0)
        doubt = (2 * self._noise / WANDER_BLOCK / _BLOCKS_SHARE + least) * (2 / blocks) ** 0.5
        return np.asarray(np.maximum(self._wander - doubt, least * (1 + unmeasured)))


def wander_share(first: np.ndarray, second: np.ndarray, between: float = 0.0) -> Floats:
    """The variance of the difference of two blocks' means, for a wander of variance 1."""
    a, b = first / WANDER_TIME, second / WANDER_TIME
    own = 2 * (a + np.expm1(-a)) / a**2 + 2 * (b + np.expm1(-b)) / b**2
    return np.asarray(
        own - 2 * np.expm1(-a) * np.expm1(-b) / (a * b * np.exp(between / WANDER_TIME))
    )


_BLOCKS_SHARE = float(wander_share(np.array(WANDER_BLOCK), np.array(WANDER_BLOCK), WANDER_BLOCK))


@lru_cache(maxsize=4)
def _comparisons(count: int) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
    """Where each reference starts and ends, and how much noise and wander its comparison holds."""
    splits = count - LENGTHS[count - LENGTHS >= SHORTEST_REFERENCE]
    starts = np.concatenate([np.maximum(splits - NEAR, 0), np.zeros_like(splits)])
    splits = np.tile(splits, 2)
    before, after = splits - starts, count - splits
    return starts, splits, (1 / before + 1 / after)[:, None], wander_share(before, after)[:, None]
