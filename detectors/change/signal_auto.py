"""The default detector for a slow signal: steps, sudden ramps, and shifts that take hours."""

import math
from collections import deque

import numpy as np

from detectors.change.base import NEARLY, SeriesDetector
from detectors.change.settings import number, whole
from detectors.change.shapes import Shape, best_bend, best_step, evidence, extrapolate, slope
from detectors.change.slow_shift import LONGEST_SCALE, SlowShift
from detectors.change.variation import LONGEST, OUTLIER_SDS, SCALES, SPANS, Variation
from detectors.change.window import Window
from detectors.results import Finding, Floats

LEARN = 30  # samples before the first verdict
LEARN_BENDS = 600  # samples needed to learn how much a smooth drift bends by itself
LONGEST_OUTLIER = 3  # samples in a row that the running median removes
SHORTEST_BEND = 6  # samples; until then it may be a step that took two
BURST_MOVES = 5.0  # a step must exceed this many recent differences, leaving out the largest
SHORTEST_FIT = 60  # samples, where there are that many
SHAPE_EVIDENCE = 10.0  # twice the log likelihood ratio by which a shape must beat one trend
LASTING_SHARE = 0.2  # of the claimed step, that each of the newest samples must show
LEAST_SHIFT = 0.5  # of the noise: hours of averaging can prove a shift too small to matter
STEP_SHARE = 0.6  # of the suggested step, that the fitted one must account for

# While the usual variation at a scale is not yet known, steps this many times smaller are fitted
# too. Each counts only if twice its log likelihood ratio against drift is EVIDENCE × threshold².
LEAD_BONUS = 1.5
STEP_EVIDENCE, BEND_EVIDENCE = 0.5, 1.2


