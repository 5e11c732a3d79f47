"""Cuts a recording into steps, and runs the loop's step on each."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from agent.config.assemble import connect, signal_settings, som_channels
from agent.config.schema import Config
from agent.errors import InputError
from agent.loop.channel import Channel, Source
from agent.loop.feed import FeedChannel
from agent.loop.monitor import Monitor
from agent.loop.pressure import PressureChannel
from agent.loop.settings import FeedSettings
from agent.loop.signal import SignalChannel
from agent.loop.step import Inputs, Row, Step, make
from agent.replay.pace import freshness_at, freshness_of
from agent.replay.picks import Pick
from agent.values import Event
from detectors.results import Floats
from drivers.readings import Block, Reading
from drivers.recording import Chunk, Recording

# A logger's stamps jitter, so an interval is a gap only if it exceeds both of these limits.
_GAP_SAMPLES = 5
_GAP_S = 0.1
_ROUNDING = 1e-7  # of a step: a sample on a step's edge belongs to that step


def play(
    recording: Recording,
    picks: Sequence[Pick],
    config: Config,
    progress: Callable[[float], None] = lambda _: None,
    together: int = 1,
) -> Iterator[Step]:
    """Steps without a sample are skipped, so a recording of one row a day is quick too.

    It is faster to take several steps `together`: all their rows, and the last one's snapshot.
    """
    monitor = _monitor(recording, picks, config)
    cutters = {
        p.name: BlockCutter(recording.rate_of(p.column)) for p in picks if p.role == "pressure"
    }
    polled = [(i, p.name, p.factor) for i, p in enumerate(picks) if p.role != "pressure"]
    streamed = [(i, p.name) for i, p in enumerate(picks) if p.role == "pressure"]
    start_unix_s = recording.start.timestamp() if recording.start else None
    rows: list[Row] = []
    events: list[Event] = []
    count = itertools.count(1)
    chunks = recording.chunks([pick.column for pick in picks])
    for times_s, values, steps in _steps(chunks, config.step_s, progress):
        columns = {name: _readings(times_s, values[:, i] * factor) for i, name, factor in polled}
        for now_s, part, last in steps:
            readings = {name: list(filter(None, own[part])) for name, own in columns.items()}
            blocks = {
                name: cutters[name].cut(times_s[part], values[part, i]) for i, name in streamed
            }
            unix_s = None if start_unix_s is None else start_unix_s + now_s
            out, _ = monitor.advance(now_s, Inputs(readings, blocks, unix_s=unix_s), last=last)
            rows += out.rows
            events += out.events
            if last or next(count) % together == 0:
                yield Step(monitor.snapshot(now_s), rows, events, [])
                rows, events = [], []


class BlockCutter:
    """Makes blocks of a pressure column, as a DAQ's driver would."""

    def __init__(self, rate_hz: float) -> None:
        self._gap_s = max(_GAP_SAMPLES / rate_hz, _GAP_S)
        self._last_s: float | None = None

    def cut(self, times_s: Floats, values: Floats) -> list[Block]:
        known = ~np.isnan(values)
        times_s, values = times_s[known], values[known]
        if not len(times_s):
            return []
        before_s = times_s[0] if self._last_s is None else self._last_s
        gaps = np.diff(times_s, prepend=before_s) > self._gap_s
        self._last_s = float(times_s[-1])
        edges = sorted({0, *np.flatnonzero(gaps).tolist(), len(times_s)})
        return [
            Block(times_s[start:end], values[start:end], after_gap=bool(gaps[start]))
            for start, end in itertools.pairwise(edges)
        ]


def _readings(times_s: Floats, values: Floats) -> list[Reading | None]:
    """None where a row has no number."""
    fields = zip(times_s.tolist(), values.tolist(), itertools.repeat(""))
    readings: list[Reading | None] = [make(Reading, each) for each in fields]
    for index in np.flatnonzero(np.isnan(values)).tolist():
        readings[index] = None
    return readings


def _steps(
    chunks: Iterable[Chunk], step_s: float, progress: Callable[[float], None]
) -> Iterator[tuple[Floats, Floats, list[tuple[float, slice, bool]]]]:
    """Times and values, with their steps: each one's time, its rows, and whether it is the last."""
    held: tuple[Floats, Floats] | None = None  # the next chunk may go on with this step
    for times_s, values, share in chunks:
        if held:
            times_s, values = np.concatenate((held[0], times_s)), np.concatenate((held[1], values))
        numbers = np.ceil(times_s / step_s - _ROUNDING)
        edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist()]
        ends_s = (np.abs(numbers[edges[:-1]]) * step_s).tolist()
        parts = itertools.starmap(slice, itertools.pairwise(edges))
        yield times_s, values, list(zip(ends_s, parts, itertools.repeat(False)))
        held = times_s[edges[-1] :], values[edges[-1] :]
        progress(share)
    if held and len(held[0]):
        yield *held, [(float(held[0][-1]), slice(None), True)]


def _monitor(recording: Recording, picks: Sequence[Pick], config: Config) -> Monitor:
    channels: list[Channel] = []
    feeds = [pick.settings for pick in picks if isinstance(pick.settings, FeedSettings)]
    for role, name, column, settings, unit in picks:
        rate_hz = recording.rate_of(column)
        if role == "pressure":
            freshness = freshness_at(1 / rate_hz, config.step_s)
        else:
            freshness = freshness_of(recording, column, config.step_s)
        source = Source(name, name, name, freshness)
        try:
            if isinstance(settings, FeedSettings):
                channels.append(FeedChannel(source, settings))
            elif role == "pressure":
                channels.append(PressureChannel(source, settings, unit, rate_hz))
            else:
                own = signal_settings(name, settings, feeds, written=name in config.written_signals)
                channels.append(SignalChannel(source, own, unit))
        except ValueError as error:
            raise InputError(f"{name}: {error}") from error
    values = {name for channel in channels for name in channel.values()}
    soms = [som for som in som_channels(config) if values >= set(som.model.columns)]
    return connect(config, channels, soms)
