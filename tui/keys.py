"""The keys that work on every screen. The bindings and the help both come from here."""

from typing import NamedTuple

from textual.binding import Binding, BindingType


def bindings(actions: dict[str, str]) -> list[BindingType]:
    """With priority, Textual finishes each key before it takes the next.

    A slow link delivers keys in bursts, and "down, acknowledge" must keep its order.
    """
    return [Binding(keys, action, priority=True) for keys, action in actions.items()]


class Key(NamedTuple):
    key: str
    action: str
    meaning: str


class DemoKey(NamedTuple):
    word: str
    actions: tuple[str, ...]


ORDERS = (
    Key("a", "acknowledge", "Acknowledge the alarm"),
    Key("A", "acknowledge_all", "Acknowledge all alarms"),
    Key("s", "shelve", "Shelve the alarm for a time"),
    Key("u", "unshelve", "Take an alarm off the shelf"),
    Key("n", "note", "Add a note to the log"),
    Key("S", "start_period", "Start a test period"),
    Key("R", "record_period", "The same, with raw pressure"),
    Key("E", "stop_period", "End the test period"),
    Key("M", "mark_period", "Mark a period afterwards"),
    Key("b", "relearn", "Relearn what is normal"),
    Key("B", "relearn_from_store", "Healthy bed from a past time"),
    Key("L", "extend_reference", "Learn this load too"),
    Key("c", "accept", "Accept a doubted reading"),
    Key("w", "capture", "Capture a pressure waveform"),
    Key("t", "reset_total", "Reset a line's total"),
    Key("l", "loop_check", "Loop check: test flow to PLC"),
    Key("e", "end_loop_check", "End the loop check"),
)

DEMO_KEYS = {
    "r": DemoKey("refill", ("line1 refill",)),
    "x": DemoKey("block", ("line2 block",)),
    "p": DemoKey("particles", ("bed particles",)),
    "k": DemoKey("leak", ("furnace leak",)),
    "m": DemoKey(
        "mend",
        (
            "bed recover",
            "furnace seal",
            *(f"{name} restore" for name in ("line1", "line2", "instruments", "plc", "daq")),
        ),
    ),
    "d": DemoKey("unplug", ("line1 unplug",)),
}
