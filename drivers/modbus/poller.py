"""Polls the values on one bus, in a thread of its own."""

import math
import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from drivers.inbox import Inbox
from drivers.modbus.bus import Bus, BusError, Failure
from drivers.modbus.display import DisplayWatch
from drivers.modbus.link import ClientLink
from drivers.modbus.profiles import Profile
from drivers.readings import Clock, LinkHealth, Reading
from drivers.worker import Worker, describe_bug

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

    def __post_init__(self) -> None:
        self.display = DisplayWatch(self.profile.display)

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
        if self.profile.display and not fault and (fault := self.display.fault(registers)):
            value = None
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
        self.worker = Worker(f"poller of {points[0].link.place}", self._run)
        self._points, self._clock = points, clock
        self._origin_s = 0.0
        self._failures: Counter[int] = Counter()  # in a row, by unit
        self._bus = Bus()
        self._wake = threading.Event()

    def start(self, origin_s: float | None = None) -> None:
        """Polls fall on multiples of `poll_s` after `origin_s`, which is now by default."""
        self._origin_s = self._clock() if origin_s is None else origin_s
        self._schedule(self._points)
        self.worker.start()

    def replace(self, points: Sequence[Point]) -> None:
        """While it runs. The points that stay keep their rhythm, and the bus stays open."""
        self._schedule([new for new in points if not any(new is old for old in self._points)])
        self._points = points
        self._wake.set()

    def stop(self, wait_s: float = 0.2) -> None:
        """A poll under way ends by itself."""
        self.worker.stopping.set()
        self._wake.set()
        self.worker.stop(wait_s)

    def _schedule(self, points: Sequence[Point]) -> None:
        now_s = self._clock()
        for point in points:
            point.due_s = now_s - (now_s - self._origin_s) % point.poll_s

    def _run(self) -> None:
        try:
            while not self.worker.stopping.is_set():
                if self._wake.wait(min(p.due_s for p in self._points) - self._clock()):
                    self._wake.clear()
                else:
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
        except Exception as error:  # after the restart, the other points go first
            point.failure, point.problem = Failure.BUG, (describe_bug(error), self._clock())
            point.due_s = self._clock() + _RETRY_S
            raise
        periods = max(math.ceil((self._clock() - point.due_s) / period_s), 1)
        point.due_s += periods * period_s
        if periods > 1:
            point.counts["skipped"] += periods - 1
        self._let_stragglers_pass(point)
        return point.failure is None

    def _let_stragglers_pass(self, point: Point) -> None:
        """A unit with several values that keeps failing is left alone for a while.

        Otherwise, where replies carry no usable id, its late ones would form a stream in which
        one value's could pass for another's.
        """
        link = point.link
        unit = [other for other in self._points if other.link.unit_id == link.unit_id]
        self._failures[link.unit_id] = self._failures[link.unit_id] + 1 if point.costly else 0
        may_be_mixed_up = len(unit) > 1 and not self._bus.numbers_replies(link)
        if self._failures[link.unit_id] >= 2 and may_be_mixed_up:
            for other in unit:
                other.due_s = self._clock() + _RETRY_S
