"""Polls the values on one bus, in a thread of its own."""

import math
import threading
from collections import Counter
from collections.abc import Sequence

from drivers.modbus.bus import Bus, BusError, Failure
from drivers.modbus.point import Point as Point  # released under this module's name
from drivers.modbus.point import neighbours, poll_together
from drivers.readings import Clock
from drivers.worker import Worker, describe_bug

_RETRY_S = 2.0  # for a unit that is off: leaves the bus to the others, yet finds it within 5 s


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
        due = [point for point in self._points if point.due_s <= now_s]
        due.sort(key=lambda point: (point.due_s, point.asked_s))
        answering, doubtful = [p for p in due if not p.costly], [p for p in due if p.costly]
        for group in neighbours(answering, now_s):
            # After one timeout the whole bus may be dead, so look again at what is most overdue.
            if not self._poll(group) and group[0].costly:
                return
        if doubtful and self._poll(doubtful[:1]):
            for point in self._points:  # the bus is back, so the other units may be too
                if point.costly:
                    point.due_s = min(point.due_s, self._clock())

    def _poll(self, group: Sequence[Point]) -> bool:
        first = group[0]
        first.asked_s = self._clock()
        try:
            if len(group) > 1:
                poll_together(group, self._bus, self._clock)
            else:
                first.inbox.put(first.poll(self._bus, self._clock))
        except BusError:
            if len(group) == 1:  # otherwise they stay due, and are now asked alone
                self._put_off(first)
            self._let_stragglers_pass(first)
            return False
        except Exception as error:  # after the restart, the other points go first
            if len(group) == 1:
                first.problem = describe_bug(error), self._clock()
                first.due_s = self._clock() + _RETRY_S
            for point in group:
                point.failure = Failure.BUG
            raise
        for point in group:
            self._advance(point)
        self._failures[first.link.unit_id] = 0
        return True

    def _advance(self, point: Point) -> None:
        """To the next multiple of its `poll_s`, where its neighbours are due too."""
        now_s, poll_s = self._clock(), point.poll_s
        if skipped := int((now_s - point.due_s) / poll_s):
            point.counts["skipped"] += skipped
        point.due_s = self._origin_s + poll_s * (math.floor((now_s - self._origin_s) / poll_s) + 1)

    def _put_off(self, point: Point) -> None:
        """After a failure. A unit that is off costs one timeout, however many values it has."""
        # Asking again soon also keeps the promised recovery when polls are rare.
        shared = any(other.failure is None for other in self._points)
        backs_off = shared and point.timeouts_in_a_row >= 2
        period_s = _RETRY_S if backs_off else min(point.poll_s, _RETRY_S)
        point.due_s += period_s * max(math.ceil((self._clock() - point.due_s) / period_s), 1)
        for other in self._points if point.costly else ():
            if (other.link, other.failure) == (point.link, point.failure):
                other.due_s, other.problem = point.due_s, point.problem
                other.timeouts_in_a_row = point.timeouts_in_a_row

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
            due_s = self._clock() + _RETRY_S
            for other in unit:
                other.due_s = due_s
