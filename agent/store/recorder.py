"""Writes one run into the database. It waits for the disk, so the loop never calls it."""

import math
import os
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, cast

import msgspec
from sqlite_utils import Database

from agent.fields import TABLES
from agent.loop.step import COLUMNS, Row
from agent.store import steps
from agent.store.dating import RunDate
from agent.store.file import BUSY_TIMEOUT_S
from agent.store.recordings import Recordings
from agent.store.schema import migrations
from agent.values import Event
from agent.wording import duration

_EVENT_COLUMNS = ("time_s", "detected_s", "detector", "kind", "detail", "by")
_COLUMNS = COLUMNS | steps.COLUMNS | {"events": _EVENT_COLUMNS}
_FORWARDED = (*TABLES.values(), "events")


class ChannelInfo(NamedTuple):
    name: str
    role: str  # scale, pressure, signal or som
    unit: str
    twin: bool = False  # an earlier line reads the same scale
    input: str = ""  # the signal that gives a scale's speed, or a pressure channel's load
    fuel: bool = True  # False for a line that feeds something else, such as limestone
    bed: str = ""  # that this pressure tap belongs to
    scaling: str = ""  # differs when the same raw number gives another value; empty if unknown
    input_unit: str = ""  # the recorder takes it from that signal


class RunInfo(NamedTuple):
    """What the run is. `runs` has the latest, and `configurations` every text."""

    name: str  # of the rig
    version: str
    config: str  # TOML, without secrets
    build: str = ""


class Files(NamedTuple):
    """What the paths in a configuration's text led to, by section."""

    devices: Mapping[str, str]
    models: Mapping[str, tuple[str, str, str]]  # path, digest and its file's stamp


class Description(NamedTuple):
    """What a start or a reload has made of the rig, for the steps from `time_s` on."""

    channels: Sequence[ChannelInfo]
    info: RunInfo | None = None
    time_s: float = 0.0
    files: Files | None = None


@dataclass
class Batch:
    """What happened up to `time_s`, when the wall clock said `unix_s`."""

    time_s: float
    unix_s: float
    rows: list[Row] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    state: Mapping[str, Any] = field(default_factory=dict)  # a value of None deletes its key
    descriptions: list[Description] = field(default_factory=list)  # they precede all its rows
    lost_until_s: float | None = None  # if the rows of the batches before it were dropped


