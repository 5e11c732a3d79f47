"""What the DATAQ models share: their commands, their overflow notice, and slow rates."""

import time
from abc import abstractmethod

import numpy as np

from drivers.daq.link import BATCH_S, Link
from drivers.daq.models import MODELS, ProtocolName
from drivers.daq.protocol import DeviceError, Floats, OutOfStepError, Protocol, Run, excerpt
from drivers.daq.settings import DaqSettings

REPLY_S = 1.0  # the longest that the maker's examples wait
STOP_TRIES = 4  # a device that is just waking misses the first
OVERFLOW = b"stop 01"
KEPT_REPLY_BYTES = 256


def ask(link: Link, command: str, timeout_s: float = REPLY_S) -> tuple[str | None, bytes]:
    """Send a command. Returns what follows its echo, if that came, and the last bytes heard."""
    echo, heard = command.encode(), b""
    link.write(echo + b"\r")
    end_s = time.monotonic() + timeout_s
    while True:
        late = time.monotonic() > end_s
        # Samples may come before the echo, and NULs around it.
        heard = (heard + link.read(BATCH_S).replace(b"\0", b""))[-KEPT_REPLY_BYTES:]
        _, found, rest = heard.rpartition(echo)
        if found and b"\r" in rest:
            return rest.partition(b"\r")[0].decode("ascii", "replace").strip(), heard
        if late:
            return None, heard


def identify(link: Link) -> tuple[str | None, bytes]:
    """Stop the device and ask its model number. Neither command changes a setting."""
    link.write(b"\r")  # ends any half command that an earlier program left
    for _ in range(STOP_TRIES):
        stopped, heard = ask(link, "stop", REPLY_S / STOP_TRIES)
        if stopped is not None:
            return ask(link, "info 1")
    return None, heard


def protocol_of(number: str) -> ProtocolName | None:
    return next((name for name, model in MODELS.items() if model.number == number), None)


class DataqProtocol(Protocol):
    optional_commands: tuple[str, ...] = ()  # old firmware may not know them
    _tail: bytes  # of the stream, in case the overflow notice is cut in two

    def __init__(self, settings: DaqSettings) -> None:
        self._settings = settings
        self._model = MODELS[settings.protocol]
        self._pace = settings.pace
        self._channels = len(settings.channels)
        self._ranges_v = np.array([channel.range_v for channel in settings.channels])
        self._rails_v = np.array([self._model.rails_v(range_v) for range_v in self._ranges_v]).T
        self._forget()

    @abstractmethod
    def _setup(self) -> list[str]:
        """The commands for the format, besides the scan list and the rate."""

    @abstractmethod
    def _scans(self, data: bytes) -> list[Run]:
        """In volts."""

    def start(self, link: Link) -> None:
        self._check_model(link)
        settings = self._settings
        words = [
            place + 256 * self._model.ranges_v.index(channel.range_v)
            for place, channel in zip(settings.positions, settings.channels, strict=True)
        ]
        scan_list = [f"slist {index} {word}" for index, word in enumerate(words)]
        for command in (*self._setup(), *scan_list, f"srate {self._pace.divisor}"):
            answer, heard = ask(link, command)
            if answer != "" and command not in self.optional_commands:
                raise DeviceError(
                    f"{link.device} answered `{command}` with {excerpt(heard)}; "
                    "check the USB cable and the DAQ's firmware"
                )
        # From `start` on every byte counts, so the last echo's padding must be gone by then.
        end_s = time.monotonic() + REPLY_S
        while link.read(BATCH_S / 2) and time.monotonic() < end_s:
            pass
        self._forget()
        link.write(b"start\r")

    def stop(self, link: Link) -> None:
        link.write(b"stop\r")

    def decode(self, data: bytes) -> list[Run]:
        seen = self._tail + data
        if OVERFLOW in seen:
            raise OutOfStepError("its buffer overflowed")
        self._tail = seen[-len(OVERFLOW) :]
        runs = self._scans(data)
        if self._pace.averaged == 1:
            return runs
        return [averaged for run in runs for averaged in self._average(run)]

    def advice(self, garbage: bool) -> str:
        if garbage:
            return f"check that it is a {self._settings.protocol.upper()}, and the USB cable"
        return "check that it is a DATAQ, and that no other program reads the port; plug it in anew"

    def _forget(self) -> None:
        self._tail = b""
        self._spare: Floats = np.empty((0, self._channels))  # scans towards the next sample
        self._lost_scans = 0

    def _check_model(self, link: Link) -> None:
        number, heard = identify(link)
        if number is None:
            what = "garbage" if heard else "nothing"
            raise DeviceError(f"{what} came from {link.device}; {self.advice(bool(heard))}")
        if number != self._model.number:
            protocol = protocol_of(number)
            remedy = f'set protocol = "{protocol}"' if protocol else "use a supported model"
            raise DeviceError(
                f"{link.device} says it is model {excerpt(number.encode())}, "
                f"not a {self._settings.protocol.upper()}; {remedy}"
            )

    def _average(self, run: Run) -> list[Run]:
        size = self._pace.averaged
        self._lost_scans += run.lost or 0
        scans = np.concatenate((self._spare, run.values))
        whole = len(scans) - len(scans) % size
        self._spare = scans[whole:]
        if not whole:
            return []
        groups = scans[:whole].reshape(-1, size, self._channels)
        # A mean would hide that some of its scans were clipped.
        low, high = self._rails_v
        means = np.where(groups.min(axis=1) <= low, low, groups.mean(axis=1))
        lost, self._lost_scans = divmod(self._lost_scans, size)
        return [Run(np.where(groups.max(axis=1) >= high, high, means), lost)]
