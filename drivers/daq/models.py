"""What each DATAQ model can do, and the clock divisor that gives a wanted rate."""

import math
from typing import Literal, NamedTuple

ProtocolName = Literal["text", "di-155", "di-1100", "di-1110", "di-2108"]

# Slower rates are averaged on the host. The DI-1100 and DI-1110 cannot scan below 915.5 Hz, and
# on every model a brisk stream shows within milliseconds that a byte was lost.
SLOWEST_SCAN_HZ = 916.0


class Pace(NamedTuple):
    divisor: int  # the argument of `srate`
    scan_hz: float
    averaged: int  # scans in one sample


class Model(NamedTuple):
    number: str  # the answer to `info 1`
    inputs: int
    ranges_v: tuple[float, ...]  # by gain code
    bits: int
    clock_hz: float
    smallest_divisor: int
    shared_rate: bool  # the divisor sets the rate of all inputs together, not that of each

    @property
    def fastest_hz(self) -> float:
        """For all inputs together."""
        return self.clock_hz / self.smallest_divisor

    def pace(self, rate_hz: float, sharing: int) -> Pace:
        """The nearest to `rate_hz` that the clock gives when `sharing` inputs divide it."""
        averaged = math.ceil(SLOWEST_SCAN_HZ / rate_hz)
        divisor = round(self.clock_hz / (rate_hz * averaged * sharing))
        return Pace(divisor, self.clock_hz / (divisor * sharing), averaged)

    def rails_v(self, range_v: float) -> tuple[float, float]:
        return -range_v, range_v * (1 - 2.0 ** (1 - self.bits))


MODELS: dict[ProtocolName, Model] = {
    "di-155": Model("1550", 4, (50, 25, 12.5, 10, 6.25, 5, 3.125, 2.5), 14, 750e3, 75, True),
    "di-1100": Model("1100", 4, (10,), 12, 60e6, 1500, False),
    "di-1110": Model("1110", 8, (10,), 12, 60e6, 375, False),
    "di-2108": Model("2108", 8, (10,), 16, 60e6, 375, False),
}
