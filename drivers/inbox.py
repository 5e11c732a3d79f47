"""The bounded queue between a driver's thread and the loop."""

import threading
from collections import deque


class Inbox[T]:
    """Never blocks: when it is full the oldest item goes, and is counted."""

    def __init__(self, capacity: int) -> None:
        self.dropped = 0
        self._items: deque[T] = deque(maxlen=capacity)
        self._lock = threading.Lock()

    def put(self, item: T) -> None:
        with self._lock:
            self.dropped += len(self._items) == self._items.maxlen
            self._items.append(item)

    def drain(self) -> list[T]:
        with self._lock:
            items = list(self._items)
            self._items.clear()
        return items
