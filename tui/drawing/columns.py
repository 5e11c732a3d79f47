"""Tables that fit any width: first names and sentences get shorter, then lesser columns go."""

from collections.abc import Sequence
from typing import NamedTuple

from rich.cells import cell_len
from rich.style import Style
from textual.strip import Strip

from tui.drawing.styles import FAINT
from tui.drawing.text import fit, joined, shorten

Cell = tuple[str, Style]
GAP = 2


class Column(NamedTuple):
    title: str
    right: bool = False
    least: int = 0  # if given, it may be cut down to this
    name: bool = False  # it is cut in the middle
    optional: int = 0  # if given, it may be left out; the highest goes first


class Grid:
    def __init__(
        self, columns: Sequence[Column], rows: Sequence[Sequence[Cell]], width: int
    ) -> None:
        self._columns = columns
        wanted = {
            index: max([len(column.title), *(cell_len(row[index][0]) for row in rows)])
            for index, column in enumerate(columns)
        }
        widths = {i: min(w, columns[i].least or w) for i, w in wanted.items() if w}
        for index in sorted(widths, key=lambda i: -columns[i].optional):
            if columns[index].optional and _total(widths) > width:
                del widths[index]
        for _ in range(width - _total(widths)):
            short = [index for index in widths if widths[index] < wanted[index]]
            if not short:
                break
            widths[min(short, key=widths.__getitem__)] += 1
        self._widths, self.width = widths, _total(widths)

    def heading(self) -> Strip:
        return self.row([(column.title, FAINT) for column in self._columns])

    def row(self, cells: Sequence[Cell]) -> Strip:
        parts = []
        for index, width in self._widths.items():
            column, (text, style) = self._columns[index], cells[index]
            text = shorten(text, width) if column.name else text
            parts.append(fit((text, style), width, right=column.right))
        return joined(parts, " " * GAP)


def _total(widths: dict[int, int]) -> int:
    return sum(widths.values()) + GAP * (len(widths) - 1)
