"""A table with a cursor. Unlike Textual's own it fits its columns to the width."""

from collections.abc import Hashable, Mapping, Sequence

from textual.message import Message
from textual.strip import Strip

from tui.drawing.columns import Cell, Column, Grid
from tui.drawing.styles import CHOSEN, FAINT, PLAIN
from tui.drawing.text import boxed, fit, line, message
from tui.keys import bindings
from tui.widgets.panel import Panel

_FAR = 10**6


class Table[K: Hashable](Panel, can_focus=True):
    """The cursor stays on its row when rows come, go or move."""

    BINDINGS = bindings(
        {
            "up": "move(-1)",
            "down": "move(1)",
            "pageup": "turn(-1)",
            "pagedown": "turn(1)",
            "home": f"move(-{_FAR})",
            "end": f"move({_FAR})",
        }
    )

    class Moved(Message):
        pass

    def __init__(
        self, title: str, columns: Sequence[Column], id: str, *, newest_first: bool = False
    ) -> None:
        """With `newest_first`, a cursor on the first row stays there and so follows the news."""
        super().__init__(id=id)
        self.title, self._columns, self._newest_first = title, columns, newest_first
        self._keys: list[K] = []
        self._cells: list[Sequence[Cell]] = []
        self._empty, self._headed = "", any(column.title for column in columns)
        self._frame_lines = 2 + self._headed
        self._cursor = self._top = 0

    @property
    def chosen(self) -> K | None:
        return self._keys[self._cursor] if self._keys else None

    def fill(self, rows: Mapping[K, Sequence[Cell]], empty: str = "", most_lines: int = 0) -> None:
        """With `most_lines`, the table is as tall as its rows up to that."""
        chosen, self._keys, self._cells = self.chosen, list(rows), list(rows.values())
        if chosen is not None and chosen in rows and (self._cursor or not self._newest_first):
            self._cursor = self._keys.index(chosen)
        self._cursor, self._empty = max(min(self._cursor, len(rows) - 1), 0), empty
        if most_lines:
            self.set_height(most_lines)
        self.show(self._draw)

    def set_height(self, most_lines: int) -> None:
        rows = min(len(self._keys), max(most_lines - self._frame_lines, 1))
        self.styles.height = self._frame_lines + rows if rows else 3

    def choose(self, key: K | None) -> None:
        if key in self._keys:
            self._cursor = self._keys.index(key)
            self.paint()

    def action_move(self, rows: int) -> None:
        self._cursor = max(min(self._cursor + rows, len(self._keys) - 1), 0)
        self.paint()
        self.post_message(self.Moved())

    def action_turn(self, pages: int) -> None:
        self.action_move(pages * max(self.size.height - self._frame_lines, 1))

    def watch_has_focus(self, _has_focus: bool) -> None:
        self.paint()
        self.post_message(self.Moved())

    def _draw(self, width: int, height: int) -> list[Strip]:
        if not self._keys:
            return boxed(self.title, message(self._empty, width - 4, height - 2), width, height)
        count, room = len(self._keys), max(height - self._frame_lines, 1)
        self._top = max(min(self._top, self._cursor, count - room), self._cursor - room + 1, 0)
        grid = Grid(self._columns, self._cells, width - 6)
        rows, live = (
            [line("  ", grid.heading())] * self._headed,
            self.has_focus or not self.can_focus,
        )
        for index, cells in enumerate(self._cells[self._top : self._top + room], self._top):
            here = index == self._cursor and live
            row = line("▸ " if here else "  ", grid.row(cells))
            rows.append(line((fit(row, width - 4).text, CHOSEN)) if here and count > 1 else row)
        note = (f"↑↓ {self._cursor + 1} of {count}", FAINT) if count > room else ""
        return boxed(
            self.title, rows, width, height, note, PLAIN if self.has_focus and count > 1 else FAINT
        )
