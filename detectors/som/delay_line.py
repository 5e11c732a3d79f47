"""The delay line: a map's inputs, each a smoothed and delayed view of one column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from detectors.som.arrays import Floats, Ints, require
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

    def __init__(self, inputs: Sequence[Input]) -> None:
        self.columns = np.array([each.column for each in inputs])
        self.depth = max(each.lag + each.span for each in inputs)
        ages = np.arange(max(each.span for each in inputs))[:, None]
        self._in_span = ages < [each.span for each in inputs]
        self._back = ages * self._in_span + [each.lag for each in inputs]
        self._median = np.flatnonzero([each.filter == "median" for each in inputs])
        self._latest = np.flatnonzero([each.filter == "latest" for each in inputs])

    def read(self, steps: Steps, at: Ints) -> Readings:
        readings = Readings(*np.empty((2, len(at), len(self.columns))))
        size = max(1, _CHUNK_CELLS // self._back.size)
        for start in range(0, len(at), size):
            part = slice(start, start + size)
            readings.values[part], readings.counts[part] = self._read(steps, at[part])
        return readings

    def _read(self, steps: Steps, at: Ints) -> tuple[Floats, Floats]:
        rows = at[:, None, None] - self._back  # (steps, ages, inputs)
        cells = rows * steps.values.shape[1] + self.columns
        reachable = self._in_span & (rows >= steps.since[at, None, None])
        counts = steps.counts.take(cells, mode="clip") * reachable
        known = counts > 0
        window = np.where(known, steps.values.take(cells, mode="clip"), 0.0)
        total = counts.sum(axis=1)
        values = (window * counts).sum(axis=1) / np.where(total > 0, total, np.nan)
        if len(self._median) or len(self._latest):
            window[~known] = np.nan
        if len(self._median):
            ranked = np.sort(window[:, :, self._median], axis=1)  # NaN sorts last
            size = known[:, :, self._median].sum(axis=1, keepdims=True)
            middle = np.concatenate([np.maximum(size - 1, 0) // 2, size // 2], axis=1)
            values[:, self._median] = np.take_along_axis(ranked, middle, axis=1).mean(axis=1)
        if len(self._latest):
            age = known[:, :, self._latest].argmax(axis=1)
            values[:, self._latest] = window[np.arange(len(at))[:, None], age, self._latest]
        return values, total
