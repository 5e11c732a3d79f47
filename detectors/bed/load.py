"""Tells the operator's moves of the load from the noise of its meter."""

import math
from collections import deque
from statistics import fmean, median_low

from detectors.results import Finding

# Shares of the load. Where the meter's noise is larger, that counts instead.
LEAST_MOVE = 0.03
STEADY = 0.01
NOISE_SDS, STEADY_SDS = 5.0, 2.5
SMOOTHED_READINGS = 6
SETTLE_S = 10.0  # a move ends once the smoothed load has been steady for this long
LEVEL_S = 60.0  # the level after a move is the mean of up to this long
MEMORY_S = 300.0  # a move that takes longer is reported in parts
LEAD_S = 10.0  # a change's onset is not known more closely than this
_SMALLEST_SCALE = 0.2  # of the highest load: near zero, the shares above are of this instead


class _Noise:
    """A series' standard deviation, from second differences, which a ramp does not affect.

    Their lower quartile is used, so that the series may be moving for most of the time.
    """

    def __init__(self, lag: int) -> None:
        self.sd, self._lag = 0.0, lag
        self._values: deque[float] = deque(maxlen=2 * lag + 1)
        self._bends: deque[float] = deque(maxlen=300)

    def add(self, value: float) -> None:
        self._values.append(value)
        if len(self._values) > 2 * self._lag:
            self._bends.append(abs(self._values[0] - 2 * self._values[self._lag] + value))
            self.sd = sorted(self._bends)[len(self._bends) // 4] / (0.319 * math.sqrt(6))


class LoadMoves:
    """Takes the load about once a second, and reports each move when it has ended.

    >>> moves = LoadMoves()
    >>> [found for t in range(99) for found in moves.update(t, 60 if t < 50 else 72)]
    [Finding(onset_s=50, detected_s=66, kind='load_change', detail='load up from 60 to 72')]
    """

    def __init__(self) -> None:
        self.load = math.nan  # the median of three readings, as one wild reading is no move
        self.smoothed = math.nan  # the mean of the latest few of those
        self.moving = False
        self.highest = 0.0  # of the loads that were held steady
        self._readings: deque[tuple[float, float]] = deque(maxlen=3)
        self._loads: deque[float] = deque(maxlen=SMOOTHED_READINGS)
        # A slow or damped meter shows its noise only over a few seconds.
        self._noise, self._smoothed_noise = _Noise(lag=5), _Noise(lag=SMOOTHED_READINGS + 2)
        self._history: deque[tuple[float, float]] = deque()  # of the smoothed load
        self._level = math.nan  # before the move
        self._level_s = self._onset_s = self._steady_s = self._steady_sum = 0.0
        self._steady_count = 0

    @property
    def noise(self) -> float:
        """The standard deviation of the meter's readings."""
        return self._noise.sd

    def update(self, time_s: float, reading: float) -> list[Finding]:
        self._smooth(time_s, reading)
        steady = self._follow_steady_run(time_s)
        settled = time_s - self._steady_s >= SETTLE_S
        if settled:
            self.highest = max(self.highest, steady)
        if math.isnan(self._level):
            if settled or time_s - self._history[0][0] > 3 * SETTLE_S:
                self._level, self._level_s = steady, time_s
        elif not self.moving:
            if abs(self.smoothed - self._level) > self._band(LEAST_MOVE, self._level):
                self.moving, self._steady_count = True, 0
                self._onset_s = median_low(time_s for time_s, _ in self._readings)
            elif self._steady_s <= self._level_s and time_s - self._steady_s < LEVEL_S:
                self._level = steady  # the same steady run, now known better
        elif settled or time_s - self._onset_s >= MEMORY_S:
            words = self._words(self._level, steady) + ("" if settled else ", and still moving")
            found = Finding(self._onset_s, time_s, "load_change", words)
            self._level, self.moving = steady, not settled
            self._level_s = self._onset_s = time_s
            return [found]
        return []

    def explains(self, onset_s: float) -> bool:
        """Whether the load has moved, if only a little, since just before that time."""
        loads = [load for time_s, load in self._history if time_s >= onset_s - LEAD_S]
        return bool(loads) and max(loads) - min(loads) > self._band(STEADY, loads[-1])

    def _smooth(self, time_s: float, reading: float) -> None:
        self._readings.append((time_s, reading))
        self.load = median_low(reading for _, reading in self._readings)
        self._loads.append(self.load)
        self.smoothed = fmean(self._loads)
        self._noise.add(reading)
        self._smoothed_noise.add(self.smoothed)
        self._history.append((time_s, self.smoothed))
        while self._history[0][0] < time_s - MEMORY_S:
            self._history.popleft()

    def _follow_steady_run(self, time_s: float) -> float:
        """The mean of the latest loads that agree with each other."""
        load, mean = self.smoothed, self._steady_sum / max(self._steady_count, 1)
        if not self._steady_count or abs(load - mean) > self._band(STEADY, load, STEADY_SDS):
            self._steady_s, self._steady_sum, self._steady_count = time_s, 0.0, 0
        self._steady_sum += load
        self._steady_count += 1
        return self._steady_sum / self._steady_count

    def _band(self, share: float, load: float, sds: float = NOISE_SDS) -> float:
        """How far the smoothed load may stray from `load` without that counting."""
        scale = max(abs(load), _SMALLEST_SCALE * self.highest)
        return max(share * scale, sds * min(self._smoothed_noise.sd, self.noise))

    def _words(self, before: float, after: float) -> str:
        if abs(after - before) <= self._band(STEADY, after):
            return f"load moved and came back to {after:.4g}"
        return f"load {'up' if after > before else 'down'} from {before:.4g} to {after:.4g}"
