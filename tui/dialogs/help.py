"""What `?` shows."""

from collections.abc import Sequence
from itertools import zip_longest

from rich.text import Text

from tui.drawing.styles import CAUTION, DANGER, PRIORITY_SIGNS, PRIORITY_STYLES, STRONG, TEST
from tui.keys import DEMO_KEYS, ORDERS

_MOVING = (
    ("1-8", "Go to a screen"),
    ("esc", "Back to the overview"),
    ("← →", "Another channel"),
    ("+ -", "Longer or shorter trends"),
    ("< >", "Trends back, or forward"),
    ("g", "Go to a time"),
    ("P", "Go to a test period"),
    ("0", "Back to the latest"),
    ("z", "Enlarge each chart in turn"),
    ("↑ ↓", "Choose a row, or scroll"),
    ("space", "Keep a signal in the chart"),
    ("/", "Find a signal"),
    ("tab", "Go to the other table"),
    ("enter", "Read the row in full"),
    ("?", "This help"),
    ("q", "Quit; the agent runs on"),
)
_MARKS = (
    ("HELD", CAUTION, "The last good value, through a refill or a missed poll"),
    ("PARTIAL", CAUTION, "A map's verdict with some of its inputs missing"),
    ("WARMING UP", CAUTION, "Too little data for a number yet"),
    ("NO DATA", DANGER, "The device is lost or faulty, and for how long"),
    ("INVALID", DANGER, "The scale is read, but no flow can be trusted, and why"),
    ("STALE", DANGER, "The agent is out of reach, or its loop has stalled"),
    ("TEST", TEST, "A loop check's value, not the real flow"),
    ("±", STRONG, "One standard deviation of the flow"),
)


def help_text(*, demo: bool, read_only: bool = False) -> Text:
    moving = [*_MOVING[:-1], ("q", "Quit, and end the demo")] if demo else _MOVING
    orders = [] if read_only else [(order.key, order.meaning) for order in ORDERS]
    rows = [
        Text.assemble((f"{key:<6}", STRONG), f"{meaning:<29}", (f"{order:<3}", STRONG), does)
        for (key, meaning), (order, does) in zip_longest(moving, orders, fillvalue=("", ""))
    ]
    if demo and not read_only:
        rows += [
            Text(),
            _keys([*((key, each.word) for key, each in DEMO_KEYS.items()), ("i", "more")]),
        ]
    rows += [Text(), *(Text.assemble((f"{mark:<12}", style), text) for mark, style, text in _MARKS)]
    signs = ((f"{sign} {rank}  ", PRIORITY_STYLES[rank]) for rank, sign in PRIORITY_SIGNS.items())
    return Text("\n").join([*rows, Text.assemble(f"{'Alarms':<12}", *signs)])


def _keys(keys: Sequence[tuple[str, str]]) -> Text:
    parts = (Text.assemble((key, STRONG), f" {word}") for key, word in keys)
    return Text.assemble("Demo: ", Text("  ").join(parts))