class SignalAuto(SeriesDetector):
    """Finds steps, and ramps that start suddenly, in a signal that may drift and be coarse.

    Outliers are replaced by a running median. At ten time scales, the step that the latest
    samples suggest is divided by the usual size of that same estimate, learned from this signal:
    that is how drift, cycles and autocorrelation are allowed for. When the ratio passes
    `threshold`, a likelihood-ratio test weighs a step or a bend against one straight trend, and
    dates it. A change must exceed `min_step`, in the signal's units, and the display's resolution.

    Scales beyond 64 samples are left to `SlowShift`. The longest is `patience` samples. The usual
    variation is kept through a change and a gap. A step within a gap is not reported.

    >>> values = np.random.default_rng(0).normal(size=600) + 0.01 * np.arange(600)
    >>> values[400:] += 8
    >>> (found,) = SignalAuto().extend(np.arange(600.0), values)
    >>> found.onset_s, found.detected_s, found.detail[:8]
    (400.0, 405.0, 'level up')
    """

    def __init__(
        self, *, threshold: float = 6.0, min_step: float = 0.0, patience: int = LONGEST_SCALE
    ) -> None:
        self.threshold = number("threshold", threshold, 2, 1000)
        self.min_step = number("min_step", min_step, 0, 1e30)
        self._watched = whole("patience", patience, 3, LONGEST_SCALE) >= SCALES
        self._patience = patience
        self.relearn()

    def relearn(self) -> None:
        self._usual, self._slow = Variation(), SlowShift(self.threshold, self._patience)
        self.gap()

    def gap(self) -> None:
        self.score, self.ready = 0.0, False
        self._raw: deque[tuple[float, float]] = deque(maxlen=2 * LONGEST_OUTLIER + 1)
        self._samples, self._times_s = Window(LONGEST), Window(LONGEST)
        self._slow.gap()

    def expect_change(self) -> None:
        self.gap()
        self._slow.restart()

    def _take(self, time_s: float, value: float) -> Finding | None:
        self._raw.append((time_s, value))
        if len(self._raw) <= 2 * LONGEST_OUTLIER:
            return None
        self._admit_middle_sample()
        samples, usual = self._samples.values, self._usual
        level = max(abs(float(samples[0])), abs(float(samples[-1])))
        least_step = max(self.min_step, usual.least_step(level))
        if found := self._find_sudden(time_s, least_step):
            self._slow.restart()
            return found
        least_shift = max(least_step, LEAST_SHIFT * usual.noise)
        found = self._slow.take(time_s, float(samples[-1]), least_shift)
        self.score = self.threshold if found else max(self.score, self._slow.score)
        return found

    def _find_sudden(self, time_s: float, least_step: float) -> Finding | None:
        samples, usual = self._samples.values, self._usual
        steps, sds = usual.steps(samples, least_step / self.threshold)
        self.ready = usual.count >= LEARN and len(samples) >= int(SPANS[0])
        if not self.ready:
            self.score = 0.0
            return None
        familiar = usual.familiar
        ratios = np.abs(steps) / sds * np.where(familiar, 1.0, LEAD_BONUS) * self._watched
        self.score = float(ratios.max())
        if self.score < self.threshold:
            return None
        for kind in (ratios * familiar, ratios * ~familiar):
            trend, scale = divmod(int(kind.argmax()), len(SCALES))
            if kind[trend, scale] >= self.threshold and (
                found := self._explain(time_s, scale, float(steps[trend, scale]), least_step)
            ):
                return found
        self.score = NEARLY * self.threshold  # a score reaches the threshold only with a finding
        return None

    def _admit_middle_sample(self) -> None:
        values = [value for _, value in self._raw]
        time_s, value = self._raw[LONGEST_OUTLIER]
        median = sorted(values)[LONGEST_OUTLIER]
        outlier = abs(value - median) > OUTLIER_SDS * self._usual.noise
        self._samples.append(median if outlier else value)
        self._times_s.append(time_s)
        self._usual.learn_move(values[LONGEST_OUTLIER - 1], value, values[-1])

    def _explain(
        self, time_s: float, scale: int, suggested: float, least_step: float
    ) -> Finding | None:
        """Weigh a step and a bend against one straight trend, and declare the one that wins."""
        reach = int(SCALES[scale])
        # A fit is costly, and a long window changes little from one sample to the next.
        if abs(suggested) < least_step or self._usual.count % max(reach // 8, 1):
            return None
        samples = self._samples.values[-max(4 * reach, SHORTEST_FIT) :]
        count = len(samples)
        places = (max(count - 2 * reach - 2, int(SCALES[0])), count - 1)
        step, bend = best_step(samples, *places), best_bend(samples, *places)
        shape = step if step.gain >= bend.gain else bend
        age = count - shape.at
        if shape.gain * (count - 4) <= SHAPE_EVIDENCE * shape.left:
            return None
        claimed = max(suggested, step.size, key=abs) if shape is step else suggested
        if not self._lasts(samples[: shape.at], age, claimed):
            return None
        if shape is step:
            stands = abs(step.size) >= least_step and self._step_stands(step, age, scale, suggested)
        else:
            stands = self._bend_stands(bend, age, scale, suggested, slope(samples[: bend.at]))
        if not stands:
            return None
        detail = _step_in_words(samples, step) if shape is step else _bend_in_words(samples, bend)
        self._samples.keep_latest(age)
        self._times_s.keep_latest(age)
        return Finding(float(self._times_s.values[0]), time_s, "change", detail)

    def _lasts(self, before: Floats, age: int, claimed: float) -> bool:
        """Whether all the newest raw samples show the change. A cluster of outliers fails this."""
        newest = np.array([value for _, value in self._raw])
        moves = np.sort(np.abs(np.diff(newest)))[:-1]
        if abs(claimed) * math.sqrt(age) < BURST_MOVES * moves.mean():
            return False
        ahead = np.arange(1, age + LONGEST_OUTLIER + 1)[-len(newest) :]
        departures = newest[-len(ahead) :] - extrapolate(before, ahead)
        least = (departures * math.copysign(1, claimed)).min() + self._usual.noise / 2
        return bool(least > LASTING_SHARE * abs(claimed))

    def _step_stands(self, step: Shape, age: int, scale: int, suggested: float) -> bool:
        if age < SCALES[0] or step.size / suggested < STEP_SHARE:
            return False
        return bool(self._usual.familiar[scale]) or self._proved(np.ones(age), STEP_EVIDENCE)

    def _bend_stands(
        self, bend: Shape, age: int, scale: int, suggested: float, slope_before: float
    ) -> bool:
        # A ramp that only eases off is the end of a change, not a new one.
        if (
            age < SHORTEST_BEND
            or bend.size * suggested < 0
            or abs(bend.size / 2) < abs(slope_before)
        ):
            return False
        familiar = bool(self._usual.familiar[scale]) and self._usual.count >= LEARN_BENDS
        return familiar or self._proved(np.arange(1.0, age + 1), BEND_EVIDENCE)

    def _proved(self, ending: Floats, needed: float) -> bool:
        samples = self._samples.values
        shape = np.concatenate([np.zeros(len(samples) - len(ending)), ending])
        return evidence(samples, shape) >= needed * self.threshold**2


def _step_in_words(samples: Floats, step: Shape) -> str:
    way = "up" if step.size > 0 else "down"
    return f"level {way} by {abs(step.size):.3g}, to {samples[step.at :].mean():.5g}"


def _bend_in_words(samples: Floats, bend: Shape) -> str:
    before, age = samples[: bend.at], len(samples) - bend.at
    way = "rise" if bend.size > 0 else "fall"
    return f"level began to {way}: {before[-age:].mean():.5g} to {samples[-1]:.5g}"
