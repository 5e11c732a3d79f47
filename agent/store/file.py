"""The database file: opening it without harm, and setting it aside when it is damaged."""

import functools
import itertools
import os
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import msgspec
from sqlite_utils import Database

from agent.errors import InputError
from agent.store.schema import APPLICATION_ID, FORMAT_VERSION, migrations

BUSY_TIMEOUT_S = 2.0
COMPANIONS = ("-wal", "-shm")
UNREADABLE = object()


def connect_read_only(
    path: Path, *, alone: bool = False, copied: bool = False
) -> sqlite3.Connection:
    """Raises `InputError` for a file that this version must not touch.

    `alone` promises that nobody writes meanwhile, so no companion file need be made. Nor can one
    be on a read-only disk, or by a member of the agent's group while the agent is stopped.
    With `copied`, the companions that came along are read, but none is made or changed.
    """
    has_log, has_index = (Path(f"{path.resolve()}{suffix}").exists() for suffix in COMPANIONS)
    log_alone = copied and has_log and not has_index
    if has_log:
        option = "&vfs=unix-none" if log_alone else "&readonly_shm=1" * copied
    else:
        option = "&immutable=1" * (alone or copied or not os.access(path.parent, os.W_OK))
    uri = read_only_uri(path) + option
    connection = sqlite3.connect(uri, uri=True, timeout=BUSY_TIMEOUT_S)
    try:
        if log_alone:  # SQLite then keeps the log's index in memory
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        _check_format(connection, path)
    except BaseException:
        connection.close()
        raise
    return connection


def show_as_current_format(connection: sqlite3.Connection) -> None:
    """Lets a file of an older format be read without migrating it: what it lacks is NULL.

    Views in memory take the place of its tables, for this connection alone.
    """
    if connection.execute("PRAGMA user_version").fetchone()[0] == FORMAT_VERSION:
        return
    connection.execute("PRAGMA temp_store = MEMORY")
    for table, current in _current_columns().items():
        stored = _columns(connection, table)
        if lacking := [f'NULL AS "{column}"' for column in current if column not in stored]:
            kept = ["rowid AS rowid"] * (table == "channels") + ["*"]
            rows = f"SELECT {', '.join(kept + lacking)} FROM main.{table}"
            nothing = f"SELECT {', '.join(lacking)} WHERE 0"
            connection.execute(f"CREATE TEMP VIEW {table} AS {rows if stored else nothing}")


@functools.cache
def _current_columns() -> dict[str, list[str]]:
    with closing(sqlite3.connect(":memory:")) as connection:
        database = Database(connection, execute_plugins=False)
        migrations.apply(database)
        tables = (name for name in database.table_names() if "sqlite" not in name)
        return {table: _columns(connection, table) for table in tables}


def _columns(connection: sqlite3.Connection, table: str) -> list[str]:
    return [row[1] for row in connection.execute(f"PRAGMA main.table_xinfo({table})")]


def read_state(path: Path) -> dict[str, Any]:
    """What the last run saved. A row that is unreadable has the value `UNREADABLE`."""
    if not path.exists():
        return {}
    with closing(connect_read_only(path, alone=True)) as connection:
        if "state" not in _tables(connection):
            return {}
        rows = connection.execute(
            """SELECT CAST(key AS BLOB), CAST(value AS BLOB) FROM state
            WHERE key NOT LIKE 'rows/%'"""  # those are the recorder's counts
        )
        return {key.decode(errors="replace"): _decoded(value) for key, value in rows}


def _decoded(text: bytes | None) -> Any:
    try:
        return msgspec.json.decode(text or b"")
    except msgspec.DecodeError, UnicodeError, RecursionError:
        return UNREADABLE


def check_integrity(path: Path) -> None:
    """Reads the whole file. Raises `sqlite3.DatabaseError`."""
    with closing(connect_read_only(path)) as connection:
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise DamageError(verdict)


class DamageError(sqlite3.DatabaseError):
    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


def primary_code(error: Exception) -> int:
    """SQLite's result code without its refinement; 0 for other errors."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def is_damage(error: Exception) -> bool:
    return primary_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(path: Path) -> Path:
    """Rename it with its companions, never over another."""
    stem = f"{path.name}.corrupt-{time.strftime('%Y%m%d-%H%M%S')}"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    aside = next(path.with_name(name) for name in names if not path.with_name(name).exists())
    for suffix in (*COMPANIONS, ""):
        if Path(f"{path}{suffix}").exists():
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside


def size_mb(path: Path) -> float:
    """The size with its WAL files. It avoids pathlib, whose interning of names costs memory."""
    size = 0
    for suffix in ("", *COMPANIONS):
        with suppress(FileNotFoundError):
            size += os.stat(f"{path}{suffix}").st_size  # noqa: PTH116
    return size / 1e6


def _tables(connection: sqlite3.Connection) -> set[str]:
    return {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    tables = _tables(connection)
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    applied = migrations.applied(Database(connection, execute_plugins=False))
    if version > FORMAT_VERSION or len(applied) > FORMAT_VERSION:
        remedy = "upgrade cfbmon, or set another data_dir"
        raise InputError(f"{path} is from a newer cfbmon and was left untouched; {remedy}")
    if application != APPLICATION_ID and any("_sqlite_migrations" not in name for name in tables):
        raise InputError(f"{path} is another program's database; move it, or set another data_dir")


def read_only_uri(path: Path) -> str:
    """Not by `Path.as_uri`, which loads OpenSSL, and so 5 MiB."""
    return f"file://{quote(bytes(path.absolute()))}?mode=ro"
