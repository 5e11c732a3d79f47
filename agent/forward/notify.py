"""Gets notices to each destination: gathered, never as a flood, and until they are delivered.

Every standing alarm reaches every destination that has not been told. A notice leaves an outbox
only in a delivered message that names it, and a new outbox begins with all that stands.
"""

import functools
import threading
import time
from collections.abc import Iterator, Sequence

from apprise import NotifyType
from msgspec import Struct, field, structs

from agent.forward.cursor import Cursor, Progress, StoreError
from agent.forward.destination import Destination, destinations, former_identities
from agent.forward.notices import Notice, Told, Watcher, by_urgency, compose
from agent.forward.output import POLL_S, Output, Problem, Rig, SavedFile, Task
from agent.forward.settings import NotifySettings
from agent.forward.state import OutputState
from agent.values import Priority
from drivers.readings import Clock

_EVENTS_A_READ = 200
_QUIET_S, _GATHER_S = 3.0, 15.0  # a message waits for 3 s of quiet, but 15 s at most
_BURST = 5  # messages that may follow each other; then there is one in `digest_s`
_RETRY_S = (2.0, 300.0)  # the first pause after a failure, and the longest
_LOOK_S = 0.5


class Saved(Struct):
    """In one file, so that a crash cannot lose a notice that was read but not yet queued."""

    progress: Progress = field(default_factory=Progress)
    told: Told = field(default_factory=Told)
    waiting: dict[str, list[Notice]] = {}  # for each destination

    def address_to(self, targets: Sequence[Destination]) -> None:
        """A new destination may be an old one mended, so it also gets what waited for that."""
        known = {}
        for target, former in zip(targets, former_identities(targets), strict=True):
            for identity in {former, target.identity} & self.waiting.keys():
                known[target.identity] = self.waiting.pop(identity)
        left = {
            n.key: n for waiting in self.waiting.values() for n in _merged(waiting) if not n.active
        }
        untold = left | self.told.standing
        self.waiting = {t.identity: known.get(t.identity, list(untold.values())) for t in targets}


class Outbox:
    """What waits for one destination, and when it is due. It holds one notice for each alarm.

    A digest goes in as many messages as it needs, the most urgent first. They count as one.
    """

    def __init__(
        self, name: str, destination: Destination, waiting: list[Notice], digest_s: float
    ) -> None:
        self.name, self.destination, self.waiting = name, destination, waiting
        self.problem = Problem(f"{name} ({destination.service})")
        self.sent = 0
        self._digest_s = digest_s
        self._taken = 0  # so many notices are on their way, and must not be changed
        self._first_s = self._latest_s = self._retry_due_s = self._allowed_s = -float("inf")
        self._retry_s = _RETRY_S[0]

    def add(self, notice: Notice, now_s: float) -> None:
        if len(self.waiting) == self._taken:
            self._first_s = now_s
        self._latest_s = now_s
        self.waiting[self._taken :] = _merged([*self.waiting[self._taken :], notice])

    def take(self, now_s: float) -> list[Notice]:
        """What is left of the digest on its way, or else a new one if it is due."""
        gathered_s = min(self._latest_s + _QUIET_S, self._first_s + _GATHER_S)
        if not self._taken and now_s >= max(gathered_s, self._retry_due_s, self._allowed_s):
            self.waiting[:] = by_urgency(_merged(self.waiting))
            self._taken = len(self.waiting)
        return self.waiting[: self._taken]

    def delivered(self, count: int, now_s: float) -> None:
        """The first so many of those taken."""
        self.problem.set("")
        del self.waiting[:count]
        self.sent, self._taken, self._retry_s = self.sent + count, self._taken - count, _RETRY_S[0]
        if not self._taken:
            earliest_s = now_s - (_BURST - 1) * self._digest_s
            self._allowed_s = max(self._allowed_s, earliest_s) + self._digest_s

    def failed(self, failure: str, now_s: float) -> None:
        self.problem.set(failure)
        self._taken, self._retry_due_s = 0, now_s + self._retry_s
        self._retry_s = min(2 * self._retry_s, _RETRY_S[1])


class Notifier(Output):
    def __init__(self, rig: Rig, settings: NotifySettings, clock: Clock = time.monotonic) -> None:
        self._rig, self._clock = rig, clock
        self._file = SavedFile(rig.folder / "notify.json", Saved)
        saved, targets = self._file.value, destinations(settings)
        self._cursor = Cursor(rig.store, saved.progress, events_only=True, clock=clock)
        self._watcher = Watcher(saved.told, settings, rig.alarm_kinds)
        self._store_problem = Problem("notify")
        self._lock = threading.Lock()  # for all that is saved
        saved.address_to(targets)
        self.outboxes = [
            Outbox(f"notify {number}", target, saved.waiting[target.identity], settings.digest_s)
            for number, target in enumerate(targets, 1)
        ]

    def tasks(self) -> list[Task]:
        return [self.watch, *(functools.partial(self.deliver, box) for box in self.outboxes)]

    def states(self) -> list[OutputState]:
        return [
            OutputState(
                name=box.name,
                address=box.destination.service,
                problem=box.problem.text or self._store_problem.text or self._file.problem.text,
                sent=box.sent,
                waiting=len(box.waiting),
            )
            for box in self.outboxes
        ]

    def close(self) -> None:
        """Each change was saved as it was made."""

    def test(self) -> Iterator[str]:
        body = "This is a test from `cfbmon forward --test`. Alarms will come this way."
        for outbox in self.outboxes:
            yield outbox.destination.send(f"{self._rig.name}: test", body, NotifyType.INFO)

    def watch(self) -> float:
        with self._lock:
            try:
                pages = self._cursor.read(_EVENTS_A_READ)
                self._store_problem.set("")
            except StoreError as error:
                pages = []
                self._store_problem.set(str(error))
            status, notices = self._rig.status(), list[Notice]()
            for page in pages:
                notices += self._watcher.from_events(page.rows, status)
                self._cursor.advance(page)
            if not (more := bool(pages and self._cursor.waiting)):
                notices += self._watcher.from_status(status, self._clock())
            for outbox in self.outboxes:
                for notice in notices:
                    outbox.add(notice, self._clock())
            self._file.save()
        return 0.0 if more else POLL_S

    def deliver(self, outbox: Outbox) -> float:
        with self._lock:
            notices = outbox.take(self._clock())
        if not notices:
            return _LOOK_S

        def message(count: int) -> tuple[str, str]:
            return compose(self._rig.name, notices[:count], len(notices) - count)

        count = 1
        while count < len(notices) and outbox.destination.takes(*message(count + 1)):
            count += 1
        failure = outbox.destination.send(*message(count), _mood(notices[:count]))
        with self._lock:
            if failure:
                outbox.failed(failure, self._clock())
            else:
                outbox.delivered(count, self._clock())
            self._file.save()
        return _LOOK_S


def _merged(notices: Sequence[Notice]) -> list[Notice]:
    """The latest of each alarm, with how often it was raised."""
    latest: dict[str, Notice] = {}
    for notice in notices:
        before = latest[notice.key].raised if notice.key in latest else 0
        latest[notice.key] = structs.replace(notice, raised=before + notice.raised)
    return list(latest.values())


def _mood(notices: Sequence[Notice]) -> NotifyType:
    if any(notice.active and notice.priority is Priority.HIGH for notice in notices):
        return NotifyType.FAILURE
    return NotifyType.WARNING if any(notice.raised for notice in notices) else NotifyType.SUCCESS
