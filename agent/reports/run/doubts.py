"""The times in which a line's flow was not good, each with the reason."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.fields import REASONS
from agent.reports.page import Page
from agent.reports.run.frames import Frame, History
from agent.reports.run.parts import long_table
from agent.reports.run.timeaxis import TimeAxis
from agent.store.reader import Span, stale_after_s
from agent.values import Quality, Reason
from agent.wording import duration

_QUALITIES, _REASONS = list(Quality), list(Reason)
_NO_DATA, _OFF, _UNTOLD = "no data", "the agent is not running", "the reason was not stored"
_LISTED_WITHOUT_SUMMARY = 10
_LEAST_S = 0.1  # a range reaches a little beyond its last run


def _code(sql: str, words: list[Quality] | list[Reason]) -> str:
    cases = " ".join(f"WHEN '{word}' THEN {code}" for code, word in enumerate(words))
    return f"CASE {sql} {cases} ELSE 0 END"


# Frames hold only numbers. An older store has no reasons, but its rows tell three of them.
_REASON = """coalesce(reason,
    iif(quality = 'warming', quality, replace(stage, 'refilling', 'refill')))"""
COLUMNS = {"quality_code": _code("quality", _QUALITIES), "reason_code": _code(_REASON, _REASONS)}


class Doubt(NamedTuple):
    start_unix_s: float
    end_unix_s: float
    quality: str
    why: str


class Doubts:
    """Takes a scale's frames, with `COLUMNS`. Minute averages keep no reasons."""

    def __init__(self, history: History, channel: str) -> None:
        self._history, self._channel = history, channel
        self._found: list[Doubt] = []
        self._last_s, self._stale_s = history.span.start_unix_s, 0.0
        self._latest = ("", "")  # the last row's quality and reason; empty if it was good
        self._averaged = False

    def add(self, frame: Frame) -> None:
        times_s, self._stale_s = frame.times_s, stale_after_s(frame.interval_s)
        if frame.averaged:
            self._averaged, self._last_s = True, float(frame.covers_s[1][-1])
            return
        codes = np.column_stack([frame.mean[name] for name in COLUMNS]).astype(int)
        news = np.append(True, np.diff(codes, axis=0).any(axis=1)) | frame.after_gap
        firsts = np.flatnonzero(news)
        for first, last in zip(firsts, [*(firsts[1:] - 1), -1], strict=True):
            self._reach(float(times_s[first]))
            quality, reason = _QUALITIES[codes[first, 0]], _REASONS[codes[first, 1]]
            good = quality is Quality.GOOD
            self._latest = ("", "") if good else (str(quality), REASONS[reason] or _UNTOLD)
            self._note(Doubt(float(times_s[first]), float(times_s[last]), *self._latest))
            self._last_s = float(times_s[last])

    def write(self, page: Page, axis: TimeAxis) -> None:
        self._reach(axis.span.end_unix_s)
        if len(self._found) > _LISTED_WITHOUT_SUMMARY:
            page.table(("Why", "Times", "In all"), self._by_reason(), "Why the flow was not good")
        rows = [
            (axis.moment(start_s), axis.moment(end_s), duration(end_s - start_s), quality, why)
            for start_s, end_s, quality, why in self._found
        ]
        header = ("From", "To", "Lasted", "Flow", "Why")
        long_table(page, header, rows, "When the flow was not good")
        if self._averaged:
            page.text(
                "Minute averages do not say why a flow was not good. A report of a shorter time "
                "does, while its raw rows are stored."
            )

    def _by_reason(self) -> list[tuple[str, int, str]]:
        times, seconds = Counter(doubt.why for doubt in self._found), dict[str, float]()
        for start_s, end_s, _, why in self._found:
            seconds[why] = seconds.get(why, 0.0) + end_s - start_s
        longest_first = sorted(seconds.items(), key=lambda item: -item[1])
        return [(why, times[why], duration(total_s)) for why, total_s in longest_first]

    def _reach(self, unix_s: float) -> None:
        """A row holds until the next, unless that is overdue."""
        if unix_s - self._last_s <= self._stale_s:
            self._note(Doubt(self._last_s, unix_s, *self._latest))
        else:
            for doubt in self._without_rows(Span(self._last_s, unix_s)):
                if doubt.end_unix_s - doubt.start_unix_s > _LEAST_S:
                    self._note(doubt)
        self._last_s = unix_s

    def _without_rows(self, span: Span) -> Iterator[Doubt]:
        reader, (from_s, end_s) = self._history.reader, span
        for run in reader.runs_in(span):
            part = Span(max(run.first_unix_s, from_s), min(run.end_unix_s, end_s))
            if part.end_unix_s <= part.start_unix_s:
                continue
            yield Doubt(from_s, part.start_unix_s, _NO_DATA, _OFF)
            from_s = part.end_unix_s
            if part.end_unix_s - part.start_unix_s > self._stale_s:
                yield Doubt(*part, _NO_DATA, self._why_no_rows(part))
        yield Doubt(from_s, end_s, _NO_DATA, _OFF)

    def _why_no_rows(self, span: Span) -> str:
        reader = self._history.reader
        if self._channel not in (channel.name for channel in reader.channels(span)):
            return "the line is not configured"
        answers = Counter(f for _, f in reader.rows("readings", self._channel, ["fault"], span))
        if fault := next(filter(None, answers), ""):
            return f"{REASONS[Reason.FAULT]}: {fault}"
        # The readings at the gap's two ends may be among them.
        return "its estimates are delayed" if answers.total() > 2 else REASONS[Reason.SILENT]

    def _note(self, doubt: Doubt) -> None:
        last = self._found[-1] if self._found else None
        if last and last[2:] == doubt[2:] and last.end_unix_s >= doubt.start_unix_s:
            self._found[-1] = last._replace(end_unix_s=doubt.end_unix_s)
        elif doubt.quality:
            self._found.append(doubt)
