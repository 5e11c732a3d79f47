"""A table that can go to a terminal or to a page."""

import math
import textwrap
from collections.abc import Collection, Sequence
from typing import NamedTuple

from agent.wording import figure, printable

WIDTH = 80
NOTHING = "–"


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    worded: Collection[int] = (0,)  # the columns that hold no numbers

    def lines(self) -> list[str]:
        cells = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [printable(self.title)]
        for row in cells:
            *first, last = (
                cell.ljust(width) if k in self.worded else cell.rjust(width)
                for k, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            lead = "".join(f"  {cell}" for cell in first) + "  "
            wrapped = paragraph(last, lead, " " * len(lead)) if len(first) in self.worded else []
            lines += wrapped or [(lead + last).rstrip()]
        return lines + paragraph(self.note, "  ", "  ")


def paragraph(text: str, first_indent: str = "", indent: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text),
        max(WIDTH, len(indent) + 20),
        initial_indent=first_indent,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )


def number(value: float) -> str:
    return figure(value, 3) if math.isfinite(value) else NOTHING


def fixed(value: float, form: str = ".1f") -> str:
    return format(value, form) if math.isfinite(value) else NOTHING
