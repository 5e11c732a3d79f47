"""A screen for one channel at a time: a summary, and charts of what the store holds."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from textual.strip import Strip

from agent.control.messages import Trend
from agent.fields import FIELD
from agent.values import DetectorState, PressureState, ScaleState, SignalState, SomState
from agent.wording import figure
from tui.drawing.columns import Cell, Column
from tui.drawing.readouts import DASH, Readout, readout
from tui.drawing.sparks import gauge
from tui.drawing.styles import CAUTION, FAINT, PLAIN, STRONG, filled
from tui.drawing.text import fact, flowed, joined, line, shorten, sized, spread
from tui.keys import bindings
from tui.model.series import NO_TREND, pieces
from tui.model.view import View, Watched, usable
from tui.screens.page import Hints, Page
from tui.widgets.chart import Band, Chart, Curve, Picture
from tui.widgets.table import Table

_MOST_POINTS = 400
_FACTS_A_LINE = 3
_DETECTOR_COLUMNS = (
    Column("detector", least=10, name=True),
    Column("score", right=True),
    Column("threshold", right=True),
    Column(""),
    Column("state"),
)


class ChannelPage[S: (ScaleState, PressureState, SignalState, SomState)](Page):
    BINDINGS = bindings({"left": "turn(-1)", "right": "turn(1)", "z": "zoom"})
    LACK: ClassVar[str]
    HINTS: ClassVar[Hints] = ()
    CHARTS_ACROSS: ClassVar[int] = 1

    @classmethod
    def states(cls, view: View) -> Sequence[S]:
        raise NotImplementedError

    def facts(self, state: S, shown: Readout, view: View) -> dict[str, str]:
        return shown.facts

    def state(self, view: View) -> S:
        states = self.states(view)
        state = next((state for state in states if state.name == self.channel), states[0])
        self.channel = state.name
        return state

    @classmethod
    def lack(cls, view: View) -> str:
        return "" if cls.states(view) else cls.LACK

    def hints(self, view: View) -> Hints:
        turn: Hints = [("←→", "channel")] if len(self.states(view)) > 1 else []
        return [
            *turn,
            ("+-", self.session.span),
            ("<>", "pan"),
            *self.HINTS,
            ("z", "zoom"),
            ("n", "note"),
        ]

    def draw(self, view: View) -> None:
        state, count = self.state(view), len(self.states(view))
        shown = readout(state, view)
        place = f"◂ {self.states(view).index(state) + 1} of {count} ▸ " if count > 1 else ""
        facts = self.facts(state, shown, view)
        self.panel("summary").show_whole(lambda width: _summary(shown, facts, place, width))

    def action_turn(self, step: int) -> None:
        if (view := self.session.view) and (states := self.states(view)):
            self.channel = states[(states.index(self.state(view)) + step) % len(states)].name
            self.session.show_anew()

    def action_zoom(self) -> None:
        """Each chart in turn fills the screen, and then all are back."""
        charts = list(self.query(".chart").exclude(".unused"))
        following = next((i + 1 for i, c in enumerate(charts) if c.has_class("zoomed")), 0)
        for widget in self.query(".zoomed"):
            widget.remove_class("zoomed")
        if following < len(charts):
            for node in charts[following].ancestors_with_self[:-2]:
                node.add_class("zoomed")
        self.call_after_refresh(self.session.redraw)

    def trends(self, channel: str, *quantities: str) -> list[Trend]:
        across = 1 if self.query_one("#body").has_class("zoomed") else self.CHARTS_ACROSS
        points = min(max(2 * self.app.size.width // across, 20), _MOST_POINTS)  # one for each dot
        known = self.session.fetcher.trends(
            channel, list(quantities), self.span_s, points, end_s=self.session.end_s
        )
        return [known.get(quantity, NO_TREND) for quantity in quantities]

    def chart(self, name: str) -> Chart:
        return self.query_one(f"#{name}", Chart)

    def plot(self, name: str, title: str, view: View, *curves: Curve, **more: Any) -> None:
        """Over the chosen span."""
        empty = self.session.fetcher.problem("trends") or f"no data in these {self.session.span}"
        end_s = self.end_s(view)
        x_limits, more = (end_s - self.span_s, end_s), {"empty": empty, **more}
        if view.stale:
            curves = tuple(curve._replace(style=FAINT) for curve in curves)
        self.chart(name).show(Picture(title, curves, x_limits, view.unix_s(0), **more))

    def changes(self, state: Watched) -> Band:
        own = (event for event in self.session.fetcher.journal() if event.channel == state.name)
        return Band(np.array([e.time_s for e in own if e.kind == "change"]), "change", "▲", CAUTION)

    def detector_table(self) -> Table[str]:
        return Table("Detectors", _DETECTOR_COLUMNS, "detectors")

    def draw_detectors(self, state: Watched) -> None:
        table: Table[str] = self.query_one("#detectors", Table)
        table.display = bool(state.detectors)
        self.chart("score").set_class(not state.detectors, "unused")
        rows = {each.name: _detector(each, usable(state)) for each in state.detectors}
        table.fill(rows, most_lines=max(self.size.height // 4, 6))

    def plot_score(self, state: Watched, view: View) -> None:
        """Of the detector that is chosen in the table."""
        if state.detectors and (name := self.query_one("#detectors", Table).chosen):
            (ratio,) = self.trends(f"{state.name}/{name}", "score_ratio")
            title, curve = f"Score of {name} / threshold", Curve(pieces(ratio, ratio.high))
            self.plot("score", title, view, curve, threshold=1.0, from_zero=True)


def chart_title(quantity: str, unit: str = "", of_input: str = "") -> str:
    """Given the channel's unit, and that of its speed or load."""
    field = FIELD[quantity]
    return ", ".join(filter(None, (field.title.capitalize(), field.unit_for(unit, of_input))))


def _summary(shown: Readout, facts: dict[str, str], place: str, width: int) -> list[Strip]:
    words, style = shown.verdict
    number = line((shown.number, STRONG + shown.number_style))
    value = joined(
        filter(
            None,
            (shown.meaning and line((shown.meaning, FAINT)), number, shown.uncertainty, shown.unit),
        ),
        " ",
    )
    verdict = line((f" {words} ", filled(style))) if style.color else line(words)
    room = width - value.cell_length - verdict.cell_length - len(place) - 8
    first = joined([(shorten(shown.name, max(room, 8)), STRONG), value, verdict], "   ")
    remark = [line((shown.remark, FAINT))] if shown.remark else []
    # Always as many lines as the facts may take, so that the charts below do not jump.
    lines = 2 if len(facts) > _FACTS_A_LINE else 1
    rows = flowed([*(fact(*item) for item in facts.items()), *remark], width - 2)
    return [
        spread(line(" ", first), (place, FAINT), width),
        *(line(" ", row) for row in sized(rows, width - 2, lines)),
    ]


def _detector(detector: DetectorState, current: bool) -> list[Cell]:
    share, known = detector.score / detector.threshold, current and detector.ready
    word = (
        "no data"
        if not current
        else "learning"
        if not known
        else "OVER"
        if share >= 1
        else "watching"
    )
    style = FAINT if not known else CAUTION if share >= 1 else PLAIN
    return [
        (detector.name, PLAIN),
        (f"{figure(detector.score, 3) if known else DASH:>8}", style),
        (figure(detector.threshold, 3), FAINT),
        (gauge(share if known else 0, 24), style),
        (word, style),
    ]
