"""The flags that choose stored data, shared by every command that reads the store."""

import math
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from agent.config.load import load_config
from agent.errors import InputError
from agent.export.caveats import local_time
from agent.store.reader import Span, StoreReader
from agent.store.schema import FILE_NAME

Last = Annotated[
    str | None,
    Option(metavar="2h", help="Only so much of the end of what is stored: 90s, 30m, 2h, 7d."),
]
From = Annotated[
    str | None,
    Option("--from", metavar="TIME", help="Local time such as '2026-03-01 14:30'; add Z for UTC."),
]
To = Annotated[str | None, Option("--to", metavar="TIME", help="Likewise.")]

_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


@contextmanager
def open_stored(
    config: Path | None, last: str | None, start: str | None, end: str | None
) -> Iterator[tuple[StoreReader, Span]]:
    """The store of a configuration (`common.ConfigPath`), and the part that the flags choose."""
    if last and start:
        raise InputError("give either --last or --from, not both")
    asked = Span(_moment("--from", start, -math.inf), _moment("--to", end, math.inf))
    if asked.start_unix_s >= asked.end_unix_s:
        raise InputError("--from is not before --to; swap them")
    seconds = parse_seconds("--last", last) if last else math.inf
    path = load_config(config).data_dir / FILE_NAME
    try:
        with StoreReader(path) as reader:
            if not reader.runs:
                raise InputError(f"{path} holds nothing yet; let the agent run first")
            if not (runs := reader.runs_in(asked)):
                first, final = reader.runs[0].start_unix_s, reader.runs[-1].end_unix_s
                raise InputError(
                    f"nothing is stored then; it spans {local_time(first)} to {local_time(final)}"
                )
            end_unix_s = min(asked.end_unix_s, runs[-1].end_unix_s + 1e-3)
            start_unix_s = max(asked.start_unix_s, runs[0].start_unix_s, end_unix_s - seconds)
            yield reader, Span(start_unix_s, end_unix_s)
    except sqlite3.Error as error:
        remedy = "check that this user may read it, and that it is a sound cfbmon database"
        raise InputError(f"{path}: {error}; {remedy}") from error


def shortfall(span: Span, last: str | None, start: str | None, end: str | None) -> list[str]:
    """A notice for each end at which the flags of `open_stored` asked for more than there is."""
    from_unix_s = _moment("--from", start, span.start_unix_s)
    if last:
        from_unix_s = span.end_unix_s - parse_seconds("--last", last)
    notices = []
    if from_unix_s < span.start_unix_s - 1:
        notices.append(f"the range begins late, at {local_time(span.start_unix_s)}")
    if _moment("--to", end, span.end_unix_s) > span.end_unix_s + 1:
        notices.append(f"the range ends early, at {local_time(span.end_unix_s)}")
    return [f"{notice}, as no more of it is stored" for notice in notices]


def parse_seconds(flag: str, text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([a-z]*)", text.strip().lower())
    if not match or match[2] not in _SECONDS or not float(match[1]):
        raise InputError(f"{flag} {text} is no length of time; give one such as 90s, 30m, 2h or 7d")
    return float(match[1]) * _SECONDS[match[2]]


def _moment(flag: str, text: str | None, default: float) -> float:
    try:
        return datetime.fromisoformat(text.strip()).timestamp() if text else default
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{flag} {text} is no time; give one such as '2026-03-01 14:30'") from None
