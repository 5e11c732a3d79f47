"""Tells a reading that has frozen from one that is merely calm or coarse."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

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
_AGAIN_S = 120.0  # after a freeze, in which what moves the value may not yet be known again
_JUMP_CHANGES = 5.0  # usual ones
# A filter blurs a coarse sensor's steps, which then look like noise. But noise of so many display
# steps comes to the very same value this often only about once in a thousand times.
_BLURRED_STEPS, _SAME_VALUES, _LAST_VALUES = 50, 4, 30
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

    def update(self, time_s: float, value: float, *, learn: bool = True) -> None:
        """Without `learn`, a run of one value that ends now was a fault, and teaches nothing."""
        if value == self._value:
            self.repeats += 1
            self.still_s = time_s - self._since_s
            usual = _MEANS * self._run + _DEVIATIONS * math.sqrt(self._run_variance)
            self.overdue = self.repeats >= usual and self.still_s >= _LEAST_STILL_S
            return
        if self._value == self._value:
            rounding = _ROUNDING * max(abs(value), abs(self._value))
            self._learn(value - self._value, rounding, learn and not (self.overdue and self.noisy))
        self._value, self._since_s = value, time_s
        self.repeats, self.still_s, self.overdue = 0, 0.0, False

    def _learn(self, change: float, rounding: float, run_too: bool) -> None:
        size, step = abs(change), self.step
        if not step:
            step = size if size > rounding else 0.0
        elif (rest := abs(math.remainder(size, step))) > rounding * (1 + size / step):
            step = rest  # one turn of Euclid's algorithm
        if 2 * rounding < abs(bend := change - self._change) < step:  # where each change is many
            step = abs(bend)
        self.step = step
        bent = bend * self._bend < 0 and _BEND_STEPS * step < abs(bend) > rounding
        self._change, self._bend = change, bend
        if not (run_too and self._changes):  # the first run began before we listened
            self._changes = self._changes or 1
            return
        gain = 1 / (self._changes if self._changes < _MEMORY else _MEMORY)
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


class FreezeWatch:
    """The one rule for a frozen reading, of a scale or of any other signal."""

    def __init__(self, frozen_at: float | None = None, *, enabled: bool = True) -> None:
        self.stillness = Stillness()
        self.suspect = False  # the reading repeats, though it should move, so it may be stale
        self.frozen = False  # it has done so for too long
        self._enabled, self._frozen_at = enabled, frozen_at
        self._zeroed = self._ran_down = False  # how a value came to be 0
        self._excused_s = self._frozen_s = -math.inf
        self._values: deque[float] = deque(maxlen=_LAST_VALUES)  # without their repeats
        self._usual_change = 0.0

    def update(
        self,
        time_s: float,
        value: float,
        *,
        excused: bool,
        shaken: bool = False,
        falling: bool = False,
    ) -> None:
        """`excused` means that the value may rightly stand, as when the screw has stopped.

        So may one that has run down to 0. But a gateway gives zeros for a device that it has lost,
        so nothing excuses a `falling` value that jumps there. `shaken` means that something is
        known to move the value.
        """
        stillness, values = self.stillness, self._values
        stillness.update(time_s, value, learn=not self.frozen)
        if not stillness.repeats:
            change, usual = abs(value - values[-1]) if values else 0.0, self._usual_change
            jumped = change > _JUMP_CHANGES * usual and (usual > 0 or len(values) > 1)
            change = _JUMP_CHANGES * usual if jumped and usual else change
            self._usual_change += (change - usual) / (len(values) or 1)
            self._ran_down = not (value or jumped or (values and values[-1] < 0))
            self._zeroed = jumped and falling and not value
            values.append(value)
            at = self._frozen_at  # a converted one is not exact
            still = at is not None and math.isclose(value, at, rel_tol=1e-12, abs_tol=1e-12)
            self.frozen = still and self._enabled and not (excused and value)
            self.suspect = self.frozen or (self._zeroed and self._enabled)
            self._frozen_at = value if self.frozen else None
            return
        if (excused or self._ran_down) and not (self._zeroed or self._frozen_at == value == 0):
            self._excused_s = time_s
        shaken = shaken or time_s - self._frozen_s < _AGAIN_S
        lively = stillness.noisy or shaken or self._zeroed or value == self._frozen_at
        self.suspect = self._enabled and lively and time_s - self._excused_s > _LEAST_STILL_S
        overdue = stillness.overdue or (self._zeroed and stillness.still_s > _LEAST_STILL_S)
        self.frozen = self.suspect and (
            value == self._frozen_at or (overdue and not self._is_coarse(value))
        )
        self._frozen_at = value if self.frozen else None
        if self.frozen:
            self._frozen_s = time_s
            values.clear()  # a gateway may fall back to the same value each time
            values.append(value)

    def save(self) -> dict[str, Any]:
        last = [*list(self._values)[-2:], self._usual_change]
        return {"stillness": self.stillness.save(), "frozen_at": self._frozen_at, "last": last}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Without this, a value that froze before a restart would look as if it never had noise."""
        self.stillness.restore(saved.get("stillness", {}))
        self._frozen_at = saved.get("frozen_at")
        *values, self._usual_change = saved.get("last", [0.0])
        self._values.extend(values)

    def _is_coarse(self, value: float) -> bool:
        blurred = self._usual_change > _BLURRED_STEPS * self.stillness.step
        return blurred and self._values.count(value) >= _SAME_VALUES


def converted(saved: Mapping[str, Any], gain: float, shift: float) -> dict[str, Any]:
    """What a `FreezeWatch` saved, for values that are now gain × value + shift."""
    learned, frozen_at = dict(saved.get("stillness", {})), saved.get("frozen_at")
    *values, usual_change = saved.get("last", [0.0])
    return {
        "stillness": learned | {"step": abs(gain) * learned.get("step", 0.0)},
        "frozen_at": None if frozen_at is None else gain * frozen_at + shift,
        "last": [*(gain * value + shift for value in values), abs(gain) * usual_change],
    }
