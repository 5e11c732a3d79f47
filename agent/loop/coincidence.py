"""Signals that change at one moment, as at a start-up, share one alarm."""

import math
from collections import deque

from agent.loop.step import Output

_ALARM = "signal_change"
_TOGETHER_S = 60.0  # also how long the alarm stands after its latest finding
_LONGEST_S = 900.0  # then a new alarm begins, so that signals that keep changing cannot hide others
_REMEMBERED_ONSETS = 200


class Coincidence:
    """The alarm goes to the signal that changed first, and names those that followed.

    Each change keeps its own line in the journal, and is counted on its own channel.
    """

    def __init__(self) -> None:
        self._signals: list[str] = []  # of the standing alarm; the first is its subject
        self._detail = ""
        self._first_s = self._latest_s = -math.inf
        self._onsets: deque[tuple[float, str]] = deque(maxlen=_REMEMBERED_ONSETS)

    def merge(self, now_s: float, out: Output) -> None:
        """Call it once a step, after the channels and before the alarm board."""
        present = out.conditions.present
        changed = {subject: present[kind, subject] for kind, subject in present if kind == _ALARM}
        onsets_s = {event.channel: event.time_s for event in out.events if event.kind == "change"}
        for signal, detail in changed.items():
            del present[_ALARM, signal]
            onset_s = onsets_s.get(signal, now_s)
            told = any(abs(onset_s - s) <= _TOGETHER_S for s, by in self._onsets if by != signal)
            if now_s - self._latest_s >= _TOGETHER_S or now_s - self._first_s > _LONGEST_S:
                if told and now_s - self._latest_s >= _TOGETHER_S:
                    continue  # found late, and part of an event that has had its alarm
                self._signals, self._first_s = [], now_s
            self._onsets.append((onset_s, signal))
            self._join(now_s, signal, detail)
            first, *others = self._signals
            also = f"; also {', '.join(others)}" if others else ""
            present[_ALARM, first] = self._detail + also

    def _join(self, now_s: float, signal: str, detail: str) -> None:
        self._latest_s = now_s
        if signal not in self._signals:
            self._signals.append(signal)
        if signal == self._signals[0]:
            self._detail = detail
