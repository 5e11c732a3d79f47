"""A copied database in the place of an agent, for `cfbmon tui --db`."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np
from msgspec import structs

from agent.control import messages
from agent.control.client import Client, RejectedError
from agent.control.messages import Waveform
from agent.store.past import snapshot_at
from agent.store.reader import Span, StoreReader
from agent.values import Event, Status, StoreState
from detectors.change.features import spectrum

_WAVE_S = 4.0
_LEAST_SAMPLES = 32
_LONGEST_PIECE_S = 60.0
_SPECTRUM_TOP_HZ = 60.0


class Archive(Client):
    """Answers as the agent would have at `at_unix_s`. Its clock counts from the first run."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.parent)
        self.path = path
        with self.store() as reader:
            self.span = reader.span
        self.at_unix_s = self.span.end_unix_s
        self._status_at = functools.lru_cache(1)(self._status)

    def _open_store(self) -> StoreReader:
        return StoreReader(self.path, copied=True)

    def _ask[T](self, request: object, kind: type[T], timeout_s: float = 0.0) -> T:
        if isinstance(request, messages.GetStatus):
            return cast(T, self._status_at(self.at_unix_s))
        with self.store() as reader:
            return cast(T, self._answer(reader, request))

    def _answer(self, reader: StoreReader, request: object) -> object:
        origin_s = self.span.start_unix_s
        match request:
            case messages.GetTrend(channel, quantities, seconds, points, end_s):
                end_unix_s = self.at_unix_s if end_s is None else origin_s + end_s
                span = Span(end_unix_s - seconds, end_unix_s)
                trends = {
                    name: reader.trend(channel, name, span, points, self.at_unix_s)
                    for name in quantities
                }
                for trend in trends.values():
                    trend.times_s = [time_s - origin_s for time_s in trend.times_s]
                return trends
            case messages.GetJournal(limit):
                return [self._on_own_clock(e) for e in reader.latest_events(limit, self.at_unix_s)]
            case messages.GetWaveform(channel):
                return self._waveform(reader, channel)
        raise RejectedError("the store does not keep this")

    def _status(self, at_unix_s: float) -> Status:
        with self.store() as reader:
            run = reader.run_at(at_unix_s)
            snapshot = snapshot_at(reader, run, at_unix_s, self.span.start_unix_s)
            rig = reader.info(run).name
        return Status(
            snapshot=snapshot,
            stalled=False,
            now_s=snapshot.time_s,
            now_unix_s=at_unix_s,
            step_s=run.step_s,
            jitter_p99_ms=0.0,
            links={},
            plc_peers=[],
            store=StoreState(problem="", size_mb=0.0, backlog_rows=0, lost_rows=0),
            actions={},
            rig=rig,
        )

    def _on_own_clock(self, event: Event) -> Event:
        origin_s = self.span.start_unix_s
        return structs.replace(
            event, time_s=event.time_s - origin_s, detected_s=event.detected_s - origin_s
        )

    def _waveform(self, reader: StoreReader, channel: str) -> Waveform:
        """Samples are stored only around a change, or on request."""
        span = Span(self.at_unix_s - _WAVE_S - _LONGEST_PIECE_S, self.at_unix_s)
        times_s, values = np.hstack([np.empty((2, 0)), *_pieces(reader, channel, span)])
        recent = np.abs(times_s - self.at_unix_s + _WAVE_S / 2) <= _WAVE_S / 2
        if recent.sum() < _LEAST_SAMPLES:
            raise RejectedError("no waveform was captured then")
        times_s, values = times_s[recent] - self.span.start_unix_s, values[recent]
        hz, power = spectrum(values, (len(times_s) - 1) / float(np.ptp(times_s)))
        band = hz <= _SPECTRUM_TOP_HZ
        return Waveform(*(array.tolist() for array in (times_s, values, hz[band], power[band])))


def _pieces(reader: StoreReader, channel: str, span: Span) -> Iterator[Any]:
    for start_s, lasted_s, blob in reader.rows(
        "waveforms", channel, ["end_s - time_s", "samples"], span
    ):
        values = np.frombuffer(blob, "<f4")
        yield np.linspace(start_s, start_s + lasted_s, len(values)), values
