"""Where a Modbus device is: at a TCP address or on a serial line."""

from collections.abc import Sequence
from dataclasses import dataclass

from drivers.endpoint import Endpoint
from drivers.settings import check_range
from drivers.source import Claim


@dataclass(frozen=True, kw_only=True)
class Link(Endpoint):
    unit_id: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("unit_id", self.unit_id, *((1, 247) if self.device else (0, 255)))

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

    @property
    def claims(self) -> Sequence[Claim]:
        if self.device:
            return [Claim("device", self.device, self.line)]
        return [Claim("host", self.place, "Modbus")]
