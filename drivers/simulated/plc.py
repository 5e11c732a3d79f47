"""A simulated PLC: memory that the agent can write into, and a master that polls the agent."""

import threading
from collections.abc import Sequence
from contextlib import closing

from drivers.modbus import frames
from drivers.modbus.bus import Bus, BusError
from drivers.modbus.frames import Refusal, RefusedError, Request
from drivers.modbus.link import ClientLink
from drivers.modbus.responder import read_only


class PlcMemory:
    """A unit for `drivers.simulated.station`."""

    def __init__(self, size: int = 4000) -> None:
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
            while not self._stopping.wait(self._period_s):
                try:
                    self.registers = bus.read(self._link, 3, 0, 120)
                except BusError:
                    self.registers = []
