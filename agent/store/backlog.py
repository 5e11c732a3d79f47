"""What waits for the disk, within a fixed amount of memory."""

import threading
from collections import deque
from typing import NamedTuple

from agent.store.recorder import Batch

MAX_ROWS = 30_000  # about 12 MiB, and over an hour of two scales and a pressure channel
_MAX_EVENTS, _MAX_DESCRIPTIONS = 5_000, 100
_ROW_BYTES = 400
_ROWS_A_COMMIT = 2_000


class Waiting(NamedTuple):
    batch: Batch
    weight: int  # in rows; a waveform counts as the number of rows that take as much memory
    stored: threading.Event


class Backlog:
    """When it is full the oldest rows go, and are counted. Their events and reloads stay."""

    def __init__(self) -> None:
        self.weight = self.lost_rows = 0
        self._waiting: deque[Waiting] = deque()
        self._lock = threading.Lock()

    def add(self, batch: Batch) -> threading.Event:
        """Returns an event that is set once the batch is on the disk."""
        blobs = sum(len(row.values[-1]) for row in batch.rows if row.table == "waveforms")
        weight = 1 + len(batch.rows) + len(batch.events) + blobs // _ROW_BYTES
        waiting = Waiting(batch, weight, threading.Event())
        with self._lock:
            if self._waiting:
                self._waiting[-1].batch.state = {}  # only the newest matters
            self._waiting.append(waiting)
            self.weight += weight
            # Captures of many channels can exceed the limit, yet a healthy disk writes them.
            while self.weight > MAX_ROWS and len(self._waiting) > 5:
                self._drop_oldest()
        return waiting.stored

    def take(self) -> list[Waiting]:
        """The oldest batches, as many as suit one commit."""
        taken: list[Waiting] = []
        with self._lock:
            room = self.weight - _ROWS_A_COMMIT
            while self._waiting and self.weight > room:
                taken.append(self._waiting.popleft())
                self.weight -= taken[-1].weight
        return taken

    def put_back(self, taken: list[Waiting]) -> None:
        with self._lock:
            self._waiting.extendleft(reversed(taken))
            self.weight += sum(waiting.weight for waiting in taken)

    def _drop_oldest(self) -> None:
        oldest = self._waiting.popleft()
        heir = self._waiting[0].batch
        events = oldest.batch.events + heir.events
        heir.events = events[-_MAX_EVENTS:]
        heir.descriptions = (oldest.batch.descriptions + heir.descriptions)[-_MAX_DESCRIPTIONS:]
        heir.lost_until_s = oldest.batch.time_s
        self.weight -= oldest.weight
        self.lost_rows += len(oldest.batch.rows) + len(events) - len(heir.events)
