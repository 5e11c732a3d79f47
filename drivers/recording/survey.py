"""All that opening a recording finds out: its layout, clocks and columns."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from drivers.recording.files.source import Source
from drivers.recording.model import NONE, Column, ReadOptions, RecordingError, quote
from drivers.recording.tables.cells import Kind
from drivers.recording.tables.layout import MAX_COLUMNS, guess_layout, stated_layout
from drivers.recording.tables.longform import find_long_form
from drivers.recording.tables.names import is_time_name, key, split_unit, tidy
from drivers.recording.tables.numbers import guess_styles, spell
from drivers.recording.tables.qualifiers import Qualifiers, find_qualifiers
from drivers.recording.tables.rows import Field, Series
from drivers.recording.tables.sifting import Sifter
from drivers.recording.times.clock import Clock, find_clocks, settle_dates
from drivers.recording.times.stamps import parse_stamp
from drivers.units import is_unit, standard_unit


class Survey:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.source = source = Source(path, options)
        if source.heading:
            layout = stated_layout(*source.head(), source.heading)
        else:
            layout = guess_layout(*source.head(), options, source.rewritten)
        self.layout, self._options = layout, options
        places = range(len(layout.labels))
        decimal = options.decimal_mark or layout.heading.decimal
        columns = [layout.cells(place) for place in places]
        self._styles = guess_styles(columns, layout.units, layout.split.separator, decimal)

        self._doubts: list[str] = []
        found = find_clocks(layout, self._styles, options)
        self._clocks = [self._settled(clock, main=clock is found[0]) for clock in found]
        self.main = Series(self._clocks[0] if found else None)
        timed = [c for c in found if c is found[0] or is_time_name(layout.labels[c.places[0]])]
        self.time_places = {place for clock in timed for place in clock.places}
        others = [place for place in places if place not in self.time_places]

        times_s = self._clocks[0].read_sample(layout) if found else np.empty(0)
        self.long = long = find_long_form(layout, others, times_s, options)
        numbers = long.values if long else [p for p in others if layout.kinds[p] is Kind.NUMBER]
        self._qualifiers = find_qualifiers(layout, numbers, bool(long))
        self.fields = self._tagged_columns(long.values) if long else self._columns(others)

    def sifter(self, clock: Clock | None, places: list[int]) -> Sifter:
        return Sifter(self.source, self.layout, clock, self.long.tag if self.long else None, places)

    def rising_columns(self) -> list[str]:
        """Those that might be a time, whatever their names."""
        names = []
        for place in range(len(self.layout.labels)):
            numbers = [number.value for number in map(spell, self.layout.cells(place)) if number]
            if numbers and numbers == sorted(numbers) and numbers[0] < numbers[-1]:
                names.append(self.layout.name(place))
        return names

    def has_copies(self, clock: Clock, tag: str) -> bool:
        """Whether rows are written twice: the numbers change with the stamp, and hardly without."""
        rows = [row for row in self.layout.sample if not self.long or row[self.long.tag] == tag]
        same = np.array([a == b for a, b in pairwise(clock.texts(rows))], bool)
        if same.all() or not same.any():
            return False
        changed = np.zeros_like(same)
        for place in {f.place for c, f in self.fields.items() if c.numeric}:
            pairs = list(pairwise(row[place] for row in rows))
            if not all(a.isdecimal() and b == str(int(a) + 1) for a, b in pairs):  # a row's number
                changed |= [a != b for a, b in pairs]
        by_chance = (1 - same.mean()) ** changed.sum()  # that every change comes with a new stamp
        return bool(by_chance < 0.01 and changed[same].mean() < 0.1 * changed[~same].mean())

    def stated_start(self) -> datetime | None:
        """From dates beside the time column, or from a logger's header."""
        for clock in self._clocks[1:]:
            if start := clock.date(float(clock.read_sample(self.layout)[0])):
                return start
        return self.layout.heading.start

    def notes(self) -> list[str]:
        layout, line = self.layout, self.layout.heading.line
        form = [layout.heading.format, self.source.description]
        form.append("" if self.source.rewritten else f"separator: {layout.split}")
        form.append("decimal comma" if any(s.decimal == "," for s in self._styles) else "")
        header = f"header on line {line}" if line else "no header"
        notes = [
            f"format: {', '.join(filter(None, form))}",
            f"table: {header}, rows from line {layout.first_line}",
        ]
        if self.long:
            count = len({field.series for field in self.fields.values()})
            tag, *values = (quote(layout.name(p)) for p in (self.long.tag, *self.long.values))
            notes.append(
                f"long form: {count} tags in {tag}, values in {', '.join(values)} (--long)"
            )
        return notes + self._doubts

    def _settled(self, clock: Clock, main: bool) -> Clock:
        later = self._later_stamps(clock) if main else ()
        patient = not main or bool(self._options.rate_hz)
        clock, doubt = settle_dates(clock, self.layout, later, self._options, patient)
        self._doubts += [f"dates: {doubt}"] * bool(doubt)
        return clock

    def _later_stamps(self, clock: Clock) -> Iterator[str]:
        """The stamps of each block in which the date changes."""
        layout = self.layout

        def stamps(lines: list[str]) -> list[str]:
            return clock.texts([row + [""] * len(layout.labels) for row in layout.split.all(lines)])

        for lines, *_ in self.source.blocks(layout.first_line + len(layout.sample)):
            first, last = map(parse_stamp, stamps([lines[0], lines[-1]]))
            yield from stamps(lines[:1] if first and last and first.days == last.days else lines)

    def _columns(self, places: list[int]) -> dict[Column, Field]:
        layout = self.layout
        signs = {each.sign for each in self._qualifiers.values()}
        places = [
            p for p in places if p not in signs and (layout.labels[p] or any(layout.cells(p)))
        ]
        columns = {}
        for place, name in _unique_names({place: layout.name(place) for place in places}).items():
            unit = self._stated_unit(place, layout.sample) or self._styles[place].unit
            numeric = layout.kinds[place] in (Kind.NUMBER, Kind.MISSING)
            field = self._field(layout.name(place), place, self._series_of(place), unit)
            columns[Column(name, unit, numeric)] = field
        return columns

    def _tagged_columns(self, places: list[int]) -> dict[Column, Field]:
        """Reads the whole file, since a tag may first appear on the last line."""
        sifter = self.sifter(self.main.clock, [])
        counts, units = Counter[str](), dict[tuple[str, int], str]()
        for texts, lines, _ in sifter.blocks():
            rows, *_ = sifter.sift(texts, lines)
            for tag, own in sifter.by_tag(rows).items():
                counts[tag] += len(own)
                for place in (place for place in places if not units.get((tag, place))):
                    units[tag, place] = self._stated_unit(place, [rows[i] for i in own[:20]])
            if len(counts) > MAX_COLUMNS:
                raise RecordingError(
                    f"there are more tags than the limit of {MAX_COLUMNS:,}; export fewer, "
                    f"or give --long {NONE} if this is an ordinary table"
                )
        # Siemens panels log their own stops under tags such as $RT_OFF$.
        tags = [tag for tag in counts if tag and not tag.startswith("$RT_")]
        self.main = self.main._replace(tag=max(tags, key=counts.__getitem__, default=""))
        columns = {}
        for tag, place in (pair for pair in units if pair[0] in tags):
            name = tag if len(places) == 1 else f"{tag} {self.layout.name(place)}"
            unit = units[tag, place] or split_unit(name)[1] or self.layout.units[place]
            series = Series(self.main.clock, tag)
            columns[Column(name, unit, True)] = self._field(name, place, series, unit)
        return columns

    def _field(self, label: str, place: int, series: Series, unit: str) -> Field:
        qualifiers = self._qualifiers.get(place, Qualifiers())
        if self._options.missing == NONE:
            qualifiers = qualifiers._replace(statuses=())
        return Field(label, place, series, replace(self._styles[place], unit=unit), qualifiers)

    def _stated_unit(self, place: int, rows: list[list[str]]) -> str:
        """The first one in the column of units, or in a tag's own cells."""
        if (beside := self._qualifiers.get(place, Qualifiers()).unit) is not None:
            units = [standard_unit(tidy(row[beside])) for row in rows if spell(row[place])]
        else:
            units = [n.unit for row in rows if self.long and (n := spell(row[place]))]
        return max(filter(None, units), key=is_unit, default="")

    def _series_of(self, place: int) -> Series:
        """In `time, a, time, b`, each channel goes by the time to its left."""
        if not (main := self.main.clock):
            return self.main
        layout = self.layout
        names = {c: key(layout.labels[c.places[0]]).rstrip("0123456789") for c in self._clocks}
        left = [c for c, name in names.items() if name == names[main] != "" and c.places[0] < place]
        own = max(left, key=lambda clock: clock.places[0], default=main)
        same = own is main or np.array_equal(
            own.read_sample(layout), main.read_sample(layout), equal_nan=True
        )
        return self.main if same else Series(own)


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
