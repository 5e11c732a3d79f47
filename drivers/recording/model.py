"""What a reader is told and what it gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.readings import Floats as Floats
from drivers.units import SECONDS_IN

Ints = NDArray[np.int64]
Lines = Iterator[str]

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "spaces": " "}
DECIMAL_MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")
BACKWARD_RULES = ("join", "skip", "sort")
NONE = "none"  # the value that switches a guess off


class RecordingError(ValueError):
    """A recording cannot be read, or not with certainty. The message names cause and remedy."""


@dataclass(frozen=True)
class ReadOptions:
    """Overrides of the reader's guesses, as typed after their flags. None means: guess."""

    rate_hz: float | None = None
    time: str | None = None
    time_unit: str | None = None
    time_format: str | None = None
    dates: str | None = None
    timezone: str | None = None
    backward: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_lines: int | None = None
    header_line: int | None = None
    sheet: str | None = None
    long: str | None = None
    missing: str | None = None
    last_line: int | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not 1e-9 <= self.rate_hz <= 1e9:
            raise RecordingError(f"--rate is {self.rate_hz:g}; give samples a second, above 0")
        if min(self.skip_lines or 0, self.header_line or 0, self.last_line or 0) < 0:
            raise RecordingError("--skip-lines, --header-line and --last-line cannot be negative")
        for flag, given, choices in (
            ("--time-unit", self.time_unit, SECONDS_IN),
            ("--dates", self.dates, DATE_ORDERS),
            ("--backward", self.backward, BACKWARD_RULES),
            ("--decimal", self.decimal_mark in (".", ",") or self.decimal, DECIMAL_MARKS),
        ):
            if isinstance(given, str) and given not in choices:
                raise RecordingError(f"{flag} is {given!r}; give one of: {', '.join(choices)}")
        mark = self.separator_mark
        if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in '"\r\n'):
            raise RecordingError(
                f"--separator is {self.separator!r}; give one sign, or: {', '.join(SEPARATORS)}"
            )

    @property
    def separator_mark(self) -> str | None:
        spellings = SEPARATORS | {"space": " ", "\\t": "\t"}
        return self.separator and spellings.get(self.separator, self.separator)

    @property
    def decimal_mark(self) -> str | None:
        return self.decimal and DECIMAL_MARKS.get(self.decimal, self.decimal)


@dataclass(frozen=True)
class Column:
    name: str
    unit: str  # "" if the file gives none
    numeric: bool


class Chunk(NamedTuple):
    times_s: Floats  # (rows,): seconds from the first row, never falling
    values: Floats  # (rows, columns): NaN where a cell is missing, never infinite
    progress: float  # the share of the file read so far


class Heading(NamedTuple):
    """What a file states about its columns."""

    format: str = ""
    labels: Sequence[str] = ()
    units: Sequence[str] = ()
    line: int = 0  # of the names; 0 for none
    decimal: str | None = None
    start: datetime | None = None
    numbers: Sequence[int] = ()  # that the columns go by, if not 1, 2, 3 ...
    rewrite: Callable[[Lines], Lines] | None = None  # each line as cells between tabs, or empty


@dataclass(frozen=True)
class Rows:
    """Rows being read: times on the file's own clock, and line numbers for messages."""

    times_s: Floats
    values: Floats
    lines: Ints
    progress: float

    def __len__(self) -> int:
        return len(self.times_s)

    def __getitem__(self, which: slice | NDArray[np.bool_] | Ints) -> Rows:
        return Rows(self.times_s[which], self.values[which], self.lines[which], self.progress)

    def at(self, times_s: Floats) -> Rows:
        return Rows(times_s, self.values, self.lines, self.progress)

    @staticmethod
    def joined(parts: list[Rows]) -> Rows:
        return Rows(
            np.concatenate([part.times_s for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.lines for part in parts]),
            parts[-1].progress,
        )


class Tally:
    """Counts what was skipped or mended in one pass, and keeps the first case of each kind."""

    def __init__(self) -> None:
        self._remarks: dict[str, None] = {}
        self._kinds: dict[str, tuple[int, str]] = {}

    def remark(self, text: str) -> None:
        self._remarks[text] = None

    def add(self, kind: str, line: int | np.integer, text: str = "", count: int = 1) -> None:
        total, first = self._kinds.get(kind) or (0, f"line {line}" + (text and f", {quote(text)}"))
        self._kinds[kind] = total + count, first

    def add_all(self, kind: str, lines: Ints) -> None:
        if len(lines):
            self.add(kind, lines[0], count=len(lines))

    def notes(self) -> list[str]:
        return [*self._remarks] + [
            f"{kind}: {count} ({'first: ' if count > 1 else ''}{first})"
            for kind, (count, first) in self._kinds.items()
        ]


def quote(text: str, most: int = 40) -> str:
    """A file's text for a message: short, and with no control characters."""
    text = text.strip()
    return repr(text if len(text) <= most else text[:most] + "...")
