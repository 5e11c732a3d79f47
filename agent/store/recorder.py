"""Writes one run into the database. It waits for the disk, so the loop never calls it."""

import os
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, cast

import msgspec
from sqlite_utils import Database

from agent.fields import TABLES
from agent.loop.step import COLUMNS, Row
from agent.store.file import BUSY_TIMEOUT_S
from agent.store.schema import migrations
from agent.values import Event

_EVENT_COLUMNS = ("time_s", "detected_s", "detector", "kind", "detail", "by")
_FORWARDED = (*TABLES.values(), "events")


class ChannelInfo(NamedTuple):
    name: str
    role: str  # scale, pressure, signal or som
    unit: str
    twin: bool = False  # an earlier line reads the same scale
    input: str = ""  # the signal that gives a scale's speed, or a pressure channel's load


class RunInfo(NamedTuple):
    """What the run is. After a reload, the latest is kept."""

    name: str  # of the rig
    version: str
    config: str  # TOML, without secrets


@dataclass
class Batch:
    """What happened up to `time_s`, when the wall clock said `unix_s`."""

    time_s: float
    unix_s: float
    rows: list[Row] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    state: Mapping[str, Any] = field(default_factory=dict)


class Recorder:
    """Creates or migrates the database, and begins a new run in it."""

    def __init__(self, path: Path, step_s: float, channels: Sequence[ChannelInfo]) -> None:
        self._state: dict[str, str] = {}  # as it is on the disk
        self.db = Database(sqlite3.connect(path, timeout=BUSY_TIMEOUT_S), execute_plugins=False)
        try:
            self._prepare()
            with self.db.atomic():
                uid = os.urandom(8).hex()  # numbers repeat once a database is replaced
                run = {"duration_s": 0.0, "step_s": step_s, "averaged_s": 0.0, "uid": uid}
                self.run = cast(int, self.db.table("runs").insert(run).last_pk)
                self.describe(channels)
        except BaseException:
            self.close()
            raise

    def describe(self, channels: Sequence[ChannelInfo], info: RunInfo | None = None) -> None:
        """Channels that were described earlier stay, since the run has their rows."""
        with self.db.atomic():
            rows = ({"run": self.run, **channel._asdict()} for channel in channels)
            self.db.table("channels").upsert_all(rows, pk=("run", "name"))
            if info:
                self.db.table("runs").update(self.run, info._asdict())

    def write(self, batches: Sequence[Batch]) -> None:
        """All or nothing, so that the saved totals always match the rows."""
        tables: defaultdict[str, list[tuple[Any, ...]]] = defaultdict(list)
        for batch in batches:
            start_unix_s = batch.unix_s - batch.time_s
            events = (
                Row("events", event.channel, tuple(getattr(event, c) for c in _EVENT_COLUMNS))
                for event in batch.events
            )
            for table, channel, values in (*batch.rows, *events):
                tables[table].append((self.run, start_unix_s + values[0], channel, *values))
        written = Counter(
            f"rows/{table}/{'' if table == 'events' else row[2]}"
            for table in _FORWARDED
            for row in tables.get(table, ())
        )
        last = batches[-1]
        state = {key: msgspec.json.encode(value).decode() for key, value in last.state.items()}
        changed = [(key, text) for key, text in state.items() if text != self._state.get(key)]
        with self.db.atomic():
            for table, rows in tables.items():
                self._insert(table, rows)
            self.db.conn.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", changed)
            # The forwarder tells from these how many rows retention took before they were sent.
            self.db.conn.executemany(
                "INSERT INTO state VALUES (?1, ?2) "
                "ON CONFLICT (key) DO UPDATE SET value = value + ?2",
                written.items(),
            )
            # Date the run by the latest wall time, in case the clock was set after the run began.
            self.db.execute(
                "UPDATE runs SET start_unix_s = ?, duration_s = ? WHERE run = ?",
                (last.unix_s - last.time_s, last.time_s, self.run),
            )
        self._state |= state

    def close(self) -> None:
        self.db.close()

    def _prepare(self) -> None:
        if not self.db.table_names():  # these two are fixed once there is a table
            self.db.execute("PRAGMA page_size = 1024")  # each commit rewrites whole pages
            self.db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        self.db.enable_wal()
        self.db.execute("PRAGMA synchronous = FULL")  # the power gets pulled
        self.db.execute("PRAGMA journal_size_limit = 1500000")
        self.db.execute("PRAGMA cache_size = -500")  # KiB; writes go to the end of each table
        migrations.apply(self.db)

    def _insert(self, table: str, rows: list[tuple[Any, ...]]) -> None:
        columns = ("run", "unix_s", "channel", *COLUMNS.get(table, _EVENT_COLUMNS))
        names, places = ", ".join(f'"{c}"' for c in columns), ", ".join("?" * len(columns))
        whole = (row + (None,) * (len(columns) - len(row)) for row in rows)
        self.db.conn.executemany(
            f"INSERT OR REPLACE INTO {table} ({names}) VALUES ({places})", whole
        )
