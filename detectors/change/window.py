"""The latest numbers of a stream, in fixed memory."""

import math
from collections import deque

import numpy as np

from detectors.results import Floats


class Window:
    """The latest `size` numbers as one array, at a constant cost per number."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._store = np.zeros(2 * size)
        self._start = self._end = 0

    def __len__(self) -> int:
        return self._end - self._start

    @property
    def values(self) -> Floats:
        """Oldest first. A view, which the next `append` may overwrite."""
        return self._store[self._start : self._end]

    def append(self, value: float) -> None:
        if self._end == len(self._store):
            count = len(self)
            self._store[:count] = self.values
            self._start, self._end = 0, count
        self._store[self._end] = value
        self._end += 1
        if self._end - self._start > self._size:
            self._start += 1

    def keep_latest(self, count: int) -> None:
        self._start = max(self._start, self._end - count)


class Moments:
    """The mean and standard deviation of the latest `size` numbers."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: deque[float] = deque()
        self._origin = self._sum = self._squares = 0.0
        self._largest_squares = 0.0  # since the sums were last made afresh

    def __len__(self) -> int:
        return len(self._values)

    @property
    def mean(self) -> float:
        return self._origin + self._sum / len(self._values)

    @property
    def sd(self) -> float:
        count = len(self._values)
        return math.sqrt(max(self._squares - self._sum**2 / count, 0.0) / max(count - 1, 1))

    def append(self, value: float) -> None:
        values = self._values
        if not values:
            self._origin = value
        values.append(value)
        self._sum += value - self._origin
        self._squares += (value - self._origin) ** 2
        self._largest_squares = max(self._largest_squares, self._squares)
        if len(values) > self._size:
            oldest = values.popleft() - self._origin
            self._sum -= oldest
            self._squares -= oldest**2
        # Once a spike has left or the level has moved, rounding could outweigh the spread.
        if self._squares - self._sum**2 / len(values) < 1e-6 * self._largest_squares:
            self._origin = value
            self._sum = math.fsum(x - value for x in values)
            self._squares = self._largest_squares = math.fsum((x - value) ** 2 for x in values)
