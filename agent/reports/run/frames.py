"""A channel's history as a stream of arrays: of raw rows, or of the minute averages."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agent.store.quantities import QUANTITIES
from agent.store.reader import MINUTE_S, Minute, Run, Span, StoreReader, stale_after_s
from detectors.results import Floats

Flags = NDArray[np.bool_]

RAW_S = 2 * 86400  # of running time; a longer range is read from the minute averages

_RAW_ROWS, _MINUTE_ROWS = 20_000, 2_000  # in a frame
_INTERVAL_ROWS = 10  # fewer do not tell how often a channel is read
_SAME_TIME_S = 1e-6
_NO_MINUTE = Minute(math.nan, math.nan, math.nan, 0)


@dataclass(frozen=True)
class Frame:
    """Rows of one run. A raw row is its own mean, low and high. What is not usable is NaN."""

    times_s: Floats  # Unix seconds; of a minute, its middle
    mean: dict[str, Floats]
    low: dict[str, Floats]
    high: dict[str, Floats]
    count: dict[str, Floats]
    samples: Floats  # the count of the first column
    covers_s: tuple[Floats, Floats]  # the time that each row stands for, from and to
    since_s: Floats  # from the row before; infinite for the very first
    after_gap: Flags  # a run's first row too
    interval_s: float  # between samples
    averaged: bool


@dataclass(frozen=True)
class History:
    """`coarse` takes the minute averages even where the raw rows are still there."""

    reader: StoreReader
    span: Span
    coarse: bool = False

    def frames(self, channel: str, names: Sequence[str], **more_sql: str) -> Iterator[Frame]:
        """`names` are quantities of one table. `more_sql` adds columns that only raw rows have.

        They are in the units of the span's end.
        """
        table = QUANTITIES[names[0]].table
        sql = {name: QUANTITIES[name].sql for name in names} | more_sql
        framer, labels = _Framer(list(sql)), self.reader.labels
        shown = self.reader.described(channel, self.span.end_unix_s)
        for run in self.reader.runs_in(self.span):
            framer.begin(run)
            from_s, to_s = run.part(self.span)
            # Retention may delete raw rows while we read, so keep checking where they begin.
            while from_s < (edge_s := min(self._edge_s(run, table), to_s)):
                minutes = self.reader.minutes(run, channel, from_s, edge_s, shown)
                yield from map(framer.of_minutes, _blocks(minutes, _MINUTE_ROWS))
                from_s = edge_s
            columns = [labels.converted(run.number, shown, *each) for each in sql.items()]
            rows = self.reader.run_rows(run, table, channel, columns, from_s, to_s)
            yield from map(framer.of_rows, _blocks(rows, _RAW_ROWS))

    def unit(self, channel: str) -> str:
        """Empty if it has none, or there is no such channel."""
        return self.reader.described(channel, self.span.end_unix_s).unit

    def _edge_s(self, run: Run, table: str) -> float:
        aged_s = self.reader.raw_from_s(run, table)
        return max(aged_s, self.reader.averaged_s(run)) if self.coarse else aged_s


class _Framer:
    """Remembers what a frame must know of the one before."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._last_s = -math.inf

    def begin(self, run: Run) -> None:
        self._run, self._interval_s, self._first = run, run.step_s, True

    def of_rows(self, rows: Sequence[Sequence[Any]]) -> Frame:
        times_s, *columns = np.array(rows, dtype=float).T
        times_s = times_s + self._run.start_unix_s
        values = dict(zip(self._names, columns, strict=True))
        counts = {name: np.isfinite(column) * 1.0 for name, column in values.items()}
        steps_s = np.diff(times_s)
        if (moves := steps_s[steps_s > _SAME_TIME_S]).size >= (
            1 if self._first else _INTERVAL_ROWS
        ):
            self._interval_s = float(np.median(moves))
        since_s, gaps = self._gaps(times_s, stale_after_s(self._interval_s))
        covers_s = times_s - np.where(gaps, self._interval_s, since_s), times_s
        timing = (np.ones(len(rows)), covers_s, since_s, gaps, self._interval_s)
        return Frame(times_s, values, values, values, counts, *timing, averaged=False)

    def of_minutes(self, rows: Sequence[tuple[float, Mapping[str, Minute]]]) -> Frame:
        times_s = np.array([time_s for time_s, _ in rows]) + self._run.start_unix_s
        minutes = (row.get(name, _NO_MINUTE) for _, row in rows for name in self._names)
        cells = np.fromiter(itertools.chain(*minutes), float).reshape(
            len(rows), -1, len(_NO_MINUTE)
        )
        mean, low, high, count = (dict(zip(self._names, part, strict=True)) for part in cells.T)
        samples = count[self._names[0]]
        spacing_s = max(float(np.median(np.diff(times_s))) if len(rows) > 1 else 0.0, MINUTE_S)
        usual = max(float(np.median(samples)), 1.0)
        self._interval_s = spacing_s / usual
        since_s, gaps = self._gaps(times_s, max(1.5 * MINUTE_S, stale_after_s(self._interval_s)))
        whole = samples >= max(usual - 1, 1)  # jitter moves a sample to the next minute
        half_s = np.where(whole, spacing_s, samples * self._interval_s) / 2
        covers_s = times_s - half_s, np.minimum(times_s + half_s, self._run.end_unix_s)
        timing = (samples, covers_s, since_s, gaps, self._interval_s)
        return Frame(times_s, mean, low, high, count, *timing, averaged=True)

    def _gaps(self, times_s: Floats, longest_s: float) -> tuple[Floats, Flags]:
        since_s = np.diff(times_s, prepend=self._last_s)
        gaps = since_s > longest_s
        gaps[0] |= self._first
        self._last_s, self._first = float(times_s[-1]), False
        return since_s, gaps


def _blocks(rows: Iterable[Any], size: int) -> Iterator[list[Any]]:
    stream = iter(rows)
    while block := list(itertools.islice(stream, size)):
        yield block
