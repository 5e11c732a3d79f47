"""Where the table lies in the head of a file: its separator, header, units and first row."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from drivers.recording.model import Heading, ReadOptions, RecordingError, quote
from drivers.recording.tables.cells import (
    VALUES,
    Kind,
    Row,
    Splitter,
    guess_splitter,
    holds_value,
    kind_of,
)
from drivers.recording.tables.header import (
    choose_header,
    gives_units,
    header_cells,
    names_time,
    with_groups,
)
from drivers.recording.tables.names import find_place, listing, split_unit, tidy
from drivers.units import standard_unit

CAMPBELL = "Campbell TOA5"
MAX_COLUMNS = 10_000
_SHAPE_LINES = 100
_RAGGED_SHARE = 0.1  # with this share of short rows, they are intended and not damage


class Layout:
    """A table's columns, with `sample`: the rows of data in the head of the file."""

    def __init__(self, split: Splitter, heading: Heading, rows: list[Row], first_line: int) -> None:
        if not rows:
            raise RecordingError("there are no rows of data below the header")
        usual = Counter(map(len, rows)).most_common(1)[0][0]
        width = max(_width(row) for row in [heading.labels, *(r for r in rows if len(r) == usual)])
        self.heading, self.first_line = heading, first_line
        self.split = split._replace(width=width)
        self.labels = [tidy(label) for label in _padded(heading.labels, width)]  # "" for no name
        self.units = [
            standard_unit(tidy(unit)) or split_unit(label)[1]
            for label, unit in zip(self.labels, _padded(heading.units, width), strict=True)
        ]
        # A terminal's stamp is not the logger's first column.
        self.numbers = heading.numbers or [k + 1 - split.stamped for k in range(width)]
        self.sample = [_padded(row, width) for row in rows]
        self.kinds = [_column_kind(self.cells(place)) for place in range(width)]
        short = sum(len(row) < width for row in rows)
        self.ragged = split.separator != " " and short >= max(2, _RAGGED_SHARE * len(rows))
        self.dashed = False  # rows are like `09:12:00 - 12.5`, where the dash may be no sign
        # To know the header if it comes again:
        self.preamble: list[str] = []
        self.header_rows: list[Row] = []

    def cells(self, place: int) -> list[str]:
        return [row[place] for row in self.sample]

    def name(self, place: int) -> str:
        return self.labels[place] or f"column {self.numbers[place]}"

    def find(self, wanted: str) -> int | None:
        names = [self.name(place) for place in range(len(self.labels))]
        return find_place(wanted, names, self.units, self.numbers)

    def place(self, wanted: str, flag: str) -> int:
        if (place := self.find(wanted)) is None:
            names = listing([self.name(place) for place in range(len(self.labels))])
            raise RecordingError(
                f"{flag}: there is no column {quote(wanted)}; the columns are: {names}"
            )
        return place


def stated_layout(head: list[str], first: int, heading: Heading) -> Layout:
    """Of a file that has been rewritten as rows with tabs."""
    split = Splitter("\t")
    rows = [row for row in _split_head(head, split) if holds_value(row)]
    return Layout(split, heading, rows, max(first, heading.line + 1))


def guess_layout(head: list[str], first: int, options: ReadOptions, sheet: bool) -> Layout:
    """`first` is the number of the head's first line."""
    # A sheet with one column may hold lines of CSV.
    separator = "\t" if sheet and "\t" in "".join(head) else options.separator_mark
    if declared := re.match(r'(?i)"?sep=(.)', head[0]):
        separator, head, first = separator or declared[1], head[1:], first + 1
    split = guess_splitter(head, separator)
    layout = _layout(head, first, split, options)
    if not separator and split.separator == "," and _is_one_column(layout, first, options):
        return _layout(head, first, Splitter(""), options)
    return layout


