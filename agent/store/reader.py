"""Reads the store, also while the agent writes. Reads are short, or the log could not be emptied.

Times are Unix seconds on one rising axis, made from each run's start and its monotonic times. So a
wall clock that jumped, or began behind the run before, neither bends nor reorders anything.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from agent.control.messages import Trend
from agent.errors import InputError
from agent.store.file import connect_read_only
from agent.store.quantities import QUANTITIES, Quantity
from agent.store.recorder import ChannelInfo
from agent.values import Event
from agent.wording import suggestion
from drivers.recording import Chunk

_PAGE_S = 600.0
_RAW_TREND_S = 3 * 3600  # longer trends are drawn from the minute averages
_EVENTS = 'run, time_s, detected_s, channel, detector, kind, detail, "by"'


class Span(NamedTuple):
    start_unix_s: float = -math.inf
    end_unix_s: float = math.inf


class Run(NamedTuple):
    number: int
    start_unix_s: float
    duration_s: float
    step_s: float

    @property
    def end_unix_s(self) -> float:
        return self.start_unix_s + self.duration_s

    def part(self, span: Span) -> tuple[float, float]:
        """The span in this run's own times."""
        start_s, end_s = (unix_s - self.start_unix_s for unix_s in span)
        return max(start_s, 0.0), min(end_s, self.duration_s + self.step_s)


