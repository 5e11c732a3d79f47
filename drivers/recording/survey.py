"""All that opening a recording finds out: its layout, clocks and columns."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from drivers.recording.cells import Kind
from drivers.recording.clock import Clock, find_clocks, settle_dates
from drivers.recording.layout import guess_layout, read_head
from drivers.recording.loggers import LABVIEW, logger_layout
from drivers.recording.longform import find_long_form
from drivers.recording.model import Column, ReadOptions, Tally, quote
from drivers.recording.names import key, split_unit
from drivers.recording.numbers import guess_styles
from drivers.recording.rows import RowReader
from drivers.recording.source import Source
from drivers.recording.stamps import parse_stamp
from drivers.recording.timenames import is_time_name


@dataclass(frozen=True)
class Series:
    """Rows that share their times: all of an ordinary table, or one tag of a long one."""

    clock: Clock | None
    tag: str = ""


@dataclass(frozen=True)
class Field:
    """Where a column is in the file."""

    label: str
    place: int
    series: Series


class Survey:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._options = options
        self.source = Source(path, options)
        head, first = read_head(self.source, options)
        stated = logger_layout(head, first, options)
        sheet = self.source.workbook is not None
        self.layout = layout = stated or guess_layout(head, first, options, sheet)
        decimal = options.decimal_mark or layout.decimal
        self.styles = guess_styles(layout.sample, layout.units, layout.split.separator, decimal)
        self._doubts: list[str] = []
        clocks = find_clocks(layout, self.styles, options)
        self._clocks = [self._settled(clock, main=clock is clocks[0]) for clock in clocks]
        self.clock = self._clocks[0] if clocks else None
        self.time_places = {
            place
            for clock in clocks
            for place in clock.places
            if clock is clocks[0] or is_time_name(layout.labels[clock.places[0]])
        }
        if layout.maker == LABVIEW:
            self.time_places |= {p for p, label in enumerate(layout.labels) if label == "X_Value"}
        self.long = find_long_form(layout, self.time_places, options)
        self.main = Series(self.clock)
        self.fields = self._tags() if self.long else self._columns()

    def reader(self, clock: Clock | None, tally: Tally) -> RowReader:
        needs_times = not self._options.rate_hz
        return RowReader(self.source, self.layout, self.styles, clock, tally, needs_times)

    def stated_start(self) -> datetime | None:
        """From a logger's header, or from dates beside the time column."""
        for clock in self._clocks[1:]:
            if start := clock.date(float(clock.read_sample(self.layout)[0])):
                return start
        return self.layout.start

    def notes(self) -> list[str]:
        layout = self.layout
        form = [layout.maker, self.source.description]
        if not self.source.workbook:
            form.append(f"separator: {layout.split}")
        marks = [style.decimal for style in self.styles]
        form.append("decimal comma" if "," in marks else "")
        header = f"header on line {layout.header_line}" if layout.header_line else "no header"
        notes = [
            f"format: {', '.join(filter(None, form))}",
            f"table: {header}, rows from line {layout.first_line}",
        ]
        if self.long:
            tag, value = (quote(layout.name(place)) for place in (self.long.tag, self.long.value))
            notes.append(f"long form: {len(self.fields)} tags in {tag}, values in {value} (--long)")
        return notes + self._doubts

    def _settled(self, clock: Clock, main: bool) -> Clock:
        later = self._later_stamps(clock) if main else ()
        patient = not main or bool(self._options.rate_hz)
        clock, doubt = settle_dates(clock, self.layout, later, self._options, patient)
        if doubt:
            self._doubts.append(f"dates: {doubt}")
        return clock

    def _later_stamps(self, clock: Clock) -> Iterator[str]:
        """The stamps of each block in which the date changes."""

        def stamp(line: str) -> str:
            row = self.layout.split(line)
            return clock.texts(lambda place: row[place : place + 1] or [""])[0]

        for block in self.source.blocks(self.layout.first_line + len(self.layout.cells(0))):
            first, last = (parse_stamp(stamp(block.lines[i])) for i in (0, -1))
            steady = first and last and first.days == last.days
            yield from map(stamp, block.lines[:1] if steady else block.lines)

    def _columns(self) -> dict[Column, Field]:
        layout = self.layout
        kinds = {p: layout.kinds[p] for p in range(len(layout.labels)) if p not in self.time_places}
        if layout.maker == LABVIEW:
            kinds[len(layout.labels) - 1] = Kind.TEXT  # the comments
        places = [p for p, kind in kinds.items() if layout.labels[p] or any(layout.cells(p))]
        names = _unique_names({place: layout.name(place) for place in places})
        return {
            Column(name, self.styles[place].unit, kinds[place] in (Kind.NUMBER, Kind.MISSING)): (
                Field(layout.name(place), place, self._series_of(place))
            )
            for place, name in names.items()
        }

    def _series_of(self, place: int) -> Series:
        """In `time, a, time, b`, each channel goes by the time to its left."""
        if not self.clock:
            return self.main
        labels = self.layout.labels
        name = key(labels[self.clock.places[0]]).rstrip("0123456789")
        twins = [c for c in self._clocks if key(labels[c.places[0]]).rstrip("0123456789") == name]
        left = [clock for clock in twins if name and clock.places[0] < place]
        own = max(left, key=lambda clock: clock.places[0], default=self.clock)
        same = own is self.clock or np.array_equal(
            own.read_sample(self.layout), self.clock.read_sample(self.layout), equal_nan=True
        )
        return self.main if same else Series(own)

    def _tags(self) -> dict[Column, Field]:
        assert self.long
        tags = self.long.scan(self.reader(self.clock, Tally()))
        self.main = Series(self.clock, max(tags, key=lambda tag: tags[tag][1], default=""))
        shared_unit = self.styles[self.long.value].unit
        return {
            Column(tag, unit or split_unit(tag)[1] or shared_unit, True): (
                Field(tag, self.long.value, Series(self.clock, tag))
            )
            for tag, (unit, _) in tags.items()
        }


def _unique_names(labels: dict[int, str]) -> dict[int, str]:
    """Labels without their bracketed units, unless two would then be the same."""
    short = {
        place: split_unit(label)[0] if label.endswith((")", "]")) else label
        for place, label in labels.items()
    }
    shorts, fulls = Counter(short.values()), Counter(labels.values())
    return {
        place: short[place]
        if shorts[short[place]] == 1
        else label + f" #{place + 1}" * (fulls[label] > 1)
        for place, label in labels.items()
    }
