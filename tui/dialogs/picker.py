"""One of a list, which typing narrows."""

from collections.abc import Mapping

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.widgets import Input, Label

from tui.dialogs.dialog import Dialog
from tui.drawing.columns import Column
from tui.drawing.styles import FAINT, PLAIN
from tui.keys import bindings
from tui.widgets.table import Table

_COLUMNS = (Column("", least=20, name=True), Column("", least=10))
_OTHER_LINES = 9  # taken by the banner, and by the dialog around the list


class Picker(Dialog[str]):
    BINDINGS = bindings(
        {"up": "move(-1)", "down": "move(1)", "pageup": "move(-10)", "pagedown": "move(10)"}
    )
    HINT = "↑↓ or type · enter picks · esc cancels"

    def __init__(self, heading: str, choices: Mapping[str, str]) -> None:
        """Each choice may have a description."""
        super().__init__(heading)
        self._choices = choices
        self._search = Input(compact=True)
        self._list: Table[str] = Table("", _COLUMNS, "choices")
        self._search.cursor_blink = self._list.can_focus = False

    def content(self) -> ComposeResult:
        yield Horizontal(Label("Find"), self._search, classes="field")
        yield self._list

    def on_mount(self) -> None:
        self._narrow()

    def on_resize(self) -> None:
        self._narrow()

    def on_input_changed(self) -> None:
        self._narrow()
        self._list.action_move(-len(self._choices))

    def on_input_submitted(self) -> None:
        if self._list.chosen is not None:
            self.action_answer(self._list.chosen)

    def action_move(self, rows: int) -> None:
        self._list.action_move(rows)

    def _narrow(self) -> None:
        """Matches of the name come before those of the description."""
        words = self._search.value.lower().split()

        def matches(text: str) -> bool:
            return all(word in text.lower() for word in words)

        found = [name for name, text in self._choices.items() if matches(f"{name} {text}")]
        found.sort(key=lambda name: not matches(name))
        rows = {name: [(name, PLAIN), (self._choices[name], FAINT)] for name in found}
        self._list.fill(rows, "Nothing matches.", self.app.size.height - _OTHER_LINES)
