"""The flags of `cfbmon som` that have a small syntax of their own."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta, tzinfo

from agent.errors import InputError
from agent.som.sources import Table
from detectors.som.shutdowns import Condition, Period
from drivers.recording import RecordingError

Find = Callable[[str], str]


def parse_columns(texts: Sequence[str] | None, find: Find) -> list[str]:
    """Lists such as A,B. A name with a comma in it stands in a flag of its own."""
    names = []
    for text in texts or ():
        try:
            names.append(find(text))
        except InputError, RecordingError:
            names += [find(part.strip()) for part in text.split(",") if part.strip()]
    return list(dict.fromkeys(names))


def parse_shape(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*(\d{1,9})\s*[xX×]\s*(\d{1,9})\s*", text)):
        raise InputError(f"--size is {text!r}; give rows and columns, such as 10x15")
    return int(match[1]), int(match[2])


def parse_lags(text: str | None) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.split(",")) if text else ()
    except ValueError:
        raise InputError(f"--lags is {text!r}; give numbers of rows, such as 10,20") from None


def parse_smoothing(texts: Sequence[str] | None, find: Find) -> tuple[int | None, dict[str, int]]:
    """The span for all columns, and those of single ones."""
    overall, by_column = None, {}
    for text in texts or ():
        if not (match := re.fullmatch(r"(?:(.+)=)?\s*(\d{1,9})\s*", text)):
            raise InputError(f"--smooth is {text!r}; give ROWS or COLUMN=ROWS, such as 5 or flow=5")
        if match[1]:
            by_column[find(match[1].strip())] = int(match[2])
        else:
            overall = int(match[2])
    return overall, by_column


def parse_condition(text: str, find: Find) -> Condition:
    match = re.fullmatch(r"(.+)([<>])\s*(\S+)\s*", text)
    level = _number(match[3]) if match else None
    if not match or (level is None and match[3] != "auto"):
        raise InputError(
            f"--shutdown-when is {text!r}; give a column, < or >, and a number or auto, "
            "in quotes, such as 'flow<5'"
        )
    return Condition(find(match[1].strip()), match[2] == "<", level)


def parse_period(text: str, table: Table) -> Period:
    """FROM/TO in local times or in seconds from the first row. A bare date is the whole day."""
    start, _, end = (part.strip() for part in text.partition("/"))
    start_s, end_s = _number(start), _number(end)
    if start_s is not None and end_s is not None:
        period = Period(start_s, end_s, dated=False)
    else:
        try:
            period = Period(_moment(start, table.zone, 0), _moment(end or start, table.zone, 1))
        except ValueError, OverflowError, OSError:
            raise InputError(
                f"--shutdown is {text!r}; give FROM/TO, such as 2026-12-24/2026-12-26, "
                "'2026-03-01 06:00/2026-03-01 14:00', or seconds as 600/900"
            ) from None
    if period.start_s >= period.end_s:
        raise InputError(f"--shutdown {text!r} does not end after it starts; give FROM/TO")
    return period


def _moment(text: str, zone: tzinfo | None, days_after_bare_date: int) -> float:
    moment = datetime.fromisoformat(text)
    if len(text) <= len(date.max.isoformat()):
        moment += timedelta(days=days_after_bare_date)
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def _number(text: str) -> float | None:
    try:
        return number if math.isfinite(number := float(text)) else None
    except ValueError:
        return None
