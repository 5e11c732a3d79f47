"""What the screens and the keys share: the agent's news, and the time that the user looks at."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from agent.control.client import Client
from tui.model.connection import Connection
from tui.model.fetcher import Fetcher
from tui.model.series import SPANS_S
from tui.model.view import View

if TYPE_CHECKING:
    from agent.control.archive import Archive

_PAN_SHARE = 0.5  # of the span, at each press


class Session:
    """`redraw` has the screen on show drawn at once."""

    def __init__(
        self,
        client: Client,
        redraw: Callable[[], None],
        *,
        demo: bool,
        read_only: bool,
        archive: Archive | None,
    ) -> None:
        self.client, self.redraw = client, redraw
        self.demo, self.archive, self.read_only = demo, archive, read_only or bool(archive)
        recording = archive.path.name if archive else ""
        self.connection = Connection(client, recording, read_only=self.read_only)
        self.fetcher = Fetcher(client, redraw)
        self.span = "10 min"
        self._end_unix_s: float | None = None

    @property
    def view(self) -> View | None:
        return self.connection.view

    @property
    def span_s(self) -> float:
        return SPANS_S[self.span]

    @property
    def end_s(self) -> float | None:
        """Where the trends end, on the agent's clock. None while they follow the present."""
        if self._end_unix_s is None or self.view is None:
            return None
        return round(self._end_unix_s - self.view.unix_s(0), 1)

    def show_anew(self) -> None:
        """For when something else is to be shown, so that what was asked for is not needed."""
        self.fetcher.drop_requests()
        self.redraw()

    def look_at(self, end_unix_s: float, seconds: float = 0.0) -> None:
        """Lets the trends end then, and span at least so long. A recording's numbers follow."""
        if seconds:
            self.span = next((n for n, s in SPANS_S.items() if s >= seconds), list(SPANS_S)[-1])
        if self.archive:
            first_s, last_s = self.archive.span
            self._end_unix_s = min(max(end_unix_s, min(first_s + 10, last_s)), last_s)
            self.archive.at_unix_s = self._end_unix_s
        elif view := self.view:
            self._end_unix_s = end_unix_s if end_unix_s < view.unix_s(view.now_s) else None
        self.show_anew()

    def pan(self, direction: int) -> None:
        if view := self.view:
            step_s = _PAN_SHARE * self.span_s
            end_unix_s = (self._end_unix_s or view.unix_s(view.now_s)) + direction * step_s
            nearly_now = not self.archive and end_unix_s > view.unix_s(view.now_s) - step_s / 2
            self.look_at(math.inf if nearly_now else end_unix_s)

    def change_span(self, step: int) -> None:
        spans = list(SPANS_S)
        self.span = spans[min(max(spans.index(self.span) + step, 0), len(spans) - 1)]
        self.show_anew()