class Recorder:
    """Creates or migrates the database, and begins a new run in it.

    To write a stored run again, give its `number`, and the `start_unix_s` that it is to keep
    whatever the batches' clocks say. `first_s` is where its rows begin, if not at its start.
    """

    def __init__(
        self,
        path: Path,
        step_s: float,
        channels: Sequence[ChannelInfo],
        *,
        number: int | None = None,
        start_unix_s: float | None = None,
        first_s: float = 0.0,
    ) -> None:
        self.uid = os.urandom(8).hex()  # numbers repeat once a database is replaced
        self._state: dict[str, str] = {}  # as it is on the disk
        self._start_unix_s, self._date = start_unix_s, RunDate()
        self._written_s = first_s
        self._redescribed: set[str] = set()  # channels
        self.db = Database(sqlite3.connect(path, timeout=BUSY_TIMEOUT_S), execute_plugins=False)
        try:
            self._prepare()
            self._recordings = Recordings(self.db)
            with self.db.atomic():
                run = {"run": number, "uid": self.uid, "step_s": step_s, "first_s": first_s}
                run |= {"duration_s": first_s, "averaged_s": first_s // 60 * 60}
                self.run = cast(int, self.db.table("runs").insert(run).last_rowid)
                self.describe(channels)
        except BaseException:
            self.close()
            raise

    def describe(
        self,
        channels: Sequence[ChannelInfo],
        info: RunInfo | None = None,
        time_s: float = 0.0,
        files: Files | None = None,
    ) -> None:
        """For the rows that are written from now on. Earlier ones keep their description."""
        units = {channel.name: channel.unit for channel in channels}
        with self.db.atomic():
            for channel in channels:
                self._describe(channel._replace(input_unit=units.get(channel.input, "")), time_s)
            if info:
                self.db.table("runs").update(self.run, info._asdict())
            if info and info.config:
                sql = "INSERT OR REPLACE INTO configurations VALUES (?, ?, ?, ?)"
                paths = files and steps.as_json(files._asdict()).decode()
                self.db.execute(sql, (self.run, time_s, info.config, paths))

    def write(self, batches: Sequence[Batch]) -> None:
        """All or nothing, so that the saved totals always match the rows."""
        last = batches[-1]
        state = {key: msgspec.json.encode(value).decode() for key, value in last.state.items()}
        changed = [(key, text) for key, text in state.items() if text != self._state.get(key)]
        written_s = self._written_s
        with self.db.atomic():
            for batch in batches:
                for description in batch.descriptions:
                    self.describe(*description)
                self._write_rows(batch, _losses(batch, written_s))
                written_s = batch.time_s
                by_clock_unix_s = self._date.start_unix_s(batch.time_s, batch.unix_s)
            self.db.conn.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", changed)
            if any(text == "null" for _, text in changed):
                self.db.execute("DELETE FROM state WHERE value = 'null'")
            start_unix_s = by_clock_unix_s if self._start_unix_s is None else self._start_unix_s
            self.db.execute(
                "UPDATE runs SET start_unix_s = ?, duration_s = ? WHERE run = ?",
                (start_unix_s, last.time_s, self.run),
            )
        self._state |= state
        self._written_s = written_s

    def lacks(self, events: Iterable[Event], uids: Sequence[str]) -> list[Event]:
        """Those that this file has in none of these runs."""
        sql = f"""SELECT time_s, kind, detail FROM events
            WHERE run IN (SELECT run FROM runs WHERE uid IN ({", ".join("?" * len(uids))}))
            AND "by" != ''"""
        stored = set(self.db.execute(sql, uids))
        return [e for e in events if (e.time_s, e.kind, e.detail) not in stored]

    def checkpoint(self) -> None:
        """Copy the log into the file itself, as far as readers allow."""
        self.db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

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

    def _describe(self, channel: ChannelInfo, time_s: float) -> None:
        own, names = (self.run, channel.name), ", ".join(ChannelInfo._fields)
        latest = f"SELECT {names} FROM channels WHERE run = ? AND name = ? ORDER BY rowid DESC"
        since_s = None
        if before := self.db.execute(latest, own).fetchone():
            if before == channel:
                return
            # A step that was late has taken readings from after its own time.
            old = f"SELECT max(time_s) FROM {TABLES[before[1]]} WHERE run = ? AND channel = ?"
            (last_s,) = self.db.execute(f"{old} AND time_s >= ?", (*own, time_s)).fetchone()
            since_s = time_s if last_s is None else math.nextafter(last_s, math.inf)
            self._redescribed.add(channel.name)
        self.db.table("channels").insert({"run": self.run, "time_s": since_s, **channel._asdict()})

    def _write_rows(self, batch: Batch, losses: list[Event]) -> None:
        start_unix_s = batch.unix_s - batch.time_s
        events = (
            Row("events", event.channel, tuple(getattr(event, c) for c in _EVENT_COLUMNS))
            for event in (*batch.events, *losses)
        )
        tables: defaultdict[str, list[tuple[Any, ...]]] = defaultdict(list)
        for table, channel, values in (*events, *batch.rows):
            tables[table].append((self.run, start_unix_s + values[0], channel, *values))
        if any(event.kind.startswith("period_") for event in batch.events):
            self._recordings.forget()
        for table, rows in tables.items():
            self._insert(table, rows)
            if table in _FORWARDED:
                self._count(table, rows)
            if table in TABLES.values() and self._redescribed:
                self._take_in(rows)

    def _insert(self, table: str, rows: list[tuple[Any, ...]]) -> None:
        columns = ("run", "unix_s", "channel", *_COLUMNS[table])
        if table in steps.COLUMNS:  # they have no label, and a step has no channel
            first = 3 if table == "steps" else 2
            columns, rows = ("run", *columns[first:]), [(self.run, *row[first:]) for row in rows]
        elif table == "waveforms":
            columns += ("recorded",)
            rows = [(*row, self._recordings.cover(self.run, *row[3:5])) for row in rows]
        names, places = ", ".join(f'"{c}"' for c in columns), ", ".join("?" * len(columns))
        whole = (row + (None,) * (len(columns) - len(row)) for row in rows)
        self.db.conn.executemany(
            f"INSERT OR REPLACE INTO {table} ({names}) VALUES ({places})", whole
        )

    def _count(self, table: str, rows: list[tuple[Any, ...]]) -> None:
        """The forwarder tells from these how many rows retention took before they were sent."""
        written = Counter(f"rows/{table}/{'' if table == 'events' else row[2]}" for row in rows)
        self.db.conn.executemany(
            "INSERT INTO state VALUES (?1, ?2) ON CONFLICT (key) DO UPDATE SET value = value + ?2",
            written.items(),
        )

    def _take_in(self, rows: list[tuple[Any, ...]]) -> None:
        """The first readings after a reload were polled before its step, and are its own too."""
        firsts_s = {row[2]: row[3] for row in reversed(rows) if row[2] in self._redescribed}
        self.db.conn.executemany(
            """UPDATE channels SET time_s = ?3 WHERE time_s > ?3 AND rowid =
                (SELECT max(rowid) FROM channels WHERE run = ?1 AND name = ?2)""",
            [(self.run, *first) for first in firsts_s.items()],
        )


def _losses(batch: Batch, written_s: float) -> list[Event]:
    if (until_s := batch.lost_until_s) is None:
        return []
    detail = f"the rows of {duration(until_s - written_s)} are lost, as the disk did not take them"
    return [Event(written_s, until_s, "", "", steps.ROWS_LOST, detail)]
