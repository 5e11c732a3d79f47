"""Talks to a running agent. Each call is a connection of its own, so there is nothing to resume."""

import socket
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from agent.control import messages
from agent.control.address import socket_address
from agent.control.messages import Register, Reply, SomMap, Trend, Waveform
from agent.errors import AgentError, InputError
from agent.values import Event, Status

T = TypeVar("T")

_QUERY_TIMEOUT_S = 3.0
_SLOW_TIMEOUT_S = 15.0  # a command waits for the next step, and a trend for the disk


class UnreachableError(AgentError):
    """No agent answers."""


class RejectedError(InputError):
    """The agent answered, and said no."""


class Client:
    def __init__(self, data_dir: Path) -> None:
        self.data_dir = data_dir

    def status(self) -> Status:
        return self._ask(messages.GetStatus(), Status)

    def trends(
        self, channel: str, quantities: list[str], seconds: float, points: int = 300
    ) -> dict[str, Trend]:
        request = messages.GetTrend(channel, quantities, seconds, points)
        return self._ask(request, dict[str, Trend], _SLOW_TIMEOUT_S)

    def journal(self, limit: int = 200) -> list[Event]:
        return self._ask(messages.GetJournal(limit), list[Event], _SLOW_TIMEOUT_S)

    def waveform(self, channel: str) -> Waveform:
        return self._ask(messages.GetWaveform(channel), Waveform)

    def registers(self) -> list[Register]:
        return self._ask(messages.GetRegisters(), list[Register])

    def som_map(self, channel: str) -> SomMap:
        return self._ask(messages.GetMap(channel), SomMap)

    def command(self, command: messages.Command | messages.Inject) -> str:
        """Returns once it is done and stored, with a sentence that says what was done."""
        return self._ask(command, str, _SLOW_TIMEOUT_S)

    def _ask(self, request: object, kind: type[T], timeout_s: float = _QUERY_TIMEOUT_S) -> T:
        try:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.settimeout(timeout_s)
                with socket_address(self.data_dir) as address:
                    connection.connect(address)
                connection.sendall(msgspec.json.encode(request) + b"\n")
                with connection.makefile("rb") as stream:
                    line = stream.readline()
        except OSError as error:
            raise UnreachableError(self._explain(error)) from error
        if not line.endswith(b"\n"):
            raise UnreachableError("the agent hung up; it is stopping, or has too many viewers")
        try:
            reply: Any = msgspec.json.decode(line, type=Reply[kind])  # type: ignore[valid-type]
        except msgspec.DecodeError as error:
            remedy = "restart it, so that both are the same version"
            raise UnreachableError(f"the agent's answer makes no sense; {remedy}") from error
        if reply.error:
            raise RejectedError(reply.error)
        result: T = reply.result
        return result

    def _explain(self, error: OSError) -> str:
        if isinstance(error, PermissionError):
            return (
                f"no permission to reach the agent in {self.data_dir}; join its group, log in anew"
            )
        if isinstance(error, TimeoutError | BlockingIOError):
            return f"the agent in {self.data_dir} does not answer; look at its log"
        return f"no agent runs in {self.data_dir}; start one with `cfbmon run`"
