"""Where a device is, on a serial port or at a TCP address, and an open connection to it."""

import re
import select
import socket
from dataclasses import dataclass
from typing import Literal

import serial

from drivers.serial_port import DataBits, Parity, describe_port_error, open_port
from drivers.settings import check_range

_HOST = re.compile(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[\da-fA-F]*:[\da-fA-F]*:[\w:.%]*", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class Endpoint:
    host: str | None = None
    port: int = 502
    device: str | None = None
    baud: int = 9600
    parity: Parity = "N"
    stop_bits: Literal[1, 2] = 1

    def __post_init__(self) -> None:
        if self.host and self.device:
            raise ValueError("device: give either host (TCP) or device (a serial port), not both")
        if self.host and not _HOST.fullmatch(self.host):
            remedy = 'give one such as "192.168.0.20", with the port in a key of its own'
            raise ValueError(f"host: {self.host!r} is no name or address; {remedy}")
        if self.device and not self.device.isprintable():
            raise ValueError("device: it is no path; list the serial ports with `cfbmon probe`")
        check_range("port", self.port, 1, 65535)
        check_range("baud", self.baud, 300, 4_000_000)

    @property
    def place(self) -> str:
        """The same for all units on one bus."""
        return self.device or f"{self.host}:{self.port}"

    @property
    def line(self) -> tuple[object, ...]:
        """The same for links that can use one open port or connection."""
        settings = (self.baud, self.parity, self.stop_bits) if self.device else ()
        return self.place, *settings

    def describe_error(self, error: BaseException, service: str) -> str:
        """Why it cannot be reached. `service` is what should answer on its TCP port."""
        if self.device:
            return describe_port_error(self.device, error)
        if isinstance(error, ConnectionRefusedError):
            return f"{self.place} refused the connection; check the port, and that {service} is on"
        if isinstance(error, ConnectionError):
            return f"{self.place} hung up; check that no other client holds its only connection"
        if isinstance(error, socket.gaierror):
            return f"the name {self.host!r} is unknown; check its spelling, or give the IP address"
        return f"{self.place} cannot be reached; check its power, the cable and the address"


class Connection:
    """Opening it, and each method, may raise one of `PORT_ERRORS`."""

    def __init__(self, to: Endpoint, timeout_s: float, data_bits: DataBits = 8) -> None:
        self._line: socket.socket | serial.Serial
        if to.device:
            self._line = open_port(to.device, to.baud, to.parity, to.stop_bits, data_bits)
        else:
            self._line = socket.create_connection((to.host, to.port), timeout_s)
            self._line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        self._line.close()

    def write(self, data: bytes) -> None:
        if isinstance(self._line, socket.socket):
            self._line.sendall(data)
        else:
            self._line.write(data)

    def read(self, timeout_s: float) -> bytes:
        """The next bytes to come in time, or none."""
        line = self._line
        if not select.select([line], [], [], max(timeout_s, 0))[0]:
            return b""
        if data := line.recv(4096) if isinstance(line, socket.socket) else line.read(4096):
            return data
        raise ConnectionResetError

    def discard_waiting(self) -> None:
        if not isinstance(self._line, socket.socket):
            self._line.reset_input_buffer()
        elif select.select([self._line], [], [], 0)[0]:
            self._line.recv(65536)
