"""The whole rig at a glance."""

from collections.abc import Sequence

from textual.app import ComposeResult
from textual.strip import Strip

from tui.drawing import journal, links
from tui.drawing.all_lines import all_lines
from tui.drawing.board import Board
from tui.drawing.columns import Grid
from tui.drawing.readouts import readout
from tui.drawing.sparks import Sparkline
from tui.drawing.styles import STRONG
from tui.drawing.text import boxed, centred
from tui.drawing.tiles import Tile
from tui.keys import DEMO_KEYS, bindings
from tui.model.series import NO_TREND
from tui.model.session import Session
from tui.model.view import State, View
from tui.screens.page import Hints, Page
from tui.widgets.panel import Panel

_POINTS = 150
_TREND_S_EACH = 0.5  # many channels are read from the store less often, to spare the agent
_EVENT_LINES = 4


class OverviewPage(Page):
    NAME = "Overview"
    BINDINGS = bindings(
        {"up": "shift(-1)", "down": "shift(1)", "pageup": "shift(-12)", "pagedown": "shift(12)"}
    )

    def __init__(self, session: Session, pages: Sequence[type[Page]]) -> None:
        super().__init__(session, pages)
        self._top = 0
        self._sparks: dict[str, Sparkline] = {}

    def body(self) -> ComposeResult:
        yield Panel("board")
        yield Panel("links")

    @classmethod
    def lack(cls, view: View) -> str:
        return "" if view.states else "This agent has no channels. Add some to its configuration."

    def hints(self, view: View) -> Hints:
        period = ("E", "end period") if view.status.snapshot.period else ("S", "period")
        usual = [("+-", self.session.span), ("<>", "pan"), ("a", "ack"), ("n", "note"), period]
        usual += [("s", "shelve"), ("g", "go to a time"), ("P", "to a period")]
        demo = [("i", "inject"), *((key, each.word) for key, each in DEMO_KEYS.items())]
        return [*demo, *usual] if view.status.actions else [*usual, ("l", "loop check")]

    def notices(self, view: View) -> list[Strip]:
        snapshot = view.status.snapshot
        return [all_lines(view)] if snapshot.scales[1:] and snapshot.fuel_lines else []

    def draw(self, view: View) -> None:
        snapshot = view.status.snapshot
        feeds = [self._tile(scale, view) for scale in snapshot.scales]
        beds = [self._tile(bed, view) for bed in view.pressures]
        others = [self._tile(state, view) for state in view.states[len(feeds) + len(beds) :]]
        ends = (f"{self.session.span} ago", "now")
        if view.recording or self.session.end_s is not None:
            ends = view.clock(self.end_s(view) - self.span_s), view.clock(self.end_s(view))
        board = Board(feeds, beds, others, ends)
        self.panel("links").display = not view.recording
        self.panel("board").show(lambda width, height: self._rows(board, view, width, height))
        self.panel("links").show(lambda width, _: [links.strip(view, width)])

    def action_shift(self, lines: int) -> None:
        self._top += lines
        self.panel("board").paint()

    def _tile(self, state: State, view: View) -> Tile:
        shown, every_s = readout(state, view), _TREND_S_EACH * len(view.states)
        known = self.session.fetcher.trends(
            state.name, [shown.quantity], self.span_s, _POINTS, every_s, self.session.end_s
        )
        trend, spark = known.get(shown.quantity, NO_TREND), self._sparks.get(state.name)
        if not spark or spark.trend is not trend or view.stale:
            spark = Sparkline(trend, self.end_s(view), self.span_s, shown.steady_share)
            self._sparks[state.name] = spark
        return Tile(shown, spark)

    def _rows(self, board: Board, view: View, width: int, height: int) -> list[Strip]:
        rows = board.rows(width, height)
        spare = height - len(rows)
        self._top = min(max(self._top, 0), 1 - spare) if spare < 0 else 0
        if spare < 0:
            more = f"↑↓ scrolls: {self._top} lines above, {1 - spare - self._top} below"
            return [*rows[self._top :][: height - 1], centred((more, STRONG), width)]
        if spare >= _EVENT_LINES:
            events = [journal.cells(e, view) for e in self.session.fetcher.journal()[: spare - 2]]
            grid = Grid(journal.COLUMNS, events, width - 4)
            rows += boxed("Latest events", [grid.row(event) for event in events], width, spare)
        return rows
