"""The sheets of what is stored, as it is. Their times count from the start of the span."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from agent.export.choice import Choice
from agent.export.sheet import Sheet, titled
from agent.loop.step import COLUMNS
from agent.store.reader import Span, StoreReader
from agent.store.recorder import ChannelInfo

_LONGEST_PIECE_S = 60.0  # a stored piece of waveform is one step's samples, even after a stall
_SINGLE_DIGITS = 7


def channel_sheet(reader: StoreReader, span: Span, choice: Choice) -> Sheet:
    columns = COLUMNS[choice.table][1:]
    header = [titled(column, choice.unit(column)) for column in columns]
    rows = _rows(reader, span, choice.table, choice.channel.name, columns)
    return Sheet(header, rows, span.start_unix_s)


def readings_sheet(reader: StoreReader, span: Span, scale: ChannelInfo) -> Sheet:
    """The raw readings, with enough digits for a replay to give the same estimates."""
    columns = COLUMNS["readings"][1:]
    rows = _rows(reader, span, "readings", scale.name, columns)
    return Sheet(columns, rows, span.start_unix_s, time_decimals=9, digits=15)


def steps_sheet(
    reader: StoreReader, span: Span, choices: Sequence[Choice], from_unix_s: float
) -> Sheet:
    """The columns have the live loop's names, so that a map trained on them can run in it."""
    names = [f"{c.channel.name}.{quantity}" for c in choices for quantity in c.quantities]
    kept = Span(from_unix_s, span.end_unix_s)
    rows = (
        (run.start_unix_s - span.start_unix_s + time_s, *values)
        for run in reader.runs_in(kept)
        for time_s, *values in reader.steps(run, names, kept)
    )
    return Sheet(names, rows, span.start_unix_s)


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


def waveforms_sheet(reader: StoreReader, span: Span, channel: ChannelInfo) -> Sheet:
    header, rows = [titled(channel.name, channel.unit)], _samples(reader, span, channel.name)
    return Sheet(header, rows, span.start_unix_s, time_decimals=6, digits=_SINGLE_DIGITS)


def _rows(
    reader: StoreReader, span: Span, table: str, channel: str, columns: Sequence[str]
) -> Iterator[Sequence[Any]]:
    for run in reader.runs_in(span):
        offset_s = run.start_unix_s - span.start_unix_s
        for time_s, *cells in reader.run_rows(run, table, channel, columns, *run.part(span)):
            yield offset_s + time_s, *cells


def _samples(reader: StoreReader, span: Span, channel: str) -> Iterator[Sequence[float]]:
    for run in reader.runs_in(span):
        (from_s, to_s), offset_s = run.part(span), run.start_unix_s - span.start_unix_s
        for start_s, end_s, blob in reader.run_rows(
            run, "waveforms", channel, ("end_s", "samples"), from_s - _LONGEST_PIECE_S, to_s
        ):
            values = np.frombuffer(blob, "<f4")
            times_s = np.linspace(start_s, end_s, len(values))
            inside = (times_s >= from_s) & (times_s < to_s)
            yield from zip(
                (offset_s + times_s[inside]).tolist(), values[inside].tolist(), strict=True
            )