def _layout(head: list[str], first: int, split: Splitter, options: ReadOptions) -> Layout:
    rows = _split_head(head, split)
    places = _value_places(rows, split.stamped)
    data = [i for i, row in enumerate(rows) if _is_data(row, places)]
    if not data:
        raise RecordingError(
            f"found no rows of numbers in {len(head)} line{'s' * (len(head) != 1)} from "
            f"{quote(next(filter(str.strip, head), ''))} on; if there are some, "
            "give --separator, --encoding or --skip-lines"
        )
    # A line or two of numbers may stand above the names.
    named = next((i for i, row in enumerate(rows[: data[:3][-1]]) if names_time(row)), 0)
    top = next(i for i in data if i >= named)
    above = {i: header_cells(head[i], split, head[top]) for i in range(top) if any(rows[i])}
    header = choose_header(above, places) if options.header_line is None else None
    if options.header_line:
        header, above[0] = 0, header_cells(head[0], split, head[top])
    if header is None:
        layout = Layout(split, Heading(), [rows[i] for i in data], first + data[0])
        layout.preamble, layout.dashed = (
            [head[i] for i in above],
            bool(re.search(r" - \d", head[top])),
        )
        return layout

    labels = above[header]
    if len(labels) <= max(places):
        if split.separator == " " and split.width > len(labels):
            return _layout(head, first, Splitter(" ", len(labels)), options)
        if end := next((i for i in range(top + 1, len(rows)) if names_time(rows[i])), 0):
            return _layout(head[:end], first, split, options)  # those rows are of a second table
        raise RecordingError(
            f"line {first + header} names {len(labels)} columns but the rows have "
            f"{max(places) + 1}; if numbers hold the separator, save the file with another; "
            "else give --header-line 0, and name the columns by their numbers"
        )
    below = [i for i in above if i > header and not holds_value(above[i])]
    units = next((above[i] for i in below if gives_units(above[i], labels, places)), [])
    last = max([header, *below]) if data[0] > header else header
    maker = CAMPBELL if re.match(r'"?TOA5\b', head[0]) else ""
    heading = Heading(maker, with_groups(labels, above.get(header - 1, [])), units, first + header)
    layout = Layout(split, heading, [rows[i] for i in data if i > last], first + last + 1)
    layout.preamble = [head[i] for i in above if i < header]
    layout.header_rows = [above[i] for i in (header, *below)]
    return layout


def _split_head(head: list[str], split: Splitter) -> list[Row]:
    rows = split.all(head)
    if (widest := max(map(len, rows), default=0)) > MAX_COLUMNS + 1:  # and a trailing separator
        raise RecordingError(
            f"the table has {widest:,} columns, past the limit of {MAX_COLUMNS:,}; "
            "save the ones you need, with one row a sample"
        )
    return [[cell.strip() for cell in row] for row in rows]


def _value_places(rows: list[Row], stamped: bool) -> list[int]:
    """The columns that hold numbers or stamps, in the commonest shape of row."""
    shapes = Counter[tuple[int, ...]]()
    for row in [row for row in rows if any(row)][-_SHAPE_LINES:]:
        kinds = [kind_of(cell) for cell in row]
        # An OL before the first value is a flag, not a missing number.
        begin = next((i for i in range(stamped, len(row)) if kinds[i] in VALUES), len(row))
        shape = tuple(i for i in range(begin, len(row)) if row[i] and kinds[i] is not Kind.TEXT)
        # Squared, so that a few rows outweigh many lines of `setting, value`.
        shapes[shape] += sum(kind in VALUES for kind in kinds) ** 2
    return list(shapes.most_common(1)[0][0]) if shapes.total() else []


def _is_data(row: Row, places: list[int]) -> bool:
    kinds = [kind_of(row[place]) for place in places[:_SHAPE_LINES] if place < len(row)]
    if not any(kind in VALUES for kind in kinds) or kinds[0] is Kind.TEXT:
        return False
    return kinds.count(Kind.TEXT) <= len(kinds) / 2 and len(kinds) >= min(2, len(places))


def _is_one_column(layout: Layout, first: int, options: ReadOptions) -> bool:
    """`12,5` under a lone name is one number, unless the 12 counts up like a time."""
    rows = layout.sample
    if layout.heading.line or not all(re.fullmatch(r"[-+]?\d+,\d*", ",".join(r)) for r in rows):
        return False
    rising = all(float(a[0]) < float(b[0]) for a, b in pairwise(rows))
    return options.decimal_mark == "," or (layout.first_line > first and not rising)


def _column_kind(cells: list[str]) -> Kind:
    counts = Counter(map(kind_of, cells))
    counts[Kind.NUMBER] *= 2  # a sensor may show a status text for much of the time
    best = max((Kind.NUMBER, Kind.STAMP, Kind.TEXT), key=counts.__getitem__)
    return best if counts[best] else Kind.MISSING


def _width(row: Sequence[str]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _padded(row: Sequence[str], width: int) -> Row:
    return [*row[:width]] + [""] * (width - len(row))
