"""What we measured against what is known to be true."""

import math
from collections.abc import Mapping
from typing import NamedTuple

COVERAGE = 2.0  # standard deviations, for about 95 %


class Comparison(NamedTuple):
    measured_kg: float
    true_kg: float
    doubts_kg: Mapping[str, float]  # independent uncertainties at 95 %, by their source

    @property
    def error(self) -> float:
        """As a share of the truth; positive if we measure too much."""
        return self.measured_kg / self.true_kg - 1

    @property
    def uncertainty(self) -> float:
        return math.hypot(*self.doubts_kg.values()) / self.true_kg

    @property
    def significant(self) -> bool:
        return abs(self.error) > self.uncertainty

    def __str__(self) -> str:
        """To the uncertainty's second digit."""
        decimals = min(max(1 - math.floor(math.log10(100 * self.uncertainty or 1)), 0), 4)
        return f"{100 * self.error:+.{decimals}f} % +/- {100 * self.uncertainty:.{decimals}f} %"


def within(limit: float) -> float:
    """The 95 % uncertainty of a value that lies anywhere within plus or minus `limit`."""
    return COVERAGE * limit / math.sqrt(3)
