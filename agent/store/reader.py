"""Reads the store, also while the agent writes. A long read would make SQLite's WAL grow.

Times are Unix seconds, made from each run's start and its monotonic times. They always rise, even
if the wall clock jumped or was wrong. `rows` gives numbers as they were stored; whatever joins
them over time has them in one unit, which `labels` sees to.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from agent.control.messages import Trend
from agent.errors import AgentError, InputError
from agent.fields import Use, names_of
from agent.store.dating import in_sequence
from agent.store.file import connect_read_only, show_as_current_format
from agent.store.labels import Labels, during
from agent.store.quantities import QUANTITIES, Quantity
from agent.store.recorder import ChannelInfo, RunInfo
from agent.store.runs import Configuration
from agent.store.runs import Run as Run  # released here
from agent.store.runs import Span as Span
from agent.values import Event
from agent.wording import suggestion
from detectors.results import Floats
from drivers.recording import Chunk

MINUTE_S = 60.0

_PAGE_S, _PAGE_ROWS = 600.0, 5000  # the most that one read covers
_PAGE_WAVEFORMS = 30  # a row holds a step's samples
_MINUTES_PAGE_S = 6 * 3600.0
_INTERVAL_ROWS = 200  # enough to tell how often a channel is read
_RAW_TREND_S = 3 * 3600  # longer trends are drawn from the minute averages
_EVENTS = 'run, time_s, detected_s, channel, detector, kind, detail, "by"'


class Minute(NamedTuple):
    """Of the usable values in one minute of a run."""

    mean: float
    low: float
    high: float
    samples: int


def stale_after_s(interval_s: float) -> float:
    """As in the loop: three missed polls, and the time that an answer may take."""
    return 3 * interval_s + 0.5


class StoreReader:
    def __init__(self, path: Path, *, copied: bool = False) -> None:
        """With `copied`, nothing is written beside the file either."""
        if not path.is_file():
            raise InputError(f"there is no database at {path}; has the agent run yet?")
        self.path, self._connection = path, connect_read_only(path, copied=copied)
        show_as_current_format(self._connection)
        self.labels = Labels(self._query)
        rows = self._query(
            """SELECT run, start_unix_s, duration_s, step_s, coalesce(first_s, 0.0) FROM runs
            WHERE start_unix_s IS NOT NULL ORDER BY run"""
        )
        runs = [Run(*row) for row in rows]
        placed = in_sequence(
            [r.first_unix_s for r in runs], [r.duration_s - r.first_s for r in runs]
        )
        self.runs = [  # the oldest first
            run._replace(start_unix_s=unix_s - run.first_s, moved_s=unix_s - run.first_unix_s)
            for run, unix_s in zip(runs, placed, strict=True)
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    @property
    def span(self) -> Span:
        """All that is stored. There must be a run."""
        return Span(self.runs[0].first_unix_s, self.runs[-1].end_unix_s)

    def runs_in(self, span: Span) -> list[Run]:
        start, end = (
            bisect.bisect(self.runs, unix_s, key=lambda run: run.first_unix_s)
            for unix_s in (span.start_unix_s - _PAGE_S, span.end_unix_s + 1)
        )
        near = self.runs[max(start - 1, 0) : end]
        return [run for run in near if run.part(span)[0] <= run.part(span)[1]]

    def run_at(self, unix_s: float) -> Run:
        """The last that had begun, or else the first. There must be a run."""
        begun = bisect.bisect(self.runs, unix_s, key=lambda run: run.first_unix_s)
        return self.runs[max(begun - 1, 0)]

    def info(self, run: Run) -> RunInfo:
        """Its fields are empty for a run of a version that did not keep them."""
        sql = "SELECT name, version, config, build FROM runs WHERE run = ?"
        return RunInfo(*(cell or "" for cell in self._query(sql, run.number)[0]))

    def configurations(
        self, run: Run, from_s: float = 0.0, to_s: float = math.inf
    ) -> list[Configuration]:
        """Those that held in that part of a run. Format 2 kept only its last, and format 1 none."""
        sql = "SELECT time_s, config FROM configurations WHERE run = ? ORDER BY time_s"
        if not (rows := self._query(sql, run.number)) and (text := self.info(run).config):
            sql = "SELECT coalesce(max(time_s), 0.0), ? FROM events WHERE run = ? AND kind = ?"
            rows = self._query(sql, text, run.number, "reload")
        return [Configuration(*row) for row in during(rows, from_s, to_s)]

    def channels(self, span: Span) -> list[ChannelInfo]:
        """Those that were configured at any time in the span, each as it last was then."""
        found = (c for run in self.runs_in(span) for c in self.run_channels(run, *run.part(span)))
        return list({channel.name: channel for channel in found}.values())

    def run_channels(
        self, run: Run, from_s: float = 0.0, to_s: float = math.inf
    ) -> list[ChannelInfo]:
        """Like `channels`, for a part of one run."""
        return self.labels.channels(run.number, from_s, to_s)

    def descriptions(self, channel: str, span: Span) -> list[ChannelInfo]:
        """All that a channel was configured as in the span, in order, without repeats."""
        parts = (self.labels.during(r.number, channel, *r.part(span)) for r in self.runs_in(span))
        return [info for info, _ in itertools.groupby(i for part in parts for _, i in part)]

    def described(self, channel: str, unix_s: float) -> ChannelInfo:
        """As it was last configured by then. A name that is no channel's has no role or unit."""
        run = self.run_at(unix_s) if self.runs else Run(0, 0.0, 0.0, 0.0)
        return self.labels.latest(channel, run.number, unix_s - run.start_unix_s)

    def rows(
        self, table: str, channel: str, columns: Sequence[str], span: Span
    ) -> Iterator[tuple[Any, ...]]:
        """Each row's time, then its columns. `table` and `columns` are SQL, never users' text."""
        for run in self.runs_in(span):
            for time_s, *values in self.run_rows(run, table, channel, columns, *run.part(span)):
                yield run.start_unix_s + time_s, *values

    def run_rows(
        self, run: Run, table: str, channel: str, columns: Sequence[str], from_s: float, to_s: float
    ) -> Iterator[tuple[Any, ...]]:
        """Like `rows`, but in seconds since the run began, which are more precise."""
        limit = _PAGE_WAVEFORMS if table == "waveforms" else _PAGE_ROWS
        sql = f"""SELECT {", ".join(["time_s", *columns])} FROM {table} WHERE run = ?
            AND channel = ? AND time_s >= ? AND time_s < ? ORDER BY time_s LIMIT {limit}"""
        from_s = self._next_s(run, table, from_s)
        while from_s < to_s:
            until_s = min(from_s + _PAGE_S, to_s)
            rows = self._query(sql, run.number, channel, from_s, until_s)
            if self._next_s(run, table) > from_s:
                raise AgentError("old rows aged out while they were being read; try again")
            after_s = math.nextafter(rows[-1][0], math.inf) if len(rows) == limit else until_s
            from_s = self._next_s(run, table, after_s)
            yield from rows

    def raw_from_s(self, run: Run, table: str) -> float:
        """The whole minute of a run from which raw rows are left. 0 if nothing has aged out."""
        table = "estimates" if table == "readings" else table
        name, quantity = next((n, q) for n, q in QUANTITIES.items() if q.table == table)
        minute_s = min(self._next_s(run, table), self.averaged_s(run)) // MINUTE_S * MINUTE_S
        minutes = "FROM minutes WHERE run = ?1 AND quantity = ?3"
        ((earlier, averaged, kept),) = self._query(
            f"""SELECT EXISTS (SELECT 1 {minutes} AND time_s < ?2),
                (SELECT total(count) {minutes} AND time_s = ?2),
                (SELECT count({quantity.sql}) FROM {table} WHERE run = ?1 AND time_s < ?2 + 60)""",
            *(run.number, minute_s, name),
        )
        return minute_s + MINUTE_S if averaged > kept else minute_s if earlier else 0.0

    def total_before(self, run: Run, channel: str) -> float:
        """The last total that an earlier run stored of a line; 0 if none did."""
        earlier = """run = (SELECT run FROM channels JOIN runs USING (run) WHERE channels.name = ?1
            AND run < ?2 AND start_unix_s NOTNULL ORDER BY run DESC LIMIT 1)"""
        last = f"channel = ?1 AND {earlier} ORDER BY time_s DESC LIMIT 1"
        sql = f"""SELECT coalesce((SELECT total_kg FROM estimates WHERE {last}),
            (SELECT high FROM minutes WHERE quantity = 'total_kg' AND {last}), 0)"""
        return float(self._query(sql, channel, run.number)[0][0])

    def averaged_s(self, run: Run) -> float:
        """How far into a run there are minute averages."""
        return float(self._query("SELECT averaged_s FROM runs WHERE run = ?", run.number)[0][0])

    def minutes(
        self, run: Run, channel: str, from_s: float, to_s: float, shown: ChannelInfo | None = None
    ) -> Iterator[tuple[float, dict[str, Minute]]]:
        """The minutes whose middle is in that part of a run: the middle, and each quantity.

        With `shown`, they are in its units.
        """
        factor = self.labels.minutes_factor(run.number, shown) if shown else "1"
        sql = f"""SELECT time_s, quantity, mean * k, low * k, high * k, count
            FROM (SELECT *, {factor} AS k FROM minutes WHERE run = ? AND channel = ?
            AND time_s >= ? AND time_s < ?) WHERE k NOTNULL ORDER BY time_s"""
        if to_s >= run.duration_s:  # the last minute is a short one
            to_s = max(to_s, run.duration_s + MINUTE_S / 2)
        for page in _pages(from_s - MINUTE_S / 2, to_s - MINUTE_S / 2, _MINUTES_PAGE_S):
            rows = self._query(sql, run.number, channel, *page)
            for start_s, own in itertools.groupby(rows, lambda row: row[0]):
                middle_s = (start_s + min(start_s + MINUTE_S, run.duration_s)) / 2
                yield max(middle_s, from_s), {row[1]: Minute(*row[2:]) for row in own}

    def detectors(self, span: Span) -> list[str]:
        """Those that have scores then, as CHANNEL/DETECTOR."""
        sql = "SELECT DISTINCT channel FROM {} WHERE run = ? AND time_s >= ? AND time_s < ?"
        names: set[str] = set()
        for run in self.runs_in(span):
            from_s, to_s = run.part(span)
            recent_s = max(from_s, min(self.averaged_s(run), to_s) - _MINUTES_PAGE_S)
            for table, first_s in (("minutes", from_s - MINUTE_S / 2), ("scores", recent_s)):
                for page in _pages(first_s, to_s, _MINUTES_PAGE_S):
                    names.update(
                        row[0] for row in self._query(sql.format(table), run.number, *page)
                    )
        return sorted(name for name in names if "/" in name)

    def events(self, span: Span) -> Iterator[Event]:
        """In the order in which they were declared, with notes about that time from later."""
        ids = "SELECT min(id), max(id) + 1 FROM events WHERE run = ?"
        sql = f"""SELECT {_EVENTS} FROM events WHERE +run = ? AND detected_s BETWEEN ? AND ?
            AND id >= ? AND id < ? ORDER BY id"""
        for run in self.runs_in(span):
            ((first, end),) = self._query(ids, run.number)
            for page in _pages(first or 0, end or 0, _PAGE_ROWS):
                yield from self._events(self._query(sql, run.number, *run.part(span), *page))
        yield from (note for note in self.notes(span) if note.detected_s > span.end_unix_s)

    def notes(self, span: Span) -> list[Event]:
        """Those about that time, whenever they were written, in its order."""
        start, end = (bisect.bisect_left(self._notes, s, key=lambda n: n.time_s) for s in span)
        return self._notes[start:end]

    def events_of(self, kinds: Sequence[str]) -> list[Event]:
        """All that are of those kinds, in the order in which they were declared."""
        places = ", ".join("?" * len(kinds))
        sql = f"SELECT {_EVENTS} FROM events WHERE kind IN ({places}) ORDER BY id"
        return self._events(self._query(sql, *kinds))

    def latest_events(self, limit: int, until_unix_s: float = math.inf) -> list[Event]:
        """The newest first."""
        if not (runs := [run for run in self.runs if run.first_unix_s <= until_unix_s]):
            return []
        sql = f"""SELECT {_EVENTS} FROM events WHERE (+run, detected_s) <= (?, ?)
            ORDER BY id DESC LIMIT ?"""
        until_s = until_unix_s - runs[-1].start_unix_s + 1e-3
        return self._events(self._query(sql, runs[-1].number, until_s, limit))

    def trend(
        self, channel: str, name: str, span: Span, points: int, at_unix_s: float | None = None
    ) -> Trend:
        """Thinned to slices, each with its extremes, so that short peaks survive.

        It is in the unit that held at `at_unix_s`, or else at the span's end.
        """
        quantity, seconds = _quantity(name), span.end_unix_s - span.start_unix_s
        shown = self.described(channel, span.end_unix_s if at_unix_s is None else at_unix_s)
        raw = f"""SELECT time_s, {quantity.sql} AS mean, {quantity.sql} AS low, {quantity.sql} AS
            high, 1 AS count, run, channel, {{}} AS k FROM {quantity.table}"""
        if seconds <= _RAW_TREND_S or not quantity.averaged:
            trend = self._slices(raw, shown, name, span, seconds / points)
            if trend.times_s or not quantity.averaged:
                return trend
        minutes = f"""SELECT time_s + 30 AS time_s, mean, low, high, count, run, channel, {{}} AS k
            FROM minutes WHERE quantity = '{name}'"""
        return self._slices(minutes, shown, name, span, max(seconds / points, 60))

    def value_names(self, span: Span) -> list[str]:
        """What `table` takes: every CHANNEL.QUANTITY that the live loop also offers."""
        channels = self.channels(span)
        return [f"{c.name}.{name}" for c in channels for name in names_of(c.role, Use.WATCHED)]

    def table(self, names: Sequence[str], span: Span) -> Chunk:
        """A row a step, as the live loop saw the values; NaN where they were not usable."""
        known = self.value_names(span)
        for name in (name for name in names if name not in known):
            raise InputError(f"the store has no {name!r} in that time; {suggestion(name, known)}")
        rows = itertools.chain.from_iterable(
            (
                (run.start_unix_s + time_s, *values)
                for time_s, *values in self.steps(run, names, span)
            )
            for run in self.runs_in(span)
        )
        table: Floats = np.fromiter(rows, np.dtype((float, 1 + len(names))))
        return Chunk(table[:, 0] - table[:1, 0], table[:, 1:], 1.0)

    def steps(
        self, run: Run, names: Sequence[str], span: Span, shown: Sequence[ChannelInfo] = ()
    ) -> Iterator[tuple[Any, ...]]:
        """One run of that table as a stream, in the run's own times; None where not usable.

        `shown` has the units of each name. By default they are those at the span's end.
        """
        shown = shown or [self.described(n.rpartition(".")[0], span.end_unix_s) for n in names]
        start_s, end_s = run.part(span)
        first, last = max(start_s / run.step_s, 1), min(end_s, run.duration_s) / run.step_s
        numbers = range(math.ceil(first), math.floor(last + 1e-6) + 1)
        pairs = zip(shown, (name.rpartition(".")[2] for name in names), strict=True)
        columns = (self._at_steps(run, channel, name, numbers) for channel, name in pairs)
        return zip((number * run.step_s for number in numbers), *columns, strict=True)

    @functools.cached_property
    def _notes(self) -> list[Event]:
        return sorted(self.events_of(["note"]), key=lambda note: note.time_s)

    @functools.cached_property
    def _starts_unix_s(self) -> dict[int, float]:
        return {run.number: run.start_unix_s for run in self.runs}

    def _at_steps(
        self, run: Run, channel: ChannelInfo, name: str, numbers: range
    ) -> Iterator[float | None]:
        table, sql, _ = _quantity(name)
        sql = self.labels.converted(run.number, channel, name, sql)
        part_s = numbers.start * run.step_s - _PAGE_S, numbers.stop * run.step_s
        rows = self.run_rows(run, table, channel.name, [sql], *part_s)
        head = list(itertools.islice(rows, _INTERVAL_ROWS))
        intervals_s = np.diff([row[0] for row in head]) if len(head) > 1 else run.step_s
        stale_s = stale_after_s(float(np.median(intervals_s)))
        rows = itertools.chain(head, rows, [(math.inf, None)])
        latest, coming = (-math.inf, None), next(rows)
        for number in numbers:
            while coming[0] < number * run.step_s + 1e-6:
                latest, coming = coming, next(rows)
            yield latest[1] if number * run.step_s - latest[0] <= stale_s else None

    def _next_s(self, run: Run, table: str, from_s: float = -math.inf) -> float:
        """The time of a table's first row from then on, in any channel."""
        sql = f"SELECT time_s FROM {table} WHERE run = ? AND time_s >= ? ORDER BY time_s LIMIT 1"
        return float(min(self._query(sql, run.number, from_s), default=[math.inf])[0])

    def _slices(
        self, source: str, channel: ChannelInfo, name: str, span: Span, slice_s: float
    ) -> Trend:
        sql = f"""SELECT avg(time_s), sum(k * mean * count) * 1.0 / sum(count), min(k * low),
            max(k * high) FROM ({source}) WHERE run = ? AND channel = ? AND time_s BETWEEN ? AND ?
            AND k * mean IS NOT NULL GROUP BY CAST(time_s / ? AS INT) ORDER BY 1"""
        rows = [
            (run.start_unix_s + time_s, *values)
            for run in self.runs_in(span)
            for time_s, *values in self._query(
                sql.format(self.labels.factor(run.number, channel, name)),
                *(run.number, channel.name, *run.part(span), slice_s),
            )
        ]
        return Trend(slice_s, *([float(row[column]) for row in rows] for column in range(4)))

    def _events(self, rows: list[Any]) -> list[Event]:
        starts = self._starts_unix_s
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


def _pages(start: float, end: float, size: float) -> Iterator[tuple[float, float]]:
    while start < end:
        yield start, min(start + size, end)
        start += size
