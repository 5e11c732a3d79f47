"""Finds a lasting shift of level that takes from minutes to hours."""

import math

import numpy as np

from detectors.change.window import Window
from detectors.results import Finding, Floats

BLOCK, BLOCK_S = 32, 30.0  # samples are averaged in blocks of at least so many, and so long
# Lengths are in blocks.
SCALES = (16, 32, 64, 128, 256, 512, 1024)  # how long the shift may have been under way
LONGEST_SCALE = BLOCK * SCALES[-1]  # in samples
HISTORY = 2048
SHORTEST_REFERENCE = 40
# The present level is the mean of this many. More would leave a short history too few such means
# to judge by, and fewer would let a random walk count as a shift.
LEVEL = 8
JUMP_MOVES = 5.0  # across a gap, a jump of this many typical moves makes the history useless
# These tests are made far less often than those for a step, so a lower score is as safe.
EVIDENCE_BONUS = 1.15


class SlowShift:
    """Compares the present level with a stretch that ended a while ago, at seven scales.

    The difference is divided by the spread that such levels had in that stretch. A signal that
    wanders gives few independent levels there, and Student's t then asks for a far larger
    difference; so a random walk, a daily cycle and a steady trend give no finding.
    """

    def __init__(self, threshold: float, longest: int) -> None:
        """`longest` is the longest scale, in samples."""
        self._threshold = threshold
        self._scores = {scale: 0.0 for scale in SCALES if scale * BLOCK <= longest}
        self._blocks, self._ends_s = Window(HISTORY), Window(HISTORY)
        self._count = 0
        self.gap()

    @property
    def score(self) -> float:
        return max(self._scores.values(), default=0.0)

    def gap(self) -> None:
        """The history stays, unless the level turns out to have jumped meanwhile."""
        self._sum, self._samples, self._start_s, self._after_gap = 0.0, 0, 0.0, True

    def restart(self) -> None:
        """The level has changed, and the history is of the old one."""
        self._blocks.keep_latest(0)
        self._ends_s.keep_latest(0)
        self._scores = dict.fromkeys(self._scores, 0.0)
        self.gap()

    def take(self, time_s: float, value: float, least_step: float) -> Finding | None:
        self._start_s = self._start_s if self._samples else time_s
        self._sum += value
        self._samples += 1
        if self._samples < BLOCK or time_s - self._start_s < BLOCK_S:
            return None
        mean = self._sum / self._samples
        if self._after_gap and self._has_jumped(mean, least_step):
            self.restart()
        self._sum, self._samples, self._after_gap = 0.0, 0, False
        self._blocks.append(mean)
        self._ends_s.append(time_s)
        self._count += 1
        for scale in self._scores:
            due = self._count % (scale // 8) == 0
            if due and (found := self._test(scale, least_step)):
                self.restart()
                return found
        return None

    def _has_jumped(self, mean: float, least_step: float) -> bool:
        blocks = self._blocks.values
        if len(blocks) < 3:
            return True
        usual = float(np.abs(np.diff(blocks[-SHORTEST_REFERENCE:])).mean())
        return abs(mean - float(blocks[-1])) > max(JUMP_MOVES * usual, least_step)

    def _test(self, scale: int, least_step: float) -> Finding | None:
        blocks = self._blocks.values
        self._scores[scale] = 0.0
        earlier, latest = blocks[:-scale], blocks[-LEVEL:]
        if len(earlier) < SHORTEST_REFERENCE:
            return None
        levels = (float(latest.mean()), float(np.sort(latest)[LEVEL // 2]))
        # The whole history gives the best estimate, but its newer half escapes an old disturbance.
        for reference in (earlier, earlier[len(earlier) // 2 :]):
            before = float(reference.mean())
            level = sorted([*levels, before])[1]  # the smaller shift, so a spike does not count
            if len(reference) < SHORTEST_REFERENCE or abs(level - before) <= least_step:
                continue
            score = EVIDENCE_BONUS * _deviations(level - before, reference - before, LEVEL)
            self._scores[scale] = max(self._scores[scale], score)
            if score >= self._threshold:
                return self._finding(before, level, 2 * scale)
        return None

    def _finding(self, before: float, level: float, reach: int) -> Finding:
        ends_s, shares = self._ends_s.values, (self._blocks.values - before) / (level - before)
        onset = int((shares[-reach:] - 0.1).cumsum().argmin())  # when it last was at the old level
        way = "up" if level > before else "down"
        detail = f"level drifted {way} by {abs(level - before):.3g}, to {level:.5g}"
        return Finding(float(ends_s[-reach:][onset]), float(ends_s[-1]), "change", detail)


def _deviations(shift: float, offsets: Floats, length: int) -> float:
    """How unusual a shift is among the means of `length` offsets, as a normal deviate."""
    means = np.convolve(offsets / abs(shift), np.ones(length) / length, "valid")
    variance = float(means @ means) / len(means) + 1e-12
    power = np.abs(np.fft.rfft(means, 2 * len(means))) ** 2
    correlations = np.fft.irfft(power)[: len(means)] / (len(means) * variance)
    # Sum the correlations up to the first that is negative (as in Geyer, 1992).
    memory = max(2 * float(correlations[: (correlations <= 0).argmax()].sum()) - 1, length)
    freedom = max(len(means) / memory - 2, 0.5)  # a short stretch hides slow wander
    t_squared = freedom / (freedom + 2) / variance
    return math.sqrt(freedom * math.log1p(t_squared / freedom))
