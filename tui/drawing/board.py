"""Lays out the overview: every channel as large as the room allows."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from textual.strip import Strip

from tui.drawing import tiles
from tui.drawing.text import beside, boxed, shares
from tui.drawing.tiles import BRIEF_WIDTH, CARD_HEIGHT, CARD_WIDTH, Tile

_TALLEST_CARD = 18  # if something else can use the remaining lines
_FLUCTUATION = "Bed's fluctuation"  # with no heading, the number would pass for the pressure
_LEAST_SPARE = 5  # lines that are worth leaving to something else


class Board(NamedTuple):
    feeds: Sequence[Tile]
    beds: Sequence[Tile]
    others: Sequence[Tile]
    ends: tuple[str, str]  # of the trends, in words

    def rows(self, width: int, height: int) -> list[Strip]:
        """Fewer lines than `height` if there is room to spare, and more if nothing fits."""
        for rows in self._layouts(width, height):
            if len(rows) <= height:
                break
        return rows

    def _layouts(self, width: int, height: int) -> Iterator[list[Strip]]:
        """The most generous first."""
        feeds, rest = _grid(self.feeds, width), _grid([*self.beds, *self.others], width)
        if (len(feeds) + len(rest)) * CARD_HEIGHT <= height:
            yield self._cards([*feeds, *rest], width, height)
        beds, title = _table("Bed", self.beds, width), "Signals and maps"
        lesser = beds + _table(title, self.others, width, heading=False)
        briefs = _briefs(title, self.others, width)
        for below in (
            lesser,
            beds + briefs,
            _table(_FLUCTUATION, self.beds, width, heading=False) + briefs,
        ):
            if 0 < len(feeds) * CARD_HEIGHT <= height - len(below):
                yield self._cards(feeds, width, height - len(below)) + below
        lines = _table("Feed lines", self.feeds, width)
        yield lines + lesser
        if self.beds:
            title = _FLUCTUATION + ", signals and maps" * bool(self.others)
        lesser = _briefs(title, [*self.beds, *self.others], width)
        yield lines + lesser
        yield _briefs("Feed lines", self.feeds, width) + lesser

    def _cards(self, grid: list[Sequence[Tile]], width: int, height: int) -> list[Strip]:
        if height - len(grid) * _TALLEST_CARD >= _LEAST_SPARE:
            height = len(grid) * _TALLEST_CARD
        rows = []
        for row, tall in zip(grid, reversed(shares(height, len(grid))), strict=True):
            widths = zip(row, shares(width, len(row)), strict=True)
            rows += beside(*(tiles.card(tile, wide, tall, self.ends) for tile, wide in widths))
        return rows


def _grid(group: Sequence[Tile], width: int) -> list[Sequence[Tile]]:
    """The fewest rows of cards, evenly filled."""
    down = math.ceil(len(group) / max(width // CARD_WIDTH, 1))
    across = math.ceil(len(group) / down) if group else 1
    return [group[start : start + across] for start in range(0, len(group), across)]


def _table(title: str, group: Sequence[Tile], width: int, *, heading: bool = True) -> list[Strip]:
    return _box(title, tiles.table(group, width - 4, heading=heading), width) if group else []


def _briefs(title: str, group: Sequence[Tile], width: int) -> list[Strip]:
    across = max(width // BRIEF_WIDTH, 1)
    return _box(title, tiles.briefs(group, width - 4, across), width) if group else []


def _box(title: str, rows: list[Strip], width: int) -> list[Strip]:
    return boxed(title, rows, width, len(rows) + 2)
