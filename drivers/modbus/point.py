"""One value to poll, and how neighbouring ones share a request."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from drivers.inbox import Inbox
from drivers.modbus.bus import Bus, BusError, Failure
from drivers.modbus.display import DisplayWatch
from drivers.modbus.frames import MAX_READ
from drivers.modbus.link import ClientLink
from drivers.modbus.profiles import Profile
from drivers.readings import Clock, LinkHealth, Reading
from drivers.source import INBOX_READINGS

_LARGEST_HOLE = 7  # registers; reading more would take longer than another request
_FIRST_ALONE_S, _LONGEST_ALONE_S = 60.0, 3600.0


@dataclass
class Point:
    """One value to poll, and how that is going."""

    link: ClientLink
    profile: Profile
    poll_s: float = 1.0
    inbox: Inbox[Reading] = field(default_factory=lambda: Inbox(INBOX_READINGS))
    due_s: float = 0.0
    failure: Failure | None = None  # of the last poll
    timeouts_in_a_row: int = 0
    problem: tuple[str, float | None] = ("", None)
    counts: Counter[str] = field(default_factory=Counter)
    reply_ms: float | None = None
    worst_reply_ms: float | None = None
    registers: tuple[int, ...] = ()
    own_request: bool = False  # it never shares one

    def __post_init__(self) -> None:
        self.display = DisplayWatch(self.profile.display)
        self.asked_s = -math.inf
        self._alone_until_s, self._alone_s = -math.inf, 0.0

    def poll(self, bus: Bus, clock: Clock) -> Reading:
        """Ask once. Raises `BusError`."""
        try:
            registers, times_s = _read([self], bus, clock)
        except BusError as error:
            self.counts[error.failure] += 1
            self.failure, self.problem = error.failure, (str(error), clock())
            silent = error.failure is Failure.SILENT
            self.timeouts_in_a_row = self.timeouts_in_a_row + 1 if silent else 0
            raise
        return self.take(registers, times_s, bus.reply_s)

    def take(
        self, registers: Mapping[int, int], times_s: Mapping[int, float], reply_s: float
    ) -> Reading:
        """Its part of what was read. Both mappings are by address."""
        profile, time_s = self.profile, times_s[self.profile.address]
        own = {address: registers[address] for span in profile.spans for address in span}
        self.registers = tuple(own[address] for address in profile.value_span)
        self.failure, self.timeouts_in_a_row = None, 0
        self.counts["replies"] += 1
        self.reply_ms = reply_s * 1000
        self.worst_reply_ms = max(self.reply_ms, self.worst_reply_ms or 0)
        value, fault = profile.decode(own)
        if profile.display and not fault and (fault := self.display.fault(own)):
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
            counts={str(name): count for name, count in dict(self.counts).items()} | dropped,
            reply_ms=self.reply_ms,
            worst_reply_ms=self.worst_reply_ms,
            first_register=self.profile.value_span.start,
            registers=self.registers,
            resolution=self.profile.resolution,
        )

    @property
    def costly(self) -> bool:
        """Whether its next poll will probably hold the bus for a whole timeout."""
        return self.failure in (Failure.SILENT, Failure.LATE, Failure.GARBAGE, Failure.UNREACHABLE)

    def may_share(self, now_s: float) -> bool:
        """One that has failed is asked alone, so that it cannot take its neighbours with it."""
        return not self.own_request and self.failure is None and now_s >= self._alone_until_s

    def shared(self, failure: Failure | None, now_s: float) -> None:
        """Note how a shared request went.

        A device that cannot take one may refuse it, garble it or ignore it. Except for a refusal,
        the first such failure is more likely an outage. Each further one keeps the point alone for
        longer.
        """
        if failure is None:
            self._alone_s = 0.0
            return
        if failure is Failure.REFUSED:
            self._alone_s = self._alone_s or _FIRST_ALONE_S
        else:
            self.failure = failure
        self._alone_until_s = now_s + self._alone_s
        self._alone_s = min(4 * self._alone_s or _FIRST_ALONE_S, _LONGEST_ALONE_S)


def neighbours(points: Sequence[Point], now_s: float) -> Iterator[list[Point]]:
    """Groups whose values one request can read. The devices come in the order of the points."""
    tables: defaultdict[object, list[Point]] = defaultdict(list)
    for point in points:
        table = (point.link, point.profile.function) if point.may_share(now_s) else id(point)
        tables[table].append(point)
    for members in tables.values():
        group: list[Point] = []
        joined = range(0)
        for point in sorted(members, key=lambda point: point.profile.value_span.start):
            span = point.profile.value_span
            if group and (wider := _joined(joined, span)):
                group, joined = [*group, point], wider
                continue
            if group:
                yield group
            group, joined = [point], span
        yield group


def poll_together(points: Sequence[Point], bus: Bus, clock: Clock) -> None:
    """Ask once for a group of neighbours. If that fails, each is to be asked alone."""
    try:
        registers, times_s = _read(points, bus, clock)
    except BusError as error:
        for point in points:
            point.shared(error.failure, clock())
        raise
    for point in points:
        point.shared(None, clock())
        point.inbox.put(point.take(registers, times_s, bus.reply_s))


def _joined(first: range, second: range) -> range | None:
    both = range(first.start, max(first.stop, second.stop))
    return both if second.start - first.stop <= _LARGEST_HOLE and len(both) <= MAX_READ else None


def _requests(points: Sequence[Point]) -> list[range]:
    """A point that is alone is asked exactly as its profile says."""
    if len(points) == 1:
        return points[0].profile.spans
    requests: list[range] = []
    for span in sorted((s for p in points for s in p.profile.spans), key=lambda s: s.start):
        if requests and (wider := _joined(requests[-1], span)):
            requests[-1] = wider
        else:
            requests.append(span)
    return requests


def _read(
    points: Sequence[Point], bus: Bus, clock: Clock
) -> tuple[dict[int, int], dict[int, float]]:
    """Each register, and when the device had that value."""
    first, registers, times_s = points[0], dict[int, int](), dict[int, float]()
    for span in _requests(points):
        request = (first.profile.function, span.start, len(span))
        words = bus.read(first.link, *request, patient=first.timeouts_in_a_row < 2)
        registers.update(zip(span, words, strict=True))
        # The device took its reading at some time while we waited.
        times_s |= dict.fromkeys(span, clock() - (time.monotonic() - bus.sent_s - bus.reply_s / 2))
    return registers, times_s
