"""How the new store differs from the original."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agent.loop.step import COLUMNS
from agent.rerun.original import Original, Stretch, is_result
from agent.wording import figure

_TABLES = ("estimates", "signals", "scores", "som")
_SHARE, _NEAR_ZERO = 1e-6, 1e-9  # another processor rounds a little differently
_EVENTS = """SELECT detected_s, channel, detector, kind, {} FROM events WHERE run = ?
    AND detected_s > ? AND detected_s <= ? AND kind {} GLOB 'alarm_*' ORDER BY 1, 2, 3, 4, 5"""

Cells = tuple[Any, ...]


class Difference(NamedTuple):
    run: int
    time_s: float
    words: str

    def __str__(self) -> str:
        return f"the first is in run {self.run} at {self.time_s:.10g} s: {self.words}"


@dataclass
class Tally:
    compared: int = 0
    differing: int = 0
    first: Difference | None = None

    def differs(self, difference: Difference) -> None:
        self.differing += 1
        self.first = min(self.first or difference, difference, key=lambda each: each[:2])

    def line(self, what: str) -> str:
        counted = f"{self.differing:,} of {self.compared:,} {what} differ"
        return f"{counted}; {self.first}" if self.first else counted


@dataclass
class Differences:
    """What is in only one of the stores differs too. What was copied is not counted."""

    rows: Tally = field(default_factory=Tally)
    alarms: Tally = field(default_factory=Tally)  # each raising, clearing or acknowledging
    findings: Tally = field(default_factory=Tally)  # the rest of the journal

    def lines(self) -> list[str]:
        tallies = {"rows": self.rows, "alarms": self.alarms, "other events": self.findings}
        return [tally.line(what) for what, tally in tallies.items()]

    def add(
        self, original: Original, new: Original, stretch: Stretch, copied: Mapping[str, int]
    ) -> None:
        """`copied` has the number of such rows by table, and of such events by kind."""
        for table in _TABLES:
            self._add_rows(original, new, stretch, table)
        # An alarm's words have its limit in them, and it is the same alarm under another limit.
        self._add_events(self.alarms, _EVENTS.format("''", ""), original, new, stretch)
        self._add_events(self.findings, _EVENTS.format("detail", "NOT"), original, new, stretch)
        for name, count in copied.items():
            events = self.alarms if name.startswith("alarm_") else self.findings
            (self.rows if name in _TABLES else events).compared -= count

    def _add_rows(self, original: Original, new: Original, stretch: Stretch, table: str) -> None:
        old_rows, new_rows = (
            ((cells[0], channel, *cells[1:]) for _, channel, cells in each.results(stretch, table))
            for each in (original, new)
        )
        for (time_s, channel), was, now in _paired(old_rows, new_rows, 2):
            self.rows.compared += 1
            if was is None or now is None:
                words = f"its row in {table} is {'missing' if now is None else 'new'}"
            elif was == now or not (words := _changed(table, was, now, stretch.recorded)):
                continue
            self.rows.differs(Difference(stretch.run.number, time_s, f"{channel}: {words}"))

    def _add_events(
        self, tally: Tally, sql: str, original: Original, new: Original, stretch: Stretch
    ) -> None:
        old_events, new_events = (
            (row for row in each.select(sql, *stretch.bounds) if is_result(row[3], row[1]))
            for each in (original, new)
        )
        for (time_s, channel, detector, kind, detail), was, now in _paired(
            old_events, new_events, 5
        ):
            tally.compared += 1
            if was is None or now is None:
                what = " ".join(filter(None, (detector, kind.removeprefix("alarm_"))))
                what += f" ({detail})" * bool(detail)
                words = f"{channel or 'agent'}: {what} is {'missing' if now is None else 'new'}"
                tally.differs(Difference(stretch.run.number, time_s, words))


def _paired(
    old: Iterable[Cells], new: Iterable[Cells], width: int
) -> Iterator[tuple[Cells, Cells | None, Cells | None]]:
    """Of rows that are sorted by their first cells: those, and the others from either side."""
    merged = heapq.merge(
        ((row[:width], 0, row[width:]) for row in old),
        ((row[:width], 1, row[width:]) for row in new),
    )
    for key, rows in itertools.groupby(merged, lambda row: row[0]):
        sides: tuple[list[Cells], list[Cells]] = [], []
        for _, side, cells in rows:
            sides[side].append(cells)
        yield from ((key, *pair) for pair in itertools.zip_longest(*sides))


def _changed(table: str, was: Cells, now: Cells, all_columns: bool) -> str:
    """The first cell that differs, in words. An older format lacks some columns."""
    for column, old, new in zip(COLUMNS[table][1:], was, now, strict=True):
        if isinstance(old, float) and isinstance(new, float):
            if not math.isclose(old, new, rel_tol=_SHARE, abs_tol=_NEAR_ZERO):
                return f"{column} is {figure(new, 8)}, and was {figure(old, 8)}"
        elif old != new and (all_columns or old is not None):
            return f"{column} is {_shown(new)}, and was {_shown(old)}"
    return ""


def _shown(cell: object) -> str:
    return "empty" if cell in (None, "") else str(cell)
