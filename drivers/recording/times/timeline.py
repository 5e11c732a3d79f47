"""From a file's own stamps to times that begin at 0 and never fall."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain

import numpy as np

from drivers.recording.model import Chunk, Floats, ReadOptions, RecordingError, Rows, Tally
from drivers.recording.times.cadence import Cadence, spread
from drivers.recording.times.clock import Clock
from drivers.recording.times.ordering import Orderer
from drivers.recording.times.wallclock import find_zone, in_zone

_GAP_TICKS = 10  # a longer step is worth a note


class Timeline:
    """One pass over the rows of one clock. Without a clock, rows are counted at the rate.

    If it is not `streaming`, it sorts the rows and drops none, unless --backward asks for that.
    """

    def __init__(
        self,
        stream: Iterable[Rows],
        clock: Clock | None,
        cadence: Cadence,
        options: ReadOptions,
        tally: Tally,
        streaming: bool,
    ) -> None:
        self._cadence, self._tally = cadence, tally
        self.origin_s = 0.0  # the first row's time on the file's clock; in UTC, given a time zone
        zoned = options.timezone and clock and clock.local and clock.epoch_s is not None
        self._zone = find_zone(options.timezone) if options.timezone and zoned else None
        if clock:
            stream = self._dated(stream) if streaming else self._filled(list(stream))
            rule = options.backward or ("sort" if cadence.disordered or not streaming else None)
            rows = self._finished(self._ordered(stream, clock, rule, not options.timezone))
        else:
            rows = self._counted(stream)
        if (first := next(rows, None)) is None:
            raise RecordingError("; ".join(["no row could be read", *tally.notes()]))
        self.rows = chain([first], rows)

    @property
    def local_origin_s(self) -> float:
        offset = self._zone and datetime.fromtimestamp(self.origin_s, self._zone).utcoffset()
        return self.origin_s + (offset.total_seconds() if offset else 0.0)

    def _counted(self, stream: Iterable[Rows]) -> Iterator[Rows]:
        count = 0
        for rows in stream:
            yield rows.at((count + np.arange(len(rows))) / self._cadence.rate_hz)
            count += len(rows)

    def _dated(self, stream: Iterable[Rows]) -> Iterator[Rows]:
        for rows in stream:
            untimed = np.isnan(rows.times_s)
            self._tally.add_all("rows without a time, skipped", rows.lines[untimed])
            if not untimed.all():
                yield rows[~untimed] if untimed.any() else rows

    def _filled(self, parts: list[Rows]) -> Iterator[Rows]:
        for rows in _joined(parts):
            timed = ~np.isnan(rows.times_s)
            self._tally.add_all("rows without a time, given their neighbour's", rows.lines[~timed])
            nearest = np.maximum.accumulate(np.where(timed, np.arange(len(rows)), timed.argmax()))
            yield rows.at(np.nan_to_num(rows.times_s[nearest]))

    def _ordered(
        self, stream: Iterable[Rows], clock: Clock, rule: str | None, saving: bool
    ) -> Iterator[Rows]:
        cadence, tally = self._cadence, self._tally
        if cadence.newest_first:
            tally.remark("rows written newest first, reversed")
            stream = [rows[::-1] for rows in _joined(stream)]
        if self._zone:
            stream = in_zone(stream, self._zone, cadence.tick_s)
        if rule != "sort" or cadence.newest_first or not cadence.disordered:
            stream = Orderer(clock, cadence, rule, saving and clock.local, tally)(stream)
        if rule != "sort":
            yield from stream
            return
        for rows in _joined(stream):
            late = rows.times_s < np.maximum.accumulate(rows.times_s)
            tally.add_all("rows out of time order, sorted (--backward)", rows.lines[late])
            yield rows[np.argsort(rows.times_s, kind="stable")] if late.any() else rows

    def _finished(self, stream: Iterator[Rows]) -> Iterator[Rows]:
        if (first := next(stream, None)) is None:
            return
        stamp_s, cadence, last_s = float(first.times_s[0]), self._cadence, np.nan
        stream = (rows.at(_since(rows.times_s, stamp_s)) for rows in chain([first], stream))
        self.origin_s = stamp_s + cadence.first_delay_s
        for rows in spread(stream, cadence) if cadence.coarse else stream:
            steps_s = np.diff(rows.times_s, prepend=last_s)
            gaps = steps_s > _GAP_TICKS * cadence.tick_s
            self._tally.add_all(f"gaps of over {_GAP_TICKS} usual steps", rows.lines[gaps])
            self._tally.add_all("rows that repeat a time, kept (--rate)", rows.lines[steps_s == 0])
            last_s = rows.times_s[-1]
            yield rows


def side_by_side(timelines: Sequence[Timeline]) -> Iterator[Chunk]:
    """Rows at the same time become one row, and a series is NaN at the others' times."""
    if len(timelines) == 1:
        yield from (Chunk(rows.times_s, rows.values, rows.progress) for rows in timelines[0].rows)
        return
    origins_s = np.array([timeline.origin_s for timeline in timelines])
    series = [Rows.joined(list(timeline.rows)) for timeline in timelines]
    keys = []
    for rows, shift_s in zip(series, _since(origins_s, origins_s.min()), strict=True):
        times_s = (rows.times_s + shift_s).round(9)
        # Complex numbers sort by time and then by rank, so that repeats of a time stay apart.
        keys.append(times_s + 1j * (np.arange(len(rows)) - np.searchsorted(times_s, times_s)))
    every = np.unique(np.concatenate(keys))
    blocks = [np.full((len(every), rows.values.shape[1]), np.nan) for rows in series]
    for block, own, rows in zip(blocks, keys, series, strict=True):
        block[np.searchsorted(every, own)] = rows.values
    yield Chunk(every.real.copy(), np.hstack(blocks), 1.0)


def _joined(stream: Iterable[Rows]) -> list[Rows]:
    """All the rows in one piece, if there are any."""
    return [Rows.joined(parts)] if (parts := list(stream)) else []


def _since(times_s: Floats, origin_s: float) -> Floats:
    """Times since an origin, rounded to remove the float error of subtracting a large origin."""
    return (times_s - origin_s).round(6 if abs(origin_s) > 1e6 else 9) if origin_s else times_s
