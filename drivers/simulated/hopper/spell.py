"""A temporary state with an end time, such as a jam or a frozen reading."""

import math
from typing import NamedTuple


class Spell(NamedTuple):
    until_s: float = -math.inf
    value: float = 0.0

    def covers(self, time_s: float) -> bool:
        return time_s <= self.until_s
