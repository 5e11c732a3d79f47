"""A simulated PLC: memory that the agent can write into, and masters that poll the agent."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

from drivers.modbus import frames, words
from drivers.modbus.bus import Bus, BusError
from drivers.modbus.frames import Refusal, RefusedError, Request
from drivers.modbus.link import ClientLink
from drivers.modbus.responder import read_only
from drivers.readings import Clock
from drivers.simulated.feed_control import Feedback, FeedControl

_SCALE, _WRITTEN, _FEEDER, _BLOCK = 100, 4000, 5000, 20  # from the manual, as a PLC would have them

# Takes the speed to run at. Gives the speed as measured, or NaN, and the refill contact.
Drive = Callable[[float], tuple[float, bool]]


class PlcMemory:
    """A unit for `drivers.simulated.station`."""

    def __init__(self, size: int = 6000) -> None:
        self.registers = [0] * size

    def __call__(self, request: Request) -> Sequence[int]:
        if request.function != frames.WRITE:
            return read_only(request, self.registers)
        if request.address + request.size > len(self.registers):
            raise RefusedError(Refusal.ILLEGAL_ADDRESS)
        self.registers[request.address : request.address + request.size] = request.words
        return ()


class PollingPlc:
    """Reads the agent's own block and its first scale's, over and over."""

    def __init__(self, link: ClientLink, period_s: float = 0.5) -> None:
        self.registers: list[int] = []  # empty while the agent does not answer
        self._link, self._period_s = link, period_s
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="simulated plc", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        with closing(Bus()) as bus:
            self.scan(bus)
            while not self._stopping.wait(self._period_s):
                self.scan(bus)

    def scan(self, bus: Bus) -> None:
        try:
            self.registers = bus.read(self._link, 3, 0, _SCALE + _BLOCK)
        except BusError:
            self.registers = []


class ControllingPlc(PollingPlc):
    """Holds the first line on its set-point.

    It writes three signals into the agent: the screw's speed, the refill contact and the set-point.
    """

    def __init__(
        self, link: ClientLink, control: FeedControl, drive: Drive, period_s: float = 0.25
    ) -> None:
        super().__init__(link, period_s)
        self.control, self._drive = control, drive
        self.setpoint_kg_h = 0.0
        self.clock: Clock = time.monotonic
        self._scanned_s: float | None = None

    def scan(self, bus: Bus) -> None:
        super().scan(bus)
        feedback = None
        if self.registers:
            with suppress(BusError):
                feeder = bus.read(self._link, 3, _FEEDER, _BLOCK)
                feedback = Feedback.from_registers(self.registers[_SCALE:], feeder)
        now_s = self.clock()
        cycle_s, self._scanned_s = now_s - (self._scanned_s or now_s), now_s
        speed, refilling = self._drive(self.control.step(self.setpoint_kg_h, cycle_s, feedback))
        values = (speed, refilling, self.setpoint_kg_h)
        registers = [word for value in values for word in words.encode(value, "float32")]
        skipped = 2 if math.isnan(speed) else 0  # a lost speed is left to age
        with suppress(BusError):
            bus.write(self._link, _WRITTEN + skipped, registers[skipped:])
