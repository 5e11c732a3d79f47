"""The default detector for a slow signal: steps and sudden ramps, against its own habits."""

import math
from collections import deque

import numpy as np

from detectors.change.base import SeriesDetector
from detectors.change.settings import number
from detectors.change.shapes import best_bend, best_step, slope
from detectors.change.window import Window
from detectors.results import Finding, Floats

SCALES = np.array([3, 4, 6, 8, 12, 16, 24, 32, 48, 64])  # samples since a possible step
SPANS = 3 * SCALES  # each is compared with twice as many samples before it
LONGEST = int(4 * SCALES[-1])
LEARN = 30  # samples before the first verdict
MEMORY = 5000  # samples over which habits are remembered
NOISE_MEMORY = 50  # and over which a rise in noise is followed
LONGEST_OUTLIER = 3  # samples; an excursion that lasts longer is a change
OUTLIER_SDS = 4.0
SHAPE_EVIDENCE = 12.0  # twice the log likelihood ratio by which a shape must beat one trend
RESOLUTIONS = 1.5  # a change must be larger than one step of the display
COARSEST = 0.05  # of the level: a larger jump is not the display's resolution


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


# Habits are learned one scale in arrears, so that a step is judged before it becomes a habit.
NOW, EARLIER = _contrasts([0] * len(SCALES)), _contrasts(SCALES.tolist())
WHITE_SDS = np.sqrt((NOW**2).sum(axis=2))
WEIGHTS = np.stack([NOW, EARLIER]) / WHITE_SDS[:, :, None]


