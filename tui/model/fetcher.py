"""Everything but the status: fetched in the background, and only while a screen asks for it."""

import asyncio
import functools
import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from agent.control.client import Client, RejectedError, UnreachableError
from agent.control.messages import Register, SomMap, Trend, Waveform
from agent.control.reasons import Spell, spells
from agent.values import Event
from tui.model.threads import in_thread

JOURNAL_LINES = 500
_LIVE_S = 0.5  # that is, for every drawing
_LIVE_FOR_S = 4.0  # an answer that has no times is shown as current for only this long
_TREND_S = (2.0, 60.0)  # the least and most time between two readings of a trend
_SPELL_READS = 200  # in the time that a span lasts
_FORGET_S = 120.0


@dataclass
class _Entry:
    call: Callable[[], Any]
    value: Any = None
    problem: str = ""
    wanted: bool = False
    tried_s: float = -math.inf
    answered_s: float = -math.inf


class Fetcher:
    """Each method gives the latest answer at once, and asks again if that is due.

    One call of each kind runs at a time, so a slow disk piles nothing up and delays only trends.
    `on_first` is called when there is something to show in place of nothing.
    """

    def __init__(self, client: Client, on_first: Callable[[], None]) -> None:
        self._client, self._on_first = client, on_first
        self._entries: defaultdict[str, dict[str, _Entry]] = defaultdict(dict)
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def trends(
        self,
        channel: str,
        quantities: list[str],
        span_s: float,
        points: int,
        least_s: float = 0.0,
        end_s: float | None = None,
    ) -> dict[str, Trend]:
        """Empty until the first answer. They are fetched again only once a new point can exist."""
        every_s = min(max(span_s / points, least_s, _TREND_S[0]), _TREND_S[1])
        arguments = (channel, quantities, span_s, points, end_s)
        every_s = every_s if end_s is None else _TREND_S[1]  # the past stays as it is
        return self._get(self._client.trends, arguments, every_s, math.inf) or {}

    def journal(self) -> list[Event]:
        return self._get(self._client.journal, (JOURNAL_LINES,), _TREND_S[0], math.inf) or []

    def spells(self, line: str, span_s: float, end_unix_s: float | None) -> list[Spell]:
        """When a line's flow was not good, in so long a time up to now or to that end."""
        every_s = max(span_s / _SPELL_READS, _TREND_S[0]) if end_unix_s is None else _TREND_S[1]
        return self._get(self._spells, (line, span_s, end_unix_s), every_s, math.inf) or []

    def waveform(self, channel: str) -> Waveform | None:
        return self._get(self._client.waveform, (channel,))

    def registers(self) -> list[Register] | None:
        return self._get(self._client.registers, ())

    def som_map(self, channel: str) -> SomMap | None:
        return self._get(self._client.som_map, (channel,))

    def problem(self, kind: str) -> str:
        """Why an answer of a kind, such as "trends", may be missing; empty if none is."""
        entries = self._entries[kind].values()
        if any(entry.wanted and entry.tried_s == -math.inf for entry in entries):
            return "asking the agent…"
        latest = max(entries, key=lambda entry: entry.tried_s, default=None)
        return latest.problem if latest else ""

    def drop_requests(self) -> None:
        for entries in self._entries.values():
            for entry in entries.values():
                entry.wanted = False

    def forget(self) -> None:
        """For another run of the agent, whose times mean something else."""
        for entries in self._entries.values():
            entries.clear()

    def _spells(self, line: str, span_s: float, end_unix_s: float | None) -> list[Spell]:
        end_unix_s = end_unix_s or time.time()
        return spells(self._client, line, end_unix_s - span_s, end_unix_s)

    def _get[T](
        self,
        method: Callable[..., T],
        arguments: tuple[object, ...],
        every_s: float = _LIVE_S,
        good_for_s: float = _LIVE_FOR_S,
    ) -> T | None:
        kind, now_s = method.__name__, time.monotonic()
        blank = _Entry(functools.partial(method, *arguments))
        entry = self._entries[kind].setdefault(repr(arguments), blank)
        if now_s - entry.answered_s > good_for_s:
            entry.value = None
        if now_s - entry.tried_s >= every_s:
            entry.wanted = True
            if kind not in self._tasks or self._tasks[kind].done():
                self._tasks[kind] = asyncio.create_task(self._work(self._entries[kind]))
        value: T | None = entry.value
        return value

    async def _work(self, entries: dict[str, _Entry]) -> None:
        news = False
        while wanted := [entry for entry in entries.values() if entry.wanted]:
            news |= await self._fetch(min(wanted, key=lambda entry: entry.tried_s))
            if news and not any(e.wanted and e.tried_s == -math.inf for e in entries.values()):
                news = False
                self._on_first()
        for key, entry in list(entries.items()):
            if time.monotonic() - entry.tried_s > _FORGET_S:
                del entries[key]

    async def _fetch(self, entry: _Entry) -> bool:
        """Returns whether the entry got its first value."""
        asked_s, empty = time.monotonic(), entry.value is None
        try:
            entry.value, entry.problem, entry.answered_s = await in_thread(entry.call), "", asked_s
        except (UnreachableError, RejectedError) as error:
            entry.problem = str(error)
        entry.wanted, entry.tried_s = False, time.monotonic()
        return empty and not entry.problem
