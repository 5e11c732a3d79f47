"""The recent past as the papers had it: one point a second."""

import math

import numpy as np
from numpy.typing import NDArray

POINT_S = 1.0  # the papers' windows count samples at this interval
LONGEST_FIT = 3600  # points; the papers' burning stages last about 2,100
_KEPT = LONGEST_FIT + 200  # with room for a delay, and for a change that is dated back
_ROOM = 2 * _KEPT


class Track[Scalar: np.generic]:
    """The latest values of a series, in fixed memory, indexed from the series' very first."""

    def __init__(self, kind: type[Scalar]) -> None:
        self._values: NDArray[Scalar] = np.zeros(_ROOM, kind)
        self._dropped = self._size = 0

    def append(self, value: float) -> None:
        if self._size == _ROOM:
            self._values[:_KEPT] = self._values[_KEPT:]
            self._dropped += _KEPT
            self._size = _KEPT
        self._values[self._size] = value
        self._size += 1

    def span(self, first: int, last: int) -> NDArray[Scalar]:
        """A writable view from `first` to `last`, both included."""
        return self._values[first - self._dropped : last + 1 - self._dropped]

    def __getitem__(self, index: int) -> float:
        value: float = self._values.item(index - self._dropped)
        return value

    def __setitem__(self, index: int, value: float) -> None:
        self._values[index - self._dropped] = value


class Points:
    """Readings that come faster than one a second are averaged; slower ones are a point each.

    The times of the points always rise, whatever those of the readings do.
    """

    def __init__(self) -> None:
        self.newest = -1
        self.newest_s = self.newest_kg = math.nan
        self.times_s = Track(np.float64)
        self.readings_kg = Track(np.float64)
        self.outliers = Track(np.bool_)
        self._due_s = -math.inf
        self._count = 0
        self._mean_s = self._mean_kg = 0.0

    def take(self, time_s: float, reading_kg: float) -> bool:
        """Whether this reading completes a point."""
        if time_s > self._due_s + POINT_S:
            self._count = 0  # what came before a gap says nothing about the weight after it
        self._count += 1
        if self._count == 1:
            self._mean_s, self._mean_kg = time_s, reading_kg
        else:
            self._mean_s += (time_s - self._mean_s) / self._count
            self._mean_kg += (reading_kg - self._mean_kg) / self._count
        if time_s < self._due_s:
            return False
        # Due half a period early, so that jitter in a 1 Hz poll merges no readings.
        self._due_s = max(self._due_s + POINT_S, time_s + POINT_S / 2)
        self._count = 0
        self.newest += 1
        self.newest_s, self.newest_kg = self._mean_s, self._mean_kg
        self.times_s.append(self._mean_s)
        self.readings_kg.append(self._mean_kg)
        self.outliers.append(False)
        return True
