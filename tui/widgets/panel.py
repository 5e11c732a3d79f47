"""An area that a function draws."""

from collections.abc import Callable, Sequence

from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from tui.drawing.text import Part, boxed, sized

Painter = Callable[[int, int], Sequence[Strip]]  # given a width and a height

_LEAST_WIDTH = 8


class Panel(Widget):
    """Only the lines that have changed are sent to the terminal, which spares a slow link."""

    def __init__(self, id: str | None = None, classes: str | None = None) -> None:
        super().__init__(id=id, classes=classes)
        self._painter: Painter = lambda width, height: []
        self._rows: list[Strip] = []

    def show(self, painter: Painter) -> None:
        self._painter = painter
        self.paint()

    def show_whole(self, painter: Callable[[int], Sequence[Strip]]) -> None:
        """The panel takes as many lines as the painter gives for its width."""

        def fitted(width: int, height: int) -> Sequence[Strip]:
            if len(rows := painter(width)) != height:
                self.styles.height = len(rows)
            return rows

        self.show(fitted)

    def show_boxed(self, title: Part, painter: Painter, note: Part = "") -> None:
        """The painter is never given less than two lines of four characters."""

        def framed(width: int, height: int) -> list[Strip]:
            return boxed(title, painter(width - 4, max(height - 2, 2)), width, height, note)

        self.show(framed)

    def paint(self) -> None:
        width, height = self.size
        if width < _LEAST_WIDTH or not height:
            return
        rows = sized(self._painter(width, height), width, height)
        before = self._rows if len(self._rows) == height else [Strip([])] * height
        changed = [y for y in range(height) if list(rows[y]) != list(before[y])]
        self._rows = [rows[y] if y in changed else before[y] for y in range(height)]
        if changed:
            self.refresh(*(Region(0, y, width, 1) for y in changed))

    def on_resize(self) -> None:
        self.paint()

    def render_line(self, y: int) -> Strip:
        return self._rows[y] if y < len(self._rows) else Strip.blank(self.size.width)
