"""Where the table lies in the head of a file: its separator, header, units and first row."""

import re
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise

from drivers.recording.cells import (
    VALUES,
    Kind,
    Splitter,
    guess_separator,
    is_mostly_digits,
    kind_of,
)
from drivers.recording.model import ReadOptions, RecordingError, quote
from drivers.recording.names import find_place, is_unit, listing, split_unit, standard_unit, tidy
from drivers.recording.source import Source
from drivers.recording.timenames import is_time_name

MAX_COLUMNS = 10_000
_HEAD_LINES = 500  # enough for any preamble and a fair sample of rows
_HEAD_CHARS = 30_000  # ends the head of a wide table sooner ...
_MIN_HEAD_LINES = 40  # ... but not before so many lines like rows
_SHAPE_LINES = 100
_HEADER_ROWS = 8  # names, units, remarks and spoilt rows that may stand above the first good row
_RAGGED_SHARE = 0.1  # so many short rows are the writer's habit, not damage


@dataclass(frozen=True)
class Layout:
    split: Splitter
    labels: list[str]  # as in the header; "" for a column without a name
    units: list[str]
    first_line: int  # of the rows
    sample: list[list[str]]  # the head's cells, column by column
    header_line: int = 0  # 0: there is none
    header_rows: list[list[str]] = field(default_factory=list)  # to know them if they come again
    ragged: bool = False  # rows leave out their empty last cells
    # What a logger's own header states:
    maker: str = ""
    decimal: str | None = None
    period_s: float | None = None
    start: datetime | None = None

    def cells(self, place: int) -> list[str]:
        return self.sample[place]

    @cached_property
    def kinds(self) -> list[Kind]:
        return [_column_kind(cells) for cells in self.sample]

    def name(self, place: int) -> str:
        return self.labels[place] or f"column {place + 1}"

    def place(self, wanted: str, flag: str) -> int:
        names = [self.name(place) for place in range(len(self.labels))]
        place = find_place(wanted, names, self.units)
        if place is None:
            raise RecordingError(
                f"{flag}: there is no column {quote(wanted)}; the columns are: {listing(names)}"
            )
        return place


def _column_kind(cells: list[str]) -> Kind:
    counts = Counter(map(kind_of, cells))
    counts[Kind.NUMBER] *= 2  # a sensor may show a status text for much of the time
    best = max((Kind.NUMBER, Kind.STAMP, Kind.TEXT), key=counts.__getitem__)
    return best if counts[best] else Kind.MISSING


def read_head(source: Source, options: ReadOptions) -> tuple[list[str], int]:
    """The first lines, and the number of the first of them."""
    first = options.header_line or (options.skip_lines or 0) + 1
    head: list[str] = []
    chars = rowlike = 0
    with closing(source.blocks(first)) as blocks:
        for line in (line for block in blocks for line in block.lines):
            head.append(line)
            chars += len(line)
            rowlike += chars > _HEAD_CHARS and (is_mostly_digits(line[:200]) or len(line) > 2000)
            if len(head) >= _HEAD_LINES or rowlike >= _MIN_HEAD_LINES:
                break
    if len(head) < _HEAD_LINES and not any(line.strip() for line in head):
        place = f" from line {first} on" if first > 1 else ""
        raise RecordingError(f"the file is empty{place}; give one with rows of data")
    return head, first


def guess_layout(head: list[str], first: int, options: ReadOptions, sheet: bool) -> Layout:
    # A sheet with one column may hold lines of CSV.
    separator = "\t" if sheet and "\t" in "".join(head) else options.separator_mark
    if declared := re.match(r'(?i)"?sep=(.)', head[0]):
        separator, head, first = separator or declared[1], head[1:], first + 1
    if separator:
        return _layout(head, first, Splitter(separator), options)
    separator = guess_separator(head)
    layout = _layout(head, first, Splitter(separator), options)
    if separator == "," and _is_one_column(layout, head, first, options):
        return _layout(head, first, Splitter(""), options)
    return layout


