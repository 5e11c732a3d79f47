"""A textual-plot chart that takes a whole picture at once, and never joins across a gap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rich.cells import cell_len
from rich.style import Style
from textual.app import RenderResult
from textual.strip import Strip
from textual_hires_canvas import Canvas
from textual_plot import HiResMode, PlotWidget

from tui.drawing.styles import FAINT, PLAIN, STRONG
from tui.drawing.text import joined, line, message, top_edge
from tui.model.series import Floats, Piece, limits
from tui.widgets.axes import Ticks, number_ticks, row_axis, time_ticks

_MARGIN = 7  # for the labels at the left, so that charts above each other line up
_LETTER_EVERY = 32  # columns
_SIGNS = {"": "─", ".": "⠢"}


class Curve(NamedTuple):
    pieces: Sequence[Piece]
    label: str = ""
    style: Style = PLAIN
    marker: str = ""  # none gives a line, and "." fine dots
    letter: str = ""  # written along it, to tell it from others


class Band(NamedTuple):
    """Marks along the bottom, for when something was so."""

    x: Floats
    label: str
    marker: str
    style: Style = PLAIN


class Picture(NamedTuple):
    title: str
    curves: Sequence[Curve]  # the last lies on top
    x_limits: tuple[float, float]
    origin_unix_s: float | None = None  # makes x a time of day
    x_unit: str = ""
    bands: Sequence[Band] = ()
    threshold: float | None = None
    threshold_label: str = "threshold"
    from_zero: bool = False
    steady_share: float = 1e-5
    empty: str = "no data"
    own_ranges: bool = False  # each curve has been scaled to between 0 and 1, so no axis is true


class Chart(PlotWidget, can_focus=False):
    def __init__(self, id: str, classes: str | None = None) -> None:
        super().__init__(id=id, classes=classes, allow_pan_and_zoom=False)
        self.picture = Picture("", [], (0, 1), empty="")
        self.set_reactive(PlotWidget.margin_top, 0)
        self.set_reactive(PlotWidget.margin_bottom, 1)
        self.set_reactive(PlotWidget.margin_left, _MARGIN)
        self._keys: list[Strip] = []
        self._blank = True

    def show(self, picture: Picture) -> None:
        self.picture = picture
        if self.size.area:
            self._plot()

    def on_resize(self) -> None:
        self._plot()
        self.refresh(layout=True)  # textual-plot resizes its canvases only on this

    def render(self) -> RenderResult:
        if not self._needs_rerender:
            return ""
        with (canvas := self.query_one("#plot", Canvas)).batch_refresh():
            super().render()
            self._frame(canvas)
        return ""

    def _plot(self) -> None:
        picture, (start, end) = self.picture, self.picture.x_limits
        curves = [c._replace(pieces=_within(c.pieces, start, end)) for c in picture.curves]
        curves = [curve for curve in curves if curve.pieces]
        bands = [b._replace(x=b.x[(b.x >= start) & (b.x < end)]) for b in picture.bands]
        bands = [band for band in bands if len(band.x) and curves]
        self._blank = not curves
        self.clear()
        bottom = self._set_y_axis(curves, bool(bands))
        self._set_x_axis()

        labelled = (curve for curve in curves if curve.label)
        keys = [(c.letter or _SIGNS.get(c.marker, c.marker), c.style, c.label) for c in labelled]
        if picture.threshold is not None and curves:
            across = np.linspace(start, end, self.size.width, endpoint=False)
            self.scatter(across, np.full(len(across), picture.threshold), "╌", str(FAINT))
            keys += [("╌", FAINT, picture.threshold_label)] * bool(picture.threshold_label)
        for band in bands:  # under the curves, which a low chart may have in the same row
            self.scatter(band.x, np.full(len(band.x), bottom), band.marker, str(band.style))
            keys.append((band.marker, band.style, band.label))
        for curve in curves:
            self._draw(curve)
        for index, curve in enumerate(curves):
            if curve.letter:
                self._write_letter(curve, (index + 0.5) / len(curves))
        self._keys = [line((sign, style), (f" {label}", FAINT)) for sign, style, label in keys]

    def _set_y_axis(self, curves: Sequence[Curve], banded: bool) -> float:
        """Returns the middle of the lowest row, which is kept free if there are bands."""
        picture, rows = self.picture, max(self.size.height - 3, 2)
        if picture.own_ranges:
            self.set_ylimits(-0.02, 1.02)
            self.set_y_formatter(Ticks({}))
            return 0.0
        values = [piece.y for curve in curves for piece in curve.pieces]
        if picture.from_zero or not values:
            values.append(np.zeros(1))
        if picture.threshold is not None:
            values.append(np.array([picture.threshold]))
        reserved = int(banded and rows > 3 and not picture.from_zero)
        low, high = limits(np.concatenate(values), picture.steady_share)
        low, high, ticks = row_axis(low, high, rows - reserved)
        row = (high - low) / (rows - reserved)
        self.margin_left = max([_MARGIN, *(len(label) + 1 for label in ticks.labels.values())])
        self.set_ylimits(low - reserved * row, high)
        self.set_y_formatter(ticks if curves else Ticks({}))
        return low + (0.5 - reserved) * row

    def _set_x_axis(self) -> None:
        picture, width = self.picture, max(self.size.width - self.margin_left - 2, 1)
        start, end = picture.x_limits
        if picture.origin_unix_s is None:
            ticks = number_ticks(start, end, width, picture.x_unit)
        else:
            ticks = time_ticks(start, end, picture.origin_unix_s, width)
        # A label is centred on its tick, and would be cut at the right edge.
        cell = (end - start) / width
        whole = {x: text for x, text in ticks.labels.items() if end - x >= cell * len(text) / 2}
        self.set_xlimits(start, end)
        self.set_x_formatter(Ticks({} if self._blank else whole))

    def _draw(self, curve: Curve) -> None:
        style = str(curve.style)
        for x, y in curve.pieces:
            if curve.marker not in _SIGNS:
                self.scatter(x, y, curve.marker, style)
            elif curve.marker or len(x) == 1:
                self.scatter(x, y, marker_style=style, hires_mode=HiResMode.BRAILLE)
            else:
                self.plot(x, y, style, HiResMode.BRAILLE)

    def _write_letter(self, curve: Curve, shift: float) -> None:
        """At even distances. Each curve has another `shift`, so that no letter covers another."""
        x, y = (np.concatenate(part) for part in zip(*curve.pieces, strict=True))
        count = max(self.size.width // _LETTER_EVERY, 1)
        places = ((np.arange(count) + shift) / count * len(x)).astype(int)
        self.scatter(x[places], y[places], curve.letter, str(curve.style + STRONG))

    def _frame(self, canvas: Canvas) -> None:
        """A light frame, with the title and the legend in it, over the library's heavy one."""
        width, height = canvas.size
        if width < 8 or height < 3:
            return
        for y in range(1, height - 1):
            ticked = canvas.get_pixel(0, y)[0] != "┃"
            canvas.set_pixel(0, y, "┤" if ticked else "│", str(FAINT))
            canvas.set_pixel(width - 1, y, "│", str(FAINT))
        ticks = (
            "─" if canvas.get_pixel(x, height - 1)[0] == "━" else "┬" for x in range(1, width - 1)
        )
        _write(canvas, 0, height - 1, line((f"╰{''.join(ticks)}╯", FAINT)))
        title, keys = self.picture.title, self._keys
        while keys and cell_len(title) + joined(keys).cell_length + 8 > width:
            keys = keys[1:]  # the marks at the end need explaining most
        _write(canvas, 0, 0, top_edge(title, joined(keys), width))
        if self._blank:
            for y, row in enumerate(
                message(self.picture.empty, width - 4, height - 2)[: height - 2], 1
            ):
                _write(canvas, 2, y, row)


def _within(pieces: Sequence[Piece], start: float, end: float) -> list[Piece]:
    kept = [
        (piece, (piece.x >= start) & (piece.x <= end) & np.isfinite(piece.y)) for piece in pieces
    ]
    return [Piece(piece.x[inside], piece.y[inside]) for piece, inside in kept if inside.any()]


def _write(canvas: Canvas, x: int, y: int, text: Strip) -> None:
    """The canvas's own `write_text` would read markup."""
    for segment in text:
        for character in segment.text:
            for cell in [character, ""][: cell_len(character)]:
                canvas.set_pixel(x, y, cell, str(segment.style))
                x += 1
