"""What a reader is told and what it gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class RecordingError(ValueError):
    """A recording cannot be read, or not with certainty. The message names cause and remedy."""


@dataclass(frozen=True)
class ReadOptions:
    """Overrides of the reader's guesses. None means: guess."""

    rate_hz: float | None = None


@dataclass(frozen=True)
class Column:
    name: str
    unit: str  # "" if the file gives none
    numeric: bool


class Chunk(NamedTuple):
    times_s: Floats  # (rows,): seconds from the first row, never falling
    values: Floats  # (rows, columns): NaN where a cell is missing, never infinite
    progress: float  # the share of the file read so far
