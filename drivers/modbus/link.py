"""Where a Modbus device is: at a TCP address or on a serial line."""

import re
from dataclasses import dataclass
from typing import Literal

from drivers.serial_port import Parity
from drivers.settings import check_range

_HOST = re.compile(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[\da-fA-F]*:[\da-fA-F]*:[\w:.%]*", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class Link:
    host: str | None = None
    port: int = 502
    device: str | None = None
    baud: int = 9600
    parity: Parity = "N"
    stop_bits: Literal[1, 2] = 1
    unit_id: int = 1

    def __post_init__(self) -> None:
        if self.host and self.device:
            raise ValueError("device: give either host (Modbus TCP) or device (RTU), not both")
        if self.host and not _HOST.fullmatch(self.host):
            remedy = 'give one such as "192.168.0.20", with the port in a key of its own'
            raise ValueError(f"host: {self.host!r} is no name or address; {remedy}")
        if self.device and not self.device.isprintable():
            raise ValueError("device: it is no path; list the serial ports with `cfbmon probe`")
        check_range("port", self.port, 1, 65535)
        check_range("baud", self.baud, 300, 4_000_000)
        check_range("unit_id", self.unit_id, *((1, 247) if self.device else (0, 255)))

    @property
    def place(self) -> str:
        """The same for all units on one bus."""
        return self.device or f"{self.host}:{self.port}"

    @property
    def line(self) -> tuple[object, ...]:
        """The same for links that can use one open port or connection."""
        serial = (self.baud, self.parity, self.stop_bits) if self.device else ()
        return self.place, *serial

    @property
    def byte_s(self) -> float:
        """How long a byte takes on the line."""
        return 11 / self.baud if self.device else 0.0

    @property
    def frame_gap_s(self) -> float:
        """The silence that RTU demands between frames."""
        return max(3.5 * self.byte_s, 0.00175) if self.device else 0.0


@dataclass(frozen=True, kw_only=True)
class ClientLink(Link):
    """A device to which we send requests."""

    timeout_s: float = 0.6
    pause_s: float = 0.0  # a rest between requests, for devices that need one
    rtu_over_tcp: bool = False  # for a gateway that passes serial frames on unchanged

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.host or self.device):
            raise ValueError("host: missing; give host for Modbus TCP, or device for Modbus RTU")
        check_range("timeout_s", self.timeout_s, 0.01, 10)
        check_range("pause_s", self.pause_s, 0, 1)

    @property
    def rtu(self) -> bool:
        return bool(self.device or self.rtu_over_tcp)

    @property
    def label(self) -> str:
        return f"{self.place} unit {self.unit_id}"
