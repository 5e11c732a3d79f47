"""What every method reports, whatever it watches."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Quality(StrEnum):
    """How far a value can be trusted. The order gives the codes that the PLC reads, from 0."""

    INVALID = "invalid"
    GOOD = "good"
    HELD = "held"
    WARMING = "warming"
    TEST = "test"


class Finding(NamedTuple):
    """Something that happened in a signal."""

    onset_s: float  # when it is estimated to have begun
    detected_s: float  # the time of the sample at which it was declared
    kind: str
    detail: str = ""  # plain words for an operator
