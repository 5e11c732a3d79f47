"""The application: it follows the agent, and has the screen on show redrawn."""

import functools
import math
import time
from typing import TYPE_CHECKING

from textual.app import App

from agent.control.client import Client
from tui.dialogs.dialog import Dialog
from tui.dialogs.help import help_text
from tui.dialogs.reading import Reading
from tui.keys import DEMO_KEYS, ORDERS, bindings
from tui.model.session import Session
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


class Viewer(App[None]):
    TITLE = "cfbmon"
    CSS_PATH = "app.tcss"
    ENABLE_COMMAND_PALETTE = False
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
        self.session = Session(client, self.redraw, demo=demo, read_only=read_only, archive=archive)
        self.orders = Orders(self, self.session, lambda: self.page)
        for page in PAGES:
            self.add_mode(page.NAME, functools.partial(page, self.session, PAGES))
        self._runs = 0
        self._drawn: object = None
        self._charted_s = -math.inf

    @property
    def page(self) -> Page | None:
        """The screen on show, also under a dialog."""
        screens = self.screen_stack if self.is_running else []
        return next((s for s in screens if isinstance(s, Page) and s.is_mounted), None)

    def on_mount(self) -> None:
        self.run_worker(self.session.connection.follow(self._take_news))
        self.run_worker(self.session.connection.follow_forwarder())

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
        if self.session.read_only:
            self.orders.tell("this is a read-only view", failed=True)
        else:
            await self.orders.begin(name, *arguments)

    async def action_inject(self, key: str) -> None:
        await self.action_order("inject", DEMO_KEYS[key])

    def action_pan(self, direction: int) -> None:
        self.session.pan(direction)

    def action_present(self) -> None:
        self.session.look_at(math.inf)

    def action_span(self, step: int) -> None:
        self.session.change_span(step)

    def action_help(self) -> None:
        view = self.session.view
        words = help_text(demo=bool(view and view.status.actions), read_only=self.session.read_only)
        self.push_screen(Reading("Help", words))

    def _take_news(self) -> None:
        """Numbers are redrawn once a second, but a change of quality or of an alarm at once."""
        connection = self.session.connection
        if self._runs != connection.runs:
            self._runs = connection.runs
            self.session.fetcher.forget()
        news: object = connection.problem
        if view := connection.view:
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
