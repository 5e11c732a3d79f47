"""The flags that choose stored data, shared by every command that reads the store."""

import math
import re
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

from agent.config.load import find_data_dir
from agent.errors import InputError
from agent.moments import EXAMPLES, local_time, parse_moment
from agent.outputs import rig_files
from agent.store.file import COMPANIONS
from agent.store.periods import Period, find_period
from agent.store.reader import Span, StoreReader
from agent.store.schema import FILE_NAME

Last = Annotated[
    str | None,
    Option(metavar="2h", help="Only so much of the end of what is stored: 90s, 30m, 2h, 7d."),
]
From = Annotated[
    str | None, Option("--from", metavar="TIME", help=f"Local time: {EXAMPLES}. Add Z for UTC.")
]
To = Annotated[str | None, Option("--to", metavar="TIME", help="Likewise.")]
PeriodName = Annotated[
    list[str] | None,  # or a second one would silently replace the first; see `only_period`
    Option("--period", metavar="NAME", help="A test period, in place of the times."),
]
Periods = Annotated[
    list[str] | None,
    Option("--period", metavar="NAME", help="A test period, in place of the times. Repeatable."),
]

_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


@contextmanager
def open_store(config: Path | None, db: Path | None = None) -> Iterator[StoreReader]:
    """The store of a configuration (`common.ConfigPath`), or a copy of one."""
    if config and db:
        raise InputError("give either -c or --db, not both")
    if db and not db.is_file():
        raise InputError(f"--db {db} is no file; give a database, such as a `cfbmon backup`")
    path = db or find_data_dir(config) / FILE_NAME
    try:
        with StoreReader(path, copied=bool(db)) as reader:
            if not reader.runs:
                copy = "a plain copy of a running store lacks its data, so use `cfbmon backup`"
                raise InputError(
                    f"{path} holds nothing yet; {copy if db else 'let the agent run first'}"
                )
            yield reader
    except sqlite3.Error as error:
        remedy = "check that this user may read it, and that it is a sound cfbmon database"
        raise InputError(f"{path}: {error}; {remedy}") from error


@contextmanager
def open_stored(
    config: Path | None,
    last: str | None,
    start: str | None,
    end: str | None,
    *,
    period: str | Sequence[str] | None = None,
    db: Path | None = None,
    notices: list[str] | None = None,
) -> Iterator[tuple[StoreReader, Span]]:
    """The store, and the part of it that the flags choose.

    `notices` gets a line for each end at which they asked for more than there is. For
    several periods, the part reaches from the first to the last.
    """
    if last and start:
        raise InputError("give either --last or --from, not both")
    if period is not None and (last or start or end):
        raise InputError("--period has its own times; leave out --last, --from and --to")
    seconds = parse_seconds("--last", last) if last else math.inf
    with open_store(config, db) as reader:
        if period is None:
            asked = _asked(reader, start, end)
        else:
            starts_s, ends_s = zip(*(p.span for p in named_periods(reader, period)), strict=True)
            asked = Span(min(starts_s), max(ends_s))
        if not (runs := reader.runs_in(asked)):
            first, final = map(local_time, reader.span)
            raise InputError(f"nothing is stored then; it spans {first} to {final}")
        end_unix_s = min(asked.end_unix_s, runs[-1].end_unix_s + 1e-3)
        asked = asked._replace(start_unix_s=max(asked.start_unix_s, end_unix_s - seconds))
        span = Span(max(asked.start_unix_s, runs[0].first_unix_s), end_unix_s)
        if notices is not None:
            notices += _shortfall(asked, span)
        yield reader, span


def only_period(names: str | Sequence[str] | None) -> str | None:
    """For a command that takes one stretch of time."""
    names = [names] if isinstance(names, str) else names or []
    if len(names) > 1:
        raise InputError("give only one --period here; --from and --to can span several")
    return names[0] if names else None


def named_periods(reader: StoreReader, names: str | Sequence[str] | None) -> list[Period]:
    """In the order given, each once."""
    names = [names] if isinstance(names, str) else names or []
    return list(dict.fromkeys(find_period(reader, name) for name in names))


def stored_moment(
    reader: StoreReader, flag: str, text: str, after_unix_s: float = -math.inf
) -> float:
    try:
        return parse_moment(text, time.time(), reader.span, after_unix_s)
    except ValueError as error:
        raise InputError(f"{flag} {error}") from None


def needed_files(config: Path | None, db: Path | None) -> list[Path]:
    """The files that an output must never overwrite."""
    return [Path(f"{db}{suffix}") for suffix in ("", *COMPANIONS)] if db else rig_files(config)


def parse_seconds(flag: str, text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([a-z]*)", text.strip().lower())
    if not match or match[2] not in _SECONDS or not float(match[1]):
        raise InputError(f"{flag} {text} is no length of time; give one such as 90s, 30m, 2h or 7d")
    return float(match[1]) * _SECONDS[match[2]]


def _asked(reader: StoreReader, start: str | None, end: str | None) -> Span:
    start_unix_s = stored_moment(reader, "--from", start) if start else -math.inf
    end_unix_s = stored_moment(reader, "--to", end, start_unix_s) if end else math.inf
    if start_unix_s >= end_unix_s:
        remedy = "swap them" if start_unix_s > end_unix_s else "a day alone means its start"
        raise InputError(f"--from is not before --to; {remedy}")
    return Span(start_unix_s, end_unix_s)


def _shortfall(asked: Span, span: Span) -> list[str]:
    return [
        f"the range {words}, at {local_time(given_s)}, as no more of it is stored"
        for words, asked_s, given_s in zip(("begins late", "ends early"), asked, span, strict=True)
        if 1 < abs(asked_s - given_s) < math.inf
    ]
