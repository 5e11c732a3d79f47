"""Follows the agent's status through outages and restarts."""

import asyncio
import time
from collections.abc import Callable

from agent.control.client import Client, RejectedError, UnreachableError
from agent.forward.state import ForwardState, read_state
from agent.values import Status
from tui.model.threads import in_thread
from tui.model.view import View

_POLL_S = 0.5
_FORWARDER_POLL_S = 3.0
_FIRST_POLL_S = 0.1  # an agent that is just starting shows up at once
_PATIENCE_S = 1.5  # the client waits longer, but numbers must not look fresh meanwhile


class Connection:
    def __init__(self, client: Client, recording: str = "", *, read_only: bool = False) -> None:
        self.view: View | None = None  # until the first answer
        self.problem = ""
        self.runs = 0  # goes up whenever the agent may have been restarted
        self._client, self._recording, self._read_only = client, recording, read_only
        self._forwarder: ForwardState | None = None
        self._last: View | None = None
        self._heard_s = 0.0

    async def follow(self, on_news: Callable[[], None]) -> None:
        while True:
            answer = in_thread(self._client.status)
            while not (await asyncio.wait([answer], timeout=_PATIENCE_S))[0]:
                self._lose(self.problem or "the agent does not answer")
                on_news()
            try:
                self._hear(answer.result())
            except (UnreachableError, RejectedError) as error:
                self._lose(str(error))
            on_news()
            await asyncio.sleep(_POLL_S if self.view else _FIRST_POLL_S)

    async def follow_forwarder(self) -> None:
        """Apart from the agent, so that a forwarder that hangs delays no number."""
        while not self._recording:
            self._forwarder = await in_thread(lambda: read_state(self._client.data_dir))
            await asyncio.sleep(_FORWARDER_POLL_S)

    def _hear(self, status: Status) -> None:
        if (
            self._last is None
            or self.problem
            or (status.now_s < self._last.now_s and not self._recording)
        ):
            self.runs += 1
        self.view = self._last = View(
            status, recording=self._recording, read_only=self._read_only, forwarder=self._forwarder
        )
        self.problem, self._heard_s = "", time.monotonic()

    def _lose(self, problem: str) -> None:
        self.problem = problem
        if self._last:
            self.view = self._last.lost(problem, time.monotonic() - self._heard_s)
