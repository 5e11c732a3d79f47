"""From the numbers of an earlier configuration to those of today's."""

from typing import NamedTuple

from drivers.source import Meaning


class Conversion(NamedTuple):
    gain: float = 1.0
    shift: float = 0.0

    @staticmethod
    def between(old: Meaning, new: Meaning) -> Conversion | None:
        """None if the numbers come from elsewhere now. A unit is only a label."""
        if (old.origin, old.form) != (new.origin, new.form) or not old.factor:
            return None
        gain = new.factor / old.factor
        return Conversion(gain, new.offset - gain * old.offset)

    def of(self, value: float) -> float:
        return self.gain * value + self.shift


SAME = Conversion()
