"""The operator's moves of the load, told from the noise of its meter."""

import math
from collections import deque
from collections.abc import Sequence

from detectors.results import Finding

# Shares of the load. Where the meter's noise is larger, that counts instead.
LEAST_MOVE = 0.03
STEADY = 0.01
NOISE_SDS = 5.0
NOISE_READINGS = 120
NOISE_LAG = 5  # readings; a slow or damped meter shows its noise only over a few seconds
SETTLE_S = 15.0  # a move ends once the load has been steady for this long
MEMORY_S = 300.0
LEAD_S = 10.0  # a change's onset is not known more closely than this
_SMALLEST_SCALE = 0.2  # of the highest load, so that a share of nothing is not nothing


class LoadMoves:
    """Takes the load about once a second, and reports each move when it has ended.

    >>> moves = LoadMoves()
    >>> [found for t in range(99) for found in moves.update(t, 60 if t < 50 else 72)]
    [Finding(onset_s=50, detected_s=66, kind='load_change', detail='load up from 60 to 72')]
    """

    def __init__(self) -> None:
        self.load, self.moving = math.nan, False
        self.highest = 0.0  # of the loads that were held steady
        self.noise = 0.0  # the meter's standard deviation
        self._readings: deque[tuple[float, float]] = deque(maxlen=2 * NOISE_LAG + 1)
        self._bends: deque[float] = deque(maxlen=NOISE_READINGS)
        self._history: deque[tuple[float, float]] = deque()
        self._level = math.nan  # before the move
        self._onset_s = self._steady_s = self._steady_sum = 0.0
        self._steady_count = 0

    def update(self, time_s: float, reading: float) -> list[Finding]:
        self._readings.append((time_s, reading))
        self._learn_noise()
        times_s, readings = zip(*list(self._readings)[-3:], strict=True)
        self.load = load = _median(readings)  # one wild reading is no move
        self._history.append((time_s, load))
        while self._history[0][0] < time_s - MEMORY_S:
            self._history.popleft()

        steady = self._follow_steady_run(time_s, load)
        settled = time_s - self._steady_s >= SETTLE_S
        if settled:
            self.highest = max(self.highest, steady)
        if math.isnan(self._level):
            self._level = steady if settled else math.nan
        elif not self.moving and abs(load - self._level) > self._band(LEAST_MOVE, self._level):
            self.moving, self._onset_s = True, _median(times_s)
        elif self.moving and settled:
            before, self._level, self.moving = self._level, steady, False
            return [Finding(self._onset_s, time_s, "load_change", self._words(before, steady))]
        return []

    def explains(self, onset_s: float) -> bool:
        """Whether the load has moved, if only a little, since just before that time."""
        loads = [load for time_s, load in self._history if time_s >= onset_s - LEAD_S]
        return bool(loads) and max(loads) - min(loads) > self._band(STEADY, loads[-1])

    def _learn_noise(self) -> None:
        """From second differences, which a ramp does not affect."""
        if len(self._readings) > 2 * NOISE_LAG:
            first, middle, last = (self._readings[i * NOISE_LAG][1] for i in range(3))
            self._bends.append(abs(first - 2 * middle + last))
            self.noise = _median(self._bends) / (0.675 * math.sqrt(6))

    def _follow_steady_run(self, time_s: float, load: float) -> float:
        """The mean of the latest loads that agree with each other."""
        mean = self._steady_sum / max(self._steady_count, 1)
        if not self._steady_count or abs(load - mean) > self._band(STEADY, load):
            self._steady_s, self._steady_sum, self._steady_count = time_s, 0.0, 0
        self._steady_sum += load
        self._steady_count += 1
        return self._steady_sum / self._steady_count

    def _band(self, share: float, load: float) -> float:
        scale = max(abs(load), _SMALLEST_SCALE * self.highest)
        return max(share * scale, NOISE_SDS * self.noise)

    def _words(self, before: float, after: float) -> str:
        if abs(after - before) <= self._band(STEADY, after):
            return f"load moved and came back to {after:.4g}"
        return f"load {'up' if after > before else 'down'} from {before:.4g} to {after:.4g}"


def _median(values: Sequence[float]) -> float:
    return sorted(values)[(len(values) - 1) // 2]
