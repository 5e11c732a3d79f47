"""A recording: its columns, and their values as a stream or as one table."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import chain
from pathlib import Path

import numpy as np

from drivers.recording.model import Chunk, Column, ReadOptions, RecordingError, Rows, Tally, quote
from drivers.recording.survey import Survey
from drivers.recording.tables.layout import CAMPBELL
from drivers.recording.tables.names import find_place, listing
from drivers.recording.tables.rows import Field, Series, read_rows
from drivers.recording.tables.sentinels import Sentinels, parse_missing
from drivers.recording.times.cadence import Cadence, measure
from drivers.recording.times.timeline import Timeline, side_by_side
from drivers.recording.times.wallclock import find_zone

_SPARSE_SHARE = 0.75  # tags that fill less of a table than this are logged at their own times


class Recording:
    """Opening reads the head of the file. No file stays open between calls."""

    def __init__(self, path: Path | str, options: ReadOptions | None = None) -> None:
        self.path = Path(path)
        self._options = options = options or ReadOptions()
        self._zone = find_zone(options.timezone) if options.timezone else None
        if options.missing:
            parse_missing(options.missing)
        self._cadences: dict[Series, Cadence] = {}
        self._tally = Tally()
        with self._naming_the_file():
            self._survey = survey = Survey(self.path, options)
            self._shown = survey.main  # the series that the notes and the start speak of
            self._origin_s = self._cadence(survey.main).first_s
        self.columns = list(survey.fields)
        self.rate_hz = self._cadence(survey.main).rate_hz

    @property
    def start(self) -> datetime | None:
        """When the first row was written. It has a time zone if the file or the user gave one."""
        clock = self._shown.clock
        start = (clock.date(self._origin_s) if clock else None) or self._survey.stated_start()
        return start.replace(tzinfo=start.tzinfo or self._zone) if start else None

    def rate_of(self, column: Column) -> float:
        """The same as `rate_hz`, except where columns have times of their own."""
        with self._naming_the_file():
            return self._cadence(self._survey.fields[column].series).rate_hz

    def find(self, name: str) -> Column:
        """By name, with or without its unit, or by its number in the file, from 1."""
        if exact := [column for column in self.columns if column.name == name]:
            return exact[0]
        survey, fields = self._survey, list(self._survey.fields.values())
        with self._naming_the_file():
            place = survey.layout.find(name)  # a lone tag, too, goes by the name above its values
            if survey.long and not (name.isdecimal() and place in survey.long.values):
                labels, units = [f.label for f in fields], [f.style.unit for f in fields]
                if (k := find_place(name, labels, units, range(1, len(fields) + 1))) is not None:
                    return self.columns[k]
            owners = [c for c, f in survey.fields.items() if place in (f.place, f.qualifiers.sign)]
            if place is not None and len(owners) == 1:
                return owners[0]
            cause = f"there is no column {name!r}"
            if place in survey.time_places:
                cause = f"column {name} holds the time"
            elif place is not None and owners:
                cause = f"column {name} holds the values of several tags"
            names = listing([c.name + f" ({c.unit})" * bool(c.unit) for c in self.columns])
            kind = "tags (--long none reads a plain table)" if survey.long else "columns"
            raise RecordingError(f"{cause}; the {kind} are: {names or 'none but the time'}")

    def chunks(self, columns: Sequence[Column]) -> Iterator[Chunk]:
        """The rows in order of time, a block at a time. No chunk is empty."""
        with self._naming_the_file():
            for series in () if self._options.rate_hz else self._groups(columns):
                if not series.clock:
                    rising = listing(self._survey.rising_columns())
                    other = f", or --time with one of: {rising}" * bool(rising)
                    raise RecordingError(f"found no time column; give --rate HZ{other}")
                if self._cadence(series).stuck:
                    raise RecordingError("the rows all have the same time; give --rate HZ")
        return self._read(columns, streaming=True)

    def table(self, columns: Sequence[Column]) -> Chunk:
        """All the rows, sorted by time. Without times, the rows are numbered."""
        chunks = list(self._read(columns, streaming=False))
        values = np.vstack([chunk.values for chunk in chunks])
        if len(self._groups(columns)) > 1 and (known := ~np.isnan(values)).mean() < _SPARSE_SHARE:
            self._tally.remark("the columns have their own times: each holds its latest value")
            latest = np.maximum.accumulate(np.where(known, np.arange(len(values))[:, None], 0))
            values = np.take_along_axis(values, latest, axis=0)
        return Chunk(np.concatenate([chunk.times_s for chunk in chunks]), values, 1.0)

    def notes(self) -> list[str]:
        """What was understood and, after a read, what was skipped or mended in it."""
        notes = self._survey.notes()
        clock, cadence = self._shown.clock, self._cadence(self._shown)
        rate = f"{cadence.rate_hz:.6g} Hz"
        if self._options.rate_hz:
            notes.append(f"time: rows counted at {rate} (--rate)")
        elif clock:
            slow = f", a row every {1 / cadence.rate_hz:.6g} s" if cadence.rate_hz < 0.5 else ""
            coarse = f"; rows are spread within stamps of {cadence.tick_s:.6g} s"
            notes.append(f"time: {clock.describe(self._survey.layout)}")
            notes.append(f"rate: {rate}{slow}{coarse * cadence.coarse} (--rate)")
        else:
            notes.append("time: no time column, so rows are numbered from 0 (--time, --rate)")
        if self.start:
            notes.append(f"start: {self.start.isoformat(' ')}")
        if self._survey.source.cut_short:
            notes.append("the gzip archive is cut short: read as far as it goes")
        return notes + self._tally.notes()

    def _groups(self, columns: Sequence[Column]) -> dict[Series, list[Field]]:
        groups: dict[Series, list[Field]] = {}
        for field in (self._survey.fields[column] for column in dict.fromkeys(columns)):
            groups.setdefault(field.series, []).append(field)
        return groups or {self._survey.main: []}

    def _read(self, columns: Sequence[Column], streaming: bool) -> Iterator[Chunk]:
        groups = self._groups(columns)
        fields = list(chain(*groups.values()))
        order = [fields.index(self._survey.fields[column]) for column in columns]
        self._shown = next(iter(groups))
        sifter = self._survey.sifter(self._shown.clock, [field.place for field in fields])
        self._tally = sifter.tally
        self._note_guesses(columns)
        with self._naming_the_file():
            blocks: Iterable[list[Rows]] = read_rows(sifter, groups)
            if len(groups) > 1 or not streaming:
                blocks = list(blocks)
            timelines = [
                self._timeline(series, k, blocks, streaming) for k, series in enumerate(groups)
            ]
            if self._shown.clock and not self._options.rate_hz:
                self._origin_s = min(timeline.local_origin_s for timeline in timelines)
            for times_s, values, progress in side_by_side(timelines):
                yield Chunk(times_s, values[:, order], progress)

    def _note_guesses(self, columns: Sequence[Column]) -> None:
        for column in columns:
            field, name = self._survey.fields[column], quote(column.name)
            if example := field.style.guessed:
                self._tally.remark(
                    f"{quote(example)} in {name} is ambiguous: taken as "
                    f"{field.style.read(example, 0):g} (--decimal point or --decimal comma)"
                )
            for role, place in (("sign", field.qualifiers.sign), ("unit", field.qualifiers.unit)):
                if place is not None and any(self._survey.layout.cells(place)):
                    source = quote(self._survey.layout.name(place))
                    self._tally.remark(f"the {role} of {name} is in {source}")
        if units := [f"{column.name} in {column.unit}" for column in columns if column.unit]:
            self._tally.remark(f"units: {listing(units)}")

    def _timeline(
        self, series: Series, k: int, blocks: Iterable[list[Rows]], streaming: bool
    ) -> Timeline:
        """Of the `k`-th series in the blocks."""
        options, campbell = self._options, self._survey.layout.heading.format == CAMPBELL
        cadence = self._cadence(series, _own(blocks, k) if isinstance(blocks, list) else None)
        rows = map(Sentinels(options.missing, campbell, streaming, self._tally), _own(blocks, k))
        clock = None if options.rate_hz else series.clock
        return Timeline(rows, clock, cadence, options, self._tally, streaming)

    def _cadence(self, series: Series, rows: Iterable[Rows] | None = None) -> Cadence:
        if series not in self._cadences:
            rows = rows or _own(read_rows(self._survey.sifter(series.clock, []), {series: []}), 0)
            cadence = Cadence(1.0, 1.0)
            if series.clock:
                cadence = measure(rows, self._survey.has_copies(series.clock, series.tag))
            rate_hz = self._options.rate_hz or cadence.rate_hz
            self._cadences[series] = cadence._replace(rate_hz=rate_hz)
        return self._cadences[series]

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except RecordingError as error:
            raise RecordingError(f"{self.path}: {error}") from error.__cause__


def _own(blocks: Iterable[list[Rows]], k: int) -> Iterator[Rows]:
    return (block[k] for block in blocks if len(block[k]))