class StoreReader:
    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"there is no database at {path}; has the agent run yet?")
        self._connection = connect_read_only(path)
        self.runs: list[Run] = []  # the oldest first
        latest_unix_s = math.inf
        for run in self._query(
            "SELECT run, start_unix_s, duration_s, step_s FROM runs "
            "WHERE start_unix_s IS NOT NULL ORDER BY run DESC"
        ):
            latest_unix_s = min(run[1], latest_unix_s - run[2])
            self.runs.insert(0, Run(run[0], latest_unix_s, *run[2:]))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def runs_in(self, span: Span) -> list[Run]:
        return [run for run in self.runs if run.part(span)[0] <= run.part(span)[1]]

    def channels(self, span: Span) -> list[ChannelInfo]:
        sql = "SELECT name, role, unit FROM channels WHERE run = ? ORDER BY rowid"
        rows = (row for run in self.runs_in(span) for row in self._query(sql, run.number))
        return list({row[0]: ChannelInfo(*row) for row in rows}.values())

    def rows(
        self, table: str, channel: str, columns: Sequence[str], span: Span
    ) -> Iterator[tuple[Any, ...]]:
        """Each row's time, then its columns. `table` and `columns` are SQL, never users' text."""
        for run in self.runs_in(span):
            for time_s, *values in self._run_rows(run, table, channel, columns, span):
                yield run.start_unix_s + time_s, *values

    def events(self, span: Span) -> Iterator[Event]:
        """In the order in which they were declared."""
        sql = (
            f"SELECT {_EVENTS} FROM events WHERE run = ? AND detected_s BETWEEN ? AND ? ORDER BY id"
        )
        for run in self.runs_in(span):
            yield from self._events(self._query(sql, run.number, *run.part(span)))

    def latest_events(self, limit: int) -> list[Event]:
        return self._events(
            self._query(f"SELECT {_EVENTS} FROM events ORDER BY id DESC LIMIT ?", limit)
        )

    def trend(self, channel: str, name: str, span: Span, points: int) -> Trend:
        """Thinned to slices, each with its extremes, so that short peaks survive."""
        quantity, seconds = _quantity(name), span.end_unix_s - span.start_unix_s
        raw = f"""SELECT time_s, {quantity.sql} AS mean, {quantity.sql} AS low, {quantity.sql} AS
            high, 1 AS count, run, channel FROM {quantity.table}"""
        if seconds <= _RAW_TREND_S or not quantity.averaged:
            trend = self._slices(raw, channel, span, seconds / points)
            if trend.times_s or not quantity.averaged:
                return trend
        minutes = f"""SELECT time_s + 30 AS time_s, mean, low, high, count, run, channel
            FROM minutes WHERE quantity = '{name}'"""
        return self._slices(minutes, channel, span, max(seconds / points, 60))

    def value_names(self, span: Span) -> list[str]:
        """What `table` takes: every CHANNEL.QUANTITY that the live loop also offers."""
        features = [name for name, quantity in QUANTITIES.items() if quantity.table == "pressure"]
        offered = {"scale": ["flow_kg_h", "mass_kg"], "pressure": features, "signal": ["value"]}
        return [f"{c.name}.{q}" for c in self.channels(span) for q in offered.get(c.role, ())]

    def table(self, names: Sequence[str], span: Span) -> Chunk:
        """A row a step, as the live loop saw the values; NaN where they were not usable."""
        known = self.value_names(span)
        for name in (name for name in names if name not in known):
            raise InputError(f"the store has no {name!r} in that time; {suggestion(name, known)}")
        times, blocks = [np.empty(0)], [np.empty((0, len(names)))]
        for run in self.runs_in(span):
            start_s, end_s = run.part(span)
            first, last = max(start_s / run.step_s, 1), min(end_s, run.duration_s) / run.step_s
            steps_s = np.arange(math.ceil(first), math.floor(last + 1e-6) + 1) * run.step_s
            times.append(run.start_unix_s + steps_s)
            blocks.append(np.column_stack([self._at(run, name, span, steps_s) for name in names]))
        times_s = np.concatenate(times)
        return Chunk(times_s - times_s[:1], np.concatenate(blocks), 1.0)

    def _at(self, run: Run, name: str, span: Span, steps_s: Any) -> Any:
        channel, _, quantity_name = name.rpartition(".")
        quantity = _quantity(quantity_name)
        earlier = Span(span.start_unix_s - _PAGE_S, span.end_unix_s)
        rows = list(self._run_rows(run, quantity.table, channel, [quantity.sql], earlier))
        times_s, values = np.array([(-np.inf, None), *rows], dtype=float).T
        latest = np.searchsorted(times_s, steps_s + 1e-6) - 1
        interval_s = np.median(np.diff(times_s[1:])) if len(rows) > 1 else run.step_s
        return np.where(steps_s - times_s[latest] <= 3 * interval_s + 0.5, values[latest], np.nan)

    def _run_rows(
        self, run: Run, table: str, channel: str, columns: Sequence[str], span: Span
    ) -> Iterator[tuple[Any, ...]]:
        sql = f"""SELECT time_s, {", ".join(columns)} FROM {table}
            WHERE run = ? AND channel = ? AND time_s >= ? AND time_s < ? ORDER BY time_s"""
        start_s, end_s = run.part(span)
        while start_s < end_s:
            yield from self._query(sql, run.number, channel, start_s, min(start_s + _PAGE_S, end_s))
            start_s += _PAGE_S

    def _slices(self, source: str, channel: str, span: Span, slice_s: float) -> Trend:
        sql = f"""SELECT avg(time_s), sum(mean * count) * 1.0 / sum(count), min(low), max(high)
            FROM ({source}) WHERE run = ? AND channel = ? AND time_s BETWEEN ? AND ?
            AND mean IS NOT NULL GROUP BY CAST(time_s / ? AS INT) ORDER BY 1"""
        rows = [
            (run.start_unix_s + time_s, *values)
            for run in self.runs_in(span)
            for time_s, *values in self._query(sql, run.number, channel, *run.part(span), slice_s)
        ]
        return Trend(slice_s, *([float(row[column]) for row in rows] for column in range(4)))

    def _events(self, rows: list[Any]) -> list[Event]:
        starts = {run.number: run.start_unix_s for run in self.runs}
        return [
            Event(starts[run] + onset_s, starts[run] + detected_s, *words)
            for run, onset_s, detected_s, *words in rows
            if run in starts
        ]

    def _query(self, sql: str, *parameters: object) -> list[Any]:
        return self._connection.execute(sql, parameters).fetchall()


def _quantity(name: str) -> Quantity:
    if name not in QUANTITIES:
        raise InputError(f"there is no quantity {name!r}; {suggestion(name, QUANTITIES)}")
    return QUANTITIES[name]
