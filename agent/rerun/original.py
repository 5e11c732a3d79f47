"""Reads back what the steps of a stored run took, as streams."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec import structs

from agent.control import messages
from agent.errors import InputError
from agent.loop.step import COLUMNS, Order, Row
from agent.store.reader import StoreReader
from agent.store.recorder import Files
from agent.store.runs import Run
from agent.store.steps import ROWS_LOST, Standing, StepRecord, next_step_s
from agent.values import Event
from drivers.readings import Fault, Reading

_SAMPLED = ("readings", "signals", "pressure")
_SPACING_ROWS = 200
_HAPPENED = {
    *("note", "calibration", "period_start", "period_stop", "period_removed"),
    *("agent_start", "agent_stop", "clock_jump", ROWS_LOST),
    *("reload", "reload_refused", "channel_added", "channel_removed"),
}


def is_result(kind: str, channel: str) -> bool:
    """Of an event. The others are what people wrote, and what happened around the loop."""
    return kind not in _HAPPENED and (kind, channel) != ("state_lost", "")


class Stretch(NamedTuple):
    """The steps of a run after one time and up to another, of which no row is missing."""

    run: Run
    after_s: float
    until_s: float
    recorded: bool  # its version kept what each step took
    why_anew: str  # why it cannot start as the original did, if it cannot

    @property
    def bounds(self) -> tuple[int, float, float]:
        """Of its rows. A reading may be from before a run's first step, or after its last."""
        after_s = self.after_s if self.after_s or (self.recorded and self.why_anew) else -math.inf
        until_s = self.until_s if self.until_s < self.run.duration_s else math.inf
        return self.run.number, after_s, until_s


class Turn(NamedTuple):
    """One step."""

    time_s: float
    record: StepRecord
    readings: dict[str, list[Reading]]


class Queue[T]:
    """Gives out a stream of timed items bit by bit."""

    def __init__(self, items: Iterable[tuple[float, T]]) -> None:
        self._items = iter(items)
        self._next = next(self._items, None)

    def until(self, time_s: float) -> Iterator[T]:
        while self._next and self._next[0] <= time_s:
            yield self._next[1]
            self._next = next(self._items, None)


