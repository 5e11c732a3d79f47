"""The agent's log: formatted for journald, and never blocking the loop."""

import contextlib
import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Iterator

from agent.errors import AgentError, InputError
from agent.wording import printable
from drivers.readings import Clock
from drivers.worker import describe_bug

_BURST = 5  # lines of one kind in a window
_WINDOW_S = 600.0
_WAITING_LINES = 1000
_SYSLOG_LEVELS = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}

log = logging.getLogger(__name__)


class Repeats(logging.Filter):
    """Lets a few lines of a kind through, and later says how many it left out.

    Lines are of a kind if they share their format and all but their last argument.
    """

    def __init__(self, clock: Clock = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._windows: dict[object, tuple[float, int]] = {}  # when each began, and its count

    def filter(self, record: logging.LogRecord) -> bool:
        now_s = self._clock()
        kind = record.msg, str(record.args[:-1]) if isinstance(record.args, tuple) else ""
        start_s, count = self._windows.get(kind, (now_s, 0))
        if now_s - start_s >= _WINDOW_S:
            if count > _BURST:
                record.msg = f"{record.msg} ({count - _BURST} more like it were left out)"
            start_s, count = now_s, 0
        self._windows[kind] = start_s, count + 1
        return count < _BURST


class _Lines(logging.Formatter):
    """journald adds the time itself, and reads the level from a prefix on each line."""

    def format(self, record: logging.LogRecord) -> str:
        lines = [record.getMessage()]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        if "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty():
            level = _SYSLOG_LEVELS.get(record.levelno, 3)
            return "\n".join(f"<{level}>{printable(line)}" for line in lines)
        return f"{self.formatTime(record, '%H:%M:%S')} " + "\n".join(map(printable, lines))


class _Background(logging.Handler):
    """Writes from a thread, since a paused terminal or a full pipe would block the writer."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str] = queue.Queue(_WAITING_LINES)
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(queue.Full):  # the journal in the store has it all
            self._lines.put_nowait(self.format(record) + "\n")

    def finish(self) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait("")
        self._thread.join(1)

    def _write(self) -> None:
        while line := self._lines.get():
            with contextlib.suppress(OSError):
                os.write(2, line.encode(errors="replace"))


@contextlib.contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler, root = _Background(), logging.getLogger()
    handler.addFilter(Repeats())
    handler.setFormatter(_Lines())
    root.addHandler(handler)
    root.setLevel(logging.DEBUG if os.environ.get("CFBMON_DEBUG") else logging.INFO)
    try:
        yield
    finally:
        root.removeHandler(handler)
        handler.finish()


@contextlib.contextmanager
def logging_bugs() -> Iterator[None]:
    """Logs the traceback of a bug, since a service's crash cannot be rerun with CFBMON_DEBUG."""
    try:
        yield
    except AgentError, InputError:
        raise
    except Exception as error:
        log.critical("the agent failed: %r", error, exc_info=error)
        raise AgentError(describe_bug(error)) from error
