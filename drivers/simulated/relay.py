"""The link from a PLC to the agent. It sees how the PLC reads, and can fail as a gateway does."""

import functools
import socket
from collections.abc import Sequence

from drivers.modbus import frames, words
from drivers.modbus.frames import Frame, FrameError, RefusedError, Request
from drivers.modbus.words import WordOrder
from drivers.simulated.rig import Action
from drivers.simulated.station import Unit

# From the manual, as a PLC would have them.
_BLOCKS, _QUALITY, _HEARTBEAT = (100, 120), 8, 19
_QUALITIES = (108, 128, 5006, 5026)  # of the flows and the feed factors
_GOOD, _WARMING = 1, 3
_FLOWS: dict[int, words.NumberType] = {0: "float32", 12: "int32"}

_TIMEOUT_S = 2.0
_FAULTS = {
    "unplug": "the PLC's connections to the agent are closed",
    "silence": "the PLC's requests get no answer, as when the agent loses power",
    "freeze": "a gateway repeats the agent's last registers, heartbeat and all",
    "mislead": "a flow that is not good reaches the PLC halved",
    "warming": "the flow reaches the PLC halved, and as warming up",
    "": "it works again",
}


class Relay:
    """A unit that passes each request on. Raises `OSError` to close the PLC's connection."""

    def __init__(self, agent: Unit, word_order: WordOrder = "ABCD") -> None:
        self.requests = 0
        self.refused: Request | None = None  # the last one
        self.reads = 0  # that held a line's flow, quality and heartbeat
        self.split_reads = 0  # that held its flow without those
        self._agent, self._order = agent, word_order
        self._fault = ""
        self._last: dict[int, int] = {}  # the registers as they were last read

    def inject(self, fault: str) -> None:
        self._fault = fault

    def actions(self) -> dict[str, Action]:
        return {
            f"link {fault or 'restore'}": Action(meaning, functools.partial(self.inject, fault))
            for fault, meaning in _FAULTS.items()
        }

    def __call__(self, request: Request) -> Sequence[int] | None:
        self.requests += 1
        if self._fault == "unplug":
            raise ConnectionResetError
        if self._fault == "silence":
            return None
        try:
            return self._agent(request) if request.words else self._read(request)
        except RefusedError:
            self.refused = request
            raise

    def _read(self, request: Request) -> Sequence[int]:
        asked = range(request.address, request.address + request.size)
        if self._fault != "freeze" or any(address not in self._last for address in asked):
            self._last |= dict(zip(asked, self._agent(request) or (), strict=True))
        registers = {address: self._last[address] for address in asked}
        for start in _BLOCKS:
            doubtful = self._fault == "mislead" and self._last.get(start + _QUALITY) != _GOOD
            if doubtful or self._fault == "warming":
                self._halve_flow(registers, start)
            if any(start + offset in asked for offset in _FLOWS):
                whole = start + _QUALITY in asked and start + _HEARTBEAT in asked
                self.reads += whole
                self.split_reads += not whole
        if self._fault == "warming":
            registers |= {address: _WARMING for address in _QUALITIES if address in asked}
        return list(registers.values())

    def _halve_flow(self, registers: dict[int, int], start: int) -> None:
        for offset, number_type in _FLOWS.items():
            pair = (start + offset, start + offset + 1)
            if all(address in registers for address in pair):
                flow = words.decode([registers[a] for a in pair], number_type, self._order)
                halved = words.encode(flow / 2, number_type, self._order)
                registers.update(zip(pair, halved, strict=True))


class RemoteUnit:
    """The server on a port of this computer, as a unit. Unlike `Bus`, it passes refusals on."""

    def __init__(self) -> None:
        self.port = 0
        self._connection: socket.socket | None = None

    def __call__(self, request: Request) -> Sequence[int]:
        try:
            return frames.parse_reply(request, self._exchange(request.body()))
        except (OSError, FrameError) as error:
            self.close()
            raise ConnectionResetError from error

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def _exchange(self, body: bytes) -> bytes:
        if self._connection is None:
            self._connection = socket.create_connection(("127.0.0.1", self.port), _TIMEOUT_S)
        self._connection.sendall(Frame(1, 1, body).to_bytes(rtu=False))
        heard = b""
        while data := self._connection.recv(512):
            reply, heard = frames.split_tcp(heard + data)
            if reply:
                return reply.body
        raise ConnectionResetError
