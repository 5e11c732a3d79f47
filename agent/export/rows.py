"""The sheets of what is stored, as it is. Their times count from the start of the span."""

import heapq
import itertools
import operator
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from agent.export.choice import Choice, earlier_units
from agent.export.sheet import Sheet, titled
from agent.loop.step import COLUMNS
from agent.store.labels import conversion
from agent.store.reader import Span, StoreReader
from agent.store.recorder import ChannelInfo

_LONGEST_PIECE_S = 60.0  # a stored piece of waveform is one step's samples, even after a stall
_SINGLE_DIGITS = 7


def channel_sheet(reader: StoreReader, span: Span, choice: Choice) -> Sheet:
    whole = [Choice(choice.channel, COLUMNS[choice.table][1:])]
    whole += earlier_units(reader, span, whole)
    header = [titled(name, each.unit(name)) for each in whole for name in each.quantities]
    return Sheet(header, _rows(reader, span, choice.table, whole), span.start_unix_s)


def readings_sheet(reader: StoreReader, span: Span, scale: ChannelInfo) -> Sheet:
    """The raw readings, with enough digits for a replay to give the same estimates."""
    columns = COLUMNS["readings"][1:]
    rows = _rows(reader, span, "readings", [Choice(scale, columns)])
    return Sheet(columns, rows, span.start_unix_s, time_decimals=9, digits=15)


def steps_sheet(
    reader: StoreReader, span: Span, choices: Sequence[Choice], from_unix_s: float
) -> Sheet:
    """The columns have the live loop's names, so that a map trained on them can run in it."""
    columns = [(c, quantity) for c in choices for quantity in c.quantities]
    names, shown = [f"{c.channel.name}.{q}" for c, q in columns], [c.channel for c, _ in columns]
    header = [titled(f"{c.channel.name}.{q}", c.unit(q) * c.earlier) for c, q in columns]
    kept = Span(from_unix_s, span.end_unix_s)
    rows = (
        (run.start_unix_s - span.start_unix_s + time_s, *values)
        for run in reader.runs_in(kept)
        for time_s, *values in reader.steps(run, names, kept, shown)
    )
    return Sheet(header, rows, span.start_unix_s)


def events_sheet(reader: StoreReader, span: Span, channels: Collection[str]) -> Sheet:
    """The whole journal, or only what concerns those channels."""
    origin_s = span.start_unix_s
    rows = (
        (
            event.time_s - origin_s,
            round(event.detected_s - origin_s, 3) + 0.0,
            *(event.channel, event.detector, event.kind, event.detail, event.by),
        )
        for event in reader.events(span)
        if not channels or event.channel in channels
    )
    header = ("detected_s", "channel", "detector", "kind", "detail", "by")
    return Sheet(header, rows, origin_s, digits=15)


def waveforms_sheet(
    reader: StoreReader, span: Span, channel: ChannelInfo, *more: ChannelInfo
) -> Sheet:
    """A column for each tap that has samples. Those of one DAQ share their rows."""
    taps = [Choice(tap, ("mean",)) for tap in (channel, *more)]
    taps += earlier_units(reader, span, taps)
    taps = [tap for tap in taps if next(_samples(reader, span, tap.channel, 0), None)]
    streams = [_samples(reader, span, tap.channel, place) for place, tap in enumerate(taps)]

    def rows() -> Iterator[Sequence[float | None]]:
        for time_s, samples in itertools.groupby(heapq.merge(*streams), operator.itemgetter(0)):
            cells: list[float | None] = [None] * len(taps)
            for _, place, value in samples:
                cells[place] = value
            yield time_s, *cells

    header = [titled(tap.channel.name, tap.unit("mean")) for tap in taps]
    return Sheet(header, rows(), span.start_unix_s, time_decimals=6, digits=_SINGLE_DIGITS)


def _rows(
    reader: StoreReader, span: Span, table: str, choices: Sequence[Choice]
) -> Iterator[Sequence[Any]]:
    """The choices are of one channel, and their quantities are the table's columns."""
    name, converted = choices[0].channel.name, reader.labels.converted
    for run in reader.runs_in(span):
        offset_s = run.start_unix_s - span.start_unix_s
        columns = [converted(run.number, c.channel, q) for c in choices for q in c.quantities]
        for time_s, *cells in reader.run_rows(run, table, name, columns, *run.part(span)):
            yield offset_s + time_s, *cells


def _samples(
    reader: StoreReader, span: Span, tap: ChannelInfo, place: int
) -> Iterator[tuple[float, int, float]]:
    for run in reader.runs_in(span):
        (from_s, to_s), offset_s = run.part(span), run.start_unix_s - span.start_unix_s
        for start_s, end_s, blob in reader.run_rows(
            run, "waveforms", tap.name, ("end_s", "samples"), from_s - _LONGEST_PIECE_S, to_s
        ):
            if factor := conversion("mean", reader.labels.latest(tap.name, run.number, end_s), tap):
                values = np.frombuffer(blob, "<f4").astype(float) * factor
                times_s = np.linspace(start_s, end_s, len(values))
                inside = (times_s >= from_s) & (times_s < to_s)
                times_s = offset_s + times_s[inside]
                yield from zip(times_s.tolist(), itertools.repeat(place), values[inside].tolist())
