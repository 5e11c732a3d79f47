"""Serves simulated Modbus units on a real TCP port or a pty, with the faults that links have."""

import random
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from drivers.modbus.frames import Refusal, RefusedError, Request
from drivers.modbus.responder import RtuResponder
from drivers.modbus.tcp_server import TcpServer
from drivers.simulated.pty import Pty

Unit = Callable[[Request], Sequence[int] | None]  # None is silence; may raise RefusedError

FAULTS = {
    "unplug": "its cable is pulled",
    "silence": "it stays connected and never answers",
    "late": "it answers too late",
}
SERIAL_FAULTS = {
    "garbage": "its replies are garbled, as at a wrong baud rate",
    "echo": "the adapter echoes each request",
    "stray-zero": "a stray byte comes before each reply",
}
_LATE_S = 0.9


class Station(ABC):
    """A fault lasts until `inject("")`."""

    def __init__(self, units: Mapping[int, Unit]) -> None:
        self.units = units
        self.reply_delay_s = 0.0
        self.refused: tuple[int, Request] | None = None  # the last, with its unit id
        self._fault = ""

    def inject(self, fault: str) -> None:
        was, self._fault = self._fault, fault
        if fault == "unplug" and was != "unplug":
            self.stop()
        elif was == "unplug" and fault != "unplug":
            self.start()

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    def _answer(self, unit_id: int, request: Request) -> Sequence[int] | None:
        if self._fault == "silence":
            return None
        try:
            if unit_id not in self.units:
                raise RefusedError(Refusal.NO_ANSWER_BEHIND_GATEWAY)
            registers = self.units[unit_id](request)
        except RefusedError:
            self.refused = unit_id, request
            raise
        if delay_s := _LATE_S if self._fault == "late" else self.reply_delay_s:
            time.sleep(delay_s)
        return registers


class TcpStation(Station):
    """Port 0 takes a free one, and keeps it through an unplugging."""

    def __init__(self, units: Mapping[int, Unit], port: int = 0, host: str = "127.0.0.1") -> None:
        super().__init__(units)
        self.port, self._host = port, host
        self._server: TcpServer | None = None

    def start(self) -> None:
        self._server = TcpServer((self._host, self.port), self._answer, time.monotonic)
        self.port = self._server.port
        self._server.start()

    def stop(self) -> None:
        server, self._server = self._server, None
        if server:
            server.stop()


class SerialStation(Station):
    def __init__(self, units: Mapping[int, Unit], link: Path) -> None:
        super().__init__(units)
        self.link = link
        self._random = random.Random(0)
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        self._stopping.clear()
        self._thread = threading.Thread(target=self._run, args=(Pty(self.link),), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join()

    def _run(self, pty: Pty) -> None:
        responder = RtuResponder(self.units, self._answer)
        while not self._stopping.is_set():
            heard = pty.read(0.05)
            reply = responder.hear(heard)
            if self._fault == "garbage":
                reply = self._random.randbytes(len(reply))
            elif self._fault == "stray-zero" and reply:
                reply = b"\0" + reply
            pty.write(heard + reply if self._fault == "echo" else reply)
        pty.close()
