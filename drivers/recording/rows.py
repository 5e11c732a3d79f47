"""Blocks of lines to rows of numbers. Whatever is left out is counted."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.recording.cells import VALUES, Kind, is_mostly_digits, kind_of
from drivers.recording.clock import Clock
from drivers.recording.layout import Layout, is_units_row
from drivers.recording.model import Floats, RecordingError, Rows, Tally, quote
from drivers.recording.names import key, standard_unit
from drivers.recording.numbers import NumberStyle, is_missing, spell
from drivers.recording.source import Source

Cells = dict[int, list[str]]  # by place
Mask = NDArray[np.bool_]

_FORMAT_CHANGE_ROWS = 100  # so many unreadable rows of digits on end are no footer and no glitch
_RECENT_LINES = 20  # to judge a last line by
_SUMMARY = re.compile(r"(?i)\W*(total|sum|mean|av(era)?ge?|min|max|std|count|end)")
_NUMERIC_START = re.compile(r"\s*\"?[-+]?\d")


class _Lines(NamedTuple):
    texts: list[str]
    numbers: NDArray[np.int64]
    progress: float


class RowReader:
    """One pass over the rows. Times are NaN where a row has values but no time."""

    def __init__(
        self,
        source: Source,
        layout: Layout,
        styles: list[NumberStyle],
        clock: Clock | None,
        tally: Tally,
        needs_times: bool = True,
    ) -> None:
        self._source, self._layout, self._styles = source, layout, styles
        self._clock, self._tally, self._needs_times = clock, tally, needs_times
        kinds = layout.kinds
        self._numeric = [place for place, kind in enumerate(kinds) if kind is Kind.NUMBER]
        valued = [place for place, kind in enumerate(kinds) if kind in VALUES]
        self._least_cells = 1 if layout.ragged or source.workbook else max(valued, default=0) + 1
        self._all_plain = (
            len(self._numeric) == len(kinds)
            and all(style.decimal == "." for style in styles)
            and isinstance(clock and clock.style, NumberStyle)
        )
        self._runs: dict[int | None, tuple[int, int]] = {}  # of unreadable lines: first, last
        self._wanted: Sequence[int] = ()

    def cells(self, places: Sequence[int]) -> Iterator[tuple[Rows, Cells]]:
        """Rows of data without their values, and the cells to read these from."""
        for block in self._blocks():
            rows, cells = self._cells(block, places)
            if len(rows):
                yield rows, cells

    def rows(self, places: Sequence[int]) -> Iterator[Rows]:
        for block in self._blocks():
            if rows := self._plain(block, places) or self._careful(block, places):
                yield rows

    def numbers(self, place: int, cells: list[str], lines: NDArray[np.int64]) -> Floats:
        values = self._styles[place].read_all(cells, lines.tolist())
        gaps = np.flatnonzero(~np.isfinite(values))
        values[gaps] = np.nan
        spoilt = {cell for cell in {cells[i] for i in gaps.tolist()} if not is_missing(cell)}
        if missing := [i for i in gaps.tolist() if cells[i] not in spoilt]:
            self._tally.add("missing cells", lines[missing[0]], cells[missing[0]], len(missing))
        name = quote(self._layout.name(place))
        for i in (i for i in gaps.tolist() if cells[i] in spoilt):
            self._tally.add(f"unreadable cells in {name}, taken as missing", lines[i], cells[i])
            if _NUMERIC_START.match(cells[i]) and place in self._numeric:
                self._watch_format(place, int(lines[i]), cells[i])
        return values

    def _blocks(self) -> Iterator[_Lines]:
        """Without empty lines, and without a cut last one."""
        recent: list[str] = []
        with closing(self._source.blocks(self._layout.first_line)) as blocks:
            for texts, first, progress, unended in blocks:
                if unended and self._is_cut(texts[0], recent):
                    self._tally.add("cut last line, skipped", first, texts[0])
                    break
                numbers = first + np.arange(len(texts))
                if not all(texts):
                    filled = np.fromiter(map(bool, texts), np.bool_)
                    self._tally.add_all("blank rows, skipped", numbers[~filled])
                    texts, numbers = list(filter(None, texts)), numbers[filled]
                if texts:
                    recent = (recent + texts[-_RECENT_LINES:])[-_RECENT_LINES:]
                    yield _Lines(texts, numbers, progress)

    def _plain(self, block: _Lines, places: Sequence[int]) -> Rows | None:
        """The quickest way, for a block of nothing but ordinary numbers."""
        if not (self._all_plain and self._clock and block.texts[0].strip()):
            return None
        separator = self._layout.split.separator.strip(" ") or None
        try:
            table = np.loadtxt(block.texts, delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return None
        if table.shape != (len(block.texts), len(self._styles)):
            return None
        times_s = self._clock.in_seconds(table[:, self._clock.places[0]])
        values = table[:, list(places)]
        sound = np.isfinite(times_s).all() and np.isfinite(values).all()
        return Rows(times_s, values, block.numbers, block.progress) if sound else None

    def _careful(self, block: _Lines, places: Sequence[int]) -> Rows:
        rows, cells = self._cells(block, places)
        values = np.empty((len(rows), len(places)))
        for k, place in enumerate(places):
            values[:, k] = self.numbers(place, cells[place], rows.lines)
        return Rows(rows.times_s, values, rows.lines, rows.progress)

    def _cells(self, block: _Lines, places: Sequence[int]) -> tuple[Rows, Cells]:
        self._wanted = places
        anchors = self._clock.places if self._clock else (0, *self._numeric[:1])
        cells, misfits = self._split(block.texts, {*places, *anchors})
        times_s, keep = self._sift(block.texts, block.numbers.tolist(), cells, misfits)
        if misfits.any() or not keep.all():
            for place in set(places):
                cleared = map(str.__mul__, cells[place], (~misfits).tolist())
                cells[place] = list(compress(cleared, keep.tolist()))
        return Rows(times_s, np.empty((len(keep), 0)), block.numbers, block.progress)[keep], cells

    def _split(self, lines: list[str], places: set[int]) -> tuple[Cells, Mask]:
        """The cells at `places`, and which rows have too few or too many."""
        split, width = self._layout.split, len(self._layout.labels)
        misfits = np.zeros(len(lines), np.bool_)
        flat, count = split.evenly(lines) or ([], 0)
        if count >= width and not any("".join(flat[p::count]).strip() for p in range(width, count)):
            return {place: flat[place::count] for place in places}, misfits
        rows = list(map(split, lines))
        for i, row in enumerate(rows):
            if len(row) != width:
                misfits[i] = len(row) < self._least_cells or bool("".join(row[width:]).strip())
                row += [""] * (max(places) + 1 - len(row))
        return {place: [row[place] for row in rows] for place in places}, misfits

    def _sift(
        self, texts: list[str], lines: list[int], cells: Cells, misfits: Mask
    ) -> tuple[Floats, Mask]:
        """The times, and which lines are rows of data."""
        if self._clock:
            times_s = self._clock.read(self._clock.texts(cells.__getitem__), lines)
            doubtful = np.isnan(times_s)
        else:
            times_s = np.full(len(lines), np.nan)
            anchor = cells[self._numeric[0] if self._numeric else 0]
            doubtful = np.isnan(NumberStyle(".", ",").read_all(anchor, lines))
            if self._layout.maker:  # LabVIEW's keys stand in the empty time column
                doubtful |= np.array(cells[0], np.bool_)
        keep = np.ones(len(lines), np.bool_)
        for i in np.flatnonzero(doubtful | misfits).tolist():
            line = texts[i]
            if reason := self._why_not_data(line, lines[i], bool(misfits[i]), bool(doubtful[i])):
                keep[i] = False
                self._tally.add(f"{reason}, skipped", lines[i], "" if "blank" in reason else line)
            elif misfits[i]:
                self._tally.add("rows with too few or many cells, left empty", lines[i], line)
            spoilt = misfits[i] or not keep[i]
            if spoilt and is_mostly_digits(line):
                self._watch_format(None, lines[i], line)
        return times_s, keep

    def _why_not_data(self, line: str, number: int, misfit: bool, doubtful: bool) -> str:
        row = [cell.strip() for cell in self._layout.split(line)]
        if not any(row):
            return "blank rows"
        kinds = [kind_of(cell) for cell in row]
        values = sum(kind in VALUES for kind in kinds)
        if not doubtful:
            return "lines of text" if values == 1 and Kind.TEXT in kinds else ""
        if self._is_header(row, number):
            return "repeated header rows"
        if self._layout.maker and kinds[0] is Kind.TEXT and not _NUMERIC_START.match(row[0]):
            return "lines of a later segment's header"
        if misfit or (not values and Kind.TEXT in kinds):
            return "lines that are not rows of the table"
        if not self._clock:
            return "summary rows" if _SUMMARY.match(row[0]) else ""
        stamp = [row[place] if place < len(row) else "" for place in self._clock.places]
        if not self._needs_times and all(kind_of(cell) is not Kind.TEXT for cell in stamp):
            return ""
        return "" if values and any(map(is_missing, stamp)) else "rows with an unreadable time"

    def _is_header(self, row: list[str], number: int) -> bool:
        """Refuses a header that moves a wanted column or changes its unit."""
        layout = self._layout
        if not layout.header_rows or any(kind_of(cell) in VALUES for cell in row):
            return False
        places = [*self._wanted, *(self._clock.places if self._clock else ())]
        row = row + [""] * len(layout.labels)
        for known in layout.header_rows:
            if all(key(row[p]) == key(known[p]) for p in places if p < len(known)):
                return True
        names = set(map(key, layout.header_rows[0])) - {""}
        renamed = len(names & set(map(key, row))) >= len(names) / 2 and all(row[p] for p in places)
        units = [standard_unit(row[place]) for place in self._wanted]
        rescaled = is_units_row(row) and len(layout.header_rows) > 1 and all(units)
        if (renamed and self._wanted) or (
            rescaled and units != [layout.units[p] for p in self._wanted]
        ):
            raise RecordingError(
                f"line {number} begins a table with other columns or units; split the file "
                f"there, or read the second table with --skip-lines {number - 1 - (not renamed)}"
            )
        return False

    def _watch_format(self, place: int | None, line: int, text: str) -> None:
        first, last = self._runs.get(place, (line, line))
        first = first if line - last <= 2 else line  # a blank line may part the rows
        self._runs[place] = first, line
        if line - first >= _FORMAT_CHANGE_ROWS:
            raise RecordingError(
                f"the format changes at line {first}, to rows like {quote(text)}; split the file "
                f"there, or read the second part with --skip-lines {first - 1}"
            )

    def _is_cut(self, line: str, recent: list[str]) -> bool:
        """Whether a last line with no line end is shorter than its writer would have made it."""
        split = self._layout.split
        row, before = split(line), [split(other) for other in recent if other.strip()]
        if not row or not before or not any(kind_of(cell) in VALUES for cell in row[:1] + row[-2:]):
            return False
        if self._source.cut_short or line.count('"') % 2 or len(row) < min(map(len, before)):
            return True
        cell = row[-1].strip()
        others = [other[len(row) - 1].strip() for other in before if len(other) >= len(row)]
        if not others or len(cell.lstrip("-")) >= min(len(text.lstrip("-")) for text in others):
            return False
        return _is_torn(cell, others)


def _is_torn(cell: str, others: list[str]) -> bool:
    """A cell shorter than those above it is torn if it breaks their form or leaves their range."""
    if all(kind_of(text) is Kind.STAMP for text in others):
        return True
    numbers = [number.value for number in map(spell, others) if number]
    if len(numbers) < max(3, len(others)):
        return False
    tails = {len(re.sub(r"^[^.,]*", "", text)) for text in others}
    own = spell(cell)
    if not own or cell[-1] in ".,":
        return not is_missing(cell) or cell in ("", "-")
    if len(tails) == 1 and len(others) >= 8 and len(re.sub(r"^[^.,]*", "", cell)) < max(tails):
        return True
    low, high = min(numbers), max(numbers)
    reach = max(high - low, 0.1 * abs(low))
    return not low - reach <= own.value <= high + reach
