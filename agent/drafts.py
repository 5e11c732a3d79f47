"""Files that are never seen half written."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """The file gets its name only once all of it is on the disk."""
    if is_stream(path):
        with path.open("wb") as file:
            yield file
        return
    with draft_of(path) as draft, draft.open("wb") as file:
        yield file


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A new, empty file, which takes the name if all goes well, and is removed otherwise."""
    final = path.resolve()
    draft = final.with_name(f"{final.name[:100]}.{os.urandom(4).hex()}.part")
    try:
        with draft.open("xb") as file:
            yield draft
            os.fsync(file.fileno())  # it may be on a stick that is pulled at once
        draft.replace(final)
    except OSError as error:
        if error.filename in (None, str(draft)) and error.strerror:
            error.filename = str(path)  # the user never named the draft
        raise
    finally:
        draft.unlink(missing_ok=True)


def is_stream(path: Path) -> bool:
    """A pipe or a device is written to, not replaced."""
    return path.exists() and not path.is_file()