class SignalAuto(SeriesDetector):
    """Finds steps, and ramps that start suddenly, in a signal that may drift and be coarse.

    Outliers are replaced by a running median. At ten time scales, the step that the latest
    samples suggest is divided by the usual size of that same estimate, learned from this signal:
    that is how drift, cycles and autocorrelation are allowed for. When the ratio passes
    `threshold`, a likelihood-ratio test weighs a step or a bend against one straight trend, and
    dates it. A change must exceed `min_step`, in the signal's units, and the display's resolution.

    >>> values = np.random.default_rng(0).normal(size=600) + 0.01 * np.arange(600)
    >>> values[400:] += 8
    >>> (found,) = SignalAuto().extend(np.arange(600.0), values)
    >>> found.onset_s, found.detected_s, found.detail[:8]
    (400.0, 405.0, 'level up')
    """

    def __init__(self, *, threshold: float = 6.0, min_step: float = 0.0) -> None:
        self.threshold = number("threshold", threshold, 2, 1000)
        self.min_step = number("min_step", min_step, 0, 1e30)
        self.relearn()

    def relearn(self) -> None:
        self._count = 0
        self._resolution = math.inf
        self._noise = self._recent_noise = 0.0  # standard deviations, as if the noise were white
        self._habits = np.zeros(WHITE_SDS.shape)  # mean squares of the contrasts
        self._lessons = np.zeros(len(SCALES))  # how many samples each habit rests on
        self.gap()

    def gap(self) -> None:
        self.score, self.ready = 0.0, False
        self._raw: deque[tuple[float, float]] = deque(maxlen=2 * LONGEST_OUTLIER + 1)
        self._samples, self._times_s = Window(LONGEST), Window(LONGEST)

    def _take(self, time_s: float, value: float) -> Finding | None:
        self._raw.append((time_s, value))
        if len(self._raw) < 2 * LONGEST_OUTLIER + 1:
            return None
        self._admit_middle_sample()
        samples = self._samples.values
        contrasts = WEIGHTS[..., LONGEST - len(samples) :] @ (samples - samples[-1])
        least_step = max(self.min_step, self._display_step(samples))
        usual = self._usual(least_step)
        self._learn_habits(contrasts[1], usual)
        self.ready = self._count >= LEARN and len(samples) >= SPANS[0]
        if not self.ready:
            return None
        ratios = (np.abs(contrasts[0]) / usual).max(axis=0) * (len(samples) >= SPANS)
        best = int(ratios.argmax())
        self.score = float(ratios[best])
        if self.score < self.threshold:
            return None
        found = self._explain(time_s, int(SCALES[best]), least_step)
        if not found:
            self.score = 0.99 * self.threshold
        return found

    def _admit_middle_sample(self) -> None:
        time_s, value = self._raw[LONGEST_OUTLIER]
        move = abs(value - self._raw[LONGEST_OUTLIER - 1][1])
        self._count += 1
        if move:
            self._resolution = min(self._resolution, move)
        noise = max(self._noise, self._recent_noise)
        median = sorted(sample for _, sample in self._raw)[LONGEST_OUTLIER]
        self._samples.append(median if abs(value - median) > OUTLIER_SDS * noise else value)
        self._times_s.append(time_s)
        if self._count > LONGEST_OUTLIER:
            move = min(move, OUTLIER_SDS * max(noise, min(self._resolution, COARSEST * abs(value))))
        sd = move * math.sqrt(math.pi) / 2  # the mean move of white noise is 2σ/√π
        self._noise += (sd - self._noise) / min(self._count, MEMORY)
        self._recent_noise += (sd - self._recent_noise) / min(self._count, NOISE_MEMORY)

    def _display_step(self, samples: Floats) -> float:
        level = max(abs(float(samples[0])), abs(float(samples[-1])))
        rounding = 1e-9 * level + 1e-150
        return max(RESOLUTIONS * min(self._resolution, COARSEST * level), rounding)

    def _usual(self, least_step: float) -> Floats:
        """Each contrast's standard deviation when nothing happens."""
        # Until a habit rests on a few windows of its own, it leans on that of white noise.
        trust = self._lessons / (self._lessons + SPANS)
        squares = trust * self._habits + (1 - trust) * self._noise**2
        squares = np.maximum(squares, max(self._noise, self._recent_noise) ** 2)
        # What drifts at one scale drifts at least as much at a longer one.
        sds = np.sqrt(np.maximum.accumulate(squares, axis=1))
        return np.asarray(np.maximum(sds, least_step / self.threshold / WHITE_SDS))

    def _learn_habits(self, contrasts: Floats, usual: Floats) -> None:
        known = len(self._samples) >= SPANS + SCALES
        self._lessons = np.minimum(self._lessons + known, MEMORY)
        squares = np.minimum(np.abs(contrasts), OUTLIER_SDS * usual) ** 2
        self._habits += (squares - self._habits) * (known / np.maximum(self._lessons, 1))

    def _explain(self, time_s: float, scale: int, least_step: float) -> Finding | None:
        """Weigh a step and a bend against one straight trend; declare the one that wins."""
        samples = self._samples.values[-max(4 * scale, LEARN) :]
        count = len(samples)
        earliest, latest = max(count - 2 * scale - 2, 3), count - int(SCALES[0])
        step, bend = best_step(samples, earliest, latest), best_bend(samples, earliest, latest)
        shape = step if step.gain >= bend.gain else bend
        if shape.gain * (count - 4) <= SHAPE_EVIDENCE * shape.left:
            return None
        before, after = samples[: shape.at], samples[shape.at :]
        if shape is step:
            if abs(step.size) < least_step:
                return None
            level = (
                after.mean()
                - slope(samples - step.size * (np.arange(count) >= step.at)) * (len(after) - 1) / 2
            )
            way = "up" if step.size > 0 else "down"
            detail = f"level {way} by {abs(step.size):.3g}, to {level:.5g}"
        else:
            if (
                abs(bend.size) < 2 * abs(slope(before))
                or bend.size * (after.mean() - before.mean()) < 0
            ):
                return None  # a ramp that eases off is the end of a change, not a new one
            way = "rise" if bend.size > 0 else "fall"
            detail = f"level began to {way}: {before[-len(after) :].mean():.5g} to {after[-1]:.5g}"
        onset_s = float(self._times_s.values[-len(after)])
        self._samples.keep_latest(len(after))
        self._times_s.keep_latest(len(after))
        return Finding(onset_s, time_s, "change", detail)
