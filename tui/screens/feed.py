"""A feed line: the scale's readings, the flow made of them, and the screws that shake it."""

import numpy as np
from textual.app import ComposeResult
from textual.containers import Horizontal

from agent.control.status_text import speed_facts
from agent.fields import REASONS
from agent.values import ScaleState
from agent.wording import duration, figure, screws
from tui.drawing.heat import spectrogram_rows
from tui.drawing.readouts import DASH, Readout, weight
from tui.drawing.styles import CAUTION, FAINT, STRONG
from tui.drawing.text import fact, joined, line, message
from tui.model.series import NO_TREND, RAW_SPAN_S, Piece, flagged_s, pieces
from tui.model.spectra import spectrogram
from tui.model.view import View, usable
from tui.screens.channel import ChannelPage, chart_title
from tui.widgets.chart import Band, Chart, Curve, Picture
from tui.widgets.panel import Panel

_SCREW_SPAN_S = (300.0, 900.0)  # enough for several windows, and few enough for every reading
_SCREW_POINTS = 4000
_SCREW_EVERY_S = 4.0
_MOST_SPELLS = 12  # more than a line holds
_TOO_FEW = "too few good readings yet"


class FeedPage(ChannelPage[ScaleState]):
    NAME = "Feed"
    LACK = "This rig has no scale. A [scales.NAME] section in the configuration adds one."
    HINTS = (("l", "loop check"), ("t", "reset total"))

    @classmethod
    def states(cls, view: View) -> list[ScaleState]:
        return view.status.snapshot.scales

    def body(self) -> ComposeResult:
        yield Panel("summary")
        yield Panel("reasons")
        yield Horizontal(Chart("mass", "chart"), Panel("spectrogram", "chart side extra"))
        yield Horizontal(
            Chart("flow", "chart"),
            Chart("screws", "chart side"),
            Chart("score", "chart side extra"),
        )
        yield Horizontal(
            Chart("feed_factor", "chart"),
            Chart("speed", "chart side"),
            id="feeder",
            classes="lower",
        )
        yield self.detector_table()

    def facts(self, state: ScaleState, shown: Readout, view: View) -> dict[str, str]:
        own = {
            "response": "" if state.response_s is None else duration(state.response_s),
            "screws": screws(state.screws_hz) if state.screws_hz else "",
            "noise": f"{figure(1000 * state.noise_kg, 2)} g" if state.noise_kg else "",
            "reading": weight(state.reading_kg),
            "method": state.method,
        }
        speed = {
            label: DASH if view.stale else words for label, words in speed_facts(state).items()
        }
        known = {label: words if usable(state) else DASH for label, words in own.items() if words}
        return shown.facts | speed | known

    def draw(self, view: View) -> None:
        super().draw(view)
        scale = self.state(view)
        self.draw_detectors(scale)
        self._draw_reasons(scale, view)
        for part in ("feeder", "feed_factor", "speed"):
            self.query_one(f"#{part}").set_class(not scale.speed_signal, "unused")

    def draw_charts(self, view: View) -> None:
        scale = self.state(view)
        reading, mass, flow, refilling = self.trends(
            scale.name, "reading_kg", "mass_kg", "flow_kg_h", "refilling"
        )
        peak = sd = held = NO_TREND
        if self.span_s <= RAW_SPAN_S:
            peak, sd, held = self.trends(scale.name, "peak_kg", "flow_sd_kg_h", "held")
        curves = (
            Curve(
                pieces(reading, reading.low) + pieces(reading, reading.high), "reading", FAINT, "."
            ),
            Curve(pieces(mass), "estimate"),
            Curve([Piece(np.array(peak.times_s), np.array(peak.high))], "peak", STRONG, "×"),
        )
        self.plot(
            "mass",
            chart_title("mass_kg"),
            view,
            *curves,
            bands=[Band(flagged_s(refilling), "refill", "▲", STRONG)],
        )

        bounds = []
        if sd.times_s:
            sds = np.interp(flow.times_s, sd.times_s, sd.mean)
            bounds = [p for sign in (-1, 1) for p in pieces(flow, list(flow.mean + sign * sds))]
        curves_kg_h = (Curve(bounds, "± sd", FAINT, "."), Curve(pieces(flow)))
        bands = [Band(flagged_s(held), "held", "▃", CAUTION)]
        self.plot(
            "flow", chart_title("flow_kg_h"), view, *curves_kg_h, bands=bands, steady_share=0.1
        )
        self._draw_screws(scale, view)
        self.plot_score(scale, view)
        if scale.speed_signal:
            trends = self.trends(scale.name, "feed_factor", "speed")
            for name, trend in zip(("feed_factor", "speed"), trends, strict=True):
                title = chart_title(name, of_input=scale.speed_unit)
                self.plot(name, title, view, Curve(pieces(trend)), steady_share=0.1)

    def _draw_reasons(self, scale: ScaleState, view: View) -> None:
        """The latest first, so that going to a time tells why the flow was not good then."""
        live = self.session.end_s is None and not view.recording
        end_unix_s = None if live else round(view.unix_s(self.end_s(view)), 1)
        spells = self.session.fetcher.spells(scale.name, min(self.span_s, RAW_SPAN_S), end_unix_s)
        parts = [
            fact(
                view.clock(start_s - view.unix_s(0)),
                f"{reason if index else REASONS[reason]}, {duration(max(end_s - start_s, 1))}",
            )
            for index, (reason, start_s, end_s) in enumerate(spells[:_MOST_SPELLS])
        ]
        self.panel("reasons").display = bool(spells)
        self.panel("reasons").show(lambda *_: [line(" Not good: ", joined(parts, "   "))])

    def _draw_screws(self, scale: ScaleState, view: View) -> None:
        span_s = min(max(self.span_s, _SCREW_SPAN_S[0]), _SCREW_SPAN_S[1])
        known = self.session.fetcher.trends(
            scale.name, ["residual_kg"], span_s, _SCREW_POINTS, _SCREW_EVERY_S, self.session.end_s
        )
        end_s = self.end_s(view)
        gram = spectrogram(known.get("residual_kg", NO_TREND), end_s - span_s, end_s)
        too_few = self.session.fetcher.problem("trends") or _TOO_FEW
        note = (f"{duration(span_s)} →", FAINT)
        self.panel("spectrogram").show_boxed(
            "Screws' spectrogram, rpm",
            lambda w, h: spectrogram_rows(gram, w, h) if gram else message(too_few, w, h),
            note,
        )
        if gram is None or not usable(scale):
            empty = too_few if usable(scale) else "no data now"
            self.chart("screws").show(Picture("Screws' spectrum", [], (0, 1), empty=empty))
            return
        spectrum_kg = gram.spectrum()
        unit, factor = ("g", 1000) if spectrum_kg.max() < 1 else ("kg", 1)
        curves = [Curve([Piece(gram.rpm, factor * spectrum_kg)])]
        self.chart("screws").show(
            Picture(
                f"Screws' spectrum, {unit}", curves, (0, gram.rpm[-1]), x_unit="rpm", from_zero=True
            )
        )
