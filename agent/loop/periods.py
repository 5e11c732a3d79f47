"""Test periods. The journal holds them all, so the loop knows only the one that is running."""

import math
from collections.abc import Mapping
from typing import Any, assert_never

import msgspec

from agent.control import messages
from agent.errors import InputError
from agent.values import Event
from agent.wording import duration, printable

CLOCK_SLACK_S = 1.0  # a viewer's "now" may be a little ahead of the step


class Periods:
    def __init__(self) -> None:
        self.running = ""
        self.since_s: float | None = None  # None if it began before this run
        # Raw pressure is kept up to this time, since a DAQ's last samples come a little late.
        self.record_until_s = -math.inf

    @property
    def records(self) -> bool:
        return self.record_until_s == math.inf

    def save(self) -> dict[str, Any]:
        return {"period": self.running, "period_records": self.records}

    def restore(self, state: Mapping[str, Any]) -> None:
        """A slow disk may make this late, and a period that has begun meanwhile stays."""
        name = msgspec.convert(state.get("period", ""), str)
        records = msgspec.convert(state.get("period_records", False), bool)
        if not self.running:
            self.running = name
            if name and records:
                self.record_until_s = math.inf

    def obey(
        self, command: messages.PeriodCommand, now_s: float, by: str, journal: list[Event]
    ) -> str:
        """Returns what was done, in words. Raises `InputError` if it cannot be done."""

        def note(kind: str, name: str, time_s: float = now_s, detector: str = "") -> None:
            journal.append(Event(time_s, now_s, "", detector, f"period_{kind}", name, by))

        if isinstance(command, messages.StopPeriod):
            if not (name := self.running):
                raise InputError("no period is running")
            note("stop", name)
            self._end(now_s)
            return f"period {name} ended"
        if not (name := printable(command.name).strip()):
            raise InputError("a period needs a name")
        if name == self.running and not isinstance(command, messages.RemovePeriod):
            raise InputError(f"the period {name} is running; stop it first, or give another name")
        match command:
            case messages.StartPeriod(_, record):
                ended = f"period {self.running} ended; " if self.running else ""
                if ended:
                    note("stop", self.running)
                    self._end(now_s)
                note("start", name, detector="record" if record else "")
                self.running, self.since_s = name, now_s
                if record:
                    self.record_until_s = math.inf
                return f"{ended}period {name} started" + ", with raw pressure" * record
            case messages.MarkPeriod(_, start_s, end_s):
                if not start_s < end_s <= now_s + CLOCK_SLACK_S:
                    raise InputError("a period must end after it starts, and not in the future")
                note("start", name, start_s)
                note("stop", name, end_s)
                return f"period {name} marked, {duration(end_s - start_s)} long"
            case messages.RemovePeriod():
                note("removed", name)
                if name == self.running:
                    self._end(now_s)
                return f"period {name} removed"
            case _:
                assert_never(command)

    def _end(self, now_s: float) -> None:
        self.running, self.since_s = "", None
        self.record_until_s = min(self.record_until_s, now_s)
