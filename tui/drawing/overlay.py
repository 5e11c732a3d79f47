"""Several channels' trends in one chart. Each has a letter, so that they differ without colour."""

from collections.abc import Sequence

import numpy as np
from rich.style import Style

from tui.drawing.styles import PLAIN
from tui.model.series import Piece, limits

# No red, yellow or magenta, which mean an alarm or a test.
PENS = {
    "A": PLAIN,
    "B": Style(color="green"),
    "C": Style(color="bright_blue"),
    "D": Style(color="cyan"),
    "E": Style(color="bright_green"),
    "F": Style(color="blue"),
}

_STEADY_SHARE = 0.02


def own_range(pieces: Sequence[Piece]) -> tuple[list[Piece], tuple[float, float] | None]:
    """The pieces from 0 to 1, and the values that those two stand for."""
    if not pieces:
        return [], None
    low, high = limits(np.concatenate([piece.y for piece in pieces]), _STEADY_SHARE)
    return [Piece(x, (y - low) / (high - low)) for x, y in pieces], (low, high)
