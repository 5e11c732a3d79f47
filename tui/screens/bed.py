"""A pressure tap: its waveform and spectrum, and how it and its bed's other taps are judged."""

from itertools import batched
from typing import Any

import numpy as np
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical

from agent.control.messages import Trend
from agent.control.status_text import reference_facts
from agent.values import Condition, PressureState
from tui.drawing.columns import Cell, Column
from tui.drawing.overlay import PENS
from tui.drawing.readouts import DASH, Readout, readout
from tui.drawing.styles import DANGER, FAINT, PLAIN, STRONG
from tui.model.series import Piece, flagged_s, pieces
from tui.model.view import View, usable
from tui.screens.channel import ChannelPage, chart_title
from tui.widgets.chart import Band, Chart, Curve, Picture
from tui.widgets.panel import Panel
from tui.widgets.table import Table

_GAP_INTERVALS = 5
_FEATURES: dict[str, dict[str, Any]] = {  # each with how it is charted
    "sd": {"from_zero": True},
    "mean": {"steady_share": 0.05},
    "mean_hz": {"from_zero": True},
}
_TAP_FACTS = ("of ref.", "mean", "frequency")
_TAP_COLUMNS = (
    Column(""),  # its curves' letter
    Column("tap", least=10, name=True),
    Column("state", least=14),
    Column("fluctuation", right=True),
    *(Column(label, right=True, optional=rank) for rank, label in enumerate(_TAP_FACTS)),
)


class BedPage(ChannelPage[PressureState]):
    NAME = "Bed"
    LACK = "This rig has no pressure channel. A [daqs.NAME] section in the configuration adds some."
    CHARTS_ACROSS = 2
    HINTS = (("b", "relearn"), ("w", "capture"))

    @classmethod
    def states(cls, view: View) -> list[PressureState]:
        return view.pressures

    def body(self) -> ComposeResult:
        yield Panel("summary")
        yield (taps := Table[str]("Taps", _TAP_COLUMNS, "taps"))
        taps.can_focus = False  # left and right choose
        yield Horizontal(Chart("waveform", "chart"), Chart("spectrum", "chart"), id="raw")
        yield Horizontal(Chart("sd", "chart"), Chart("shares", "chart"))
        yield Horizontal(
            Chart("score", "chart"),
            Chart("mean", "chart"),
            Chart("mean_hz", "chart"),
            classes="lower",
        )
        yield Vertical(self.detector_table(), id="watching")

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
        bed = self.state(view)
        self.draw_detectors(bed)
        taps, table = _taps(bed, view), self.query_one("#taps", Table)
        table.title = f"Taps of {bed.bed}"
        table.set_class(len(taps) == 1, "unused")
        for part in ("raw", "watching"):  # on a small terminal they give way to the taps
            self.query_one(f"#{part}").set_class(len(taps) > 1, "lower")
        letters = {tap.name: letter for letter, tap in _overlaid(bed, view).items()}
        rows = {tap.name: _cells(tap, letters.get(tap.name, ""), view) for tap in taps}
        table.fill(rows, most_lines=self.size.height // 3)
        table.choose(bed.name)

    def draw_charts(self, view: View) -> None:
        bed = self.state(view)
        alike = {key: tap for key, tap in _overlaid(bed, view).items() if tap.unit == bed.unit}
        trends = {key: self.trends(tap.name, *_FEATURES) for key, tap in alike.items()}
        for index, (name, more) in enumerate(_FEATURES.items()):
            curves = (_curve(pieces(each[index]), letter) for letter, each in trends.items())
            bands = [self.changes(bed)] if name == "sd" else []
            self.plot(name, chart_title(name, bed.unit), view, *curves, bands=bands, **more)
        self._draw_shares(bed, view)
        self.plot_score(bed, view)
        self._draw_waveform(bed)

    def _draw_shares(self, bed: PressureState, view: View) -> None:
        """Of the fluctuation of each tap; a tap that is alone has room for its frequency too."""
        frequency, fading = self.trends(bed.name, "frequency_share", "fading")
        curves = [
            _curve(_percent(*self.trends(tap.name, "fluctuation_share")), letter)
            for letter, tap in _overlaid(bed, view).items()
        ]
        if len(_taps(bed, view)) == 1:
            fluctuation = curves[0]._replace(label="fluctuation")
            curves = [Curve(_percent(frequency), "frequency", FAINT, "."), fluctuation]
        learning = (
            {"empty": "learning the healthy bed"} if bed.condition is Condition.LEARNING else {}
        )
        self.plot(
            "shares",
            "% of reference",
            view,
            *curves,
            bands=[Band(flagged_s(fading), "fading", "▃", DANGER)],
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


def _taps(tap: PressureState, view: View) -> list[PressureState]:
    return [other for other in view.pressures if other.bed == tap.bed] if tap.bed else [tap]


def _overlaid(tap: PressureState, view: View) -> dict[str, PressureState]:
    """By letter, which a single tap needs none of. More taps than pens are shown in turn."""
    if len(taps := _taps(tap, view)) == 1:
        return {"": tap}
    together = next(some for some in batched(taps, len(PENS), strict=False) if tap in some)
    return dict(zip(PENS, together, strict=False))


def _curve(trend: list[Piece], letter: str) -> Curve:
    return Curve(trend, style=PENS.get(letter, PLAIN), letter=letter)


def _percent(shares: Trend) -> list[Piece]:
    return pieces(shares, [100 * share for share in shares.mean])


def _cells(tap: PressureState, letter: str, view: View) -> list[Cell]:
    shown = readout(tap, view)
    return [
        (letter, PENS.get(letter, PLAIN) + STRONG),
        (tap.name, PLAIN),
        shown.verdict,
        (f"{shown.number} {shown.unit}", STRONG + shown.number_style),
        *((shown.facts[label], PLAIN) for label in _TAP_FACTS),
    ]
