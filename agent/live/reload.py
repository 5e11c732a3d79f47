"""Takes a changed configuration file into a running agent. The slow part is not in the loop."""

import queue
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from agent.config.assemble import assemble
from agent.config.changes import changed_keys, listed, moved_registers, stored_text
from agent.config.load import ConfigFile, naming_file, read_config
from agent.errors import AgentError, InputError
from agent.live.runner import Change, Runner
from agent.loop.monitor import Monitor
from drivers.worker import Worker

_FIXED_KEYS = ("data_dir", "step_s")  # a run has one database and one step


class Reloader:
    def __init__(self, runner: Runner, running: ConfigFile) -> None:
        self._runner, self._running = runner, running
        self._one_at_a_time = threading.Lock()
        self._verdict: tuple[object, str] = (None, "")  # on the file as it last was
        runner.describe(stored_text(running))

    def reload(self, by: str, *, move_registers: bool = False) -> str:
        """Returns what has changed. Raises `InputError` or `AgentError` if it is refused."""
        with self._one_at_a_time:
            try:
                new = self._read()
                with naming_file(new.path):
                    monitor = self._assemble(new, move_registers)
                changes = changed_keys(self._running, new) or ["no key has changed"]
                change = Change(new.config, monitor, stored_text(new), "; ".join(changes), by)
                self._runner.outcome(self._runner.change(change))
            except (InputError, AgentError) as error:
                self._runner.journal("reload_refused", str(error), by)
                raise
            self._running = new
            return f"reloaded {new.path}: {listed(changes)}"

    def difference(self) -> str:
        """A sentence while the file differs from what runs. It is read only when it has changed."""
        try:
            status = self._running.path.stat()
        except OSError as error:
            return f"{self._running.path} cannot be read now: {error.strerror}"
        seen = self._running, status.st_ino, status.st_size, status.st_ctime_ns
        if self._verdict[0] != seen:
            self._verdict = seen, self._describe_difference()
        return self._verdict[1]

    @contextmanager
    def on_hangup(self, hangups: queue.SimpleQueue[bool]) -> Iterator[None]:
        """Reload for each SIGHUP that `catch_hangups` has queued."""

        def serve() -> None:
            while hangups.get():
                with suppress(InputError, AgentError):  # the journal and the log have it
                    self.reload("SIGHUP")

        worker = Worker("reload", serve)
        worker.start()
        self._runner.supervised.append(worker)
        try:
            yield
        finally:
            hangups.put(False)

    def _read(self) -> ConfigFile:
        try:
            return read_config(self._running.path)
        except OSError as error:
            problem = f"the agent cannot read {self._running.path}: {error.strerror}"
            raise InputError(f"{problem}; check its owner and permissions") from error

    def _assemble(self, new: ConfigFile, move_registers: bool) -> Monitor:
        """Raises `InputError` if the running agent cannot take it."""
        old = self._running.config
        for key in _FIXED_KEYS:
            if getattr(new.config, key) != getattr(old, key):
                raise InputError(f"{key}: it cannot change while the agent runs; restart the agent")
        if not move_registers and (moves := moved_registers(old, new.config)):
            remedy = (
                "put new channels after the others, or else change the PLC's program too "
                "and run `cfbmon reload --move-registers`"
            )
            raise InputError(f"this would move registers ({listed(moves)}); {remedy}")
        return assemble(new.config)

    def _describe_difference(self) -> str:
        try:
            new = self._read()
            if not (changes := changed_keys(self._running, new)):
                return ""
            self._assemble(new, move_registers=False)
        except InputError as error:
            reason = str(error).removeprefix(f"{self._running.path}: ")
            reason = " ".join(reason.split())
            return f"the configuration file has changed, and a reload would refuse it: {reason}"
        return f"the configuration file has changed; `cfbmon reload` takes it: {listed(changes)}"


def catch_hangups() -> queue.SimpleQueue[bool]:
    """From now on SIGHUP does not end the process. Only this queue is safe in a handler."""
    hangups: queue.SimpleQueue[bool] = queue.SimpleQueue()
    signal.signal(signal.SIGHUP, lambda *_: hangups.put(True))
    return hangups
