"""A sheet of an .xlsx workbook, as tab-separated text."""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from drivers.recording.model import RecordingError, quote

MAX_UNPACKED_BYTES = 512 << 20  # a full sheet of ten columns takes about 400 MiB
MAX_LOADED_BYTES = 32 << 20  # shared texts and styles: these are held in memory, sheets are not
_MAX_ROWS = 1 << 20  # Excel's own limit
_BLOCK_ROWS = 2000
_PROBED_ROWS = 200


class Workbook:
    def __init__(self, path: Path, sheet: str | None) -> None:
        self._path = path
        with self._open() as book:
            names = [page.title for page in book.worksheets]
            self._sheet = _named(sheet, names) if sheet else max(book.worksheets, key=_fill).title
        others = ", ".join(quote(name) for name in names if name != self._sheet)
        self.description = f"workbook, sheet {quote(self._sheet)}"
        if others and not sheet:
            self.description += f" (--sheet picks another: {others})"

    def texts(self) -> Generator[tuple[str, float]]:
        with self._open() as book:
            page, done = book[self._sheet], 0
            total = page.max_row or _MAX_ROWS
            page.reset_dimensions()  # some programs state a wrong size
            rows = page.iter_rows(values_only=True)
            while lines := _next_lines(rows):
                done += len(lines)
                if done > _MAX_ROWS:
                    raise RecordingError(f"the sheet has over {_MAX_ROWS:,} rows; save it as CSV")
                yield "".join(lines), min(1.0, done / total)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            _check_size(self._path)
            with self._path.open("rb") as file:  # given a name, openpyxl would judge its ending
                with warnings.catch_warnings(action="ignore"):  # of styles and extensions
                    book = openpyxl.load_workbook(
                        file, read_only=True, data_only=True, keep_links=False
                    )
                with closing(book):
                    yield book
        except RecordingError:
            raise
        except Exception as error:  # damage surfaces as any of a dozen types
            raise RecordingError(
                f"the workbook is damaged ({quote(str(error), 60)}); save it again, or as CSV"
            ) from error


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
    if "xl/workbook.xml" not in sizes:
        raise RecordingError(
            "this is a zip archive but no .xlsx workbook; unpack it, or save it as .xlsx or CSV"
        )
    loaded = sum(
        size
        for name, size in sizes.items()
        if name.endswith((".xml", ".rels")) and not re.match("xl/(worksheets|charts|calc)", name)
    )
    for what, size, limit in (
        ("the workbook unpacks", sum(sizes.values()), MAX_UNPACKED_BYTES),
        ("the workbook's texts and styles unpack", loaded, MAX_LOADED_BYTES),
    ):
        if size > limit:
            raise RecordingError(
                f"{what} to {size >> 20} MiB, past the limit of {limit >> 20} MiB; "
                "save the sheet as CSV"
            )


def _named(wanted: str, names: list[str]) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise RecordingError(f"there is no sheet {wanted!r}; there are: {', '.join(map(quote, names))}")


def _fill(page: Any) -> tuple[bool, int]:
    """Ranks a visible sheet full of numbers above a cover page or a summary."""
    page.reset_dimensions()
    lines = _next_lines(page.iter_rows(values_only=True), _PROBED_ROWS)
    return page.sheet_state == "visible", sum(bool(re.search(r"(^|\t)-?\d", x)) for x in lines)


def _next_lines(rows: Iterator[tuple[object, ...]], count: int = _BLOCK_ROWS) -> list[str]:
    with warnings.catch_warnings(action="ignore"):
        return ["\t".join(map(_text, row)).rstrip("\t") + "\n" for row in islice(rows, count)]


def _text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        text = repr(cell)  # a fourth decimal shows that the point does not group thousands
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, datetime) and cell.year in (1900, 1904):
        # A time of day past 24:00 comes back as the spreadsheet's first days.
        return _text(cell - (datetime(1899, 12, 31) if cell.year == 1900 else datetime(1904, 1, 1)))
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return re.sub(r'[\t\r\n"]+', " ", str(cell))