class Original(StoreReader):
    """It sees the store of one moment, even if an agent writes and trims it meanwhile."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, copied=True)

    def select(self, sql: str, *parameters: object) -> Iterator[Any]:
        return self._connection.execute(sql, parameters)

    def own_start_unix_s(self, run: Run) -> float:
        """By its own clock, even if that was wrong."""
        return float(self._query("SELECT start_unix_s FROM runs WHERE run = ?", run.number)[0][0])

    def stretches(self, run: Run) -> list[Stretch]:
        """Empty if none of its raw rows are left."""
        first_s = min(self._next_s(run, table) for table in (*_SAMPLED, "steps"))
        recorded = bool(self.info(run).build) and bool(self.configurations(run))
        if recorded and self._next_s(run, "steps") == 0:
            after_s, why = 0.0, ""
        elif run.first_s and first_s < run.first_s + run.step_s + 1:
            after_s, why = run.first_s, "it began in another file"
        elif recorded or any(self.raw_from_s(run, table) for table in _SAMPLED):
            after_s, why = first_s, "its start has aged out"
        else:
            after_s, why = 0.0, "it was stored without all that its steps took"
        stretches = []
        sql = "SELECT time_s, detected_s FROM events WHERE run = ? AND kind = ? ORDER BY time_s"
        for lost_s, until_s in self.select(sql, run.number, ROWS_LOST):
            stretches.append(Stretch(run, after_s, lost_s, recorded, why))
            if until_s >= after_s or lost_s <= run.first_s:
                after_s, why = max(until_s, after_s), "rows were lost while the disk failed"
        stretches.append(Stretch(run, after_s, run.duration_s, recorded, why))
        return [s for s in stretches if max(s.after_s, first_s) <= s.until_s > s.after_s]

    def turns(self, stretch: Stretch) -> Iterator[Turn]:
        """Readings include the rows of formulas, which no step took."""
        # NOT IN would search all arrivals for a NULL, at each row.
        arrived = "(time_s, channel) IN (SELECT read_s, channel FROM arrivals WHERE run = ?1)"
        untold = f"CASE WHEN {arrived} THEN false ELSE true END"
        scales, signals = (
            Queue((row[0], row) for row in self._rows(stretch, table, columns, untold))
            for table, columns in (("readings", "reading_kg, fault"), ("signals", "value, ''"))
        )
        columns = "read_s, value, fault_kind, fault"
        odd = self._rows(stretch, "arrivals", columns, order="time_s, channel, place")
        arrivals = Queue((row[0], row[1:]) for row in odd)
        for now_s, record in self._records(stretch):
            readings: dict[str, list[Reading]] = {}
            for time_s, name, value, fault in (*scales.until(now_s), *signals.until(now_s)):
                readings.setdefault(name, []).append(Reading(time_s, value, fault or ""))
            in_turn = list(readings.values())
            for name, time_s, value, kind, words in arrivals.until(now_s):
                reading = Reading(time_s, value, Fault(kind, words) if kind else "")
                readings.setdefault(name, []).append(reading)
            for own in in_turn:
                own.sort(key=lambda reading: reading.time_s)
            yield Turn(now_s, record, readings)

    def results(self, stretch: Stretch, table: str) -> Iterator[Row]:
        """In order of time, and then of channel."""
        rows = self._rows(stretch, table, ", ".join(COLUMNS[table][1:]))
        return (Row(table, channel, (time_s, *cells)) for time_s, channel, *cells in rows)

    def journal(self, run: int, after_s: float, until_s: float) -> Iterator[Event]:
        """What was declared in that time, in the run's own seconds."""
        sql = """SELECT time_s, detected_s, channel, detector, kind, detail, "by" FROM events
            WHERE run = ? AND detected_s > ? AND detected_s <= ? ORDER BY detected_s, id"""
        return (Event(*row) for row in self.select(sql, run, after_s, until_s))

    def files(self, run: Run, time_s: float) -> Files:
        """Of the configuration that was taken then."""
        sql = "SELECT files FROM configurations WHERE run = ? AND time_s = ? AND files NOTNULL"
        texts = [text for (text,) in self.select(sql, run.number, time_s)]
        return Files(**msgspec.json.decode(texts[0])) if texts else Files({}, {})

    def first_total_kg(self, stretch: Stretch, line: str) -> float:
        rows = self._rows(stretch, "estimates", "total_kg", "channel = ?4", line)
        return next((float(total_kg) for _, _, total_kg in rows if total_kg is not None), 0.0)

    def spacing_s(self, stretch: Stretch, table: str, channel: str) -> Sequence[float]:
        """The times between a channel's first rows."""
        rows = self._rows(stretch, table, "0", "channel = ?4", channel)
        return [b[0] - a[0] for a, b in itertools.pairwise(itertools.islice(rows, _SPACING_ROWS))]

    def _query(self, sql: str, *parameters: object) -> list[Any]:
        if not self._connection.in_transaction:  # from the very first, which lists the runs
            self._connection.execute("BEGIN")
        return super()._query(sql, *parameters)

    def _rows(
        self,
        stretch: Stretch,
        table: str,
        columns: str,
        only: str = "true",
        *parameters: object,
        order: str = "time_s, channel",
    ) -> Iterator[Any]:
        sql = f"""SELECT time_s, channel, {columns} FROM {table}
            WHERE run = ?1 AND time_s > ?2 AND time_s <= ?3 AND {only} ORDER BY {order}"""
        return self.select(sql, *stretch.bounds, *parameters)

    def _records(self, stretch: Stretch) -> Iterator[tuple[float, StepRecord]]:
        """Those that are stored, and the usual ones between them."""
        run, now_s = stretch.run, stretch.after_s
        usual = StepRecord(Standing(self.own_start_unix_s(run)))
        orders = Queue(() if stretch.recorded else self._journalled_orders(stretch))
        sql = """SELECT after_s, time_s, inputs FROM steps
            WHERE run = ? AND time_s > ? AND time_s <= ? ORDER BY time_s"""
        stored = self.select(sql, run.number, now_s, stretch.until_s) if stretch.recorded else ()
        for after_s, time_s, text in stored:
            while (now_s := next_step_s(now_s, run.step_s)) <= after_s:
                yield now_s, usual
            try:
                record = msgspec.json.decode(text or "", type=StepRecord)
            except msgspec.DecodeError as error:
                place = f"the step at {time_s:.10g} s of run {run.number}"
                raise InputError(f"{self.path}: {place} is damaged: {error}") from error
            now_s, usual = time_s, StepRecord(record.standing)
            yield now_s, record
        while now_s < stretch.until_s:
            due_s = next_step_s(now_s, run.step_s)
            now_s = min(due_s, stretch.until_s)
            yield now_s, structs.replace(usual, orders=[*orders.until(now_s)], last=now_s < due_s)

    def _journalled_orders(self, stretch: Stretch) -> Iterator[tuple[float, Order]]:
        """Formats 1 and 2 kept no orders, but their journals tell those that change a result."""
        for event in self.journal(*stretch.bounds):
            commands: dict[str, messages.Command] = {
                "total_reset": messages.ResetTotal(event.channel),
                "accepted": messages.Accept(event.channel),
                "relearn": messages.Relearn(event.channel),
                "alarm_acknowledged": messages.Acknowledge(event.detector, event.channel),
            }
            if event.kind in commands:
                yield event.detected_s, Order(commands[event.kind], event.by)
