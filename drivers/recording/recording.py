"""A recording: its columns, and their values as a stream or as one table."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from itertools import chain
from pathlib import Path

import numpy as np

from drivers.recording.cadence import Cadence, measure
from drivers.recording.loggers import CAMPBELL
from drivers.recording.longform import MIXED
from drivers.recording.merging import hold, merge
from drivers.recording.model import (
    Chunk,
    Column,
    ReadOptions,
    RecordingError,
    Rows,
    Tally,
    quote,
    spoken,
)
from drivers.recording.names import find_place, listing
from drivers.recording.sentinels import Sentinels, parse_missing
from drivers.recording.survey import Series, Survey
from drivers.recording.timeline import Timeline, since
from drivers.recording.wallclock import find_zone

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
        self._tallies: list[Tally] = []
        self._remarks: list[str] = []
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
        survey = self._survey
        width = len(self.columns if survey.long else survey.layout.labels)
        by_place = {
            k if survey.long else field.place: column
            for k, (column, field) in enumerate(survey.fields.items())
        }
        labels, units = [""] * width, [""] * width
        for place, column in by_place.items():
            if column.name == name:
                return column
            labels[place], units[place] = survey.fields[column].label, column.unit
        with self._naming_the_file():
            found = find_place(name, labels, units)
            if found in by_place:
                return by_place[found]
            if survey.long and width == 1:  # a lone tag also goes by the name above its values
                label = survey.layout.name(survey.long.value)
                if find_place(name, [label], units) is not None:
                    return self.columns[0]
            timed = not survey.long and found in survey.time_places
            cause = f"column {name} holds the time" if timed else f"there is no column {name!r}"
            names = listing([c.name + f" ({c.unit})" * bool(c.unit) for c in self.columns])
            kind = "tags (--long none reads a plain table)" if survey.long else "columns"
            raise RecordingError(f"{cause}; the {kind} are: {names or 'none but the time'}")

    def chunks(self, columns: Sequence[Column]) -> Iterator[Chunk]:
        """The rows in order of time, a block at a time. No chunk is empty."""
        with self._naming_the_file():
            for series in self._begin(columns):
                self._require_times(series)
        return self._stream(columns)

    def table(self, columns: Sequence[Column]) -> Chunk:
        """All the rows, sorted by time. Without times, the rows are numbered."""
        survey = self._survey
        with self._naming_the_file():
            groups = self._begin(columns)
            if survey.long:  # one pass serves every tag
                tally = self._new_tally()
                tags = [series.tag for series in groups]
                blocks = list(survey.long.rows(survey.reader(survey.clock, tally), tags, tally))
                streams = [[b[k] for b in blocks if len(b[k])] for k in range(len(tags))]
            else:
                streams = [list(self._rows(s, groups[s], self._new_tally())) for s in groups]
            chunks = list(self._assemble(columns, groups, streams, streaming=False))
        values = np.vstack([chunk.values for chunk in chunks])
        if len(groups) > 1 and (present := ~np.isnan(values)).mean() < _SPARSE_SHARE:
            self._remarks.append("the columns have their own times: each holds its latest value")
            values = hold(values, present)
        return Chunk(np.concatenate([chunk.times_s for chunk in chunks]), values, 1.0)

    def notes(self) -> list[str]:
        """What was understood and, after a read, what was skipped or mended in it."""
        notes = [*self._survey.notes(), *self._time_notes(), *self._remarks]
        if self._survey.source.cut_short:
            notes.append("the gzip archive is cut short: read as far as it goes")
        return list(dict.fromkeys(chain(notes, *(tally.notes() for tally in self._tallies))))

    def _time_notes(self) -> Iterator[str]:
        clock, cadence = self._shown.clock, self._cadence(self._shown)
        rate = f"{cadence.rate_hz:.6g} Hz"
        if self._options.rate_hz or self._survey.layout.period_s:
            source = "--rate" if self._options.rate_hz else "Delta_X"
            yield f"time: rows counted at {rate} ({source})"
        elif clock:
            yield f"time: {clock.describe(self._survey.layout)}"
            slow = f", a row every {spoken(1 / cadence.rate_hz)}" if cadence.rate_hz < 0.5 else ""
            coarse = f"; rows are spread within stamps of {spoken(cadence.tick_s)}"
            yield f"rate: {rate}{slow}{coarse * cadence.coarse} (--rate)"
        else:
            yield "time: no time column, so rows are numbered from 0 (--time, --rate)"
        if self.start:
            yield f"start: {self.start.isoformat(' ')}"

    def _begin(self, columns: Sequence[Column]) -> dict[Series, list[int]]:
        """Starts the notes of a new read. Returns the places to read for each series."""
        self._tallies, self._remarks = [], []
        groups: dict[Series, list[int]] = {}
        for column in dict.fromkeys(columns):
            field = self._survey.fields[column]
            groups.setdefault(field.series, []).append(field.place)
            if column.unit == MIXED:
                raise RecordingError(f"the unit of {quote(column.name)} changes; split the file")
            if example := self._survey.styles[field.place].guessed:
                value = self._survey.styles[field.place].read(example, 0)
                self._remarks.append(
                    f"{quote(example)} in {quote(column.name)} is ambiguous: "
                    f"taken as {value:g} (--decimal point or --decimal comma)"
                )
        if units := [f"{column.name} in {column.unit}" for column in columns if column.unit]:
            self._remarks.append(f"units: {listing(units)}")
        groups = groups or {self._survey.main: []}
        self._shown = next(iter(groups))
        return groups

    def _require_times(self, series: Series) -> None:
        if self._options.rate_hz or self._survey.layout.period_s:
            return
        if not series.clock:
            raise RecordingError(
                "found no time column; give --rate HZ, or --time with one of: "
                + listing([column.name for column in self.columns])
            )
        if self._cadence(series).stuck:
            raise RecordingError("the rows all have the same time; give --rate HZ, or --time")

    def _stream(self, columns: Sequence[Column]) -> Iterator[Chunk]:
        with self._naming_the_file():
            groups = self._begin(columns)
            streams = [self._rows(series, groups[series], self._new_tally()) for series in groups]
            yield from self._assemble(columns, groups, streams, streaming=True)

    def _rows(self, series: Series, places: list[int], tally: Tally) -> Iterator[Rows]:
        reader = self._survey.reader(series.clock, tally)
        if long := self._survey.long:
            return (rows for (rows,) in long.rows(reader, [series.tag], tally) if len(rows))
        return reader.rows(places)

    def _assemble(
        self,
        columns: Sequence[Column],
        groups: dict[Series, list[int]],
        streams: Sequence[Iterable[Rows]],
        streaming: bool,
    ) -> Iterator[Chunk]:
        """Gives each series its times, and puts the series side by side from a common origin."""
        begun = [self._timed(*pair, streaming) for pair in zip(groups, streams, strict=True)]
        origin_s = min(own_s for own_s, _ in begun)
        if not self._options.rate_hz and self._shown.clock:
            self._origin_s = self._local(origin_s)
        shifted = [_shifted(rows, float(since(np.array(own_s), origin_s))) for own_s, rows in begun]
        widths = [1 if self._survey.long else len(places) for places in groups.values()]
        slots = [(series, place) for series, places in groups.items() for place in places]
        fields = [self._survey.fields[column] for column in columns]
        order = [slots.index((field.series, field.place)) for field in fields]
        zero_s = math.nan
        for chunk in merge(shifted, widths) if len(shifted) > 1 else shifted[0]:
            if math.isnan(zero_s):  # a spread row may come later than its stamp
                zero_s = float(chunk.times_s[0])
                self._origin_s += zero_s
            times_s = chunk.times_s - zero_s
            if zero_s or self._cadence(self._shown).coarse:
                times_s = times_s.round(9)
            yield Chunk(times_s, chunk.values[:, order], chunk.progress)

    def _timed(
        self, series: Series, stream: Iterable[Rows], streaming: bool
    ) -> tuple[float, Iterator[Rows]]:
        """Where a series begins on the file's clock, and its rows with times from there."""
        tally, options = self._new_tally(), self._options
        cadence = self._cadence(series, None if streaming else stream)
        clock = None if options.rate_hz else series.clock
        timeline = Timeline(clock, cadence, options, tally)
        campbell = self._survey.layout.maker == CAMPBELL
        stream = map(Sentinels(options.missing, campbell, streaming, tally), stream)
        timed = timeline.streamed(stream) if streaming else timeline.whole(stream)
        first = next(timed, None)
        if first is None:
            skipped = "; ".join(note for tally in self._tallies for note in tally.notes())
            raise RecordingError(f"no row could be read; {skipped or 'check --time'}")
        return (timeline.origin_s if clock else 0.0), chain([first], timed)

    def _cadence(self, series: Series, rows: Iterable[Rows] | None = None) -> Cadence:
        if series not in self._cadences:
            period_s = self._survey.layout.period_s
            rate_hz = self._options.rate_hz or (1 / period_s if period_s else None)
            cadence = Cadence(1.0, 1.0)
            if series.clock:
                cadence = measure(rows or self._rows(series, [], Tally()))
            self._cadences[series] = replace(cadence, rate_hz=rate_hz or cadence.rate_hz)
        return self._cadences[series]

    def _local(self, time_s: float) -> float:
        """Back from UTC to what the file's clock showed."""
        clock = self._shown.clock
        if not (self._zone and clock and clock.is_local and clock.date(time_s)):
            return time_s
        offset = datetime.fromtimestamp(time_s, self._zone).utcoffset()
        return time_s + (offset.total_seconds() if offset else 0.0)

    def _new_tally(self) -> Tally:
        self._tallies.append(Tally())
        return self._tallies[-1]

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except RecordingError as error:
            raise RecordingError(f"{self.path}: {error}") from error.__cause__


def _shifted(stream: Iterator[Rows], shift_s: float) -> Iterator[Chunk]:
    for rows in stream:
        times_s = (rows.times_s + shift_s).round(9) if shift_s else rows.times_s
        yield Chunk(times_s, rows.values, rows.progress)
