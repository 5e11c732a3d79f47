"""Pictures in shades, which need no colour: the spectrogram and the map."""

import itertools

import numpy as np
from numpy.typing import NDArray
from rich.segment import Segment
from rich.style import Style
from textual.strip import Strip

from agent.control.messages import SomMap
from agent.wording import figure
from tui.drawing.styles import FAINT, PLAIN, STRONG
from tui.drawing.text import BLANK, centred, fit, line
from tui.model.series import Floats
from tui.model.spectra import Spectrogram

_SHADES = np.array(list(" ░▒▓█"))
_MAP_SHADES = np.array(list(" ░░▒▓"))
_FULL_QUANTILE = 0.98  # so that one extreme does not bleach the rest
_JOINED_NODES = 6  # more of the path than this becomes a tangle
_CELL_ASPECT = 2.0  # a character is about twice as tall as wide


def spectrogram_rows(gram: Spectrogram, width: int, height: int) -> list[Strip]:
    """Time runs to the right and frequency up. A row shows the strongest of its frequencies."""
    height = min(height, len(gram.rpm))
    bands = np.array_split(np.arange(len(gram.rpm)), height)[::-1]
    labels = [
        figure(float(gram.rpm[band].mean()), 2) if row % 2 == 0 else ""
        for row, band in enumerate(bands)
    ]
    margin = max(map(len, labels))
    columns = np.rint(np.linspace(0, len(gram.times_s) - 1, max(width - margin - 1, 1))).astype(int)
    picture = np.array([gram.amplitude[columns][:, band].max(axis=1) for band in bands])
    return [
        line(fit((label, FAINT), margin, right=True), " ", "".join(row))
        for label, row in zip(labels, _shaded(picture, _SHADES), strict=True)
    ]


def map_rows(som: SomMap, now: tuple[str, Style] | None, width: int, height: int) -> list[Strip]:
    """The U-matrix with the path over it. `now` marks the path's end, if that is the present."""
    matrix = np.array(som.u_matrix)
    down, across = matrix.shape
    tall = min(height / down, width / across / _CELL_ASPECT)
    tall = np.floor(tall) if tall >= 2 else tall
    height = min(max(round(down * tall), down), height)
    wide = min(max(round(tall * _CELL_ASPECT), 1) * across, width)
    rows, columns = np.arange(height) * down // height, np.arange(wide) * across // wide
    shades = _shaded(matrix - matrix.min(), _MAP_SHADES)[rows][:, columns]
    cells = [[Segment(shade, FAINT) for shade in row] for row in shades.tolist()]

    path = [
        (int((node // across + 0.5) * height / down), int((node % across + 0.5) * wide / across))
        for node, _ in itertools.groupby(som.trajectory)
    ]
    for y, x in path:
        cells[y][x] = Segment("•", PLAIN)
    for start, end in itertools.pairwise(path[-_JOINED_NODES:]):
        steps = max(abs(end[0] - start[0]), abs(end[1] - start[1])) + 1
        for y, x in np.rint(np.linspace(start, end, steps)).astype(int).tolist():
            cells[y][x] = Segment("·", STRONG)
    for y, x in path[-_JOINED_NODES:]:
        cells[y][x] = Segment("o", STRONG)
    if now and path:
        y, x = path[-1]
        start_x = min(max(x - len(now[0]) // 2, 0), max(wide - len(now[0]), 0))
        cells[y][start_x : start_x + len(now[0])] = [Segment(*now)]
    return [centred(Strip(row).simplify(), width) for row in cells] or [BLANK]


def _shaded(values: Floats, shades: NDArray[np.str_]) -> NDArray[np.str_]:
    known = values[np.isfinite(values)]
    full = float(np.quantile(known, _FULL_QUANTILE)) if known.size else 0.0
    levels = np.nan_to_num(values / (full or 1.0) * len(shades))
    return np.asarray(np.take(shades, levels.astype(int), mode="clip"))
