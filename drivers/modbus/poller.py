"""Polls the values on one bus, in a thread of its own."""

import math
import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from drivers.inbox import Inbox
from drivers.modbus.bus import Bus, BusError, Failure
from drivers.modbus.link import ClientLink
from drivers.modbus.profiles import Profile
from drivers.readings import Clock, LinkHealth, Reading

_RETRY_S = 2.0  # for a unit that is off: leaves the bus to the others, yet finds it within 5 s
_INBOX_READINGS = 2000


@dataclass
class Point:
    """One value to poll, and how that is going."""

    link: ClientLink
    profile: Profile
    poll_s: float = 1.0
    inbox: Inbox[Reading] = field(default_factory=lambda: Inbox(_INBOX_READINGS))
    due_s: float = 0.0
    failure: Failure | None = None  # of the last poll
    timeouts_in_a_row: int = 0
    problem: tuple[str, float | None] = ("", None)
    counts: Counter[str] = field(default_factory=Counter)
    reply_ms: float | None = None
    worst_reply_ms: float | None = None
    registers: tuple[int, ...] = ()

    def poll(self, bus: Bus, clock: Clock) -> Reading:
        """Ask once. Raises `BusError`."""
        registers: dict[int, int] = {}
        try:
            for span in self.profile.spans:
                request = (self.profile.function, span.start, len(span))
                words = bus.read(self.link, *request, patient=self.timeouts_in_a_row < 2)
                registers.update(zip(span, words, strict=True))
                if self.profile.address in span:
                    # The device took its reading at some time while we waited.
                    time_s = clock() - (time.monotonic() - bus.sent_s - bus.reply_s / 2)
                    self.registers = tuple(words)
        except BusError as error:
            self.counts[error.failure] += 1
            self.failure, self.problem = error.failure, (str(error), clock())
            silent = error.failure is Failure.SILENT
            self.timeouts_in_a_row = self.timeouts_in_a_row + 1 if silent else 0
            raise
        self.failure, self.timeouts_in_a_row = None, 0
        self.counts["replies"] += 1
        self.reply_ms = bus.reply_s * 1000
        self.worst_reply_ms = max(self.reply_ms, self.worst_reply_ms or 0)
        value, fault = self.profile.decode(registers)
        if fault:
            self.counts["faults"] += 1
            self.problem = (f"the device reports: {fault}", time_s)
        return Reading(round(time_s, 4), value, fault)

    def health(self) -> LinkHealth:
        dropped = {"dropped": self.inbox.dropped} if self.inbox.dropped else {}
        return LinkHealth(
            address=self.link.label,
            up=self.failure is None and self.reply_ms is not None,
            problem=self.problem[0],
            problem_s=self.problem[1],
            counts={str(name): count for name, count in self.counts.copy().items()} | dropped,
            reply_ms=self.reply_ms,
            worst_reply_ms=self.worst_reply_ms,
            first_register=next(s.start for s in self.profile.spans if self.profile.address in s),
            registers=self.registers,
        )

    @property
    def costly(self) -> bool:
        """Whether its next poll will probably hold the bus for a whole timeout."""
        return self.failure in (Failure.SILENT, Failure.LATE, Failure.GARBAGE)


class Poller:
    """Units that answer come first. The others take turns in between, one at a time."""

    def __init__(self, points: Sequence[Point], clock: Clock) -> None:
        self._points, self._clock = points, clock
        self._units = {
            unit: [point for point in points if point.link.unit_id == unit]
            for unit in {point.link.unit_id for point in points}
        }
        self._failures: Counter[int] = Counter()  # in a row, by unit
        self._bus = Bus()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="poller", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(0.2)  # a poll under way ends by itself

    def _run(self) -> None:
        start_s = self._clock()
        for point in self._points:
            point.due_s = start_s
        try:
            while not self._stopping.wait(min(p.due_s for p in self._points) - self._clock()):
                self._poll_round()
        finally:
            self._bus.close()

    def _poll_round(self) -> None:
        now_s = self._clock()
        due = sorted((p for p in self._points if p.due_s <= now_s), key=lambda p: p.due_s)
        answering, doubtful = [p for p in due if not p.costly], [p for p in due if p.costly]
        for point in answering:
            # After one timeout the whole bus may be dead, so look again at what is most overdue.
            if not self._poll(point) and point.costly:
                return
        if doubtful and self._poll(doubtful[0]):
            for point in self._points:  # the bus is back, so the other units may be too
                if point.costly:
                    point.due_s = min(point.due_s, self._clock())

    def _poll(self, point: Point) -> bool:
        period_s = point.poll_s
        try:
            point.inbox.put(point.poll(self._bus, self._clock))
        except BusError:
            # Asking again soon also keeps the promised recovery when polls are rare.
            shared = any(p.failure is None for p in self._points)
            backs_off = shared and point.timeouts_in_a_row >= 2
            period_s = _RETRY_S if backs_off else min(period_s, _RETRY_S)
        periods = max(math.ceil((self._clock() - point.due_s) / period_s), 1)
        point.due_s += periods * period_s
        if periods > 1:
            point.counts["skipped"] += periods - 1
        self._let_stragglers_pass(point)
        return point.failure is None

    def _let_stragglers_pass(self, point: Point) -> None:
        """A unit with several values that keeps failing is left alone for a while.

        Otherwise its late RTU replies would form a stream, in which one value's could pass for
        another's.
        """
        unit, link = self._units[point.link.unit_id], point.link
        self._failures[link.unit_id] = self._failures[link.unit_id] + 1 if point.costly else 0
        if self._failures[link.unit_id] >= 2 and len(unit) > 1 and link.rtu:
            for other in unit:
                other.due_s = self._clock() + _RETRY_S
