"""Tells a reading that has frozen from one that is merely calm or coarse."""

import math
from collections.abc import Mapping

_ROUNDING = 4e-7  # of the value: differences below this come from float32, not from the display
_MEMORY = 60  # changes of the reading
_LEAST_CHANGES = 8
# Rounding a smooth signal bends it by at most two steps. Noise bends it more, and to and fro.
_BEND_STEPS = 2.5
_NOISY_SHARE = 0.25  # white noise of one step gives 0.38, and much more noise gives 0.73
_SLOWEST_REFRESH_S = 30.0  # a value that usually stands longer is a set-point, not a measurement
# Noise repeats a value for a geometric number of readings, so this is passed once in 10^8 times.
_MEANS, _DEVIATIONS = 4.0, 15.0
_LEAST_STILL_S = 5.0
_EVEN_SHARE = 0.3  # of the usual run: a gateway's refresh varies less than this
_LEARNED = ("step", "noisy", "_changes", "_bent_share", "_run", "_run_s", "_run_variance")


class Stillness:
    """Learns the display's step, and for how many readings the value usually stands.

    >>> stillness = Stillness()
    >>> for second, grams in enumerate([3, -4, 5, 0, 6, -2, 1, -5, 4, -3, 2, 7] + [7] * 6):
    ...     stillness.update(second, grams)
    >>> stillness.step, stillness.noisy, stillness.frozen, stillness.still_s
    (1.0, True, True, 6)
    """

    def __init__(self) -> None:
        self.step = 0.0  # the least change that the display can show; 0 until it has moved
        self.noisy = False  # it moves more than rounding explains, so it should never stand
        self.overdue = False  # it has stood far longer than it usually does
        self.repeats = 0  # of the present value
        self.still_s = 0.0
        self._value = math.nan
        self._since_s = self._change = self._bend = 0.0
        self._changes = 0
        self._bent_share = self._run_s = self._run_variance = 0.0
        self._run = 1.0  # readings with one value

    @property
    def frozen(self) -> bool:
        return self.noisy and self.overdue

    @property
    def between_refreshes(self) -> bool:
        """Whether the value changes at an even pace, and its next change is not yet late."""
        even = self._run_variance < (_EVEN_SHARE * self._run) ** 2
        return even and self._run > 1.5 and self.repeats < 2 * self._run

    def save(self) -> dict[str, float]:
        """What has been learned, as plain data."""
        return {name: getattr(self, name) for name in _LEARNED}

    def restore(self, saved: Mapping[str, float]) -> None:
        for name in _LEARNED:
            setattr(self, name, saved.get(name, getattr(self, name)))

    def update(self, time_s: float, value: float) -> None:
        if value == self._value:
            self.repeats += 1
            self.still_s = time_s - self._since_s
            usual = _MEANS * self._run + _DEVIATIONS * math.sqrt(self._run_variance)
            self.overdue = self.repeats >= usual and self.still_s >= _LEAST_STILL_S
            return
        if self._value == self._value:
            self._learn(value - self._value, _ROUNDING * max(abs(value), abs(self._value)))
        self._value, self._since_s = value, time_s
        self.repeats, self.still_s, self.overdue = 0, 0.0, False

    def _learn(self, change: float, rounding: float) -> None:
        size, step = abs(change), self.step
        if not step:
            step = size if size > rounding else 0.0
        elif (rest := abs(math.remainder(size, step))) > rounding * (1 + size / step):
            step = rest  # one turn of Euclid's algorithm
        self.step, bend = step, change - self._change
        bent = bend * self._bend < 0 and abs(bend) > max(_BEND_STEPS * step, rounding)
        self._change, self._bend = change, bend
        if self.frozen or not self._changes:  # the first run began before we listened
            self._changes = self._changes or 1
            return
        gain = 1 / min(self._changes, _MEMORY)
        self._changes += 1
        self._bent_share += gain * (bent - self._bent_share)
        self._run_s += gain * (self.still_s - self._run_s)
        excess = self.repeats + 1 - self._run
        self._run += gain * excess
        self._run_variance = (1 - gain) * (self._run_variance + gain * excess * excess)
        self.noisy = (
            self._changes > _LEAST_CHANGES
            and self._bent_share > _NOISY_SHARE
            and self._run_s < _SLOWEST_REFRESH_S
        )