def split_head(head: list[str], split: Splitter) -> list[list[str]]:
    rows = [split(line) for line in head]
    if (widest := max(map(len, rows), default=0)) > MAX_COLUMNS + 1:  # and a trailing separator
        raise RecordingError(
            f"the table has {widest:,} columns, past the limit of {MAX_COLUMNS:,}; "
            "save the ones you need, with one row a sample"
        )
    return [[cell.strip() for cell in row] for row in rows]


def build_layout(
    split: Splitter, labels: list[str], units: list[str], rows: list[list[str]], first_line: int
) -> Layout:
    """From the header's cells and the head's rows of data."""
    if not rows:
        raise RecordingError("there are no rows of data below the header")
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    width = max(len(_trimmed(labels)), *(len(_trimmed(row)) for row in rows if len(row) == usual))
    labels, units = _padded([tidy(label) for label in labels], width), _padded(units, width)
    units = [standard_unit(u) or split_unit(name)[1] for name, u in zip(labels, units, strict=True)]
    short = sum(len(row) < width for row in rows)
    ragged = split.separator != " " and short >= max(2, _RAGGED_SHARE * len(rows))
    sample = [list(cells) for cells in zip(*(_padded(row, width) for row in rows), strict=True)]
    return Layout(split, labels, units, first_line, sample, ragged=ragged)


