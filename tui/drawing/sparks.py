"""Small pictures made of characters. Where there is no data they are empty."""

import functools

import numpy as np
from rich.style import Style
from textual.strip import Strip

from agent.control.messages import Trend
from agent.wording import figure
from tui.drawing.styles import FAINT, PLAIN
from tui.drawing.text import fit, line
from tui.model.series import Floats, limits, pieces

_BARS = " ▁▂▃▄▅▆▇█"
_BRAILLE = 0x2800
_DOT_BITS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_THRESHOLD_AT = 0.75  # of a gauge


class Sparkline:
    """A trend up to `end_s`. It keeps what it has drawn, as most seconds bring no new trend."""

    def __init__(self, trend: Trend, end_s: float, span_s: float, steady_share: float) -> None:
        self.trend, self.end_s, self._span_s = trend, end_s, span_s
        self._limits = limits(np.array(trend.mean or [0.0]), steady_share)
        self.rows = functools.lru_cache(1)(self._rows)

    def _rows(self, width: int, height: int, style: Style = PLAIN) -> list[Strip]:
        if width < 4 or height < 1 or not self.trend.mean:
            return []
        if height == 1:
            levels = np.nan_to_num(1 + np.rint(self._levels(width) * 6)).astype(int)
            return [line(("".join(_BARS[level] for level in levels), FAINT))]
        low, high = (figure(limit, 3) for limit in self._limits)
        margin = max(len(low), len(high))
        labels = [high, *[""] * (height - 2), low]
        curve = _curve(self._levels(2 * max(width - margin - 2, 1)), height)
        return [
            line(
                fit((label, FAINT), margin, right=True),
                (" ┤" if label else " │", FAINT),
                (row, style),
            )
            for label, row in zip(labels, curve, strict=True)
        ]

    def _levels(self, count: int) -> Floats:
        """From 0 to 1 for each column, and NaN in gaps."""
        step_s, start_s = self._span_s / count, self.end_s - self._span_s
        middles_s, values = start_s + step_s * (np.arange(count) + 0.5), np.full(count, np.nan)
        for times_s, means in pieces(self.trend):
            inside = (middles_s >= times_s[0] - step_s / 2) & (
                middles_s <= times_s[-1] + step_s / 2
            )
            values[inside] = np.interp(middles_s[inside], times_s, means)
            column = np.floor((times_s - start_s) / step_s).astype(int)
            shown = (column >= 0) & (column < count)
            counts = np.bincount(column[shown], minlength=count)
            sums = np.bincount(column[shown], means[shown], count)
            values[counts > 0] = sums[counts > 0] / counts[counts > 0]
        low, high = self._limits
        return np.asarray(np.clip((values - low) / (high - low), 0, 1))


def gauge(share: float, width: int) -> str:
    """A bar with a tick where `share` is 1."""
    tick = round(width * _THRESHOLD_AT)
    length = round(min(max(share, 0) * tick, width))
    cells = ["━" if index < length else "·" for index in range(width)]
    cells[tick] = "╋" if share >= 1 else "│"
    return "".join(cells)


def _curve(levels: Floats, height: int) -> list[str]:
    """Two levels a character, each joined to the one before."""
    top = np.rint((1 - levels) * (4 * height - 1))
    before = np.concatenate([top[:1], top[:-1]])
    reach = np.where(np.isnan(before), top, before + np.sign(top - before))
    dot_rows = np.arange(4 * height)[:, None]
    dots = (dot_rows >= np.minimum(top, reach)) & (dot_rows <= np.maximum(top, reach))
    codes = np.einsum("yaxb,ab->yx", dots.reshape(height, 4, -1, 2), _DOT_BITS)
    return [
        "".join(chr(_BRAILLE + code) if code else " " for code in row) for row in codes.tolist()
    ]
