"""A table as an Excel workbook: numbers and times suit any locale, and text is no formula."""

import errno
import itertools
import math
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from agent.export.sheet import Sheet, Written
from agent.wording import printable

MOST_ROWS = 1_048_575  # of an Excel worksheet, below its header

_TIME_FORMAT = "yyyy-mm-dd hh:mm:ss"
_LEAST_WIDTH, _TIME_WIDTH = 11, 20  # characters
_NOT_XML = dict.fromkeys([*range(0xD800, 0xE000), 0xFFFE, 0xFFFF], "?")


def write_workbook(sheet: Sheet, file: BinaryIO) -> Written:
    """Rows that one worksheet has no room for go on in the next."""
    book = Workbook(write_only=True)
    with _spooling_beside(file):
        try:
            written = _fill(book, sheet)
            book.save(file)
        except Exception as error:
            if number := getattr(errno, str(error)[3:], 0):  # lxml, if installed, says IO_ENOSPC
                raise OSError(number, os.strerror(number)) from None
            raise
        finally:
            for page in book.worksheets:  # or the collector would print errors about open ones
                with suppress(Exception):
                    page.close()
    return written


@contextmanager
def _spooling_beside(file: BinaryIO) -> Iterator[None]:
    """openpyxl first writes five times the workbook's size to the temporary folder, often RAM.

    It has no option for that folder, so the process's is changed meanwhile.
    """
    name, usual = getattr(file, "name", None), tempfile.tempdir
    beside = Path(name).parent if isinstance(name, str) and Path(name).is_file() else None
    with tempfile.TemporaryDirectory(".part", "workbook.", beside) as folder:
        handle = os.open(folder, os.O_RDONLY)  # lxml would read a % in the path as in a URL
        tempfile.tempdir = f"/proc/self/fd/{handle}" if "%" in folder else folder
        try:
            yield
        finally:
            tempfile.tempdir = usual
            os.close(handle)


def _fill(book: Workbook, sheet: Sheet) -> Written:
    header = ["time_s", "utc", *sheet.header]
    page = _new_page(book, header)
    count, first_s, last_s = 0, math.inf, -math.inf
    for time_s, *values in sheet.rows:
        if count and count % MOST_ROWS == 0:
            page = _new_page(book, header)
        utc = datetime.fromtimestamp(round(sheet.origin_unix_s + time_s, 3), UTC)
        when = WriteOnlyCell(page, utc.replace(tzinfo=None))
        when.number_format = _TIME_FORMAT
        cells = (_cell(page, value, sheet.digits) for value in values)
        page.append([round(time_s, sheet.time_decimals), when, *cells])
        count, first_s, last_s = count + 1, min(first_s, time_s), max(last_s, time_s)
    return Written(count, sheet.origin_unix_s + first_s, sheet.origin_unix_s + last_s)


def _new_page(book: Workbook, header: Sequence[str]) -> Any:
    number = len(book.worksheets) + 1
    page = book.create_sheet("data" if number == 1 else f"data {number}")
    page.freeze_panes = "A2"
    for column, title in zip(itertools.count(1), header):
        width = _TIME_WIDTH if title == "utc" else max(len(title) + 2, _LEAST_WIDTH)
        page.column_dimensions[get_column_letter(column)].width = width
    titles = [_text(page, title) for title in header]
    for cell in titles:
        cell.font = Font(bold=True)
    page.append(titles)
    return page


def _cell(page: Any, value: Any, digits: int) -> object:
    if isinstance(value, float):
        return float(f"{value:.{digits}g}") if math.isfinite(value) else None
    return (_text(page, value) if value else None) if isinstance(value, str) else value


def _text(page: Any, text: str) -> Cell:
    cell = WriteOnlyCell(page, printable(text).translate(_NOT_XML))
    cell.data_type = "s"  # or "=1+1" would be a formula
    return cell
