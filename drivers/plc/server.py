"""Serves the registers to a PLC that polls them, over TCP or RTU."""

import errno
import ipaddress
import os
import select
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import serial

from drivers.modbus.frames import Request
from drivers.modbus.link import Link
from drivers.modbus.responder import SharedLineResponder
from drivers.modbus.tcp_server import Peer, TcpServer, lacks_address
from drivers.modbus.words import WordOrder
from drivers.plc.written import WrittenValue, answer
from drivers.readings import Clock, LinkHealth
from drivers.serial_port import PORT_ERRORS, describe_port_error, open_port
from drivers.settings import check_range
from drivers.worker import Worker

Image = Callable[[], Sequence[int]]  # all registers from address 0, of one step

_REOPEN_S = 1.0
_TURNED_AWAY_S = 30.0  # how long the warning about a client that is not allowed stands
_ADAPTER_DELAY_S = 0.1  # a USB adapter may cut a frame with a pause, but with none this long
# After a USB stall Linux stops reading a port, with no error, until it is opened again. The figure
# is no round one, so that reopening does not keep time with a slow poll.
_STALL_S = 4.3


@dataclass(frozen=True, kw_only=True)
class ServerSettings(Link):
    word_order: WordOrder = "ABCD"
    allowed_clients: tuple[str, ...] = ()  # addresses or networks; none means anyone
    max_clients: int = 16
    poll_timeout_s: float | None = None  # see agent.live.plc

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("max_clients", self.max_clients, 2, 200)
        if self.poll_timeout_s is not None:
            check_range("poll_timeout_s", self.poll_timeout_s, 1)
        for entry in self.allowed_clients:
            try:
                ipaddress.ip_network(entry, strict=False)
            except ValueError:
                example = 'give one such as "192.168.0.10" or "192.168.0.0/24"'
                raise ValueError(f"allowed_clients: {entry!r} is no address; {example}") from None

    @property
    def bind_address(self) -> tuple[str, int]:
        return self.host or "127.0.0.1", self.port

    @property
    def local(self) -> bool:
        """Whether only this computer can connect."""
        try:
            return ipaddress.ip_address(self.bind_address[0]).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def place(self) -> str:
        return self.device or "{}:{}".format(*self.bind_address)


class TcpPlcServer:
    """Raises `OSError` if the port cannot be had. It waits for an address that is not there yet."""

    def __init__(self, settings: ServerSettings, image: Image, clock: Clock) -> None:
        self.written: Sequence[WrittenValue] = ()
        self._place, self._clock = settings.place, clock
        self._server = TcpServer(
            settings.bind_address,
            lambda _, request: answer(request, image(), self.written),
            clock,
            settings.allowed_clients,
            settings.max_clients,
            wait_for_address=True,
        )
        self.worker, self.admit = self._server.worker, self._server.admit
        self.start, self.stop = self._server.start, self._server.stop

    def peers(self) -> list[Peer]:
        return list(self._server.peers.copy().values())

    def health(self) -> LinkHealth:
        problem, warning = self.worker.problem, ""
        if error := self._server.bind_error:
            problem = f"waiting for {self._place}: {describe_bind_error(error)}"
        host, refused_s = self._server.turned_away
        if self._clock() - refused_s < _TURNED_AWAY_S:
            warning = f"{host} was turned away; if that is the PLC, add it to allowed_clients"
        return LinkHealth(
            address=self._place,
            up=not problem,
            problem=problem,
            warning=warning,
            counts=dict(self._server.counts),
        )


def describe_bind_error(error: OSError) -> str:
    if error.errno == errno.EADDRINUSE:
        return "the port is in use; stop the other program, or set another port"
    if error.errno == errno.EACCES:
        return "ports below 1024 are privileged; run the service, or set port = 5502"
    if lacks_address(error):
        remedy = 'check the network cable, or set host to one that it has, or to "0.0.0.0" for all'
        return f"this computer does not have that address; {remedy}"
    return f"{os.strerror(error.errno or 0)}; check host"


class RtuPlcServer:
    """Answers only for its own unit id. Opens its port again when that has gone, or is silent."""

    def __init__(self, settings: ServerSettings, image: Image, clock: Clock) -> None:
        self.worker = Worker(f"server on {settings.place}", self._run)
        self.written: Sequence[WrittenValue] = ()
        self._settings, self._image, self._clock = settings, image, clock
        self._master: Peer | None = None
        self._open = False
        self._problem: tuple[str, float | None] = ("", None)

    def start(self) -> None:
        self.worker.start()

    def stop(self) -> None:
        self.worker.stop()

    def peers(self) -> list[Peer]:
        return [self._master] if self._master else []

    def health(self) -> LinkHealth:
        bug = self.worker.problem
        problem, problem_s = (bug, self._clock()) if bug else self._problem
        return LinkHealth(
            address=f"{self._settings.place} unit {self._settings.unit_id}",
            up=self._open and not bug,
            problem=problem,
            problem_s=problem_s,
            counts={"requests": self._master.requests if self._master else 0},
        )

    def _run(self) -> None:
        link = self._settings
        while not self.worker.stopping.is_set():
            try:
                with open_port(link.place, link.baud, link.parity, link.stop_bits) as port:
                    self._open = True
                    self._serve_until_silent(port)
            except PORT_ERRORS as error:
                self._open = False
                self._problem = describe_port_error(link.place, error), self._clock()
                self.worker.stopping.wait(_REOPEN_S)

    def _serve_until_silent(self, port: serial.Serial) -> None:
        responder = SharedLineResponder(self._settings.unit_id, self._answer)
        gap_s, heard_s, piece = self._settings.frame_gap_s, time.monotonic(), b""
        while not self.worker.stopping.is_set():
            if select.select([port], [], [], gap_s + (0 if piece else _ADAPTER_DELAY_S))[0]:
                piece, heard_s = piece[-4096:] + port.read(4096), time.monotonic()
            elif piece:
                reply, piece = responder.hear(piece), b""
                port.write(reply)
            elif time.monotonic() - heard_s > _STALL_S:
                return
            else:
                responder.forget()

    def _answer(self, _: int, request: Request) -> Sequence[int]:
        requests = self._master.requests if self._master else 0
        self._master = Peer("serial master", requests + 1, self._clock())
        return answer(request, self._image(), self.written)
