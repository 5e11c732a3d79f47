"""Serves the registers to a PLC that polls them, over TCP or RTU."""

import ipaddress
import select
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from drivers.modbus.frames import Request
from drivers.modbus.link import Link
from drivers.modbus.responder import RtuResponder
from drivers.modbus.tcp_server import Peer, TcpServer
from drivers.modbus.words import WordOrder
from drivers.plc.written import WrittenValue, answer
from drivers.readings import Clock, LinkHealth
from drivers.serial_port import PORT_ERRORS, describe_port_error, open_port
from drivers.settings import check_range

Image = Callable[[], Sequence[int]]  # all registers from address 0, of one step

_REOPEN_S = 1.0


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
    """Raises `OSError` if the address cannot be had."""

    def __init__(self, settings: ServerSettings, image: Image, clock: Clock) -> None:
        self.written: Sequence[WrittenValue] = ()
        self._place = settings.place
        self._server = TcpServer(
            settings.bind_address,
            lambda _, request: answer(request, image(), self.written),
            clock,
            settings.allowed_clients,
            settings.max_clients,
        )
        self.start, self.stop = self._server.start, self._server.stop

    def peers(self) -> list[Peer]:
        return list(self._server.peers.values())

    def health(self) -> LinkHealth:
        return LinkHealth(address=self._place, up=True, counts=dict(self._server.counts))


class RtuPlcServer:
    """Answers only for its own unit id, and opens its port again whenever that has gone."""

    def __init__(self, settings: ServerSettings, image: Image, clock: Clock) -> None:
        self._settings, self._image, self._clock = settings, image, clock
        self.written: Sequence[WrittenValue] = ()
        self._master: Peer | None = None
        self._open = False
        self._problem: tuple[str, float | None] = ("", None)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="modbus-server", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def peers(self) -> list[Peer]:
        return [self._master] if self._master else []

    def health(self) -> LinkHealth:
        return LinkHealth(
            address=f"{self._settings.place} unit {self._settings.unit_id}",
            up=self._open,
            problem=self._problem[0],
            problem_s=self._problem[1],
            counts={"requests": self._master.requests if self._master else 0},
        )

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._serve()
            except PORT_ERRORS as error:
                self._open = False
                self._problem = describe_port_error(self._settings.place, error), self._clock()
                self._stopping.wait(_REOPEN_S)

    def _serve(self) -> None:
        link = self._settings
        responder = RtuResponder((link.unit_id,), self._answer)
        with open_port(link.place, link.baud, link.parity, link.stop_bits) as port:
            self._open = True
            while not self._stopping.is_set():
                ready, _, _ = select.select([port], [], [], 0.2)
                if ready and (reply := responder.hear(port.read(4096))):
                    self._stopping.wait(link.frame_gap_s)
                    port.write(reply)

    def _answer(self, _: int, request: Request) -> Sequence[int]:
        requests = self._master.requests if self._master else 0
        self._master = Peer("serial master", requests + 1, self._clock())
        return answer(request, self._image(), self.written)
