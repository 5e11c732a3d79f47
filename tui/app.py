"""The application: it follows the agent, and has the screen on show redrawn."""

import math
import time
from typing import TYPE_CHECKING, ClassVar

from textual.app import App

from agent.control.client import Client
from tui.dialogs.dialog import Dialog
from tui.dialogs.help import help_text
from tui.dialogs.reading import Reading
from tui.keys import DEMO_KEYS, ORDERS, bindings
from tui.model.connection import Connection
from tui.model.fetcher import Fetcher
from tui.model.series import SPANS_S
from tui.model.view import View
from tui.orders import Orders
from tui.screens.alarms import AlarmsPage
from tui.screens.bed import BedPage
from tui.screens.devices import DevicesPage
from tui.screens.feed import FeedPage
from tui.screens.overview import OverviewPage
from tui.screens.page import Page
from tui.screens.plc import PlcPage
from tui.screens.signals import SignalsPage
from tui.screens.som import MapPage

if TYPE_CHECKING:
    from agent.control.archive import Archive

PAGES: tuple[type[Page], ...] = (
    OverviewPage,
    FeedPage,
    BedPage,
    SignalsPage,
    MapPage,
    AlarmsPage,
    DevicesPage,
    PlcPage,
)

_CHART_EVERY_S = 1.0
_PAN_SHARE = 0.5  # of the span, at each press


class Viewer(App[None]):
    TITLE = "cfbmon"
    CSS_PATH = "app.tcss"
    ENABLE_COMMAND_PALETTE = False
    MODES: ClassVar = {page.NAME: page for page in PAGES}
    DEFAULT_MODE = OverviewPage.NAME
    BINDINGS = bindings(
        {
            **{str(number): f"go({page.NAME!r})" for number, page in enumerate(PAGES, 1)},
            **{key.key: f"order({key.action!r})" for key in ORDERS},
            **{key: f"inject({key!r})" for key in DEMO_KEYS},
            "i": "order('inject')",
            "plus,equals_sign": "span(1)",
            "minus": "span(-1)",
            "less_than_sign,comma": "pan(-1)",
            "greater_than_sign,full_stop": "pan(1)",
            "0": "present",
            "g": "ask('go_to_time')",
            "P": "ask('go_to_period')",
            "escape": f"go({DEFAULT_MODE!r})",
            "question_mark,f1": "help",
            "q": "leave",
            "ctrl+c": "quit",
        }
    )

    def __init__(
        self,
        client: Client,
        *,
        demo: bool = False,
        read_only: bool = False,
        archive: Archive | None = None,
    ) -> None:
        """For a copied database, pass the same object as `client` and as `archive`."""
        super().__init__(ansi_color=True)
        self.theme, self.animation_level = "ansi-dark", "none"
        self.HORIZONTAL_BREAKPOINTS = [(0, "narrow"), (120, "wide")]
        self.VERTICAL_BREAKPOINTS = [(0, "low"), (36, "tall")]
        self.demo, self.archive, self.read_only = demo, archive, read_only or bool(archive)
        recording = archive.path.name if archive else ""
        self.connection = Connection(client, recording, read_only=self.read_only)
        self.fetcher = Fetcher(client, self.redraw)
        self.orders = Orders(self, client)
        self.span = "10 min"
        self._end_unix_s: float | None = None
        self._session = 0
        self._drawn: object = None
        self._charted_s = -math.inf

    @property
    def view(self) -> View | None:
        return self.connection.view

    @property
    def page(self) -> Page | None:
        """The screen on show, also under a dialog."""
        screens = self.screen_stack if self.is_running else []
        return next((s for s in screens if isinstance(s, Page) and s.is_mounted), None)

    @property
    def end_s(self) -> float | None:
        """Where the trends end, on the agent's clock. None while they follow the present."""
        if self._end_unix_s is None or self.view is None:
            return None
        return round(self._end_unix_s - self.view.unix_s(0), 1)

    def on_mount(self) -> None:
        self.run_worker(self.connection.follow(self._take_news))
        self.run_worker(self.connection.follow_forwarder())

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
        self.fetcher.drop_requests()
        self.redraw()

    def redraw(self) -> None:
        """At once, for when what is to be shown has changed."""
        if page := self.page:
            page.redraw()
            self._redraw_charts(page)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        """In a dialog, letters are text."""
        return action in ("quit", "focus_next", "focus_previous") or not (
            self.orders.asking or isinstance(self.screen, Dialog)
        )

    async def action_go(self, name: str) -> None:
        await self.switch_mode(name)

    def action_leave(self) -> None:
        if not self.is_web:  # a browser's user closes the tab
            self.exit()

    async def action_ask(self, name: str) -> None:
        await self.orders.begin(name)

    async def action_order(self, name: str, *arguments: object) -> None:
        if self.read_only:
            self.orders.tell("this is a read-only view", failed=True)
        else:
            await self.orders.begin(name, *arguments)

    async def action_inject(self, key: str) -> None:
        await self.action_order("inject", DEMO_KEYS[key])

    def action_pan(self, direction: int) -> None:
        if view := self.view:
            step_s = _PAN_SHARE * SPANS_S[self.span]
            end_unix_s = (self._end_unix_s or view.unix_s(view.now_s)) + direction * step_s
            nearly_now = not self.archive and end_unix_s > view.unix_s(view.now_s) - step_s / 2
            self.look_at(math.inf if nearly_now else end_unix_s)

    def action_present(self) -> None:
        self.look_at(math.inf)

    def action_span(self, step: int) -> None:
        spans = list(SPANS_S)
        self.span = spans[min(max(spans.index(self.span) + step, 0), len(spans) - 1)]
        self.fetcher.drop_requests()
        self.redraw()

    def action_help(self) -> None:
        demo = bool(self.view and self.view.status.actions)
        self.push_screen(Reading("Help", help_text(demo=demo, read_only=self.read_only)))

    def _take_news(self) -> None:
        """Numbers are redrawn once a second, but a change of quality or of an alarm at once."""
        if self._session != self.connection.session:
            self._session = self.connection.session
            self.fetcher.forget()
        news: object = self.connection.problem
        if view := self.view:
            qualities, alarms = [s.quality for s in view.states], [a.state for a in view.alarms]
            news = (news, int(view.now_s), view.stale, qualities, alarms, view.forwarder)
        if page := self.page:
            if news != self._drawn:
                self._drawn = news
                page.redraw()
            if time.monotonic() - self._charted_s >= _CHART_EVERY_S:
                self._redraw_charts(page)

    def _redraw_charts(self, page: Page) -> None:
        self._charted_s = time.monotonic()
        page.redraw_charts()
