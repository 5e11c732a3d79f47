"""All signals and formulas in a table, with the trends of a few laid over each other."""

from collections.abc import Sequence

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.strip import Strip

from agent.values import SignalState
from agent.wording import figure
from tui.dialogs.picker import Picker
from tui.drawing.columns import Cell, Column
from tui.drawing.overlay import PENS, own_range
from tui.drawing.readouts import readout
from tui.drawing.styles import FAINT, PLAIN, STRONG
from tui.drawing.text import fact, flowed, joined, line, shorten
from tui.keys import bindings
from tui.model.series import pieces
from tui.model.session import Session
from tui.model.view import View
from tui.screens.channel import ChannelPage
from tui.screens.page import Hints, Page
from tui.widgets.chart import Chart, Curve
from tui.widgets.panel import Panel
from tui.widgets.table import Table

_COLUMNS = (
    Column(""),  # its curve's letter
    Column("", least=12, name=True),
    Column("", least=10, name=True),
    Column("", right=True),
    Column("", least=5),
    Column("", least=12),
)
_MOST_KEPT = len(PENS) - 1  # the chosen signal needs a pen too


class SignalsPage(ChannelPage[SignalState]):
    NAME = "Signals"
    LACK = "This rig has no other signals. A [signals.NAME] section in the configuration adds one."
    BINDINGS = bindings({"space": "keep", "backspace": "drop_all", "slash": "find"})

    def __init__(self, session: Session, pages: Sequence[type[Page]]) -> None:
        super().__init__(session, pages)
        self._table: Table[str] = Table("Signals", _COLUMNS, "signals")
        self._table.add_class("chart")  # so that it can be enlarged
        self._kept: list[str] = []  # in the chart, wherever the cursor goes

    @classmethod
    def states(cls, view: View) -> list[SignalState]:
        return view.status.snapshot.signals

    def body(self) -> ComposeResult:
        yield self._table
        yield Panel("facts")
        yield Chart("value", "chart")
        yield Panel("legend")
        yield Horizontal(
            Chart("score", "chart"), Vertical(self.detector_table()), id="watch", classes="lower"
        )

    def hints(self, view: View) -> Hints:
        own = [("space", "overlay"), *[("⌫", "clear")] * bool(self._kept), ("/", "find")]
        return [*own, ("+-", self.session.span), ("<>", "pan"), ("z", "zoom"), ("b", "relearn")]

    def state(self, view: View) -> SignalState:
        self.channel = self._table.chosen
        return super().state(view)

    def draw(self, view: View) -> None:
        signals = self.states(view)
        self._kept = [name for name in self._kept if any(s.name == name for s in signals)]
        letters = {signal.name: letter for letter, signal in self._overlaid(view).items()}
        self._table.fill({s.name: _cells(s, letters.get(s.name, ""), view) for s in signals})
        self._table.set_height(self.query_one("#body").size.height // 2 + 1)
        chosen = self.state(view)
        self.panel("facts").show(lambda width, _: [_facts(chosen, view, width)])
        self.query_one("#watch").set_class(not chosen.detectors, "unused")
        self.draw_detectors(chosen)

    def draw_charts(self, view: View) -> None:
        chosen, overlaid = self.state(view), self._overlaid(view)
        self.panel("legend").display = bool(overlaid)
        if overlaid:
            self._plot_overlay(overlaid, view)
        else:
            (value,) = self.trends(chosen.name, "value")
            extremes = pieces(value, value.low) + pieces(value, value.high)
            curves = Curve(extremes, "extremes", FAINT, "."), Curve(pieces(value))
            title = ", ".join(filter(None, (chosen.name, chosen.unit)))
            self.plot(
                "value", title, view, *curves, bands=[self.changes(chosen)], steady_share=0.02
            )
        self.plot_score(chosen, view)

    def action_turn(self, step: int) -> None:
        self._table.action_move(step)

    def action_keep(self) -> None:
        """Once all pens are in use, the signal that was kept first gives way."""
        if (name := self._table.chosen) in self._kept:
            self._kept.remove(name)
        elif name:
            self._kept = [*self._kept, name][-_MOST_KEPT:]
        self.session.show_anew()

    def action_drop_all(self) -> None:
        self._kept = []
        self.session.show_anew()

    async def action_find(self) -> None:
        def choose(name: str | None) -> None:
            self._table.choose(name)
            self.session.show_anew()

        if (view := self.session.view) and (signals := self.states(view)):
            labels = {signal.name: signal.label for signal in signals}
            await self.app.push_screen(Picker("Go to a signal", labels), choose)

    def _overlaid(self, view: View) -> dict[str, SignalState]:
        """By letter: those that are kept, and then the chosen one. Empty if none is kept."""
        names = dict.fromkeys([*self._kept, self.state(view).name] if self._kept else [])
        signals = {signal.name: signal for signal in self.states(view)}
        return dict(zip(PENS, (signals[n] for n in names if n in signals), strict=False))

    def _plot_overlay(self, overlaid: dict[str, SignalState], view: View) -> None:
        """On one axis if they have one unit, and otherwise each over its own range."""
        unit, *others = {signal.unit for signal in overlaid.values()}
        shared = len(overlaid) == 1 or (unit and not others)
        curves, keys = [], []
        for letter, signal in overlaid.items():
            trend, words = pieces(self.trends(signal.name, "value")[0]), ""
            if not shared:
                trend, ends = own_range(trend)
                words = f"{figure(ends[0])} to {figure(ends[1])} {signal.unit}" if ends else ""
            curves.append(Curve(trend, style=PENS[letter], letter=letter))
            name = shorten(signal.name, 20)
            keys.append(line((letter, PENS[letter] + STRONG), f" {name} ", (words, FAINT)))
        title = ", ".join(filter(None, ("Trends", unit))) if shared else "Each over its own range"
        self.plot("value", title, view, *curves, steady_share=0.02, own_ranges=not shared)
        self.panel("legend").show_whole(
            lambda width: [line(" ", row) for row in flowed(keys, width - 2, "  ")]
        )


def _cells(signal: SignalState, letter: str, view: View) -> list[Cell]:
    shown = readout(signal, view)
    return [
        (letter or " ", PENS.get(letter, PLAIN) + STRONG),
        (signal.name, PLAIN),
        (signal.label, FAINT),
        (f"{shown.number:>8}", STRONG + shown.number_style),
        (signal.unit, FAINT),
        shown.verdict,
    ]


def _facts(signal: SignalState, view: View, width: int) -> Strip:
    """What the table has no room for, the most urgent first."""
    shown = readout(signal, view)
    parts = [line(shown.remark)] * bool(shown.remark)
    parts += [fact("=", signal.formula)] * bool(signal.formula)
    parts += [fact(*item) for item in shown.facts.items()]
    return line(" ", joined([(shorten(signal.name, width // 2), STRONG), *parts]))
