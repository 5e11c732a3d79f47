"""The frozen-reading rule, for signals and for the mass-flow methods that lack one of their own."""

import math
from collections import deque

from msgspec import Struct

from agent.wording import duration, figure
from detectors.stillness import Stillness

_STARTING_S = 5.0  # for a screw that has started to move the reading
# A filter blurs a coarse sensor's steps, which then look like noise. But noise of so many display
# steps comes to the very same value this often only about once in a thousand times.
_BLURRED_STEPS, _SAME_VALUES, _LAST_VALUES = 50, 4, 30
_CHANGE_GAIN = 0.1


class SavedFreeze(Struct):
    learned: dict[str, bool | float]
    frozen_at: float | None  # the value, if it was frozen


class Freeze:
    def __init__(self, frozen_at: float | None = None, fault: str = "") -> None:
        self.stillness = Stillness()
        self.fault = fault  # in words, while the reading is frozen
        self._frozen_at = frozen_at
        self._excused_s = -math.inf
        self._values: deque[float] = deque(maxlen=_LAST_VALUES)  # without their repeats
        self._usual_change = 0.0

    def update(self, time_s: float, value: float, *, excused: bool) -> None:
        """`excused` means that the value may rightly stand still, as when the screw has stopped."""
        stillness, values = self.stillness, self._values
        stillness.update(time_s, value)
        if excused:
            self._excused_s = time_s
        if not stillness.repeats:
            if values:
                self._usual_change += _CHANGE_GAIN * (abs(value - values[-1]) - self._usual_change)
            values.append(value)
        frozen = value == self._frozen_at or (stillness.frozen and not self._is_coarse(value))
        if frozen and time_s - self._excused_s > _STARTING_S:
            still = f"for {duration(stillness.still_s)}" if stillness.frozen else "for some time"
            values.clear()  # a gateway may fall back to the same value each time
            self._frozen_at, self.fault = value, f"it has read {figure(value, 6)} {still}"
        else:
            self._frozen_at, self.fault = None, ""

    def save(self) -> SavedFreeze:
        return SavedFreeze(self.stillness.save(), self._frozen_at)

    def restore(self, saved: SavedFreeze) -> None:
        """Without this, a value that froze before a restart would look as if it never had noise."""
        self.stillness.restore(saved.learned)
        self._frozen_at = saved.frozen_at

    def _is_coarse(self, value: float) -> bool:
        blurred = self._usual_change > _BLURRED_STEPS * self.stillness.step
        return blurred and self._values.count(value) >= _SAME_VALUES
