"""A channel on the overview, in three sizes: a card, a row of a table, or a brief."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from rich.console import Console
from textual.renderables.digits import Digits
from textual.strip import Strip

from tui.drawing.columns import GAP, Cell, Column, Grid
from tui.drawing.readouts import DASH, Readout
from tui.drawing.sparks import Sparkline
from tui.drawing.styles import FAINT, PLAIN, STRONG, filled
from tui.drawing.text import BLANK, beside, boxed, fit, line, shorten, sized, spread

CARD_WIDTH, CARD_HEIGHT = 38, 9
BRIEF_WIDTH = 38

_FACTS_BESIDE_WIDTH = 55
_TIMED_CURVE_LINES = 6
_LEAST_SPARK_WIDTH = 6
_CONSOLE = Console(width=200)


class Tile(NamedTuple):
    readout: Readout
    spark: Sparkline


def card(tile: Tile, width: int, height: int, ends: tuple[str, str]) -> list[Strip]:
    shown, inner = tile.readout, width - 4
    rows = _headline(shown, inner)
    if shown.remark:
        rows.append(line((shown.remark, shown.style if shown.style.color else FAINT)))
    room, pen = height - 2 - len(rows), FAINT if shown.number == DASH else PLAIN
    if room < _TIMED_CURVE_LINES:
        rows += tile.spark.rows(inner, room, pen)
    else:
        rows += [] if shown.remark else [BLANK]  # so that a remark does not move the curve
        if curve := tile.spark.rows(inner, height - 3 - len(rows), pen):
            rows += [*curve, spread((ends[0], FAINT), (ends[1], FAINT), inner)]
    words, style = shown.verdict
    words = shorten(words, width - 20) if len(shown.name) + len(words) > width - 10 else words
    note = line((f" {words} ", filled(style))) if style.color else line(words)
    title = line((shorten(shown.name, room := width - 8 - note.cell_length), STRONG))
    if shown.label and (labelled := line(title, (f" {shown.label}", FAINT))).cell_length <= room:
        title = labelled
    return boxed(title, rows, width, height, note if words else "", style if style.color else FAINT)


def table(tiles: Sequence[Tile], width: int, *, heading: bool) -> list[Strip]:
    """With a heading, the channels are all of one kind and each fact gets a column."""
    readouts = [tile.readout for tile in tiles]
    labels = list(readouts[0].facts) if heading else []
    columns = [
        Column("", least=10, name=True),
        Column("", least=12, name=True, optional=9),
        Column(readouts[0].meaning if heading else "", right=True),
        Column("", least=4),
        Column("", optional=1),
        Column("state", least=17),
        *(Column(label, right=True, optional=2 + index) for index, label in enumerate(labels)),
    ]
    cells = []
    for shown in readouts:
        name, *value = _essentials(shown)
        facts = ((shown.facts[label], PLAIN) for label in labels)
        sd = shown.uncertainty, FAINT
        cells.append([name, (shown.label, FAINT), *value, sd, shown.verdict, *facts])
    grid = Grid(columns, cells, width)
    room = width - grid.width - GAP
    rows = [grid.heading()] if heading else []
    for tile, row in zip(tiles, cells, strict=True):
        spark = tile.spark.rows(room, 1) if room >= _LEAST_SPARK_WIDTH else []
        rows.append(line(grid.row(row), " " * GAP, *spark) if spark else grid.row(row))
    return rows


def briefs(tiles: Sequence[Tile], width: int, across: int) -> list[Strip]:
    """Name, number and one word each, in several columns."""
    each = (width - 3 * (across - 1)) // across
    columns = [
        Column("", least=8, name=True),
        Column("", right=True),
        Column("", least=4),
        Column("", least=7),
    ]
    cells = [[*_essentials(tile.readout), tile.readout.verdict] for tile in tiles]
    down, blocks = -(-len(tiles) // across), []
    for column in range(across):
        own = cells[column * down :][:down]
        rows = list(map(Grid(columns, own, each).row, own))
        blocks += [[line((" │ ", FAINT))] * down, sized(rows, each, down)]
    return beside(*blocks[1:])


def _essentials(shown: Readout) -> list[Cell]:
    unit = shown.unit or shown.meaning
    return [(shown.name, PLAIN), (shown.number, STRONG + shown.number_style), (unit, FAINT)]


def _headline(shown: Readout, width: int) -> list[Strip]:
    """The number, large, with its unit and the facts."""
    digits = [line((row, shown.number_style)) for row in _large(shown.number)]
    words = [(shown.meaning, shown.mark_style if shown.meaning.isupper() else FAINT)]
    words += [(shown.uncertainty, PLAIN), (shown.unit, STRONG)]
    left = [line(row, "  ", word) for row, word in zip(digits, words, strict=True)]
    if width < _FACTS_BESIDE_WIDTH:
        return left + _facts_below(shown.facts, width)
    facts = [
        line(
            fit((label, FAINT), 10), fit((value, FAINT if value == DASH else PLAIN), 12, right=True)
        )
        for label, value in shown.facts.items()
    ]
    return beside(sized(left, width - 22, 3), sized(facts, 22, 3))


def _facts_below(facts: dict[str, str], width: int) -> list[Strip]:
    columns = [Column(label, least=8) for label in facts]
    values = [(value.ljust(10), FAINT if value == DASH else PLAIN) for value in facts.values()]
    grid = Grid(columns, [values], width)
    return [grid.heading(), grid.row(values)] if facts else []


@functools.lru_cache(256)
def _large(number: str) -> list[str]:
    rows = _CONSOLE.render_lines(Digits(number, STRONG), pad=False)
    return [fit(Strip(row).text.rstrip(), Digits.get_width(number)).text for row in rows]
