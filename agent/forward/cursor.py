"""How far the store has been read, whatever happens to the store meanwhile.

Each channel has a position of its own, because one with a delay commits its rows later than the
others commit theirs. The store counts the rows that it has ever written. Those that are neither
behind a position nor ahead of it were taken by retention, and are lost.
"""

import logging
import sqlite3
import time
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import Struct

from agent.errors import AgentError, InputError
from agent.fields import TABLES
from agent.store.file import connect_read_only
from drivers.readings import Clock

EVENTS = "events"

_BEFORE_ALL = -1e18
_PAGE_ROWS = 200  # about 80 kB of JSON
_RUNS_REMEMBERED = 50
_SAME_START_S = 60.0
_RECOUNT_S = 5.0  # at the soonest
_RECOUNT_SHARE = 0.001  # of the time, since counting a long backlog is slow

log = logging.getLogger(__name__)


class Stream(NamedTuple):
    """The rows of one channel, or all events."""

    table: str
    channel: str = ""

    @property
    def name(self) -> str:
        return f"{self.table}/{self.channel}"


class Position(Struct):
    """The last row that has been handled."""

    run: int = 0
    key: float = _BEFORE_ALL  # its time_s, or an event's id
    passed: int = 0  # how many of the rows written were handled or lost
    written: int = 0


class Progress(Struct):
    """All that a cursor must remember across a restart."""

    positions: dict[str, Position] = {}
    runs: dict[int, str | float] = {}  # what identifies the latest runs of this database
    lost: int = 0


class Page(NamedTuple):
    stream: Stream
    rows: list[dict[str, Any]]


class StoreError(AgentError):
    """The store cannot be read now."""


