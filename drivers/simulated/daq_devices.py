"""What simulated DAQs say on the wire. They know nothing of ports, threads or time."""

import math
from abc import ABC, abstractmethod

import numpy as np

from drivers.daq.models import MODELS
from drivers.daq.protocol import Floats
from drivers.daq.settings import DaqSettings

TICKS_PER_S = {"microseconds": 1e6, "milliseconds": 1e3}
DIGITAL_INPUTS = 0b11  # the DI-1100's pull-ups hold them high


class Device(ABC):
    @abstractmethod
    def hear(self, data: bytes) -> bytes:
        """Take bytes from the host, and answer."""

    @abstractmethod
    def send(self, wire: Floats) -> bytes:
        """Take the next samples, in volts or as the numbers to print."""

    @abstractmethod
    def boot(self) -> bytes:
        """Start afresh, as after a reset."""

    def overflow(self) -> bytes:
        """What the device says when its buffer has run over."""
        return b""


class TextDevice(Device):
    """A board that prints a line a sample, as `Serial.println` does."""

    def __init__(self, settings: DaqSettings, rate_hz: float, decimals: list[int]) -> None:
        self._settings = settings
        self._ticks = TICKS_PER_S.get(settings.counter_kind, rate_hz) / rate_hz  # a sample
        self._count = 0
        formats = dict(zip(settings.positions, (f"%.{n}f" for n in decimals), strict=True))
        fields = [formats.get(place, "%d") for place in range(settings.line_columns)]
        self._line = (settings.separator or ",").replace("%", "%%").join(fields) + "\r\n"

    def hear(self, data: bytes) -> bytes:
        return b""

    def send(self, wire: Floats) -> bytes:
        settings = self._settings
        table = np.zeros((len(wire), settings.line_columns))
        table[:, settings.positions] = wire
        if settings.counter_column:
            counts = self._count + np.arange(len(wire))
            table[:, settings.counter_column - 1] = np.floor(counts * self._ticks) % 2**32
        self._count += len(wire)
        return (self._line * len(wire) % tuple(table.ravel().tolist())).encode()

    def boot(self) -> bytes:
        self._count = 0
        return b"\xf0\x00Pressure logger 1.2\r\nrate 5000\r\n4.5\r\n"  # ends with half a line


class DataqDevice(Device):
    """Obeys its commands, so that a host which sets it up wrongly gets wrong data."""

    def __init__(self, settings: DaqSettings, nul_padding: bool, streaming: bool) -> None:
        self.commands: list[str] = []  # the latest
        self._settings = settings
        self._model = MODELS[settings.protocol]
        self._is_155 = settings.protocol == "di-155"
        self._padding = b"\0" * 3 if nul_padding else b""
        self.boot()
        if streaming:  # as another program left it
            self._scan_list, self._binary, self.scanning = [1, 0], True, True

    def boot(self) -> bytes:
        self.scanning = False
        self._scan_list = [0]
        self._binary = False
        self._numbers = {"srate": 750 if self._is_155 else 60000, "ps": 0, "dec": 1, "deca": 1}
        self._heard = self._packet = b""
        self._scans_due = 0.0
        return b""

    def overflow(self) -> bytes:
        was_scanning, self.scanning = self.scanning, False
        return b"stop 01" if was_scanning else b""

    def hear(self, data: bytes) -> bytes:
        *lines, self._heard = (self._heard + data).split(b"\r")
        commands = [line.decode("ascii", "replace") for line in lines if line]
        self.commands = (self.commands + commands)[-64:]
        return b"".join(map(self._obey, commands))

    def send(self, wire: Floats) -> bytes:
        if not self.scanning:
            return b""
        inputs_v = np.zeros((len(wire), 256))  # by the low byte of a scan word
        inputs_v[:, self._settings.positions] = wire
        volts = self._resample(inputs_v[:, [word & 0xFF for word in self._scan_list]])
        ranges_v = [self._model.ranges_v[word >> 8] for word in self._scan_list]
        half = 2 ** (self._model.bits - 1)
        counts = np.clip(np.round(volts / ranges_v * half), -half, half - 1).astype(np.int16)
        if not self._binary:
            return "".join(f"sc {' '.join(map(str, scan))}\r" for scan in counts.tolist()).encode()
        return _marked(counts) if self._is_155 else self._packets(counts)

    def _obey(self, command: str) -> bytes:
        if self.scanning and command != "stop":
            return b""
        answer = ""
        match command.split(" "):
            case ["start"] | ["start", "0"]:
                self.scanning, self._packet, self._scans_due = True, b"", 0.0
                return b""
            case ["stop"]:
                self.scanning = False
            case ["info", item]:
                info = {"0": "DATAQ", "1": self._model.number, "2": "87", "6": "00000000"}
                answer = " " + (info | {"9": f"{self._model.clock_hz:.0f}"}).get(item, "")
            case ["bin" | "asc" as form] if self._is_155:
                self._binary = form == "bin"
            case ["encode", code] if not self._is_155:
                self._binary = code == "0"
            case ["slist", place, word] if self._can_scan(place, word):
                self._scan_list = [*self._scan_list[: int(place)], int(word)]
            case [key, number] if number.isdecimal() and self._can_set(key, int(number)):
                self._numbers[key] = int(number)
            case _:
                answer = " command not found"
        return (command + answer + "\r").encode("ascii", "replace") + self._padding

    def _can_scan(self, place: str, word: str) -> bool:
        if not (place.isdecimal() and word.isdecimal() and int(place) <= len(self._scan_list)):
            return False
        gain, source = divmod(int(word), 256)
        return gain < len(self._model.ranges_v) and source < self._model.inputs

    def _can_set(self, key: str, number: int) -> bool:
        spans = {"srate": range(self._model.smallest_divisor, 65536)}
        if not self._is_155:
            spans["ps"] = range(8)
        if self._model.number in ("1110", "2108"):
            spans |= {"dec": range(1, 513), "deca": range(1, 40001)}
        return number in spans.get(key, ())

    def _resample(self, volts: Floats) -> Floats:
        """Hold or skip the source's samples, to give the rate that the host commanded."""
        divisor = math.prod(self._numbers[key] for key in ("srate", "dec", "deca"))
        if self._model.shared_rate or self._settings.shared_rate:
            divisor *= len(self._scan_list)
        each = round(self._model.clock_hz / divisor / self._settings.expected_hz, 9)
        due = self._scans_due + each * np.arange(len(volts) + 1)
        self._scans_due = due[-1] % 1
        return np.repeat(volts, np.diff(due.astype(int)), axis=0)

    def _packets(self, counts: np.ndarray) -> bytes:
        words = counts << (16 - self._model.bits)
        if self._model.number == "1100":
            words[:, 0] |= DIGITAL_INPUTS
        data = self._packet + bytes(words.astype("<i2").tobytes())
        whole = len(data) - len(data) % (16 << self._numbers["ps"])
        self._packet = data[whole:]
        return data[:whole]


def _marked(counts: np.ndarray) -> bytes:
    """The DI-155's coding: seven bits a byte, above a bit that is clear where a scan begins."""
    raw = counts + 8192
    pairs = (np.stack((raw & 127, raw >> 7), axis=-1) << 1 | 1).astype(np.uint8)
    pairs[:, 0, 0] &= 0xFE
    return bytes(pairs.tobytes())
