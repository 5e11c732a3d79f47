"""Tells a stuck or clipped sensor from a live one, without knowing its range."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from detectors.results import Floats

STUCK_S, STUCK_SAMPLES = 0.25, 8  # a stuck reading lasts at least this long
STUCK_RUNS = 15  # and this many times as long as the sensor usually stands still
LONGEST_STILL_S = 30.0  # however coarse the sensor
FIRST_RUN_S = 0.2  # how long an unknown sensor is assumed to stand still
MEMORY_S = 60.0
PLATEAU_S = 0.01  # a value held for less than this is not checked for clipping
INQUIRY_S, INQUIRY_SAMPLES = 2.0, 50  # how long to look for returns to a suspect value
# Visits to an extreme value, beyond those due to chance: to hold samples back, and to be clipped.
DOUBTFUL_VISITS, SURE_VISITS = 1.5, 3.5
JITTER = 0.2  # of a coarse converter's step
# Clipping ends after this long off the rail: the calm seconds between clips would look like a fade.
CLEAR_S = 5.0


class Stretch(NamedTuple):
    times_s: Floats
    values: Floats
    fault: str  # empty if the samples can be trusted


class _Rail(NamedTuple):
    """The end of a sensor's range, where a clipped signal stays."""

    value: float
    sign: int  # 1 for a ceiling, -1 for a floor

    @property
    def fault(self) -> str:
        return f"sensor clipped at {self.value:.6g}"


