"""A few fields, each checked before anything is done."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.widgets import Input, Label, Static

from agent.wording import printable
from tui.dialogs.dialog import Dialog

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"\+?[1-9][0-9]{0,2},[0-9]{3}")


class Field(NamedTuple):
    label: str
    parse: Callable[[str], Any]  # raises `ValueError` with the remedy
    default: str = ""


class Form(Dialog[list[Any]]):
    HINT = "enter goes on · esc cancels"

    def __init__(self, heading: str, words: str, fields: Sequence[Field]) -> None:
        super().__init__(heading, words)
        self._fields = {Input(field.default, compact=True): field for field in fields}

    def content(self) -> ComposeResult:
        for entry, field in self._fields.items():
            entry.cursor_blink = False
            yield Horizontal(Label(field.label), entry, classes="field")
        yield Static(id="fault", markup=False)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        entries, fault, values = list(self._fields), self.query_one("#fault", Static), []
        fault.update("")
        for entry in entries[: entries.index(event.input) + 1]:
            try:
                values.append(self._fields[entry].parse(entry.value.strip()))
            except ValueError as error:
                fault.update(printable(f"✗ {self._fields[entry].label}: {error}"))
                self.set_focus(entry)
                return
        if len(values) == len(entries):
            self.action_answer(values)
        else:
            self.set_focus(entries[len(values)])


def number_between(low: float, high: float) -> Callable[[str], float]:
    """Takes a decimal point or a decimal comma."""

    def parse(text: str) -> float:
        if _THOUSANDS.fullmatch(text):
            whole, decimal = text.replace(",", ""), text.replace(",", ".")
            raise ValueError(f"{text} can be read two ways; write {whole} or {decimal}")
        if not (
            _NUMBER.fullmatch(text) and low <= (value := float(text.replace(",", "."))) <= high
        ):
            raise ValueError(f"give a number from {low:g} to {high:.0f}")
        return abs(value) if value == 0 else value

    return parse


def some_text(most: int) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if not text:
            raise ValueError("write something, or press esc")
        if len(text) > most:
            raise ValueError(f"{len(text)} characters are too many; shorten it to {most}")
        return text

    return parse
