"""The keys that deal in times: test periods, and going to a moment of the past."""

import math
from collections.abc import Callable
from typing import Any

from agent.control import messages
from agent.control.client import RejectedError
from agent.moments import local_time, parse_moment
from agent.wording import duration
from tui.asking import Asking
from tui.dialogs.form import Field, Form, some_text
from tui.dialogs.picker import Picker
from tui.model.view import View

_NAME = Field("Name", some_text(messages.MAX_PERIOD_NAME_LENGTH))
_TYPED = "Type a time as 14:30, yesterday 14:30 or 2026-03-01 14:30."


class Times(Asking):
    async def start_period(self, view: View) -> str:
        words = "Reports give each period's fuel, means and alarms."
        return await self._start(view, "Start a test period", words, record=False)

    async def record_period(self, view: View) -> str:
        if not view.pressures:
            raise RejectedError("this rig has no pressure channel")
        words = (
            "The raw pressure of all taps is kept until the period ends: about 15 MB an hour for "
            "each tap at 1 kHz. Past the store's recorded_mb, the oldest recording goes."
        )
        return await self._start(view, "Record a test period", words, record=True)

    async def _start(self, view: View, heading: str, words: str, *, record: bool) -> str:
        if running := view.status.snapshot.period:
            words += f" This ends {running}."
        (name,) = await self._ask(Form(heading, words, [_NAME]))
        return await self._send(messages.StartPeriod(name, record))

    async def stop_period(self, view: View) -> str:
        return await self._send(messages.StopPeriod())

    async def mark_period(self, view: View) -> str:
        name, start_s, end_s = await self._ask_range(view, "Mark a test period", "", _NAME)
        return await self._call(lambda: self._session.client.mark_period(name, start_s, end_s))

    async def go_to_time(self, view: View) -> str:
        field = Field("Time", self._time_reader(view))
        (unix_s,) = await self._ask(
            Form("Go to a time", f"The trends end there. {_TYPED}", [field])
        )
        self._session.look_at(unix_s)
        return ""

    async def go_to_period(self, view: View) -> str:
        spans = {p.name: p.span for p in reversed(await self._call(self._session.client.periods))}
        if not spans:
            raise RejectedError("there are no test periods")
        times = {
            name: f"{local_time(start_s)}, {duration(end_s - start_s)}"
            for name, (start_s, end_s) in spans.items()
        }
        start_s, end_s = spans[await self._ask(Picker("Go to a test period", times))]
        self._session.look_at(end_s, end_s - start_s)
        return ""

    async def _ask_range(self, view: View, heading: str, words: str, *first: Field) -> list[Any]:
        """The answers to `first`, then a start and an end in Unix seconds."""
        end_s = view.unix_s(view.now_s if self._session.end_s is None else self._session.end_s)
        starts_s: list[float] = []

        def read_start(text: str) -> float:
            starts_s.append(self._time_reader(view)(text))
            return starts_s[-1]

        def read_end(text: str) -> float:
            if (unix_s := self._time_reader(view, starts_s[-1])(text)) <= starts_s[-1]:
                raise ValueError("it must be after the start")
            return unix_s

        fields = [
            *first,
            Field("From", read_start, local_time(end_s - self._session.span_s)),
            Field("To", read_end, local_time(end_s)),
        ]
        words = f"{words} The times are those of the trends on show. {_TYPED}".strip()
        return await self._ask(Form(heading, words, fields))

    def _time_reader(self, view: View, after_unix_s: float = -math.inf) -> Callable[[str], float]:
        def read(text: str) -> float:
            now = self._session.view or view  # the form may have been open for a while
            stored = self._session.archive.span if self._session.archive else None
            return parse_moment(text, now.unix_s(now.now_s), stored, after_unix_s)

        return read
