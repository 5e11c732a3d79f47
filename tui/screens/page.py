"""What every screen has: the tabs, the banner and the keys."""

from collections.abc import Sequence
from typing import ClassVar

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.screen import Screen
from textual.strip import Strip

from agent.values import Alarm
from tui.drawing.banner import banner, waiting
from tui.drawing.styles import CHOSEN, FAINT, PLAIN, STRONG
from tui.drawing.text import flowed, line, message, shorten, spread
from tui.keys import DEMO_KEYS, ORDERS
from tui.model.session import Session
from tui.model.view import View
from tui.widgets.panel import Panel

Hints = Sequence[tuple[str, str]]  # keys, and a word or two for each; the first matter most

_ROOMY_WIDTH = 96
_ORDER_KEYS = {"i", *DEMO_KEYS, *(order.key for order in ORDERS)}


class Page(Screen[None]):
    NAME: ClassVar[str]

    channel: str | None = None  # what keys act on, if the screen shows one

    def __init__(self, session: Session, pages: Sequence[type[Page]]) -> None:
        """`pages` are all the screens, in the order of their keys."""
        super().__init__()
        self.session, self._pages = session, pages

    @classmethod
    def lack(cls, view: View) -> str:
        """Why the screen has nothing to show, if that is so."""
        return ""

    @classmethod
    def has_tab(cls, view: View) -> bool:
        """Without one, its key still leads to it, and it says what to configure."""
        return not cls.lack(view)

    @property
    def span_s(self) -> float:
        return self.session.span_s

    def end_s(self, view: View) -> float:
        """Where the trends end."""
        return view.now_s if (end_s := self.session.end_s) is None else end_s

    def body(self) -> ComposeResult:
        raise NotImplementedError

    def draw(self, view: View) -> None:
        raise NotImplementedError

    def draw_charts(self, view: View) -> None:
        """Draw the costly parts. It is called at most once a second."""

    def hints(self, view: View) -> Hints:
        return ()

    def notices(self, view: View) -> list[Strip]:
        """What the screen adds to the banner."""
        return []

    def chosen_alarm(self) -> Alarm | None:
        return None

    def panel(self, name: str) -> Panel:
        return self.query_one(f"#{name}", Panel)

    def compose(self) -> ComposeResult:
        yield Panel("head")
        yield Panel("lack")
        yield Vertical(*self.body(), id="body")
        yield Panel("keys")

    def on_screen_resume(self) -> None:
        self.session.fetcher.drop_requests()
        self.call_after_refresh(self.session.redraw)
        self.redraw()
        self.redraw_charts()

    def on_table_moved(self) -> None:
        self.session.redraw()

    def redraw(self) -> None:
        view = self.session.view
        opening = "Starting the simulated rig…" if self.session.demo else "Waiting for the agent…"
        lack, hints = (self.lack(view), self.hints(view)) if view else (opening, ())
        if self.session.read_only:
            hints = [hint for hint in hints if hint[0] not in _ORDER_KEYS]
        self.panel("head").show_whole(lambda width: self._head(view, width))
        self.panel("keys").show(
            lambda width, _: [_keys(() if lack else hints, width, self.app.is_web)]
        )
        self.panel("lack").display, self.query_one("#body").display = bool(lack), not lack
        if lack:
            self.panel("lack").show(lambda width, height: message(lack, width, height))
        elif view:
            self.draw(view)
            if self.focused is None and self.focus_chain:
                self.focus_next()

    def redraw_charts(self) -> None:
        if (view := self.session.view) and not self.lack(view):
            self.draw_charts(view)

    def _head(self, view: View | None, width: int) -> list[Strip]:
        tabs = []
        for number, page in enumerate(self._pages, 1):
            chosen = CHOSEN + STRONG if isinstance(self, page) else None
            if chosen or (view and page.has_tab(view)):
                tabs += [(f" {number} ", chosen or FAINT), (f"{page.NAME} ", chosen or PLAIN)]
        now = view.clock(view.now_s) if view else ""
        roomy = width >= _ROOMY_WIDTH
        rig = shorten((view and view.status.rig) or "cfbmon", max(width - _ROOMY_WIDTH, 0) + 10)
        clock = line((f"{rig}  " * roomy, STRONG), (f"{now if roomy else now[:5]} ", FAINT))
        top = spread(line(*tabs), clock, width)
        if view:
            return [top, *banner(view, width, self.session.end_s, self.notices(view))]
        return [top, *waiting("" if self.session.demo else self.session.connection.problem, width)]


def _keys(hints: Hints, width: int, in_browser: bool) -> Strip:
    def drawn(keys: Hints, room: int) -> Strip:
        parts = (line((key, STRONG), (f" {words}", FAINT)) for key, words in keys)
        return line(*flowed(parts, room, "  ")[:1])

    always = line(drawn([("?", "help"), *[("q", "quit")] * (not in_browser)], width), " ")
    return spread(line(" ", drawn(hints, width - always.cell_length - 3)), always, width)
