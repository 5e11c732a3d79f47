"""From a file's own stamps to times that never fall, for a stream or for a whole table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from drivers.recording.cadence import Cadence
from drivers.recording.clock import Clock
from drivers.recording.model import Floats, ReadOptions, Rows, Tally
from drivers.recording.ordering import Orderer, spread
from drivers.recording.wallclock import find_zone, in_zone, unwrapped

_GAP_TICKS = 10  # a longer step is worth a note


@dataclass
class Timeline:
    """One pass over the rows of one clock. Without a clock, rows are counted at the rate."""

    clock: Clock | None
    cadence: Cadence
    options: ReadOptions
    tally: Tally
    origin_s: float = np.nan  # on the file's clock, where the times that are given begin

    def streamed(self, stream: Iterable[Rows]) -> Iterator[Rows]:
        if not self.clock:
            return self._counted(stream)
        if self.options.backward == "sort" or (
            self.cadence.disordered and not self.options.backward
        ):
            return self.whole(self._timed(stream))
        orderer = Orderer(self.cadence, self.options.backward, self.tally)
        return self._finished(orderer(self._steady(self._timed(stream), self.clock)))

    def whole(self, stream: Iterable[Rows]) -> Iterator[Rows]:
        """All rows at once, sorted. None is dropped, unless --backward asks for it."""
        parts = list(stream)
        if not self.clock or not parts:
            yield from self._counted(parts)
            return
        rows = self._filled(Rows.joined(parts))
        del parts
        if self.cadence.newest_first:
            self.tally.add("rows written newest first, reversed", rows.lines[0], count=len(rows))
            rows = rows[::-1]
        rows = Rows.joined(list(self._steady([rows], self.clock)))
        if self.options.backward in ("join", "skip"):
            orderer = Orderer(self.cadence, self.options.backward, self.tally)
            yield from self._finished(orderer([rows]))
            return
        late = rows.times_s < np.maximum.accumulate(rows.times_s)
        self.tally.add_all("rows out of time order, sorted (--backward)", rows.lines[late])
        yield from self._finished([rows[np.argsort(rows.times_s, kind="stable")]])

    def _counted(self, stream: Iterable[Rows]) -> Iterator[Rows]:
        count = 0
        for rows in stream:
            yield rows.at((count + np.arange(len(rows))) / self.cadence.rate_hz)
            count += len(rows)

    def _timed(self, stream: Iterable[Rows]) -> Iterator[Rows]:
        for rows in stream:
            untimed = np.isnan(rows.times_s)
            self.tally.add_all("rows without a time, skipped", rows.lines[untimed])
            if not untimed.all():
                yield rows[~untimed] if untimed.any() else rows

    def _filled(self, rows: Rows) -> Rows:
        timed = ~np.isnan(rows.times_s)
        self.tally.add_all("rows without a time, given their neighbour's", rows.lines[~timed])
        nearest = np.maximum.accumulate(np.where(timed, np.arange(len(rows)), timed.argmax()))
        return rows.at(np.nan_to_num(rows.times_s[nearest]))

    def _steady(self, stream: Iterable[Rows], clock: Clock) -> Iterable[Rows]:
        zone = self.options.timezone
        if zone and clock.is_local and clock.epoch_s is not None:
            return in_zone(stream, find_zone(zone), self.cadence)
        shuffled = self.cadence.disordered and not self.cadence.newest_first
        if (clock.is_local or clock.wraps_s) and not shuffled:
            return unwrapped(stream, clock, self.cadence, self.tally, clock.is_local and not zone)
        return stream

    def _finished(self, stream: Iterable[Rows]) -> Iterator[Rows]:
        stream = self._rebased(stream)
        last_s = np.nan
        for rows in spread(stream, self.cadence) if self.cadence.coarse else stream:
            steps_s = np.diff(rows.times_s, prepend=last_s)
            gaps = steps_s > _GAP_TICKS * self.cadence.tick_s
            self.tally.add_all(f"gaps of over {_GAP_TICKS} usual steps", rows.lines[gaps])
            self.tally.add_all("rows that repeat a time, kept (--rate)", rows.lines[steps_s == 0])
            last_s = rows.times_s[-1]
            yield rows

    def _rebased(self, stream: Iterable[Rows]) -> Iterator[Rows]:
        for rows in stream:
            if np.isnan(self.origin_s):
                self.origin_s = float(rows.times_s[0])
            yield rows.at(since(rows.times_s, self.origin_s))


def since(times_s: Floats, origin_s: float) -> Floats:
    """Times from an origin, without the noise that subtracting a large one lays bare."""
    if origin_s == 0:
        return times_s
    return (times_s - origin_s).round(6 if abs(origin_s) > 1e6 else 9)
