"""The forwarder: each output that the configuration names, in threads of its own.

    store ──► cursor ──┬─► mqtt ──► broker
                       └─► notify ──► mail, chat, webhooks
    control socket ────► mqtt's status, notify, metrics, web

An output's library is imported only if it is configured.
"""

import contextlib
import logging
import socket
import threading
import time
import traceback
from collections.abc import Iterator
from pathlib import Path

import msgspec

from agent.config.schema import Config
from agent.control.address import SOCKET_NAME, socket_address
from agent.errors import InputError
from agent.forward.output import Output, Problem, Rig, Task
from agent.forward.state import FOLDER, ForwardState, OutputState
from agent.live.host import lock_folder, notify_systemd
from agent.live.log import logging_to_stderr

_STOP_S = 10.0  # for a notification that is on its way
_AFTER_BUG_S = 5.0

log = logging.getLogger(__name__)


class Forwarder:
    """Raises `InputError` for settings that cannot work."""

    def __init__(self, config: Config) -> None:
        self.rig = rig = Rig(config.name, config.data_dir, config.alarm_kinds)
        self.outputs: list[Output] = []
        self._bugs: list[Problem] = []
        with needing_extra():
            if config.mqtt:
                from agent.forward.mqtt import Mqtt

                self.outputs.append(Mqtt(rig, config.mqtt))
            if config.notify:
                from agent.forward.notify import Notifier

                self.outputs.append(Notifier(rig, config.notify))
            if config.metrics:
                from agent.forward.metrics import Metrics

                self.outputs.append(Metrics(rig, config.metrics, self.state))
            if config.web:
                from agent.forward.web import Web

                self.outputs.append(Web(rig, config.web))
        if not self.outputs:
            raise InputError(
                "there is nothing to forward to; add [mqtt], [metrics], [notify] or [web]"
            )

    def test(self) -> Iterator[tuple[OutputState, str]]:
        """Each destination, and what went wrong with a test message to it, if anything."""
        for output in self.outputs:
            yield from zip(output.states(), output.test(), strict=False)

    def state(self) -> ForwardState:
        return ForwardState(
            problem=next((bug.text for bug in self._bugs if bug.text), ""),
            outputs=[state for output in self.outputs for state in output.states()],
        )

    def run(self) -> None:
        """Until `rig.stopping` is set. The caller has held `lock` since before this was made."""
        with self._listen() as listener:
            for state in self.state().outputs:
                log.info("%s: %s", state.name, state.address)
            threads = [self._start(task) for output in self.outputs for task in output.tasks()]
            notify_systemd("READY=1")
            while not self.rig.stopping.is_set():
                self._answer(listener)
            deadline_s = time.monotonic() + _STOP_S
            for thread in threads:
                thread.join(max(deadline_s - time.monotonic(), 0))
            for output in self.outputs:
                output.close()

    def _start(self, task: Task) -> threading.Thread:
        def repeat() -> None:
            pause_s = 0.0
            while not self.rig.stopping.wait(pause_s):
                try:
                    pause_s = task()
                    bug.set("")
                except Exception as error:  # its text is not logged: it might hold a secret
                    bug.set(f"internal error: {type(error).__name__} at {_place(error)}; report it")
                    pause_s = _AFTER_BUG_S

        self._bugs.append(bug := Problem("forwarder"))
        thread = threading.Thread(target=repeat, daemon=True)
        thread.start()
        return thread

    @contextlib.contextmanager
    def _listen(self) -> Iterator[socket.socket | None]:
        """The socket's file stays afterwards, which tells viewers that a forwarder is missing."""
        path = self.rig.folder / SOCKET_NAME
        with socket.socket(socket.AF_UNIX) as listener:
            try:
                path.unlink(missing_ok=True)
                with socket_address(self.rig.folder) as address:
                    listener.bind(address)
                path.chmod(0o660)
                listener.listen()
                listener.settimeout(0.5)
            except OSError as error:
                log.warning("the UI cannot show the forwarder: %s: %s", path, error.strerror)
                yield None
            else:
                yield listener

    def _answer(self, listener: socket.socket | None) -> None:
        if listener is None:
            time.sleep(0.5)
            return
        with contextlib.suppress(OSError), listener.accept()[0] as connection:
            connection.settimeout(1.0)
            connection.sendall(msgspec.json.encode(self.state()) + b"\n")


def lock(data_dir: Path) -> contextlib.AbstractContextManager[None]:
    return lock_folder(data_dir / FOLDER, "forwarder")


@contextlib.contextmanager
def needing_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        remedy = "in cfbmon's source folder, run: pip install '.[forward]'"
        raise InputError(f"this needs {error.name}, of the extra `forward`; {remedy}") from None


@contextlib.contextmanager
def own_log_only() -> Iterator[None]:
    """The libraries' own lines may quote a URL with its secret."""
    root = logging.getLogger()
    others = set(root.handlers)
    with logging_to_stderr():
        for handler in set(root.handlers) - others:
            handler.filters.insert(0, logging.Filter("agent"))
        yield


def _place(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{Path(frame.filename).name}:{frame.lineno}"
