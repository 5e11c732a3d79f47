"""Averages over whole periods of the UTC clock: of raw rows, or else of the minute averages."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from agent.export.choice import Choice
from agent.export.sheet import Sheet, titled
from agent.store.quantities import QUANTITIES
from agent.store.reader import MINUTE_S, Minute, Run, Span, StoreReader

_TOTAL = "total_kg"  # a count, whose last value is wanted
_ROUNDING_S = 1e-6


class _Part(NamedTuple):
    """A raw row, or a stored minute."""

    period: int
    values: Sequence[float | None]
    counts: Sequence[int]
    aged: bool


class _Average(NamedTuple):
    period: int
    place: int  # of its channel
    cells: Sequence[float | None]  # the values, then the count
    aged: bool


def averages_sheet(
    reader: StoreReader, span: Span, choices: Sequence[Choice], period_s: float
) -> Sheet:
    """A row's time is the start of its period. Periods in which nothing is stored have no row."""
    several = len({choice.channel.name for choice in choices}) > 1
    header = [
        titled(
            f"{choice.channel.name}.{name}" if several else name,
            choice.unit(choice.quantities[0] if choice.earlier and name == "count" else name),
        )
        for choice in choices
        for name in (*choice.quantities, "count")
    ]
    first = math.floor((span.start_unix_s + _ROUNDING_S) / period_s)
    channels = [
        _averages(_parts(reader, span, choice, period_s), choice.quantities, place)
        for place, choice in enumerate(choices)
    ]

    def rows() -> Iterator[Sequence[Any]]:
        for period, group in itertools.groupby(heapq.merge(*channels), lambda own: own.period):
            found = {average.place: average for average in group}
            row: list[Any] = [(period - first) * period_s]
            for place, choice in enumerate(choices):
                row += (
                    found[place].cells if place in found else [*[None] * len(choice.quantities), 0]
                )
            yield *row, "minutes" if any(own.aged for own in found.values()) else "raw"

    return Sheet([*header, "source"], rows(), first * period_s)


def _averages(parts: Iterable[_Part], names: Sequence[str], place: int) -> Iterator[_Average]:
    for period, group in itertools.groupby(parts, lambda part: part.period):
        sums, counts, aged = [0.0] * len(names), [0] * len(names), False
        for last in group:
            aged |= last.aged
            for k, (value, count) in enumerate(zip(last.values, last.counts, strict=True)):
                if value is not None:
                    sums[k] += value * count
                    counts[k] += count
        cells = [
            last.values[k] if name == _TOTAL else sums[k] / counts[k] if counts[k] else None
            for k, name in enumerate(names)
        ]
        yield _Average(period, place, [*cells, counts[0]], aged)


def _parts(reader: StoreReader, span: Span, choice: Choice, period_s: float) -> Iterator[_Part]:
    names, channel = choice.quantities, choice.channel.name
    ones, converted = [1] * len(names), reader.labels.converted

    def period(run: Run, time_s: float) -> int:
        return math.floor((run.start_unix_s + time_s + _ROUNDING_S) / period_s)

    for run in reader.runs_in(span):
        from_s, to_s = run.part(span)
        # Retention may delete raw rows while we read, so keep checking where they begin.
        while from_s < (edge_s := min(reader.raw_from_s(run, choice.table), to_s)):
            resets = _minutes_with_a_reset(reader, run, channel)
            for time_s, found in reader.minutes(run, channel, from_s, edge_s, choice.channel):
                reset = time_s // MINUTE_S in resets
                values = [_value(name, found.get(name), reset) for name in names]
                counts = [found[name].samples if name in found else 0 for name in names]
                yield _Part(period(run, time_s), values, counts, aged=True)
            from_s = edge_s
        columns = [converted(run.number, choice.channel, n, QUANTITIES[n].sql) for n in names]
        for time_s, *values in reader.run_rows(run, choice.table, channel, columns, from_s, to_s):
            yield _Part(period(run, time_s), values, ones, aged=False)


def _value(name: str, minute: Minute | None, reset: bool) -> float | None:
    """A total's last value is its highest, except in a minute in which it was reset."""
    if minute is None or (name == _TOTAL and reset):
        return None
    return minute.high if name == _TOTAL else minute.mean


def _minutes_with_a_reset(reader: StoreReader, run: Run, channel: str) -> set[float]:
    return {
        (event.time_s - run.start_unix_s) // MINUTE_S
        for event in reader.events(Span(run.first_unix_s, run.end_unix_s))
        if (event.kind, event.channel) == ("total_reset", channel)
    }
