"""The change detectors that run side by side on one channel."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from agent.loop.settings import DetectorEntry, WatchSettings
from agent.loop.step import Output, Row
from agent.values import DetectorState, Event
from detectors.change.base import Detector
from detectors.change.methods import pressure_detector, signal_detector
from detectors.results import Floats

_VALUES_EVERY_S = 0.999  # faster steps would only repeat the same second's features


class _Watch:
    def __init__(self, channel: str, settings: WatchSettings, rate_hz: float | None) -> None:
        self.name = settings.name
        self.inputs = [name if "." in name else f"{channel}.{name}" for name in settings.inputs]
        self.create: Callable[[], Detector]
        if rate_hz is None or self.inputs:
            source = (settings.method, len(self.inputs) or 1)
            self.create = functools.partial(signal_detector, *source, **settings.settings)
        else:
            source_hz = (settings.method, rate_hz)
            self.create = functools.partial(pressure_detector, *source_hz, **settings.settings)
        self.detector = self.create()


class Watches:
    """`rate_hz` is that of a raw waveform; without it the samples are a slow series.

    Raises `ValueError` for settings that no detector takes.
    """

    def __init__(
        self, channel: str, entries: Sequence[DetectorEntry], alarm: str, rate_hz: float | None
    ) -> None:
        self._channel, self._alarm = channel, alarm
        self._all = [_Watch(channel, WatchSettings.parse(entry), rate_hz) for entry in entries]
        if len({watch.name for watch in self._all}) < len(self._all):
            raise ValueError('name: two detectors have the same; add name = "..." to one')
        self._on_samples = [watch for watch in self._all if not watch.inputs]
        self._on_values = [watch for watch in self._all if watch.inputs]
        self._values_due_s = 0.0
        self.changes = 0
        self.last_change: Event | None = None

    def __bool__(self) -> bool:
        return bool(self._all)

    @property
    def inputs(self) -> list[str]:
        return [name for watch in self._on_values for name in watch.inputs]

    @property
    def score(self) -> float:
        """The evidence of the detector that is nearest to a change, where 1 is its threshold."""
        return max((w.detector.score / w.detector.threshold for w in self._all), default=0.0)

    def take_samples(self, times_s: Floats, values: Floats, out: Output) -> None:
        for watch in self._on_samples:
            self._feed(watch, times_s, values, out)

    def take_values(self, now_s: float, values: Mapping[str, float], out: Output) -> None:
        """Feed the detectors that watch per-step values, and record every detector's score."""
        if now_s < self._values_due_s:
            return
        self._values_due_s = now_s + _VALUES_EVERY_S
        for watch in self._on_values:
            row = np.array([values[name] for name in watch.inputs])
            if np.isfinite(row).all():
                self._feed(watch, np.array([now_s]), row[None] if len(row) > 1 else row, out)
            else:
                watch.detector.gap()
        for state in self.states():
            if state.ready:
                scored = (now_s, state.score, state.threshold)
                out.rows.append(Row("scores", f"{self._channel}/{state.name}", scored))

    def gap(self) -> None:
        for watch in self._on_samples:
            watch.detector.gap()

    def relearn(self) -> None:
        for watch in self._all:
            watch.detector.relearn()

    def states(self) -> list[DetectorState]:
        return [
            DetectorState(w.name, float(d.score), float(d.threshold), bool(d.ready))
            for w in self._all
            for d in (w.detector,)
        ]

    def _feed(self, watch: _Watch, times_s: Floats, values: Floats, out: Output) -> None:
        try:
            findings = watch.detector.extend(times_s, values)
        except Exception as error:  # the other detectors, and the channel's value, go on
            watch.detector = watch.create()
            out.conditions.present["method_failed", self._channel] = f"{watch.name}: {error!r}"
            return
        for onset_s, detected_s, kind, detail in findings:
            times = float(onset_s), float(detected_s)
            self.last_change = Event(*times, self._channel, watch.name, kind, detail)
            self.changes += 1
            out.events.append(self.last_change)
            out.conditions.present[self._alarm, self._channel] = detail
