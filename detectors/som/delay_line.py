"""The delay line: a map's inputs, each a smoothed and delayed view of one column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import Ints, require
from detectors.som.settings import MAX_LAG_ROWS, MAX_SPAN_ROWS
from detectors.som.steps import Steps

_CHUNK_CELLS = 250_000  # bounds the memory of reading a long table


@dataclass(frozen=True)
class Input:
    """The mean, median or latest value of `span` steps, the newest of them `lag` steps ago."""

    column: int
    lag: int = 0
    span: int = 1
    filter: Literal["mean", "median", "latest"] = "mean"

    def __post_init__(self) -> None:
        in_range = 0 <= self.lag <= MAX_LAG_ROWS and 1 <= self.span <= MAX_SPAN_ROWS
        require(in_range and self.column >= 0, "an input is out of range")

    def label(self, names: Sequence[str]) -> str:
        smoothed = self.span > 1 and self.filter != "latest"
        notes = [f"{self.filter} of {self.span}"] * smoothed + [f"lag {self.lag}"] * (self.lag > 0)
        return names[self.column] + (f" ({', '.join(notes)})" if notes else "")


class Readings(NamedTuple):
    values: Floats  # (steps, inputs)
    counts: Floats  # the rows behind each value


class DelayLine:
    """Reads inputs off the steps, and never from a later step."""

    def __init__(self, inputs: Sequence[Input], width: int) -> None:
        """`width` is the number of columns that the steps have."""
        self._width = width
        self.columns = np.array([each.column for each in inputs])
        self.depth = max(each.lag + each.span for each in inputs)
        ages = np.arange(max(each.span for each in inputs))[:, None]
        self._in_span = ages < [each.span for each in inputs]
        self._back = ages * self._in_span + [each.lag for each in inputs]
        self._newest_cells = (self.depth - 1 - self._back) * width + self.columns
        self._median = np.array([each.filter == "median" for each in inputs])
        self._latest = np.array([each.filter == "latest" for each in inputs])
        self._any_median, self._any_latest = bool(self._median.any()), bool(self._latest.any())

    def read(self, steps: Steps, at: Ints) -> Readings:
        values, counts = np.empty((2, len(at), len(self.columns)))
        for part in self._parts(at):
            values[part], counts[part] = self._read(steps, at[part])
        return Readings(values, counts)

    def values(self, steps: Steps, at: Ints) -> Floats:
        """As `read`, in half the memory."""
        values = np.empty((len(at), len(self.columns)))
        for part in self._parts(at):
            values[part] = self._read(steps, at[part]).values
        return values

    def read_newest(self, recent: Steps) -> Readings:
        """One row of inputs, from the last of exactly `depth` steps."""
        counts = recent.counts.take(self._newest_cells) * self._in_span
        return self._filtered(recent.values.take(self._newest_cells), counts)

    def _parts(self, at: Ints) -> list[slice]:
        size = max(1, _CHUNK_CELLS // self._back.size)
        return [slice(start, start + size) for start in range(0, len(at), size)]

    def _read(self, steps: Steps, at: Ints) -> Readings:
        rows = at[:, None] - self._back[:, None, :]  # (ages, steps, inputs)
        cells = rows * self._width + self.columns
        reachable = self._in_span[:, None] & (rows >= steps.since[at, None])
        counts = steps.counts.take(cells, mode="clip") * reachable
        return self._filtered(steps.values.take(cells, mode="clip"), counts)

    def _filtered(self, windows: Floats, counts: Floats) -> Readings:
        """The first axis is the age, newest first, and the last axis the input."""
        known = counts > 0
        total = np.add.reduce(counts)
        values = np.add.reduce(np.where(known, windows, 0.0) * counts)
        values /= np.where(total > 0, total, np.nan)
        if self._any_median or self._any_latest:
            windows = np.where(known, windows, np.nan)
        if self._any_median:
            size = known.sum(axis=0)
            middle = np.array([np.maximum(size - 1, 0) // 2, size // 2])
            pair = np.take_along_axis(np.sort(windows, axis=0), middle, axis=0)  # NaN sorts last
            np.copyto(values, (pair[0] + pair[1]) / 2, where=self._median)
        if self._any_latest:
            age = known.argmax(axis=0)
            latest = windows.reshape(len(windows), -1)[age.ravel(), np.arange(age.size)]
            np.copyto(values, latest.reshape(age.shape), where=self._latest)
        return Readings(values, total)
