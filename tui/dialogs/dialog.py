"""What the dialogs share."""

from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Vertical
from textual.content import Content
from textual.screen import ModalScreen
from textual.widgets import Static

from agent.wording import printable


class Dialog[T](ModalScreen[T | None]):
    """Gives None if it is cancelled."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "answer(None)")]
    AUTO_FOCUS = ""
    HINT = ""

    def __init__(self, heading: str, words: str = "") -> None:
        super().__init__()
        self._heading, self._words = heading, words

    def compose(self) -> ComposeResult:
        with Vertical(id="box") as box:
            box.border_title, box.border_subtitle = Content(self._heading), Content(self.HINT)
            if self._words:
                yield Static(printable(self._words), id="words", markup=False)
            yield from self.content()

    def content(self) -> ComposeResult:
        yield from ()

    def on_mount(self) -> None:
        self.focus_next()  # now, not after the first refresh, so that no key is lost

    def action_answer(self, answer: T | None) -> None:
        if self.is_active:  # a second key may have come before the dialog has gone
            self.dismiss(answer)
