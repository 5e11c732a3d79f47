"""Notices when the database or its log is deleted, moved or replaced while it is open.

SQLite does not: it goes on writing to files that no longer have a name, or applies its log to
another database.
"""

import os
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from agent.store.file import COMPANIONS, read_only_uri
from agent.store.recorder import Recorder

_QUIET_S = 0.5  # a file that has not changed for so long is no longer being copied


class FileWatch:
    """The writer calls `change` before its work, and `take_as_ours` after it."""

    def __init__(self, path: Path, recorder: Recorder) -> None:
        recorder.checkpoint()  # so that the file itself names this run
        self._path, self._recorder = path, recorder
        self._name = str(path)  # pathlib interns names, which costs memory over months
        self._companions = [f"{path.resolve()}{suffix}" for suffix in COMPANIONS]
        self._inodes = {name: _inode(name) for name in (self._name, *self._companions)}
        self._stamp: object = None
        self._progress = (0, -1.0)
        self._overwritten = False
        self.take_as_ours()

    def in_place(self) -> bool:
        return all(_inode(name) == inode for name, inode in self._inodes.items())

    def take_as_ours(self) -> None:
        if self.in_place() and self._stamp != (stamp := _stamp(self._name)):
            self._stamp, self._progress = stamp, self._read_progress() or self._progress

    def change(self) -> str:
        """What has happened, in words. Empty if nothing has."""
        if self.in_place() and self._stamp == _stamp(self._name):
            return ""
        stamp: object = 0
        while stamp != (stamp := _stamp(self._name)):
            time.sleep(_QUIET_S)
        if stamp is None:
            return "the database was removed, and a new one is begun"
        if same_file := _inode(self._name) == self._inodes[self._name]:
            # Any program may copy our log into the file, but that never takes the file back.
            now = self._read_progress()
            self._overwritten = not now or now[0] < self._progress[0] or now[1] < self._progress[1]
        if self._overwritten or not same_file:
            return "the database was replaced, and the agent goes on in the new file"
        return "" if self.in_place() else "the database's log was removed, and is made anew"

    def let_go(self) -> None:
        """Before closing: our log must reach the file that it belongs to, and no other."""
        self._recorder.db.conn.setconfig(sqlite3.SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE)
        if not self._overwritten:
            with suppress(sqlite3.Error):  # through the open files, whatever their names now are
                self._recorder.db.execute("PRAGMA wal_checkpoint(FULL)").fetchall()
        # Beside our own file, any companions that a reader has made since are wrong too.
        ours = not self._overwritten and _inode(self._name) == self._inodes[self._name]
        for name in self._companions:
            if ours or _inode(name) == self._inodes[name]:
                Path(name).unlink(missing_ok=True)

    def _read_progress(self) -> tuple[int, float] | None:
        """Of the file without its log: the schema's version, and how much of this run it has.

        A backup counts the schema's versions anew, so that tells even the newest from the file.
        """
        uri = read_only_uri(self._path) + "&immutable=1"
        sql = "SELECT coalesce(max(duration_s), -1) FROM runs WHERE run = ? AND uid = ?"
        with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as file:
            (duration_s,) = file.execute(sql, (self._recorder.run, self._recorder.uid)).fetchone()
            return file.execute("PRAGMA schema_version").fetchone()[0], duration_s
        return None


def _inode(name: str) -> tuple[int, int] | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        status = os.stat(name)  # noqa: PTH116
        return status.st_dev, status.st_ino
    return None


def _stamp(name: str) -> tuple[int, int] | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        status = os.stat(name)  # noqa: PTH116
        return status.st_size, status.st_mtime_ns
    return None