class Screen:
    """Cuts a waveform into trustworthy stretches and faulty ones.

    Stuck: one value repeats far longer than is usual for this sensor. Clipped: samples pile up on
    one value, and none goes beyond it. Samples that may be the start of either are held back until
    that is known, or until `flush`.
    A coarse transmitter that flips between a few levels is not clipped, so clipping may be missed
    where its step is a quarter of the fluctuation or more.

    >>> values = np.random.default_rng(0).normal(size=3000)
    >>> values[2000:2500] = 7
    >>> screen = Screen(rate_hz=100)
    >>> stretches = screen.extend(np.arange(3000) / 100, values) + screen.flush()
    >>> [(len(stretch.values), stretch.fault) for stretch in stretches]
    [(2000, ''), (500, 'sensor stuck at 7'), (500, '')]
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._plateau = max(round(PLATEAU_S * rate_hz), 1)
        self._inquiry = max(round(INQUIRY_S * rate_hz), INQUIRY_SAMPLES)
        self._clear = max(round(CLEAR_S * rate_hz), INQUIRY_SAMPLES)
        self._times_s: Floats = np.empty(0)
        self._values: Floats = np.empty(0)
        self._resolution = math.inf
        # The usual length of a run of equal values, weighted by the samples in each run.
        self._usual_run, self._seen = max(FIRST_RUN_S * rate_hz, 1.0), FIRST_RUN_S * rate_hz
        self._last = math.nan
        self._stuck_at: float | None = None
        self._rail: _Rail | None = None
        self._off_rail = 0
        self._interrupted = False

    def extend(self, times_s: Floats, values: Floats) -> list[Stretch]:
        stretches = []
        for start in range(0, len(values), self._inquiry):  # so that it learns as it goes
            piece = slice(start, start + self._inquiry)
            self._times_s = np.concatenate([self._times_s, times_s[piece]])
            self._values = np.concatenate([self._values, values[piece]])
            while len(self._values):
                count, fault = self._next_stretch()
                if count is None:
                    continue
                if not count:
                    break
                stretches.append(self._release(count, fault))
        return _joined(stretches)

    def gap(self) -> None:
        """Samples were lost. Call `flush` first, or a held tail is dropped."""
        self._times_s, self._values = self._times_s[:0], self._values[:0]

    def flush(self) -> list[Stretch]:
        """Release the samples that were held back, as they have not proved faulty."""
        return [self._release(len(self._values), "")] if len(self._values) else []

    def _release(self, count: int, fault: str) -> Stretch:
        stretch = Stretch(self._times_s[:count], self._values[:count], fault)
        self._times_s, self._values = self._times_s[count:], self._values[count:]
        return stretch

    def _next_stretch(self) -> tuple[int | None, str]:
        """How many samples can be released, and their fault. None: the state changed; ask again."""
        if self._rail:
            fault = self._rail.fault
            return self._while_clipped(self._rail) or None, fault
        if self._stuck_at is not None:
            fault = f"sensor stuck at {self._stuck_at:.6g}"
            moved = np.flatnonzero(self._values != self._stuck_at)
            if not len(moved):
                return len(self._values), fault
            self._stuck_at = None
            return int(moved[0]) or None, fault
        count = self._while_sound()
        return count or (None if self._rail or self._stuck_at is not None else 0), ""

    def _while_clipped(self, rail: _Rail) -> int:
        values = self._values
        places = np.arange(len(values))
        hits = np.maximum.accumulate(np.where(values == rail.value, places, -1 - self._off_rail))
        over = (places - hits > self._clear) | (rail.sign * (values - rail.value) > 0)
        if over.any():
            self._rail = None
            return int(over.argmax())
        self._off_rail = len(values) - 1 - int(hits[-1])
        return len(values)

    def _while_sound(self) -> int:
        """Count the samples before the first fault or possible fault. Records a fault."""
        values = self._values
        moves = np.abs(np.diff(values))
        starts = np.flatnonzero(np.concatenate([[True], moves > 0]))
        lengths = np.diff(starts, append=len(values))
        if len(starts) > 1:
            self._resolution = min(self._resolution, float(moves[starts[1:] - 1].min()))
        limit = min(STUCK_RUNS * self._usual_run, LONGEST_STILL_S * self._rate_hz)
        limit = max(limit, STUCK_S * self._rate_hz, STUCK_SAMPLES)
        sound = len(starts) - int(lengths[-1] > 1)  # runs; the last may be the start of sticking
        stuck = lengths >= limit
        if stuck.any():
            sound = int(stuck.argmax())
        for run in self._suspects(values[starts], lengths[:sound]):
            ahead = values[starts[run] :][: self._inquiry]
            if self._inquire(ahead):
                sound = run
                break
        else:
            if stuck.any():
                self._stuck_at = float(values[starts[sound]])
                self._learn(np.array([limit]))
        self._learn(lengths[:sound])
        return int(starts[sound]) if sound < len(starts) else len(values)

    def _suspects(self, levels: Floats, lengths: np.ndarray) -> list[int]:
        """The runs that may be clipped: their value comes again, or they are unusually long."""
        runs = np.flatnonzero(lengths >= self._plateau)
        if not len(runs):
            return []
        ranked = np.sort(levels)
        visits = ranked.searchsorted(levels[runs], "right") - ranked.searchsorted(levels[runs])
        return list(runs[(visits > 1) | (lengths[runs] > 1.5 * self._usual_run)].tolist())

    def _inquire(self, ahead: Floats) -> bool:
        """Whether the first value is a rail, or more samples may show it to be. Records a rail."""
        level, low, high = float(ahead[0]), float(ahead.min()), float(ahead.max())
        if low < level < high or low == high:
            return False
        on_rail = ahead == level
        count = int(on_rail.sum())
        # An unclipped sensor visits its extreme no more often than nearby or average levels.
        step = max(self._resolution, _coarse_step(ahead))
        near = int((np.abs(ahead - level) < 3.5 * step).sum()) - count
        per_level = len(ahead) * step / (high - low)
        surplus = (count - 2 * near - 3 * per_level) / self._usual_run
        visits = 1 + int((on_rail[1:] & ~on_rail[:-1]).sum())
        if surplus >= SURE_VISITS and visits >= 3 and not _all_repeat(ahead, count):
            self._rail, self._off_rail = _Rail(level, 1 if level == high else -1), 0
            return True
        return surplus >= DOUBTFUL_VISITS and len(ahead) < self._inquiry

    def _learn(self, lengths: np.ndarray) -> None:
        count = float(lengths.sum())
        if count:
            self._seen = min(self._seen, MEMORY_S * self._rate_hz) + count
            self._usual_run += (float(lengths @ lengths) - count * self._usual_run) / self._seen


def _coarse_step(values: Floats) -> float:
    """The step of a coarse converter whose output also jitters in its last digit, or else 0.

    Its values bunch at multiples of the step. Those of a clipped sensor fill the range.
    """
    step = float(np.diff(np.sort(values)).max())
    steps = (values - values[0]) / step
    on_grid = np.abs(steps - steps.round()).max() < JITTER
    return step if on_grid else 0.0


def _all_repeat(values: Floats, count: int) -> bool:
    """Whether inner values come half as often as `count`, as they do in a steady test tone."""
    inner = np.unique_counts(values).counts[1:-1]
    return bool(2 * inner.max(initial=0) >= count)


def _joined(stretches: list[Stretch]) -> list[Stretch]:
    joined = []
    for fault, alike in groupby(stretches, key=lambda stretch: stretch.fault):
        times_s, values, _ = zip(*alike, strict=True)
        joined.append(Stretch(np.concatenate(times_s), np.concatenate(values), fault))
    return joined
