"""Follows one scale of a running agent, while the terminal waits for a person."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from agent.control.client import Client
from agent.errors import AgentError
from agent.values import Quality, ScaleState, Status

_POLLS_A_STEP = 3


class Sample(NamedTuple):
    time_s: float  # of the reading, on the agent's clock
    state: ScaleState


class Sampler:
    """Once the scale or the agent has failed, every call raises `AgentError`."""

    def __init__(self, client: Client, line: str) -> None:
        self._client, self._line = client, line
        self._samples: list[Sample] = []
        self._error: AgentError | None = None
        self._now_s = 0.0
        self._news = threading.Condition()

    @contextmanager
    def running(self) -> Iterator[None]:
        status, stopping = self._client.status(), threading.Event()
        self._take(status)
        thread = threading.Thread(target=self._poll, args=(status.step_s, stopping), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()

    def now_s(self) -> float:
        if self._error:
            raise self._error
        return self._client.status().now_s

    def between(self, start_s: float, end_s: float) -> list[Sample]:
        """Waits for the samples of this time. They include one before it and one after it."""
        with self._news:
            self._news.wait_for(lambda: self._error or self._samples[-1].time_s >= end_s)
            if self._error:
                raise self._error
            first = max(sum(sample.time_s <= start_s for sample in self._samples) - 1, 0)
            last = sum(sample.time_s < end_s for sample in self._samples)
            return self._samples[first : last + 1]

    def _poll(self, step_s: float, stopping: threading.Event) -> None:
        while not self._error and not stopping.wait(step_s / _POLLS_A_STEP):
            try:
                self._take(self._client.status())
            except AgentError as error:
                self._error = error
            with self._news:
                self._news.notify()

    def _take(self, status: Status) -> None:
        state = next((s for s in status.snapshot.scales if s.name == self._line), None)
        if state is None:
            raise AgentError(f"the running agent has no scale {self._line!r}; run `cfbmon reload`")
        if status.now_s < self._now_s:
            raise AgentError("the agent was restarted; begin the check again")
        if state.quality is Quality.TEST:
            raise AgentError(f"{self._line} is in a loop check; end that first")
        if state.quality is Quality.INVALID or state.age_s is None:
            raise AgentError(f"{self._line} gives no valid weight; `cfbmon status` says why")
        self._now_s, time_s = status.now_s, round(status.snapshot.time_s - state.age_s, 6)
        with self._news:
            if not self._samples or time_s > self._samples[-1].time_s:
                self._samples.append(Sample(time_s, state))
