"""A pressure channel: its waveform and spectrum, and how the bed compares with the healthy one."""

import numpy as np
from textual.app import ComposeResult
from textual.containers import Horizontal

from agent.control.status_text import reference_facts
from agent.values import Condition, PressureState
from tui.drawing.readouts import DASH, Readout
from tui.drawing.styles import DANGER, FAINT
from tui.model.series import Piece, flagged_s, pieces
from tui.model.view import View, usable
from tui.screens.channel import ChannelPage
from tui.widgets.chart import Band, Chart, Curve, Picture
from tui.widgets.panel import Panel

_GAP_INTERVALS = 5


class BedPage(ChannelPage[PressureState]):
    NAME = "Bed"
    LACK = "This rig has no pressure channel. A [daqs.NAME] section in the configuration adds some."
    CHARTS_ACROSS = 2
    HINTS = (("b", "relearn"), ("w", "capture"))

    @classmethod
    def states(cls, view: View) -> list[PressureState]:
        return view.status.snapshot.pressures

    def body(self) -> ComposeResult:
        yield Panel("summary")
        yield Horizontal(Chart("waveform", "chart"), Chart("spectrum", "chart"))
        yield Horizontal(Chart("sd", "chart"), Chart("shares", "chart"))
        yield Horizontal(
            Chart("score", "chart"),
            Chart("mean", "chart"),
            Chart("frequency", "chart"),
            classes="lower",
        )
        yield self.detector_table()

    def facts(self, state: PressureState, shown: Readout, view: View) -> dict[str, str]:
        facts = {label: shown.facts[label] for label in ("mean", "frequency")}
        if usable(state) and view.alarm_on(state.name, state.device):  # it takes the state's place
            facts["condition"] = str(state.condition)
        if not view.recording:
            facts["changes"] = DASH if view.stale else str(state.changes)
        judged = usable(state) and state.condition is not Condition.LEARNING
        return (reference_facts(state) if judged else {}) | facts

    def draw(self, view: View) -> None:
        super().draw(view)
        self.draw_detectors(self.state(view))

    def draw_charts(self, view: View) -> None:
        bed = self.state(view)
        sd, mean, mean_hz = (
            Curve(pieces(t)) for t in self.trends(bed.name, "sd", "mean", "mean_hz")
        )
        bands = [self.changes(bed)]
        self.plot("sd", f"Fluctuation, {bed.unit}", view, sd, bands=bands, from_zero=True)
        self.plot("mean", f"Mean, {bed.unit}", view, mean, steady_share=0.05)
        self.plot("frequency", "Mean frequency, Hz", view, mean_hz, from_zero=True)
        self._draw_shares(bed, view)
        self.plot_score(bed, view)
        self._draw_waveform(bed)

    def _draw_shares(self, bed: PressureState, view: View) -> None:
        trends = self.trends(bed.name, "frequency_share", "fluctuation_share", "fading")
        frequency, fluctuation = (pieces(t, [100 * share for share in t.mean]) for t in trends[:2])
        curves = Curve(frequency, "frequency", FAINT, "."), Curve(fluctuation, "fluctuation")
        learning = (
            {"empty": "learning the healthy bed"} if bed.condition is Condition.LEARNING else {}
        )
        self.plot(
            "shares",
            "% of reference",
            view,
            *curves,
            bands=[Band(flagged_s(trends[2]), "fading", "▃", DANGER)],
            threshold=100.0,
            threshold_label="",
            from_zero=True,
            **learning,
        )

    def _draw_waveform(self, bed: PressureState) -> None:
        wave = self.session.fetcher.waveform(bed.name) if usable(bed) else None
        why = self.session.fetcher.problem("waveform") if usable(bed) else ""
        blank = Picture("", [], (0, 1), empty=bed.fault or why or "no data now")
        waveform = blank._replace(title=f"Waveform, {bed.unit}", x_unit="s")
        spectrum = blank._replace(title="Spectrum, dB", x_unit="Hz")
        if wave and len(wave.values) > 1:
            times_s, values = np.array(wave.times_s) - wave.times_s[-1], np.array(wave.values)
            steps_s = np.diff(times_s)
            cuts = np.flatnonzero(steps_s > _GAP_INTERVALS * np.median(steps_s)) + 1
            curve = Curve(
                list(map(Piece, np.split(times_s, cuts), np.split(values, cuts), strict=True))
            )
            waveform = waveform._replace(curves=[curve], x_limits=(min(times_s[0], -1), 0))

            hz, power = np.array(wave.spectrum_hz), np.array(wave.power)
            curve = Curve([Piece(hz[power > 0], 10 * np.log10(power[power > 0]))])
            spectrum = spectrum._replace(curves=[curve], x_limits=(0, hz.max(initial=1)))
        self.chart("waveform").show(waveform)
        self.chart("spectrum").show(spectrum)
