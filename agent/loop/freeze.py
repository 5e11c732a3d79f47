"""The frozen-reading rule, for signals and for the mass-flow methods that lack one of their own."""

import math

from agent.wording import duration, figure
from detectors.stillness import Stillness

_STARTING_S = 5.0  # for a screw that has started to move the reading


class Freeze:
    def __init__(self) -> None:
        self.stillness = Stillness()
        self.fault = ""  # in words, while the reading is frozen
        self._excused_s = -math.inf

    def update(self, time_s: float, value: float, *, excused: bool) -> None:
        """`excused` says that the value has a reason to stand, such as a screw that does."""
        stillness = self.stillness
        stillness.update(time_s, value)
        if excused:
            self._excused_s = time_s
        if stillness.frozen and time_s - self._excused_s > _STARTING_S:
            self.fault = f"it has read {figure(value, 6)} for {duration(stillness.still_s)}"
        else:
            self.fault = ""
