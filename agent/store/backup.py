"""A copy of the store in one checked file, also while the agent writes."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from agent.drafts import draft_of
from agent.errors import AgentError
from agent.store.file import connect_read_only, size_mb

_SPARE_MB = 20.0  # kept free, since the agent may use the same disk


def back_up(store: Path, target: Path) -> None:
    """The copy gets its name only once it has been checked. Raises `sqlite3.Error`."""
    needed_mb = size_mb(store) + _SPARE_MB
    if (free_mb := shutil.disk_usage(target.resolve().parent).free / 1e6) < needed_mb:
        raise AgentError(
            f"{target} needs {needed_mb:.0f} MB, and its disk has {free_mb:.0f} MB free; "
            "make room, or choose another disk"
        )
    with draft_of(target) as draft, closing(sqlite3.connect(draft)) as copy:
        copy.execute("PRAGMA journal_mode = OFF")  # a draft that fails is thrown away
        with closing(connect_read_only(store)) as source:
            source.backup(copy)  # in one read, so that it is the store of one moment
        # Without a write-ahead log, any program can read it from any medium.
        copy.execute("PRAGMA journal_mode = DELETE")
        (verdict,) = copy.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise AgentError(
                f"the copy is damaged, and was not kept ({verdict}); try another disk. If the "
                "store itself is damaged, the agent sets it aside at its next start"
            )
