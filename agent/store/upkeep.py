"""Minute averages, and retention by age and by size.

Age is the time that the agent has run since, so no jump of the wall clock can wipe history.
"""

import math

from sqlite_utils import Database

from agent.store.quantities import QUANTITIES
from agent.store.settings import StoreConfig

_RAW_TABLES = ("readings", "estimates", "pressure", "signals", "scores", "som", "waveforms")
# Without its newest event SQLite would use ids again, and receivers take those for repeats.
_DELETABLE = {"events": "id < (SELECT max(id) FROM events)"}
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
        with db.atomic():
            for name, (table, sql, averaged) in QUANTITIES.items():
                if averaged:
                    db.execute(
                        f"""INSERT OR REPLACE INTO minutes
                            (run, time_s, unix_s, channel, quantity, mean, low, high, count)
                        SELECT run, minute, ? + minute, channel, ?, avg(x), min(x), max(x), count(x)
                        FROM (SELECT run, channel, CAST(time_s / 60 AS INT) * 60 AS minute,
                            {sql} AS x FROM {table} WHERE run = ? AND time_s >= ? AND time_s < ?)
                        WHERE x IS NOT NULL GROUP BY minute, channel""",
                        (start_unix_s, name, run, from_s, until_s),
                    )
            db.table("runs").update(run, {"averaged_s": until_s})


def trim_by_age(db: Database, limits: StoreConfig) -> None:
    raw, kept = (
        _place_before(db, days * _DAY_S) for days in (limits.raw_days, limits.minutes_days)
    )
    with db.atomic():
        for table in (*_RAW_TABLES, "minutes", "events"):
            for _ in range(_SLICES_A_PASS):
                if not _delete_slice(db, (table,), raw if table in _RAW_TABLES else kept):
                    break


def trim_waveforms(db: Database, limits: StoreConfig) -> None:
    """The oldest go first. They never get more than a quarter of the whole cap."""
    db.execute(
        """DELETE FROM waveforms WHERE rowid IN (
            SELECT id FROM (SELECT rowid AS id, sum(length(samples)) OVER (ORDER BY rowid DESC) AS
                newer FROM waveforms) WHERE newer > ?)""",
        (min(limits.waveforms_mb, limits.max_mb / 4) * 1e6,),
    )


def trim_by_size(db: Database, limits: StoreConfig) -> None:
    """Raw rows go first, then averages, then the last raw hour, and events last of all."""

    def pragma(name: str) -> int:
        return int(db.execute(f"PRAGMA {name}").fetchone()[0])

    allowed = (_FILLED * limits.max_mb - _LOG_MB) * 1e6 / pragma("page_size")
    if pragma("page_count") <= allowed:
        return
    hour_ago, now = _place_before(db, _RAW_KEPT_S), _place_before(db, 2 * _MINUTE_S)
    order = ((_RAW_TABLES, hour_ago), (("minutes",), now), (_RAW_TABLES, now), (("events",), now))
    with db.atomic():
        for _ in range(_SLICES_A_PASS):
            if pragma("page_count") - pragma("freelist_count") <= allowed:
                break
            any(_delete_slice(db, tables, before) for tables, before in order)
    # Free pages are used again, so the file needs shrinking only after the cap was lowered.
    if (excess := pragma("page_count") - allowed / _FILLED) > 0:
        db.conn.executescript(f"PRAGMA incremental_vacuum({min(math.ceil(excess), 20_000)})")


def _place_before(db: Database, seconds: float) -> Place:
    """The run, and the time in it, that lie so much running time before now."""
    for run, duration_s in db.execute(
        "SELECT run, duration_s FROM runs ORDER BY run DESC"
    ).fetchall():
        if duration_s >= seconds:
            return run, duration_s - seconds
        seconds -= duration_s
    return 0, 0.0


def _delete_slice(db: Database, tables: tuple[str, ...], before: Place) -> bool:
    """Delete the oldest rows of these tables, none from `before` on. False if there were none."""
    sources = [f"{table} WHERE {_DELETABLE.get(table, 'true')}" for table in tables]
    firsts = (f"SELECT run, time_s FROM {rows} ORDER BY run, time_s LIMIT 1" for rows in sources)
    oldest = min((row for sql in firsts for row in db.execute(sql).fetchall()), default=before)
    if oldest >= before:
        return False
    edge = min(before, (oldest[0], oldest[1] + _SLICE_S))
    for rows in sources:
        db.execute(f"DELETE FROM {rows} AND (run, time_s) < (?, ?)", edge)
    return True
