"""The default detector for bed pressure: amplitude, spectrum and level."""

import math
from collections import deque

import numpy as np

from detectors.change.bands import AMPLITUDE, FIRST_BAND, FREQUENCY, Bands, despiked
from detectors.change.base import NEARLY, Detector
from detectors.change.baseline import LENGTHS, Baseline, Shift
from detectors.change.features import Splice
from detectors.change.settings import number
from detectors.change.signal_auto import SignalAuto
from detectors.results import Finding, Floats

LEAST_LEVEL_STEP = 0.7  # of the fluctuation's standard deviation, so that a step of 1 is seen
# A bed's level wanders, so its detector gets a higher threshold and only the short scales.
LEVEL_CAUTION, LEVEL_PATIENCE = 1.1, 12
AMPLITUDE_MEMORY = 30  # frames
CLEAR_SDS = 3.0  # a feature that moved this far is named in the finding
AMPLITUDE_FAVOUR = 19.0  # below this χ² between the octaves, they count as having moved together
BLIND_HOPS = 10  # it is not ready once gaps have left no whole frame in this many seconds


class PressureAuto(Detector):
    """Says when a bed's amplitude, spectrum or level changed, which way and by how much.

    Each second, the latest two seconds give a profile (see `Bands`), and the latest profiles are
    compared with what was normal (see `Baseline`). A change is declared at `threshold` standard
    deviations, and a new normal is learned in 40 s. A healthy bed's amplitude is taken to wander
    by at least the share `wander`; more than that is learned. The level, second by second, goes to
    the signal detector, which ignores steps well below the fluctuation.

    A frame with a gap in it is skipped, and the level is not compared across the gap.

    >>> times_s = np.arange(30_000) / 200
    >>> values = np.random.default_rng(0).normal(size=30_000) * np.where(times_s < 100, 40, 80)
    >>> (found,) = PressureAuto(rate_hz=200).extend(times_s, 1500 + values)
    >>> round(found.onset_s), round(found.detected_s), found.detail[:12]
    (100, 103, 'amplitude up')
    """

    def __init__(self, rate_hz: float, *, threshold: float = 5.7, wander: float = 0.03) -> None:
        self._rate_hz = number("rate_hz", rate_hz, 1e-6, 1e6)
        self.threshold = number("threshold", threshold, 2, 30)
        self._wander = number("wander", wander, 0.001, 1)
        self._bands = Bands(self._rate_hz)
        self.relearn()

    def relearn(self) -> None:
        self.score, self.ready = 0.0, False
        self._waiting = Splice(self._rate_hz)
        self._baseline = Baseline(self._bands.weights, self._wander)
        self._level = SignalAuto(threshold=LEVEL_CAUTION * self.threshold, patience=LEVEL_PATIENCE)
        self._ends_s: deque[float] = deque(maxlen=int(LENGTHS[-1]))
        self._frames = self._unframed = 0
        self._variance = 0.0

    def gap(self) -> None:
        self._waiting.gap()

    def expect_change(self) -> None:
        self.score, self.ready = 0.0, False
        self._waiting = Splice(self._rate_hz)
        self._baseline.restart()
        self._level.gap()
        self._frames = 0

    def extend(self, times_s: Floats, values: Floats) -> list[Finding]:
        if self._waiting.extend(times_s, values):
            self._level.gap()
        samples, hop = self._waiting.values, self._bands.hop
        self._unframed += len(times_s)
        found, start = [], 0
        for end in range(2 * hop, len(samples) + 1, hop):
            end_s = float(times_s[end - 1 - len(samples)])
            found += self._judge(end_s, despiked(samples[start:end]))
            start += hop
        if start:
            self._waiting.keep_latest(len(samples) - start)
        self.ready = self._baseline.ready and self._unframed < BLIND_HOPS * hop
        return found

    def _judge(self, end_s: float, frame: Floats) -> list[Finding]:
        profile = self._bands.profile(frame)
        if profile is None:
            self._level.gap()
            return []
        self._unframed = 0
        found = self._judge_level(end_s, frame[self._bands.hop :], profile)
        self.score = self._level.score
        self._ends_s.append(end_s)
        self._baseline.add(profile)
        if self._baseline.ready:
            shift = self._baseline.strongest_shift()
            if shift.score >= self.threshold and self._baseline.persists(shift):
                found.append(Finding(self._onset_s(shift), end_s, "change", self._describe(shift)))
                self._baseline.restart()
                self.score = max(self.score, shift.score)
            else:
                self.score = max(self.score, min(shift.score, NEARLY * self.threshold))
        return found

    def _judge_level(self, end_s: float, latest: Floats, profile: Floats) -> list[Finding]:
        self._frames += 1
        variance = math.exp(2 * profile[AMPLITUDE])
        if self._frames > 1:
            variance = min(variance, 4 * self._variance)  # the step itself inflates its frame
        self._variance += (variance - self._variance) / min(self._frames, AMPLITUDE_MEMORY)
        self._level.min_step = LEAST_LEVEL_STEP * math.sqrt(self._variance)
        hop_s = self._bands.hop / self._rate_hz
        found = self._level.update(end_s, float(latest.mean()))
        return [change._replace(onset_s=change.onset_s - hop_s) for change in found]

    def _onset_s(self, shift: Shift) -> float:
        """The middle of the first frame that has changed."""
        return self._ends_s[-shift.length] - self._bands.hop / self._rate_hz

    def _describe(self, shift: Shift) -> str:
        sizes, clarity = shift.sizes, np.abs(shift.sizes) / shift.sds
        hz = np.exp(shift.before[FREQUENCY] + np.array([0, sizes[FREQUENCY]]))
        words = {
            AMPLITUDE: f"amplitude {_in_words(sizes[AMPLITUDE])}",
            FREQUENCY: f"spectrum shifted {_in_words(sizes[FREQUENCY])}, "
            f"centre {hz[0]:.2g} to {hz[1]:.2g} Hz",
        }
        clear = [f for f in words if clarity[f] > CLEAR_SDS or f == shift.feature]
        if clear:
            return "; ".join(words[f] for f in sorted(clear, key=lambda f: -clarity[f]))
        # Only a band is clear. Did all the octaves move together?
        widest, octaves = self._bands.widest, self._bands.octaves
        unevenness = (((sizes[octaves] - sizes[widest]) / shift.sds[octaves]) ** 2).sum()
        if unevenness + clarity[FREQUENCY] ** 2 < clarity[AMPLITUDE] ** 2 + AMPLITUDE_FAVOUR:
            surest = widest if clarity[widest] > CLEAR_SDS else shift.feature
            return f"amplitude {_in_words(sizes[surest])}"
        band = self._bands.names[shift.feature - FIRST_BAND]
        return f"spectrum changed: {band} {_in_words(sizes[shift.feature])}"


def _in_words(log_ratio: float) -> str:
    return f"{'up' if log_ratio > 0 else 'down'} about {100 * abs(math.expm1(log_ratio)):.0f} %"
