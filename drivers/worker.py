"""The thread of a source or an output. No bug can end it, and none goes unreported."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence

from drivers.inbox import Inbox

_RESTART_S = 0.1
_HANDOVER_S = 2.0
_DOWN_S = 3.0  # how long after a failure its link still shows as down

log = logging.getLogger(__name__)


class Worker:
    """Runs `work` until it returns, and again whenever it raises. `work` must heed `stopping`."""

    def __init__(self, name: str, work: Callable[[], None]) -> None:
        self.name = name
        self.stopping = threading.Event()
        self.failures: Inbox[str] = Inbox(1)  # the loop drains these into an alarm
        self.predecessors: Sequence[Worker] = ()  # stopped, but they may still hold its port
        self._work = work
        self._failure = ("", -math.inf)
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        if not (self._thread and self._thread.is_alive()):
            self.stopping.clear()
            self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)
            self._thread.start()

    def stop(self, wait_s: float | None = None) -> None:
        self.stopping.set()
        if self._thread:
            self._thread.join(wait_s)

    @property
    def problem(self) -> str:
        """Empty unless it has just failed."""
        problem, failed_s = self._failure
        return problem if time.monotonic() - failed_s < _DOWN_S else ""

    def _run(self) -> None:
        predecessors, self.predecessors = self.predecessors, ()
        for predecessor in predecessors:
            predecessor.stop(_HANDOVER_S)
        while True:
            try:
                return self._work()
            except Exception as error:
                log.error("%s failed, and is restarted: %r", self.name, error, exc_info=error)
                self._failure = describe_bug(error), time.monotonic()
                self.failures.put(repr(error))
            if self.stopping.wait(_RESTART_S):
                return None


def describe_bug(error: Exception) -> str:
    return f"cfbmon has a bug ({error!r}); report it with the traceback in the log"
