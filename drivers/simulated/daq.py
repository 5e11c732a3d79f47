"""A simulated DAQ on a pty, with the faults that real ones have."""

import fcntl
import math
import struct
import termios
import threading
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from drivers.daq.protocol import Floats
from drivers.daq.scaling import Scaling
from drivers.daq.settings import DaqSettings
from drivers.readings import Clock
from drivers.simulated.daq_devices import DataqDevice, Device, TextDevice
from drivers.simulated.pty import Pty

FAULTS = {
    "garbage": "a burst of random bytes lands in the stream",
    "half-line": "half of one line or scan is lost",
    "lose-byte": "one byte is lost",
    "reboot": "two seconds of silence, then a banner and a counter from 0, or an idle DATAQ",
    "overflow": "a DATAQ says `stop 01` and stops; a text device drops half a second",
    "silence": "nothing is sent or answered, until restored",
    "babble": "only random bytes are sent, as at a wrong baud rate, until restored",
    "unplug": "the port vanishes, until restored",
    "stuck": "every channel repeats its last value, until restored",
    "clip": "every channel is driven into its upper limit, until restored",
    "broken-loop": "every input falls to zero, as when a wire breaks, until restored",
    "restore": "ends the lasting faults",
}
LASTING = ("silence", "babble", "unplug", "stuck", "clip", "broken-loop")

TICK_S = 0.02
REBOOT_S = 2.0
OVERFLOW_S = 0.5
GARBAGE_BYTES = 301
LONGEST_CATCH_UP_S = 10.0  # bounds the memory after the process was suspended


