"""Where a table ends: at the header of another one, or in a line that was cut."""

import re

from drivers.recording.tables.cells import Kind, Splitter, holds_value, kind_of
from drivers.recording.tables.header import header_cells, is_units_row, names_time
from drivers.recording.tables.layout import Layout
from drivers.recording.tables.names import key, split_unit
from drivers.recording.tables.numbers import is_missing, spell
from drivers.units import convert, standard_unit


def find_other_table(
    layout: Layout,
    text: dict[int, str],
    data_line: str,
    places: list[int],
    restarts: bool,
    set_apart: bool,
) -> tuple[int, bool] | None:
    """The line at which `text`, the lines between two rows, begins another table, if it does.

    It does if it moves or rescales one of the `places`, if it has other names and is `set_apart`
    by a blank line, or if the time `restarts` below other names or another title. Also tells
    whether that table may hold the same quantities.
    """
    width, header = len(layout.labels), None
    known = [[key(cell) for cell in row] + [""] * width for row in layout.header_rows]
    names, differs, related = set(known[0]) - {""} if known else set(), False, True
    for number, line in text.items():
        cells = header_cells(line, layout.split, data_line)
        row = cells + [""] * width
        if holds_value(row) or sum(map(bool, row)) < min(2, width) or not known:
            continue
        header = number if header is None or names_time(row) else header
        same = [all(key(row[p]) == own[p] for p in places) for own in known]
        if same[0]:  # whatever stood above it was a preamble
            header, differs, related = number, False, True
        if any(same):
            continue
        if is_units_row(row):
            units = [(standard_unit(row[p]), layout.units[p]) for p in places]
            changed = [(new, old) for new, old in units if new and old and new != old]
            differs |= bool(changed)
            related &= all(convert(1, *pair) for pair in changed)
            continue
        alike = names_time(row) or len(names & set(map(key, row))) >= len(names) / 2
        afresh = (restarts or set_apart) and len(cells) == width
        if afresh or (alike and all(row[p] for p in places)):
            differs = True
            stems = {key(split_unit(cell)[0]) for cell in row}
            related &= all(key(split_unit(layout.labels[p])[0]) in stems for p in places)
    if header is None and known:
        return None
    above = [number for number in text if header is None or number < header]
    titles = list(zip(reversed(layout.preamble), reversed(above), strict=False))
    undated = [(old, text[n]) for old, n in titles if not re.search(r"\d[:./-]\d", old)]
    if differs or (restarts and any(key(old) != key(new) for old, new in undated)):
        return titles[-1][1] if titles else header or 0, related
    return None


def is_cut(line: str, recent: list[str], split: Splitter, cut_short: bool) -> bool:
    """Whether a last line with no line end is shorter than its writer would have made it."""
    row, before = split(line), [split(other) for other in recent if other.strip()]
    if not row or not before or not holds_value(row[:1] + row[-2:]):
        return False
    if cut_short or line.count('"') % 2 or len(row) < min(map(len, before)):
        return True
    cell = row[-1].strip()
    others = [other[len(row) - 1].strip() for other in before if len(other) >= len(row)]
    if not others or len(cell.lstrip("-")) >= min(len(text.lstrip("-")) for text in others):
        return False
    # A cell shorter than those above it is torn if it breaks their form or leaves their range.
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
