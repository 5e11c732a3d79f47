"""From a device's number to a value, and the values that mean a failure. All sources use this."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from drivers.readings import Fault, FaultKind, Floats
from drivers.settings import check_range

MEASURING_MA = (3.8, 20.5)  # NAMUR NE 43: a healthy transmitter saturates here
ROUNDING = 1e-9  # a sample right at a limit has reached it

_CANCELLED = 1e-12  # of the offset: all that rounding leaves where it cancels the number


def scaled[Numbers: (float, Floats)](number: Numbers, factor: float, offset: float) -> Numbers:
    """A zero comes out as 0, and not as 1.4e-14: what is switched off must read so."""
    value = number * factor + offset
    return value * (abs(value) > _CANCELLED * abs(offset)) + 0.0 if offset else value


def implausible(value: float, plausible: tuple[float, float] | None) -> str:
    """The fault, if there is one."""
    low, high = plausible or (-math.inf, math.inf)
    if low <= value <= high:
        return ""
    words = f"{value:.7g}, outside the plausible {low:g} to {high:g}; check its sensor"
    return Fault(FaultKind.RANGE, words)


class Limit(NamedTuple):
    """Values at or beyond `level`, on the side of `sign`, have this fault."""

    level: float
    sign: int
    fault: str

    def edge(self, factor: float) -> float:
        """A value has reached the limit if `sign` × value is at least this."""
        return self.sign * self.level - ROUNDING * (abs(self.level) + abs(factor))


@dataclass(frozen=True, kw_only=True)
class LoopKeys:
    """With both ends, the signal is a 4-20 mA current loop."""

    at_4ma: float | None = None
    at_20ma: float | None = None
    fault_low_ma: float = 3.6  # NAMUR NE 43
    fault_high_ma: float = 21.0

    def check_loop(self, needed: bool = False) -> None:
        check_range("fault_low_ma", self.fault_low_ma, 0, 3.99)
        check_range("fault_high_ma", self.fault_high_ma, 20.01, 30)
        if not needed and self.at_4ma is None and self.at_20ma is None:
            return
        for key in ("at_4ma", "at_20ma"):
            if getattr(self, key) is None:
                raise ValueError(f"{key}: a 4-20 mA loop needs it; give the value at both ends")
        if self.at_4ma == self.at_20ma:
            raise ValueError("at_20ma: it equals at_4ma; give the two ends of the sensor's range")

    @property
    def per_ma(self) -> float:
        """0 without a loop."""
        return ((self.at_20ma or 0) - (self.at_4ma or 0)) / 16

    def at_ma(self, ma: float) -> float:
        return (self.at_4ma or 0) + (ma - 4) * self.per_ma

    def through_loop(self, factor: float, offset: float) -> tuple[float, float]:
        """The factor and offset that give the value, from those that give the signal."""
        return (factor * self.per_ma, self.at_ma(offset)) if self.per_ma else (factor, offset)

    def loop_limits(self) -> tuple[list[Limit], list[Limit]]:
        """Where the loop has failed, and where its transmitter saturates: low current first."""
        if not self.per_ma:
            return [], []
        low_ma, high_ma, up = self.fault_low_ma, self.fault_high_ma, 1 if self.per_ma > 0 else -1

        def limit(ma: float, sign: int, words: str) -> Limit:
            return Limit(self.at_ma(ma), sign, Fault(FaultKind.RANGE, words))

        failed = [
            limit(low_ma, -up, f"loop at or below {low_ma:g} mA; check its wires and supply"),
            limit(high_ma, up, f"loop at or above {high_ma:g} mA; check the transmitter"),
        ]
        return failed, [
            limit(ma, sign, f"clipped at {ma:g} mA; the sensor's range is too small")
            for ma, sign in zip(MEASURING_MA, (-up, up), strict=True)
        ]
