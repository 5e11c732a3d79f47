"""The change detectors that run side by side on one channel."""

import functools
import logging
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from agent.loop.settings import DetectorEntry, WatchSettings
from agent.loop.step import Output, Row
from agent.values import DetectorState, Event
from detectors.change.base import NEARLY, Detector
from detectors.change.methods import pressure_detector, signal_detector
from detectors.results import Floats

_VALUES_EVERY_S = 0.999  # faster steps would only repeat the same second's features

log = logging.getLogger(__name__)


class _Watch:
    def __init__(self, channel: str, settings: WatchSettings, rate_hz: float | None) -> None:
        self.settings, self.name = settings, settings.name
        self.inputs = [name if "." in name else f"{channel}.{name}" for name in settings.inputs]
        self.create: Callable[[], Detector]
        if rate_hz is None or self.inputs:
            source = (settings.method, len(self.inputs) or 1)
            self.create = functools.partial(signal_detector, *source, **settings.settings)
        else:
            source_hz = (settings.method, rate_hz)
            self.create = functools.partial(pressure_detector, *source_hz, **settings.settings)
        self.detector = self.create()
        # It has just found a change; this stays set until a row of `scores` has shown it.
        self.found = False
        self.shown = False

    @property
    def score(self) -> float:
        """It reaches the threshold at a finding, and at no other time."""
        score, threshold = float(self.detector.score), float(self.detector.threshold)
        return max(score, threshold) if self.found else min(score, NEARLY * threshold)

    def forget_shown_finding(self) -> None:
        self.found, self.shown = self.found and not self.shown, False


class Watches:
    """`rate_hz` is that of a raw waveform; without it the samples are a slow series.

    Each finding goes to `on_finding`, which is `report` unless the channel's owner replaces it.
    Raises `ValueError` for settings that no detector takes.
    """

    def __init__(
        self, channel: str, entries: Sequence[DetectorEntry], alarm: str, rate_hz: float | None
    ) -> None:
        self._channel, self._alarm, self._rate_hz = channel, alarm, rate_hz
        self._all: list[_Watch] = []
        self.reconfigure(entries)
        self._values_due_s = 0.0
        self.on_finding: Callable[[Event, Output], None] = self.report
        self.changes = 0
        self.last_change: Event | None = None

    def __bool__(self) -> bool:
        return bool(self._all)

    def reconfigure(self, entries: Sequence[DetectorEntry]) -> None:
        """A detector whose entry is unchanged keeps what it has learned."""
        watches = []
        for settings in map(WatchSettings.parse, entries):
            same = (watch for watch in self._all if watch.settings == settings)
            watches.append(next(same, None) or _Watch(self._channel, settings, self._rate_hz))
        if len({watch.name for watch in watches}) < len(watches):
            raise ValueError('name: two detectors have the same; add name = "..." to one')
        self._all = watches
        self._on_samples = [watch for watch in watches if not watch.inputs]
        self._on_values = [watch for watch in watches if watch.inputs]

    @property
    def inputs(self) -> list[str]:
        return [name for watch in self._on_values for name in watch.inputs]

    @property
    def score(self) -> float:
        """The evidence of the detector that is nearest to a change, where 1 is a finding."""
        return max((w.score / w.detector.threshold for w in self._all), default=0.0)

    def take_samples(self, times_s: Floats, values: Floats, out: Output) -> None:
        for watch in self._on_samples:
            watch.forget_shown_finding()
            self._feed(watch, times_s, values, out)

    def take_values(self, now_s: float, values: Mapping[str, float], out: Output) -> None:
        """Feed the detectors that watch per-step values, and record every detector's score."""
        if now_s < self._values_due_s:
            return
        self._values_due_s = now_s + _VALUES_EVERY_S
        for watch in self._all:
            watch.forget_shown_finding()
        for watch in self._on_values:
            row = np.array([values[name] for name in watch.inputs])
            if np.isfinite(row).all():
                self._feed(watch, np.array([now_s]), row[None] if len(row) > 1 else row, out)
            else:
                watch.detector.gap()
        for watch in self._all:
            watch.shown = watch.found
            if watch.detector.ready or watch.found:
                scored = (now_s, watch.score, float(watch.detector.threshold))
                out.rows.append(Row("scores", f"{self._channel}/{watch.name}", scored))

    def report(self, change: Event, out: Output) -> None:
        """Journal a finding, count it, and raise the channel's alarm."""
        self.last_change = change
        self.changes += 1
        out.events.append(change)
        out.conditions.present[self._alarm, self._channel] = change.detail

    def gap(self) -> None:
        """Some samples were lost, but the per-step values go on."""
        for watch in self._on_samples:
            watch.detector.gap()

    def outage(self) -> None:
        """The channel had no value for a time, so no detector may compare across it."""
        for watch in self._all:
            watch.forget_shown_finding()
            watch.detector.gap()

    def expect_change(self) -> None:
        """The process was moved on purpose, and what follows is the new normal."""
        for watch in self._all:
            watch.detector.expect_change()

    def relearn(self) -> None:
        for watch in self._all:
            watch.detector.relearn()

    def states(self) -> list[DetectorState]:
        return [
            DetectorState(w.name, w.score, float(w.detector.threshold), bool(w.detector.ready))
            for w in self._all
        ]

    def _feed(self, watch: _Watch, times_s: Floats, values: Floats, out: Output) -> None:
        try:
            findings = watch.detector.extend(times_s, values)
        except Exception as error:  # the other detectors, and the channel's value, go on
            log.error("%s/%s failed: %r", self._channel, watch.name, error, exc_info=error)
            watch.detector = watch.create()
            out.conditions.present["method_failed", self._channel] = f"{watch.name}: {error!r}"
            return
        for onset_s, detected_s, kind, detail in findings:
            watch.found = True
            times = float(onset_s), float(detected_s)
            self.on_finding(Event(*times, self._channel, watch.name, kind, detail), out)