class SimulatedDaq:
    """Serves `source(count)`, an array of (count, channels) in the channels' own units.

    The source is drawn on in real time whatever the fault, as the bed does not wait either.
    """

    def __init__(
        self,
        settings: DaqSettings,
        source: Callable[[int], Floats],
        clock: Clock = time.monotonic,
        *,
        rate_hz: float | None = None,  # the real rate, if it is not the configured one
        clock_error_ppm: float = 0.0,
        already_streaming: bool = False,  # DATAQ: an earlier program did not stop it
        nul_padding: bool = False,  # DATAQ: after each reply
        boot_s: float = 0.0,  # text: opening the port reboots it, for this long
        uart: bool = False,  # text: a port at another baud rate gets garbage
        decimals: int | None = None,  # text: by default enough for a thousandth of the unit
        buffer_s: float = 2.0,  # what it keeps for a host that does not read
        seed: int = 0,
    ) -> None:
        self._link = Path(settings.device)
        self._source = source
        self._clock = clock
        self._rate_hz = (rate_hz or settings.expected_hz) * (1 + clock_error_ppm * 1e-6)
        self._speed = getattr(termios, f"B{settings.baud}") if uart else None
        self._boot_s, self._buffer_s = boot_s, buffer_s
        self._scalings = [Scaling(channel, settings.protocol) for channel in settings.channels]
        self.device: Device
        if settings.protocol == "text":
            fine = [max(3 + math.ceil(math.log10(abs(s.gain))), 0) for s in self._scalings]
            places = fine if decimals is None else [decimals] * len(fine)
            self.device = TextDevice(settings, self._rate_hz, places)
        else:
            self.device = DataqDevice(settings, nul_padding, already_streaming)
        self._random = np.random.default_rng(seed)
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._pty: Pty | None = None
        self._unsent = b""
        self._lasting: set[str] = set()
        self._mishaps: list[str] = []  # faults that wait for bytes to spoil
        self._mute_until_s = self._start_s = 0.0
        self._booting = False
        self._drawn = 0
        self._last: Floats = np.zeros(len(self._scalings))  # before any lasting fault
        self._level = self._last

    def start(self) -> None:
        self._stopping.clear()
        self._start_s, self._drawn = self._clock(), 0
        self._mute_until_s = self._start_s
        self._plug_in()
        self._thread = threading.Thread(target=self._run, name="simulated daq", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join()
        self._unplug()

    def inject(self, fault: str) -> None:
        if fault not in FAULTS:
            raise ValueError(f"{fault!r} is not a DAQ fault; give one of {', '.join(FAULTS)}")
        with self._lock:
            if fault == "restore":
                if "unplug" in self._lasting and not self._stopping.is_set():
                    self._plug_in()
                    self._unsent = self.device.boot()  # the USB cable powers it
                self._lasting.clear()
            elif fault in LASTING:
                self._lasting.add(fault)
                if fault == "unplug":
                    self._unplug()
            elif fault == "reboot":
                self._reboot(REBOOT_S)
            elif fault == "overflow":
                self._unsent += self.device.overflow()
                if isinstance(self.device, TextDevice):
                    self._mute_until_s = self._clock() + OVERFLOW_S
            else:
                self._mishaps.append(fault)

    def _plug_in(self) -> None:
        self._pty = Pty(self._link)
        # In packet mode this end hears of the flush with which a program opens the port.
        fcntl.ioctl(self._pty, termios.TIOCPKT, struct.pack("i", 1))

    def _unplug(self) -> None:
        if self._pty:
            self._pty.close()
        self._pty, self._unsent = None, b""

    def _reboot(self, length_s: float) -> None:
        self._mute_until_s, self._booting = self._clock() + length_s, True

    def _run(self) -> None:
        wait_s = 0.0
        while not self._stopping.wait(wait_s):
            with self._lock:
                busy = self._tick()
            wait_s = TICK_S / 10 if busy else TICK_S

    def _tick(self) -> bool:
        """Returns whether the host is talking or catching up, so the next tick should come soon."""
        now_s = self._clock()
        mute = now_s < self._mute_until_s or "silence" in self._lasting
        if self._booting and not mute:
            self._booting = False
            self._unsent += self.device.boot()
        wire = self._draw(now_s)
        data = self.device.send(wire) if len(wire) else b""
        if not self._pty:
            return False
        heard = self._listen(self._pty)
        if mute or self._booting:
            data = b""
        else:
            data = self._spoil(data, len(wire)) + self.device.hear(heard)
        wrong_baud = self._speed and termios.tcgetattr(self._pty)[4] != self._speed
        if "babble" in self._lasting or (wrong_baud and data):
            data = self._random.bytes(max(len(data), 16))
        if data and len(wire):
            self._make_room(round(len(data) / len(wire) * self._rate_hz * self._buffer_s))
        self._unsent += data
        sent = self._pty.write(self._unsent) if self._unsent else 0
        self._unsent = self._unsent[sent:]
        return bool(heard or (sent and self._unsent))

    def _listen(self, pty: Pty) -> bytes:
        packet = pty.read()
        if packet and packet[0] & termios.TIOCPKT_FLUSHREAD:
            self._unsent = b""
            if self._boot_s:
                self._reboot(self._boot_s)
        return packet[1:]

    def _make_room(self, capacity: int) -> None:
        if len(self._unsent) > max(capacity, 4096):
            notice = self.device.overflow()
            self._unsent = self._unsent + notice if notice else self._unsent[-capacity // 2 :]

    def _draw(self, now_s: float) -> Floats:
        """The samples that are due, as the wire has them."""
        due = math.floor((now_s - self._start_s) * self._rate_hz)
        count = min(due - self._drawn, math.ceil(LONGEST_CATCH_UP_S * self._rate_hz))
        if count <= 0:
            return np.empty((0, len(self._scalings)))
        self._drawn = due
        values = np.asarray(self._source(count), dtype=np.float64).reshape(count, -1)
        if not self._lasting:
            self._last = values[-1]
            weight = 1 if due == count else min(count / self._rate_hz, 1)  # a second's mean
            self._level = self._level + weight * (values.mean(axis=0) - self._level)
        if "stuck" in self._lasting:
            values = np.tile(self._last, (count, 1))
        if "clip" in self._lasting:
            tops = [
                min((limit.level for limit in scaling.limits if limit.sign > 0), default=level)
                for scaling, level in zip(self._scalings, self._level, strict=True)
            ]
            values = np.minimum(values - self._level, 0) + tops
        wire = np.column_stack([s.to_wire(values[:, i]) for i, s in enumerate(self._scalings)])
        return np.zeros_like(wire) if "broken-loop" in self._lasting else wire

    def _spoil(self, data: bytes, samples: int) -> bytes:
        if not (self._mishaps and data):
            return data
        at = int(self._random.integers(len(data)))
        match self._mishaps.pop(0):
            case "garbage":
                return data[:at] + self._random.bytes(GARBAGE_BYTES) + data[at:]
            case "half-line":
                return data[max(len(data) // samples // 2, 1) :]
            case _:
                return data[:at] + data[at + 1 :]
