"""A pressure channel: its waveform, its spectrum, and what the detectors make of it."""

import numpy as np
from textual.app import ComposeResult
from textual.containers import Horizontal

from agent.values import PressureState
from tui.model.series import Piece, pieces
from tui.model.view import View, usable
from tui.screens.channel import ChannelPage
from tui.widgets.chart import Chart, Curve, Picture
from tui.widgets.panel import Panel

_GAP_INTERVALS = 5


class BedPage(ChannelPage[PressureState]):
    NAME = "Bed"
    LACK = "This rig has no pressure channel. A [daqs.NAME] section in the configuration adds some."
    CHARTS_ACROSS = 2
    HINTS = (("w", "capture"), ("b", "relearn"))

    def states(self, view: View) -> list[PressureState]:
        return view.status.snapshot.pressures

    def body(self) -> ComposeResult:
        yield Panel("summary")
        yield Horizontal(Chart("waveform", "chart"), Chart("spectrum", "chart"))
        yield Horizontal(Chart("sd", "chart"), Chart("score", "chart"))
        yield Horizontal(Chart("mean", "chart"), Chart("frequency", "chart"), classes="lower")
        yield self.detector_table()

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
        self.plot_score(bed, view)
        self._draw_waveform(bed)

    def _draw_waveform(self, bed: PressureState) -> None:
        wave = self.viewer.fetcher.waveform(bed.name) if usable(bed) else None
        why = self.viewer.fetcher.problem("waveform") if usable(bed) else ""
        blank = Picture("", [], (0, 1), empty=bed.fault or why or "no data now")
        waveform = blank._replace(title=f"Waveform, {bed.unit}", x_unit="s")
        spectrum = blank._replace(title="Spectrum, dB", x_unit="Hz")
        if wave and len(wave.values) > 1:
            times_s, values = np.array(wave.times_s) - wave.times_s[-1], np.array(wave.values)
            steps_s = np.diff(times_s)
            cuts = np.flatnonzero(steps_s > _GAP_INTERVALS * np.median(steps_s)) + 1
            curve = Curve(list(map(Piece, np.split(times_s, cuts), np.split(values, cuts))))
            waveform = waveform._replace(curves=[curve], x_limits=(min(times_s[0], -1), 0))

            hz, power = np.array(wave.spectrum_hz), np.array(wave.power)
            curve = Curve([Piece(hz[power > 0], 10 * np.log10(power[power > 0]))])
            spectrum = spectrum._replace(curves=[curve], x_limits=(0, hz.max(initial=1)))
        self.chart("waveform").show(waveform)
        self.chart("spectrum").show(spectrum)