class Cursor:
    """Reads new rows. With `events_only` and no saved progress, it starts at the latest event."""

    def __init__(
        self,
        path: Path,
        progress: Progress,
        *,
        events_only: bool = False,
        clock: Clock = time.monotonic,
    ) -> None:
        self.progress = progress
        self._path, self._events_only, self._clock = path, events_only, clock
        self._recount_due_s: dict[Stream, float] = {}

    @property
    def waiting(self) -> int:
        """As of the last read. Any thread may ask."""
        return sum(max(p.written - p.passed, 0) for p in list(self.progress.positions.values()))

    def is_behind(self, stream: Stream) -> bool:
        position = self.progress.positions[stream.name]
        return position.passed < position.written

    def read(self, rows: int, skipped: Collection[Stream] = ()) -> list[Page]:
        """The next rows of each stream, up to about the given total. With 0 it only counts them."""
        with self._snapshot() as store:
            if store is None:
                self.progress.positions.setdefault(Stream(EVENTS).name, Position())
                return []
            behind = [stream for stream in self._survey(store) if stream not in skipped]
            pages = []
            for stream in behind if rows else ():
                limit = min(max(rows // len(behind), 1), _PAGE_ROWS)
                if page := self._page(store, stream, limit):
                    pages.append(Page(stream, page))
                else:
                    self._note_loss(stream, self._recount(store, stream))
            return pages

    def advance(self, page: Page) -> None:
        position, last = self.progress.positions[page.stream.name], page.rows[-1]
        position.run = last["run"]
        position.key = last["id" if page.stream.table == EVENTS else "time_s"]
        position.passed += len(page.rows)

    @contextmanager
    def _snapshot(self) -> Iterator[sqlite3.Connection | None]:
        """Opened anew each time, since the file may have been replaced. None while it is empty."""
        try:
            if not self._path.exists():
                yield None
                return
            with closing(connect_read_only(self._path)) as store:
                store.text_factory = lambda text: text.decode(errors="replace")
                store.execute("BEGIN")
                yield store if store.execute("PRAGMA user_version").fetchone()[0] else None
        except (sqlite3.Error, OSError, InputError) as error:
            raise StoreError(f"the store cannot be read: {error}") from error

    def _survey(self, store: sqlite3.Connection) -> list[Stream]:
        """Bring the counts up to date, and give the streams that have rows waiting."""
        positions = self.progress.positions
        first_look, replaced = not positions, self._follow_runs(store)
        written = dict(store.execute("SELECT key, value FROM state WHERE key LIKE 'rows/%'"))
        if first_look and self._events_only:
            before_last = "SELECT run, id FROM events ORDER BY id DESC LIMIT 1 OFFSET 1"
            positions[Stream(EVENTS).name] = Position(*store.execute(before_last).fetchone() or ())
        behind = []
        for stream in self._streams(store):
            position = positions.setdefault(stream.name, Position())
            position.written = int(written.get(f"rows/{stream.name}", 0))
            due = self._clock() >= self._recount_due_s.get(stream, _BEFORE_ALL)
            if due or replaced or position.passed > position.written:
                missing = self._recount(store, stream)
                if not (first_look or replaced):
                    self._note_loss(stream, missing)
            if self.is_behind(stream):
                behind.append(stream)
        return behind

    def _streams(self, store: sqlite3.Connection) -> list[Stream]:
        channels = () if self._events_only else store.execute("SELECT name, role FROM channels")
        named = {Stream(TABLES[role], name) for name, role in channels if role in TABLES}
        return [Stream(EVENTS), *sorted(named)]

    def _follow_runs(self, store: sqlite3.Connection) -> bool:
        """True if this is another database, or a backup, whose run numbers mean other runs."""
        known = self.progress.runs
        has_uid = store.execute("SELECT 1 FROM pragma_table_info('runs') WHERE name = 'uid'")
        mark = "coalesce(uid, start_unix_s)" if has_uid.fetchall() else "start_unix_s"
        marks = f"SELECT run, {mark} FROM runs WHERE run >= ? AND {mark} NOTNULL ORDER BY run"
        present = dict(store.execute(marks, (min(known, default=0),)))
        shared = max((run for run in known if _same(known[run], present.get(run))), default=0)
        if replaced := shared < max(known, default=0):
            self._go_back(store, shared)
            present = dict(store.execute(marks, (0,)))
        self.progress.runs = dict(list(present.items())[-_RUNS_REMEMBERED:])
        return replaced

    def _go_back(self, store: sqlite3.Connection, shared_run: int) -> None:
        """To the end of the last run that both databases have."""
        lost = 0
        for name, position in self.progress.positions.items():
            kept = self._count(store, Stream(*name.split("/", 1)), shared_run)
            lost += max(position.written - position.passed - kept, 0)
            position.written = position.passed = 0
            if position.run > shared_run:
                position.run, position.key = shared_run + 1, _BEFORE_ALL
        self.progress.lost += lost
        if not self._events_only:
            log.warning("the database was replaced, with %d rows still unsent", lost)

    def _recount(self, store: sqlite3.Connection, stream: Stream) -> int:
        """Count the waiting rows in the store again. Returns how many have disappeared."""
        position, start_s = self.progress.positions[stream.name], self._clock()
        passed = position.written - self._count(store, stream)
        missing, position.passed = passed - position.passed, passed
        pause_s = max((self._clock() - start_s) / _RECOUNT_SHARE, _RECOUNT_S)
        self._recount_due_s[stream] = start_s + pause_s
        return missing

    def _note_loss(self, stream: Stream, rows: int) -> None:
        if rows > 0:
            self.progress.lost += rows
            if not self._events_only:
                name = stream.channel or EVENTS
                log.warning(
                    "%s: the store's retention took %d rows before they were sent", name, rows
                )

    def _count(self, store: sqlite3.Connection, stream: Stream, last_run: float = 1e18) -> int:
        ahead, values = self._ahead(stream)
        sql = f"SELECT count(*) {ahead} AND +run <= ?"
        return int(store.execute(sql, (*values, last_run)).fetchone()[0])

    def _page(self, store: sqlite3.Connection, stream: Stream, limit: int) -> list[dict[str, Any]]:
        ahead, values = self._ahead(stream)
        order = "id" if stream.table == EVENTS else "run, time_s"
        rows = store.execute(f"SELECT * {ahead} ORDER BY {order} LIMIT ?", (*values, limit))
        columns = [column[0] for column in rows.description]
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def _ahead(self, stream: Stream) -> tuple[str, tuple[object, ...]]:
        """SQL for the rows after a stream's position, and its parameters."""
        position = self.progress.positions[stream.name]
        if stream.table == EVENTS:  # with the run, since ids are used again after a lost commit
            return "FROM events WHERE (+run, id) > (?, ?)", (position.run, position.key)
        # The last condition avoids searching all later runs for a channel that was removed.
        sql = f"""FROM {stream.table} WHERE (run, time_s) > (?, ?) AND channel = ?
            AND run <= (SELECT max(run) FROM channels WHERE name = ?)"""
        return sql, (position.run, position.key, stream.channel, stream.channel)


def _same(mark: str | float, other: str | float | None) -> bool:
    """A run of format 1 has no uid, and is known by its start."""
    if isinstance(mark, float) and isinstance(other, float):
        return abs(mark - other) < _SAME_START_S
    return mark == other
