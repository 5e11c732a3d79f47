"""The lines above a table's rows: which one names the columns, and which gives their units."""

import re
from collections import Counter
from itertools import pairwise

from drivers.recording.tables.cells import Kind, Row, Splitter, holds_value, kind_of
from drivers.recording.tables.names import is_time_name
from drivers.units import is_unit, standard_unit

HEADER_ROWS = 8  # names, units, remarks and spoilt rows that may stand above the first good row


def header_cells(line: str, split: Splitter, data_line: str) -> Row:
    """The cells of a line of text, lined up with those of a row of data."""
    if split.stamped:
        return ["time", *(cell.strip() for cell in split(line)[1:])]
    line = re.sub(r"^(?:#+|%|//)(?= *[^\s,;])", lambda mark: " " * len(mark[0]), line)
    cells = [cell.strip() for cell in split(line)]
    if split.separator != " " or len(cells) == len(data := split(data_line)):
        return cells
    if is_units_row(line.split()) and len(line.split()) < len(data) == len(data_line.split()):
        cells = [""] * len(data)  # some have no unit, so match units by position
        middles = [sum(word.span()) for word in re.finditer(r"\S+", data_line)]
        for word in re.finditer(r"\S+", line):
            distances = [abs(middle - sum(word.span())) for middle in middles]
            cells[distances.index(min(distances))] = word[0]
        return cells
    spaced = re.split(r"\s{2,}|\t", line.strip())
    return spaced if len(spaced) > 1 else cells


def choose_header(above: dict[int, Row], places: list[int]) -> int | None:
    """The row above the data that names the most of `places`; of equals, the lowest."""
    scores = {}
    for before, i in pairwise([-1, *list(above)[-HEADER_ROWS:]]):
        row = above[i]
        named = sum(kind_of(row[place]) is Kind.TEXT for place in places if place < len(row))
        units = before >= 0 and any(above[before][1:]) and gives_units(row, above[before], places)
        title = len(places) > 1 and sum(map(bool, row)) < 2 and (row[0] or len(row) < 2)
        setting = row[0].endswith((":", "=")) or Kind.STAMP in map(kind_of, row)
        wordy = named > len(places) / 2 or any(map(is_time_name, row)) or not holds_value(row)
        if named and wordy and not (units or title or setting):
            scores[i] = (names_time(row), named, i)
    return max(scores, key=scores.__getitem__) if scores else None


def names_time(row: Row) -> bool:
    return any(map(is_time_name, row)) and not holds_value(row)


def is_units_row(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    if not cells or cells[0] == "t" or holds_value(cells[:1]):
        return False
    if cells[0] == "TS":  # Campbell's unit of a stamp
        return True
    units = sum(
        is_unit(standard_unit(cell)) or bool(re.match(r"(?i)[(\[]|units?\b|(hh|yy|dd)", cell))
        for cell in cells
    )
    named = any(is_time_name(cell) and not is_unit(standard_unit(cell)) for cell in cells)
    return units > len(cells) / 2 if named else units >= len(cells) / 2


def gives_units(row: Row, names: Row, places: list[int]) -> bool:
    """Also `No., Time, kg` below `Number, Date, CH1`, where only the channels have units."""
    pairs = [(row[place], names[place]) for place in places if place < min(len(row), len(names))]
    units = [is_unit(standard_unit(cell)) for cell, name in pairs if not is_time_name(name)]
    named = names_time(names) and len(row) == len(names) and all(name for _, name in pairs)
    return is_units_row(row) or (named and any(units) and sum(units) >= len(units) / 3)


def with_groups(labels: Row, groups: Row) -> Row:
    """Names that repeat get the name of their group, from the row above."""
    counts, group, named = Counter(labels), "", []
    for label, own in zip(labels, groups + [""] * len(labels), strict=False):
        group = own or group
        repeats = label and counts[label] > 1 and sum(map(bool, groups)) > 1
        named.append(f"{group} {label}" if repeats and not is_time_name(label) else label)
    return named
