"""Yes or no. Enter does nothing, so that nobody confirms out of habit."""

from typing import ClassVar

from textual.binding import Binding, BindingType

from tui.dialogs.dialog import Dialog


class Confirm(Dialog[bool]):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("y,Y", "answer(True)"),
        Binding("n,N", "answer(None)"),
    ]
    HINT = "y yes · n no"
