"""The file that a result goes to, which is never one that the agent needs."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from agent.config.load import find_config, find_data_dir, load_config
from agent.control.address import SOCKET_NAME
from agent.drafts import is_stream
from agent.drafts import whole_file as whole_file  # released under this module's name
from agent.errors import InputError

_DATABASE_MARK = b"SQLite format 3\0"


def rig_files(config: Path | None) -> list[Path]:
    """The configuration, and all that it stands for on the disk."""
    from agent.store.schema import FILE_NAME  # slow to import, and replay may not need it

    names = [SOCKET_NAME, *(FILE_NAME + suffix for suffix in ("", "-wal", "-shm", "-journal"))]
    data_dir = find_data_dir(config)
    files = [find_config(config), *(data_dir / name for name in names)]
    with suppress(InputError):  # a slip in the file of a running agent must not stop a backup
        files += [som.model for som in load_config(config).soms.values()]
    return files


def check_target(
    flag: str, path: Path, spared: Iterable[Path | None], *, databases_too: bool = False
) -> None:
    """Call this before the work. No database is written over, unless `databases_too` allows it."""
    if path.is_dir():
        raise InputError(f"{flag} {path} is a folder; give a file's name")
    if not path.parent.is_dir():
        raise InputError(f"{flag} {path}: there is no folder {path.parent}; make it first")
    if any(other and _same(path, other) for other in spared) or (
        _is_database(path) and not databases_too
    ):
        raise InputError(f"{flag} would overwrite {path}, which is needed; give another name")
    if not is_stream(path) and not os.access(path.resolve().parent, os.W_OK):
        raise InputError(f"{flag} {path}: this user may not write there; choose another folder")


def _same(path: Path, other: Path) -> bool:
    linked = path.exists() and other.exists() and path.samefile(other)
    return linked or path.resolve() == other.resolve()


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_DATABASE_MARK)) == _DATABASE_MARK
