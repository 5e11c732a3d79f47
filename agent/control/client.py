"""Talks to a running agent. Each call opens a new connection, so restarts do no harm."""

import math
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from agent.control import messages
from agent.control.address import socket_address
from agent.control.messages import Register, Reply, SomMap, Trend, Waveform
from agent.errors import AgentError, InputError
from agent.values import Event, Status
from agent.wording import suggestion

if TYPE_CHECKING:
    from agent.store.periods import Period
    from agent.store.reader import StoreReader
    from agent.store.recorder import ChannelInfo


_QUERY_TIMEOUT_S = 3.0
_SLOW_TIMEOUT_S = 15.0  # a command waits for the next step, and a trend for the disk


class UnreachableError(AgentError):
    """No agent answers."""


class RejectedError(InputError):
    """The agent answered, and said no."""


def _same_numbers(then: ChannelInfo, now: ChannelInfo) -> bool:
    """Whether the same bed would give the same rows. An older store has only the unit to go by."""
    scaled_alike = then.scaling == now.scaling if then.scaling else then.unit == now.unit
    return scaled_alike and (then.input, then.input_unit) == (now.input, now.input_unit)


class Client:
    def __init__(self, data_dir: Path) -> None:
        self.data_dir = data_dir

    def status(self) -> Status:
        return self._ask(messages.GetStatus(), Status)

    def trends(
        self,
        channel: str,
        quantities: list[str],
        seconds: float,
        points: int = 300,
        end_s: float | None = None,
    ) -> dict[str, Trend]:
        request = messages.GetTrend(channel, quantities, seconds, points, end_s)
        return self._ask(request, dict[str, Trend], _SLOW_TIMEOUT_S)

    def journal(self, limit: int = 200) -> list[Event]:
        return self._ask(messages.GetJournal(limit), list[Event], _SLOW_TIMEOUT_S)

    def waveform(self, channel: str) -> Waveform:
        return self._ask(messages.GetWaveform(channel), Waveform)

    def registers(self) -> list[Register]:
        return self._ask(messages.GetRegisters(), list[Register])

    def som_map(self, channel: str) -> SomMap:
        return self._ask(messages.GetMap(channel), SomMap)

    def command(self, command: messages.Command | messages.Reload | messages.Inject) -> str:
        """Returns once it is done and stored, with a sentence that says what was done."""
        return self._ask(command, str, _SLOW_TIMEOUT_S)

    def mark_period(self, name: str, start_unix_s: float, end_unix_s: float) -> str:
        status = self.status()
        origin_s = status.now_unix_s - status.now_s
        return self.command(
            messages.MarkPeriod(name, start_unix_s - origin_s, end_unix_s - origin_s)
        )

    def relearn_from_store(self, channel: str, start_unix_s: float, end_unix_s: float) -> str:
        """Learn the bed's reference in this process, to spare the agent a long read."""
        from agent.loop.bed import reference_from_rows
        from agent.store.reader import Span

        beds = [bed.name for bed in self.status().snapshot.pressures]
        if channel not in beds:
            raise RejectedError(f"{channel!r} is no pressure channel; {suggestion(channel, beds)}")
        with self.store() as reader:
            columns, span = ["sd", "mean_hz", "load", "quality"], Span(start_unix_s, end_unix_s)
            now = reader.described(channel, math.inf)
            if not all(_same_numbers(then, now) for then in reader.descriptions(channel, span)):
                remedy = "choose a time since then, or relearn from now"
                raise InputError(f"{channel}'s scaling or load has been changed; {remedy}")
            reference = reference_from_rows(reader.rows("pressure", channel, columns, span))
        return self.command(messages.SetReference(channel, reference))

    def periods(self) -> list[Period]:
        from agent.store.periods import stored_periods

        with self.store() as reader:
            return stored_periods(reader)

    @contextmanager
    def store(self) -> Iterator[StoreReader]:
        """Open the agent's store. Its modules are imported here, since they are slow to load."""
        import sqlite3

        try:
            with self._open_store() as reader:
                yield reader
        except (InputError, AgentError, sqlite3.Error, OSError) as error:
            raise RejectedError(str(error)) from error

    def _open_store(self) -> StoreReader:
        from agent.store.reader import StoreReader
        from agent.store.schema import FILE_NAME

        return StoreReader(self.data_dir / FILE_NAME)

    def _ask[T](self, request: object, kind: type[T], timeout_s: float = _QUERY_TIMEOUT_S) -> T:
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
