"""What the reader asks of a wire protocol."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from drivers.daq.link import Link
from drivers.readings import Floats as Floats


class Run(NamedTuple):
    """Consecutive samples as the wire has them: volts, or the numbers in a line."""

    values: Floats  # (samples, channels), at least one sample
    lost: int | None = 0  # samples missing just before these; None if nobody knows how many


class DeviceError(Exception):
    """The device does not answer as it should. The message gives the cause and the remedy."""


class OutOfStepError(Exception):
    """The stream makes no sense from here on, and must be started again."""


class Protocol(ABC):
    self_synchronising = True  # whether samples that follow an unnoticed loss are still right
    boot_s = 0.0  # how long the device may stay silent after `start`
    bad_lines = 0
    resyncs = 0  # times that the protocol found its place again without a restart

    @abstractmethod
    def start(self, link: Link) -> None:
        """Make the device stream, whatever it was doing, and forget any half-read sample."""

    @abstractmethod
    def stop(self, link: Link) -> None:
        """Leave the device idle, without waiting for it."""

    @abstractmethod
    def decode(self, data: bytes) -> list[Run]:
        """The samples that these bytes complete. Bytes may be cut anywhere and be anything."""

    @abstractmethod
    def advice(self, garbage: bool) -> str:
        """What to try when only garbage comes, or nothing."""

    def rescaled(self) -> None:  # noqa: B027 (only text names its unit)
        """A channel's scale has been changed, so the device may now send another unit."""


def excerpt(data: bytes) -> str:
    """A few bytes, safe to print."""
    return repr(data[:32])[1:]
