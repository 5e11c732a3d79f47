"""Thins a series of any length to what a plot can show, in fixed memory, keeping every peak."""

import math

import numpy as np
from numpy.typing import NDArray

from detectors.results import Floats

_STRETCHES = 1500  # a page-wide figure's pixels


def keep_peaks(values: Floats, stretches: int = _STRETCHES) -> NDArray[np.intp]:
    """The indices worth plotting of a long series: each stretch's lowest, highest and first NaN."""
    if len(values) <= 2 * stretches:
        return np.arange(len(values))
    size = -(-len(values) // stretches)
    rows = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    gaps = np.isnan(rows)
    lowest = np.where(gaps, np.inf, rows).argmin(axis=1)
    highest = np.where(gaps, -np.inf, rows).argmax(axis=1)
    found = np.array([lowest, highest, gaps.argmax(axis=1)]) + size * np.arange(len(rows))
    return np.unique(np.minimum(np.append(found, len(values) - 1), len(values) - 1))


class Thinner:
    """Keeps the lowest and highest value of each stretch of time, and a NaN if it has one.

    >>> thinner = Thinner()
    >>> for start in range(0, 1_000_000, 1000):
    ...     times_s = np.arange(start, start + 1000.0)
    ...     thinner.add(times_s, 9.0 * (times_s == 123_456))
    >>> times_s, values = thinner.series()
    >>> len(values) < 10_000, times_s[values == 9].tolist()
    (True, [123456.0])
    """

    def __init__(self, stretches: int = _STRETCHES) -> None:
        self._stretches = stretches
        self._parts: list[tuple[Floats, Floats]] = [(np.empty(0), np.empty(0))]
        self._count = 0

    def add(self, times_s: Floats, values: Floats) -> None:
        """Take the next piece. Times never fall."""
        kept = keep_peaks(values, 2 * self._stretches)
        self._parts.append((times_s[kept], values[kept]))
        self._count += len(kept)
        if self._count > 10 * self._stretches:
            self._parts = [self.series()]
            self._count = len(self._parts[0][0])

    def series(self) -> tuple[Floats, Floats]:
        """The times and values to plot."""
        times_s, values = map(np.concatenate, zip(*self._parts, strict=True))
        if len(values) <= 2 * self._stretches:
            return times_s, values
        # Widths are powers of two, so that the stretches of one thinning nest in those of the next.
        span_s = float(times_s[-1] - times_s[0]) or 1.0
        stretch = (times_s - times_s[0]) // 2 ** math.floor(math.log2(span_s / self._stretches))
        firsts = np.flatnonzero(np.diff(stretch, prepend=-1))
        ranks = (values, -values, ~np.isnan(values))  # NaN sorts last, except in the third
        winners = [np.lexsort((rank, stretch))[firsts] for rank in ranks]
        winners[2] = winners[2][np.isnan(values[winners[2]])]
        kept = np.unique(np.concatenate([*winners, [0, len(values) - 1]]))
        return times_s[kept], values[kept]


def thin(times_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The same for a series that is all in memory."""
    thinner = Thinner()
    thinner.add(times_s, values)
    return thinner.series()
