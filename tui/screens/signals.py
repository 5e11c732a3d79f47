"""Any other polled value, such as a temperature or the oxygen."""

from textual.app import ComposeResult
from textual.containers import Horizontal

from agent.values import SignalState
from tui.drawing.styles import FAINT
from tui.model.series import pieces
from tui.model.view import View
from tui.screens.channel import ChannelPage
from tui.widgets.chart import Chart, Curve
from tui.widgets.panel import Panel


class SignalsPage(ChannelPage[SignalState]):
    NAME = "Signals"
    LACK = "This rig has no other signals. A [signals.NAME] section in the configuration adds one."
    HINTS = (("b", "relearn"),)

    @classmethod
    def states(cls, view: View) -> list[SignalState]:
        return view.status.snapshot.signals

    def body(self) -> ComposeResult:
        yield Panel("summary")
        yield Horizontal(Chart("value", "chart"))
        yield Chart("score", "chart")
        yield self.detector_table()

    def draw(self, view: View) -> None:
        super().draw(view)
        self.draw_detectors(self.state(view))

    def draw_charts(self, view: View) -> None:
        signal = self.state(view)
        (value,) = self.trends(signal.name, "value")
        extremes = Curve(
            pieces(value, value.low) + pieces(value, value.high), "extremes", FAINT, "."
        )
        title, bands = ", ".join(filter(None, ("Value", signal.unit))), [self.changes(signal)]
        self.plot(
            "value", title, view, extremes, Curve(pieces(value)), bands=bands, steady_share=0.02
        )
        self.plot_score(signal, view)
