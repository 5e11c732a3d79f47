"""The application: it follows the agent, and has the screen on show redrawn."""

import math
import time
from typing import ClassVar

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
            "escape": f"go({DEFAULT_MODE!r})",
            "question_mark,f1": "help",
            "q": "leave",
            "ctrl+c": "quit",
        }
    )

    def __init__(self, client: Client, *, demo: bool = False) -> None:
        super().__init__(ansi_color=True)
        self.theme, self.animation_level = "ansi-dark", "none"
        self.HORIZONTAL_BREAKPOINTS = [(0, "narrow"), (120, "wide")]
        self.VERTICAL_BREAKPOINTS = [(0, "low"), (36, "tall")]
        self.demo = demo
        self.connection, self.fetcher = Connection(client), Fetcher(client, self.redraw)
        self.orders = Orders(self, client)
        self.span = "10 min"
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

    def on_mount(self) -> None:
        self.run_worker(self.connection.follow(self._take_news))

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
        self.exit()

    async def action_order(self, name: str) -> None:
        await self.orders.begin(name)

    async def action_inject(self, key: str) -> None:
        await self.orders.begin("inject", DEMO_KEYS[key])

    def action_span(self, step: int) -> None:
        spans = list(SPANS_S)
        self.span = spans[min(max(spans.index(self.span) + step, 0), len(spans) - 1)]
        self.fetcher.drop_requests()
        self.redraw()

    def action_help(self) -> None:
        demo = bool(self.view and self.view.status.actions)
        self.push_screen(Reading("Help", help_text(demo=demo)))

    def _take_news(self) -> None:
        """Numbers are redrawn once a second, but a change of quality or of an alarm at once."""
        if self._session != self.connection.session:
            self._session = self.connection.session
            self.fetcher.forget()
        news: object = self.connection.problem
        if view := self.view:
            qualities, alarms = [s.quality for s in view.states], [a.state for a in view.alarms]
            news = (news, int(view.now_s), view.stale, qualities, alarms)
        if page := self.page:
            if news != self._drawn:
                self._drawn = news
                page.redraw()
            if time.monotonic() - self._charted_s >= _CHART_EVERY_S:
                self._redraw_charts(page)

    def _redraw_charts(self, page: Page) -> None:
        self._charted_s = time.monotonic()
        page.redraw_charts()
