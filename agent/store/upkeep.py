"""Minute averages, and retention by age and by size.

Age is the time that the agent has run since, so no jump of the wall clock can wipe history.
"""

import math
from contextlib import closing

from sqlite_utils import Database

from agent.fields import TABLES
from agent.store.quantities import QUANTITIES, has_own_unit
from agent.store.settings import StoreConfig

# The rows that can be deleted, as SQL.
_SAMPLES = ("readings", *TABLES.values(), "scores", "steps", "arrivals")
_RAW = (*(f"{table} WHERE true" for table in _SAMPLES), "waveforms WHERE recorded = 0")
_RECORDED, _MINUTES = "waveforms WHERE recorded = 1", "minutes WHERE true"
# Without its newest event SQLite would use ids again, and receivers take those for repeats.
_EVENTS = "events WHERE id < (SELECT max(id) FROM events)"
# A minute is in the unit that held at its start, so it leaves out what follows a reload in it.
_AS_AT_ITS_START = """AND NOT EXISTS (SELECT 1 FROM channels AS c
    WHERE (c.run, c.name) = (own.run, channel) AND c.time_s > minute AND c.time_s <= own.time_s)"""
_MINUTE_S = 60
_SETTLED_S = 30  # a delayed estimate has come by then
_SLICE_S = 600  # deleted at a time, so that no commit waits long behind it
_SLICES_A_PASS = 12
_RAW_KEPT_S = 3600  # when space is short, the latest raw hour is deleted only after the averages
_FILLED = 0.9  # of the size cap; the rest is for the write-ahead log and the next commits
_LOG_MB = 2.0
_DAY_S = 86400

Place = tuple[int, float]  # a run, and a time in it


def average_minutes(db: Database, live_run: int | None) -> None:
    """Average what is not averaged yet: whole minutes of the live run, and all of any other."""
    runs = (
        "SELECT run, start_unix_s, averaged_s, duration_s FROM runs WHERE averaged_s <= duration_s"
    )
    for run, start_unix_s, from_s, duration_s in db.execute(runs).fetchall():
        margin_s = -_SETTLED_S if run == live_run else _MINUTE_S
        until_s = math.floor((duration_s + margin_s) / _MINUTE_S) * _MINUTE_S
        if until_s <= from_s:
            continue
        reloaded = db.table("channels").count_where("run = ? AND time_s NOTNULL", [run])
        with db.atomic():
            for name, (table, sql, averaged) in QUANTITIES.items():
                if averaged:
                    one_unit = _AS_AT_ITS_START if reloaded and has_own_unit(name) else ""
                    db.execute(
                        f"""INSERT OR REPLACE INTO minutes
                            (run, time_s, unix_s, channel, quantity, mean, low, high, count)
                        SELECT run, minute, ? + minute, channel, ?, avg(x), min(x), max(x), count(x)
                        FROM (SELECT run, channel, time_s, CAST(time_s / 60 AS INT) * 60 AS minute,
                            {sql} AS x FROM {table} WHERE run = ? AND time_s >= ? AND time_s < ?)
                        AS own WHERE x IS NOT NULL {one_unit} GROUP BY minute, channel""",
                        (start_unix_s, name, run, from_s, until_s),
                    )
            db.table("runs").update(run, {"averaged_s": until_s})


def trim_by_age(db: Database, limits: StoreConfig) -> None:
    raw, kept = (
        _place_before(db, days * _DAY_S) for days in (limits.raw_days, limits.minutes_days)
    )
    with db.atomic():
        for rows in (*_RAW, _RECORDED, _MINUTES, _EVENTS):
            for _ in range(_SLICES_A_PASS):
                if not _delete_slice(db, (rows,), raw if rows in _RAW else kept):
                    break


def trim_waveforms(db: Database, limits: StoreConfig) -> None:
    """Captured and recorded ones each keep to their own cap. The oldest go first."""
    for recorded in (False, True):
        own = f"FROM waveforms WHERE recorded = {recorded:d}"
        (excess,) = db.execute(f"SELECT total(length(samples)) {own}").fetchone()
        excess -= limits.waveform_cap_mb(recorded=recorded) * 1e6
        oldest = []
        with closing(
            db.execute(f"SELECT rowid, length(samples) {own} ORDER BY run, time_s")
        ) as rows:
            for rowid, size in rows:
                if excess <= 0:
                    break
                oldest.append((rowid,))
                excess -= size
        with db.atomic():
            db.conn.executemany("DELETE FROM waveforms WHERE rowid = ?", oldest)


def trim_by_size(db: Database, limits: StoreConfig) -> None:
    """Raw rows go first, then recordings, averages, the last raw hour, and events last of all."""

    def pragma(name: str) -> int:
        return int(db.execute(f"PRAGMA {name}").fetchone()[0])

    allowed = usable_mb(limits) * 1e6 / pragma("page_size")
    if pragma("page_count") <= allowed:
        return
    hour_ago, now = _place_before(db, _RAW_KEPT_S), _place_before(db, 2 * _MINUTE_S)
    order = [(_RAW, hour_ago), ((_RECORDED,), now), ((_MINUTES,), now)]
    order += [(_RAW, now), ((_EVENTS,), now)]
    with db.atomic():
        for _ in range(_SLICES_A_PASS):
            if pragma("page_count") - pragma("freelist_count") <= allowed:
                break
            any(_delete_slice(db, sources, before) for sources, before in order)
    # Free pages are used again, so the file needs shrinking only after the cap was lowered.
    if (excess := pragma("page_count") - allowed / _FILLED) > 0:
        db.conn.executescript(f"PRAGMA incremental_vacuum({min(math.ceil(excess), 20_000)})")


def usable_mb(limits: StoreConfig) -> float:
    """What the rows may fill."""
    return _FILLED * limits.max_mb - _LOG_MB


def _place_before(db: Database, seconds: float) -> Place:
    """The run, and the time in it, that lie so much running time before now."""
    runs = "SELECT run, coalesce(first_s, 0), duration_s FROM runs ORDER BY run DESC"
    for run, first_s, duration_s in db.execute(runs).fetchall():
        if duration_s - first_s >= seconds:
            return run, duration_s - seconds
        seconds -= duration_s - first_s
    return 0, 0.0


def _delete_slice(db: Database, sources: tuple[str, ...], before: Place) -> bool:
    """Delete the oldest of these rows, none from `before` on. False if there were none."""
    firsts = (f"SELECT run, time_s FROM {rows} ORDER BY run, time_s LIMIT 1" for rows in sources)
    oldest = min((row for sql in firsts for row in db.execute(sql).fetchall()), default=before)
    if oldest >= before:
        return False
    edge = min(before, (oldest[0], oldest[1] + _SLICE_S))
    for rows in sources:
        db.execute(f"DELETE FROM {rows} AND (run, time_s) < (?, ?)", edge)
    return True
