"""A table to export, and its two formats: plain CSV, and CSV for European Excel."""

import csv
import functools
import io
import itertools
import math
import re
import time
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, BinaryIO, NamedTuple

from agent.wording import csv_text, printable

_ROWS_A_WRITE = 2000
_TABLE_DIGITS = 7
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class Sheet(NamedTuple):
    header: Sequence[str]  # after time_s and utc
    rows: Iterable[Sequence[Any]]  # the seconds since the origin, then the cells; None is empty
    origin_unix_s: float
    time_decimals: int = 3
    digits: int = 9  # significant ones


class Written(NamedTuple):
    rows: int
    first_unix_s: float
    last_unix_s: float


def titled(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def write_sheet(sheet: Sheet, file: BinaryIO, *, excel: bool) -> Written:
    spelling = _Spelling(sheet, excel)
    header = ["time_s", "utc", *map(spelling.text, sheet.header)]
    file.write(_BYTE_ORDER_MARK * excel + spelling.lines([header]))
    count, first_s, last_s, rows = 0, math.inf, -math.inf, iter(sheet.rows)
    while block := list(itertools.islice(rows, _ROWS_A_WRITE)):
        file.write(spelling.lines(map(spelling.row, block)))
        count += len(block)
        first_s, last_s = min(first_s, block[0][0]), max(last_s, block[-1][0])
    file.flush()
    return Written(count, sheet.origin_unix_s + first_s, sheet.origin_unix_s + last_s)


def write_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], file: BinaryIO, *, excel: bool
) -> None:
    """Write a short table that is not a time series, in either format."""
    spelling = _Spelling(Sheet(header, (), 0.0, digits=_TABLE_DIGITS), excel)
    lines = spelling.lines([*map(spelling.cell, row)] for row in (header, *rows))
    file.write(_BYTE_ORDER_MARK * excel + lines)
    file.flush()


class _Spelling:
    def __init__(self, sheet: Sheet, excel: bool) -> None:
        self._sheet, self._excel = sheet, excel
        self._separator, self._mark, self._line_end = (";", ",", "\r\n") if excel else ",.\n"
        self._number = f"%.{sheet.digits}g"
        # A spreadsheet that is set up for the other form splits text at the other separator.
        self._hidden_formula = re.compile(f"""{"," if excel else ";"}(?="*[=+@-])""")

    def lines(self, rows: Iterable[Sequence[str]]) -> bytes:
        text = io.StringIO()
        csv.writer(text, delimiter=self._separator, lineterminator=self._line_end).writerows(rows)
        return text.getvalue().encode(errors="replace")

    def row(self, row: Sequence[Any]) -> list[str]:
        time_s, *cells = row
        seconds = f"{time_s:z.{self._sheet.time_decimals}f}".rstrip("0").rstrip(".")
        utc = self._utc(self._sheet.origin_unix_s + time_s)
        return [seconds.replace(".", self._mark), utc, *map(self.cell, cells)]

    def text(self, text: str) -> str:
        return self._hidden_formula.sub(r"\g<0> ", csv_text(printable(text)))

    def cell(self, value: Any) -> str:
        if isinstance(value, datetime):
            return self._utc(value.timestamp())
        if isinstance(value, float):
            return (self._number % value).replace(".", self._mark) if math.isfinite(value) else ""
        return "" if value is None else self.text(value) if isinstance(value, str) else str(value)

    def _utc(self, unix_s: float) -> str:
        seconds, milliseconds = divmod(round(unix_s * 1000), 1000)
        # Excel reads a time with T or Z as text, and hides the date if the seconds have a fraction.
        if self._excel:
            return _stamp(seconds, " ")
        return f"{_stamp(seconds, 'T')}.{milliseconds:03}Z"


@functools.lru_cache(maxsize=1)
def _stamp(unix_s: int, joint: str) -> str:
    return time.strftime(f"%Y-%m-%d{joint}%H:%M:%S", time.gmtime(unix_s))
