"""Rows of cells to rows of numbers, for the columns that are asked for."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from drivers.recording.model import Floats, Ints, Rows, quote
from drivers.recording.tables.cells import Kind, Row
from drivers.recording.tables.layout import Layout
from drivers.recording.tables.numbers import NumberStyle, is_missing
from drivers.recording.tables.qualifiers import Qualifiers
from drivers.recording.tables.sifting import Sifter
from drivers.recording.times.clock import Clock


class Series(NamedTuple):
    """Rows that share their times: all of an ordinary table, or one tag of a long one."""

    clock: Clock | None
    tag: str = ""


class Field(NamedTuple):
    """Where a column is in the file, and how it is written."""

    label: str
    place: int
    series: Series
    style: NumberStyle
    qualifiers: Qualifiers


def read_rows(sifter: Sifter, groups: Mapping[Series, Sequence[Field]]) -> Iterator[list[Rows]]:
    """For each block of the file, the rows of each series. A time that is missing is NaN."""
    (first, its_fields), *others = groups.items()
    for texts, lines, progress in sifter.blocks():
        quick = not (others or first.tag or sifter.passed_over)
        if quick and (plain := _plain(texts, sifter.layout, first.clock, its_fields)):
            sifter.last_s = plain[0][-1]
            yield [Rows(*plain, lines, progress)]
            continue
        rows, lines, times_s = sifter.sift(texts, lines)
        tagged, block = sifter.by_tag(rows), []
        for (clock, tag), fields in groups.items():
            own, which = (
                ([rows[i] for i in tagged[tag]], tagged[tag]) if tag else (rows, slice(None))
            )
            own_s = clock.read(own, lines) if clock and clock != first.clock else times_s[which]
            values = np.empty((len(own), len(fields)))
            for k, field in enumerate(fields):
                values[:, k] = _numbers(field, own, lines[which], sifter)
            block.append(Rows(own_s, values, lines[which], progress))
        yield block


def _plain(
    texts: list[str], layout: Layout, clock: Clock | None, fields: Sequence[Field]
) -> tuple[Floats, Floats] | None:
    """The quick way to times and values, for a block of nothing but ordinary numbers."""
    styles = [clock and clock.style, *(field.style for field in fields)]
    ordinary = all(isinstance(style, NumberStyle) and style.decimal == "." for style in styles)
    bare = all(field.qualifiers == Qualifiers() for field in fields)
    if not (clock and ordinary and bare and texts[0].strip()):
        return None
    try:
        separator = layout.split.separator.strip(" ") or None
        table = np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    if table.shape != (len(texts), len(layout.labels)):
        return None
    times_s = clock.in_seconds(table[:, clock.places[0]])
    values = table[:, [field.place for field in fields]]
    return (times_s, values) if np.isfinite(times_s).all() and np.isfinite(values).all() else None


def _numbers(field: Field, rows: list[Row], lines: Ints, sifter: Sifter) -> Floats:
    layout, tally, name = sifter.layout, sifter.tally, quote(field.label)
    cells = field.qualifiers.cells(rows, field.place, field.style.unit)
    values = field.style.read_all(cells, lines)
    for i, place in (condemned := field.qualifiers.condemned(rows)).items():
        values[i] = np.nan
        kind = (
            f"values marked bad in {quote(layout.name(place))}, taken as missing (--missing none)"
        )
        tally.add(kind, lines[i], rows[i][place])
    for i in np.flatnonzero(~np.isfinite(values)).tolist():
        values[i] = np.nan
        if is_missing(cells[i]):
            tally.add("missing cells", lines[i], cells[i])
        elif i not in condemned:
            tally.add(f"unreadable cells in {name}, taken as missing", lines[i], cells[i])
            if layout.kinds[field.place] is Kind.NUMBER and re.match(r'\s*"?[-+]?\d', cells[i]):
                sifter.count_unreadable(field.place, int(lines[i]), cells[i])
    return values
