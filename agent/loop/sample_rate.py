"""The rate at which a pressure channel's samples really come, by their times."""

from collections import deque

from detectors.change.features import span_s
from drivers.readings import Floats

_TOLERANCE = 0.03  # a quarter of the least shift in frequency that counts for the bed
_SUDDEN = 0.12  # more than a reader stretches the times by, when it corrects them
_FEW_LOST = 4  # samples, which are no new rate
_SPANS, _LEAST_SPANS = 3.0, 0.4  # of the features: how far back it looks


class SampleRate:
    def __init__(self, configured_hz: float) -> None:
        self._span_s = span_s(configured_hz)
        self._marks: deque[tuple[int, float]] = deque()  # samples so far, and the last one's time

    def take(self, times_s: Floats, after_gap: bool) -> None:
        marks = self._marks
        if after_gap or not marks or times_s[0] - marks[-1][1] > self._span_s / 2:
            marks.clear()
            marks.append((0, float(times_s[0])))
            times_s = times_s[1:]
        if len(times_s):
            marks.append((marks[-1][0] + len(times_s), float(times_s[-1])))
        while len(marks) > 2 and marks[-1][1] - marks[1][1] >= _SPANS * self._span_s:
            marks.popleft()

    def other_than(self, rate_hz: float) -> float | None:
        """The measured rate, if it is plainly not this one. A large change shows at once."""
        marks = self._marks
        last, last_s = marks[-1]
        old_enough = [mark for mark in marks if last_s - mark[1] >= _LEAST_SPANS * self._span_s]
        if not old_enough:
            return None
        for (first, first_s), tolerance in ((old_enough[-1], _SUDDEN), (marks[0], _TOLERANCE)):
            measured_hz = (last - first) / (last_s - first_s)
            if abs(measured_hz / rate_hz - 1) > tolerance + _FEW_LOST / (last - first):
                while marks[0][0] < first:
                    marks.popleft()
                return measured_hz
        return None