def is_units_row(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    if not cells or cells[0] == "t" or any(kind_of(cell) in VALUES for cell in cells[:1]):
        return False
    units = sum(
        is_unit(standard_unit(cell)) or bool(re.match(r"(?i)[(\[]|units?\b|(hh|yy|dd)", cell))
        for cell in cells
    )
    named = any(is_time_name(cell) and not is_unit(standard_unit(cell)) for cell in cells)
    return units > len(cells) / 2 if named else units >= len(cells) / 2


def _layout(head: list[str], first: int, split: Splitter, options: ReadOptions) -> Layout:
    rows = split_head(head, split)
    places = _value_places(rows)
    is_data = [_is_data(row, places) for row in rows]
    if not any(is_data):
        raise RecordingError(
            f"found no rows of numbers in {len(head)} line{'s' * (len(head) != 1)} from "
            f"{quote(next(filter(str.strip, head), ''))} on; if there are some, "
            "give --separator, --encoding or --skip-lines"
        )
    top = _first_row(rows, is_data)
    above = {i: _header_cells(head[i], split, len(rows[top])) for i in range(top) if any(rows[i])}
    header = _choose_header(above, places) if options.header_line is None else None
    if options.header_line:
        header = 0
        above[0] = _header_cells(head[0], split, len(rows[top]))
    if header is None:
        top = is_data.index(True)
        data = [row for row, good in zip(rows, is_data, strict=True) if good]
        return build_layout(split, [], [], data, first + top)

    labels = above[header]
    if len(labels) <= max(places):
        if split.separator == " " and not split.joins_stamps:
            return _layout(head, first, Splitter(" ", joins_stamps=True), options)
        raise RecordingError(
            f"line {first + header} names {len(labels)} columns but the rows have "
            f"{max(places) + 1}; if numbers hold the separator, save the file with another; "
            "else give --header-line (0 for none) or --separator"
        )
    below = [i for i in above if i > header and not _holds_value(above[i])]
    units = next((above[i] for i in below if is_units_row(above[i])), [])
    last = max([header, *below]) if is_data.index(True) > header else header
    data = [rows[i] for i in range(last + 1, len(rows)) if is_data[i]]
    labels = _with_groups(labels, above.get(header - 1, []))
    layout = build_layout(split, labels, units, data, first + last + 1)
    return replace(
        layout, header_line=first + header, header_rows=[above[i] for i in (header, *below)]
    )


def _value_places(rows: list[list[str]]) -> list[int]:
    """The columns that hold numbers or stamps, in the commonest shape of row."""
    shapes = Counter[tuple[int, ...]]()
    for row in [row for row in rows if any(row)][-_SHAPE_LINES:]:
        kinds = [kind_of(cell) for cell in _trimmed(row)]
        shape = tuple(i for i, kind in enumerate(kinds) if kind is not Kind.TEXT and row[i])
        # Squared, so that a few rows outweigh many lines of `setting, value`.
        shapes[shape] += sum(kind in VALUES for kind in kinds) ** 2
    return list(shapes.most_common(1)[0][0]) if shapes.total() else []


def _is_data(row: list[str], places: list[int]) -> bool:
    kinds = [kind_of(row[place]) for place in places[:_SHAPE_LINES] if place < len(row)]
    if not any(kind in VALUES for kind in kinds) or kinds[0] is Kind.TEXT:
        return False
    return kinds.count(Kind.TEXT) <= len(kinds) / 2 and len(kinds) >= min(2, len(places))


def _first_row(rows: list[list[str]], is_data: list[bool]) -> int:
    """The first row of data, but for a line or two of numbers above the time column's name."""
    first = is_data.index(True)
    names = (i for i, row in enumerate(rows) if not is_data[i] and _names_time(row))
    header = next(names, 0)
    below = is_data[header:]
    if header > first and sum(is_data[:header]) <= 2 and any(below):
        return header + below.index(True)
    return first


def _names_time(row: list[str]) -> bool:
    return any(map(is_time_name, row)) and not _holds_value(row)


def _header_cells(line: str, split: Splitter, width: int) -> list[str]:
    line = re.sub(r"^(?:#+|%|//) *(?=[^\s,;])", "", line)
    cells = [cell.strip() for cell in split(line)]
    if split.separator == " " and len(cells) != width:
        aligned = re.split(r"\s{2,}|\t", line.strip())
        return aligned if len(aligned) > 1 else cells
    return cells


def _choose_header(above: dict[int, list[str]], places: list[int]) -> int | None:
    """The row above the data that names the most columns; of equals, the lowest."""
    scores = {}
    near = list(above)[-_HEADER_ROWS:]
    for before, i in pairwise([-1, *near]):
        row = above[i]
        named = sum(kind_of(row[place]) is Kind.TEXT for place in places if place < len(row))
        timed = any(map(is_time_name, row))
        if before >= 0 and len(_trimmed(above[before])) > 1 and is_units_row(row):
            continue
        if len(places) > 1 and (sum(map(bool, row)) < 2 and (row[0] or len(row) < 2)):
            continue  # a title
        if named and (named > len(places) / 2 or timed or not _holds_value(row)):
            stamped = any(kind_of(cell) is Kind.STAMP for cell in row)
            if not stamped and not row[0].endswith((":", "=")):
                scores[i] = (_names_time(row), named, i)
    return max(scores, key=scores.__getitem__) if scores else None


def _with_groups(labels: list[str], groups: list[str]) -> list[str]:
    """Names that repeat get the name of their group, from the row above."""
    counts, group, named = Counter(labels), "", []
    for label, own in zip(labels, _padded(groups, len(labels)), strict=True):
        group = own or group
        repeats = label and counts[label] > 1 and sum(map(bool, groups)) > 1
        named.append(f"{group} {label}" if repeats and not is_time_name(label) else label)
    return named


def _is_one_column(layout: Layout, head: list[str], first: int, options: ReadOptions) -> bool:
    """`12,5` under a lone name is one number, unless the 12 counts up like a time."""
    if layout.header_line or len(layout.labels) != 2:
        return False
    pairs = list(zip(*layout.sample, strict=True))
    if not all(re.fullmatch(r"[-+]?\d+,\d*", f"{a},{b}") for a, b in pairs):
        return False
    rising = all(float(a[0]) < float(b[0]) for a, b in pairwise(pairs))
    return options.decimal_mark == "," or (layout.first_line > first and not rising)


def _holds_value(row: list[str]) -> bool:
    return any(kind_of(cell) in VALUES for cell in row)


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]


def _padded(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))
