"""Something to read, which scrolls if it must."""

from typing import ClassVar

from rich.console import RenderableType
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.widgets import Static

from tui.dialogs.dialog import Dialog


class Reading(Dialog[None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("enter,q,question_mark,f1", "answer(None)")]
    HINT = "↑↓ scrolls · esc closes"

    def __init__(self, heading: str, text: RenderableType) -> None:
        super().__init__(heading)
        self._text = text

    def content(self) -> ComposeResult:
        yield VerticalScroll(Static(self._text, markup=False))
