"""A self-organizing map: where the process is on it, where it has been, and what is off."""

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.strip import Strip

from agent.control.messages import MapInput, SomMap
from agent.values import SomState
from agent.wording import figure
from tui.drawing.columns import Cell, Column, Grid
from tui.drawing.heat import map_rows
from tui.drawing.readouts import DASH, Readout
from tui.drawing.styles import CAUTION, FAINT, PLAIN, STRONG, filled
from tui.drawing.text import BLANK, centred, line, message, sized
from tui.model.series import RAW_SPAN_S, pieces
from tui.model.view import View, usable
from tui.screens.channel import ChannelPage
from tui.widgets.chart import Chart, Curve
from tui.widgets.panel import Panel

_COLUMNS = (
    Column("input", least=8, name=True),
    Column("now", right=True),
    Column("learned", right=True),
    Column(""),
)


class MapPage(ChannelPage[SomState]):
    NAME = "Map"
    CHARTS_ACROSS = 2
    LACK = (
        "No map is watching this rig. Train one with `cfbmon som train`, "
        "and name it in a [soms.NAME] section of the configuration."
    )

    @classmethod
    def states(cls, view: View) -> list[SomState]:
        return view.status.snapshot.soms

    def body(self) -> ComposeResult:
        yield Panel("summary")
        charts = (Chart("error", "chart"), Chart("forecast", "chart lower"))
        yield Horizontal(Panel("map", "chart"), Vertical(Panel("causes", "chart"), *charts))

    def facts(self, state: SomState, shown: Readout, view: View) -> dict[str, str]:
        facts = {"threshold": shown.facts["threshold"]}
        facts["certainty"] = f"{100 * state.certainty:.0f} %" if usable(state) else DASH
        if state.target:
            passes = ", PASSES ITS LIMIT" if state.exceeds and usable(state) else ""
            facts["forecast"] = shown.facts["forecast"] + passes
        return facts

    def draw(self, view: View) -> None:
        super().draw(view)
        state = self.state(view)
        som = None if view.stale else self.session.fetcher.som_map(state.name)
        missing = "not stored" if view.recording else "no data now"
        self.chart("forecast").set_class(not state.target, "unused")
        if som:
            self.panel("causes").styles.max_height = max(len(som.inputs) + 3, 5)
        self.panel("map").show_boxed(
            "Map and trajectory",
            lambda w, h: _map(som, state, w, h) if som else message(missing, w, h),
        )
        self.panel("causes").show_boxed(
            "Causes", lambda w, h: _causes(som, state, w, h) if som else message(missing, w, h)
        )

    def draw_charts(self, view: View) -> None:
        state = self.state(view)
        (error,) = self.trends(state.name, "error")
        curve = Curve(pieces(error, error.high))
        self.plot("error", "Error", view, curve, threshold=state.threshold or None, from_zero=True)
        if state.target and self.span_s <= RAW_SPAN_S:
            (forecast,) = self.trends(state.name, "forecast")
            self.plot("forecast", f"Forecast of {state.target}", view, Curve(pieces(forecast)))
        elif state.target:
            self.plot("forecast", "Forecast", view, empty="shown for spans up to 3 h")


def _map(som: SomMap, state: SomState, width: int, height: int) -> list[Strip]:
    now = (" ! ", filled(CAUTION)) if state.abnormal else (" ● ", filled(STRONG))
    rows = map_rows(som, now if usable(state) else None, width, height - 1)
    legend = line(
        now, (" now  ", FAINT), "o", (" just  ", FAINT), "•", (" earlier  ▓ ridge", FAINT)
    )
    above = [BLANK] * ((height - 1 - len(rows)) // 2)
    return [*sized(above + rows, width, height - 1), centred(legend, width)]


def _causes(som: SomMap, state: SomState, width: int, height: int) -> list[Strip]:
    """The causes first, the strongest on top, and then the inputs that are missing."""
    causes = state.causes if usable(state) else ()
    first = [*causes, *state.missing]
    inputs = sorted(
        som.inputs, key=lambda i: first.index(i.name) if i.name in first else len(first)
    )
    rows = [_input(each, each.name in causes, usable(state)) for each in inputs]
    grid = Grid(_COLUMNS, rows, width)
    lines = [grid.heading(), *map(grid.row, rows)]
    if len(lines) > height:
        lines[height - 1 :] = [line((f"and {len(lines) - height + 1} more", FAINT))]
    return lines


def _input(each: MapInput, cause: bool, scored: bool) -> list[Cell]:
    word = "missing" if each.value is None else ""
    if cause and each.value is not None:
        word = (
            "CAUSE" if each.learned is None else "▲ HIGH" if each.value > each.learned else "▼ LOW"
        )
    style = CAUTION if word else PLAIN
    return [
        (each.name, style),
        (DASH if each.value is None else figure(each.value, 3), style),
        (figure(each.learned, 3) if scored and each.learned is not None else DASH, FAINT),
        (word, style),
    ]
