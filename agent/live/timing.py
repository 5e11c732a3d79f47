"""The loop's clock and its deadlines."""

import math
import queue
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator

from drivers.readings import Clock

_JITTER_STEPS = 1000


class RunClock:
    """Monotonic seconds since the run began."""

    def __init__(self) -> None:
        self._origin_s = time.monotonic()

    def __call__(self) -> float:
        return time.monotonic() - self._origin_s

    def set(self, now_s: float) -> None:
        self._origin_s = time.monotonic() - now_s


class Stop:
    """Like `threading.Event`, but safe to set from a signal handler."""

    def __init__(self) -> None:
        self._asked = False
        self._wake: queue.SimpleQueue[None] = queue.SimpleQueue()

    def on_signals(self) -> Stop:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
                signal.signal(number, lambda *_: self.set())
        return self

    def set(self) -> None:
        self._asked = True
        self._wake.put(None)

    def wait(self, seconds: float) -> bool:
        """For one waiting thread."""
        if not self._asked:
            try:
                self._wake.get(timeout=max(seconds, 0))
            except queue.Empty:
                return False
        return True


class Pacer:
    """Steps fall on multiples of `step_s`. Those that have passed are skipped, and counted."""

    def __init__(self, step_s: float) -> None:
        self.missed = 0
        self._step_s = step_s
        self._late_s: deque[float] = deque([0.0], maxlen=_JITTER_STEPS)

    def deadlines(self, clock: Clock, wait: Callable[[float], bool]) -> Iterator[float]:
        """Goes on until `wait` returns true."""
        number = math.floor(clock() / self._step_s) + 1
        while not wait(number * self._step_s - clock()):
            late_s = max(clock() - number * self._step_s, 0.0)
            self._late_s.append(late_s)
            skipped = math.floor(late_s / self._step_s)
            self.missed += skipped
            number += skipped + 1
            yield round((number - 1) * self._step_s, 6)

    @property
    def jitter_p99_ms(self) -> float:
        late_s = sorted(self._late_s.copy())
        return 1000 * late_s[math.ceil(0.99 * len(late_s)) - 1]
