"""The journal's lines as rows of a table."""

from agent.values import Event
from tui.drawing.columns import Cell, Column
from tui.drawing.styles import FAINT, PLAIN, STRONG
from tui.model.view import View

COLUMNS = (
    Column("time"),
    Column("channel", least=10, name=True),
    Column("event"),
    Column("detail", least=20),
    Column("by", least=8, optional=1),
)
_NOTABLE = ("alarm_raised", "alarm_spread", "change", "note", "period_start")


def cells(event: Event, view: View) -> list[Cell]:
    style = STRONG if event.kind in _NOTABLE else PLAIN
    detail = event.detail
    if event.kind == "period_start" and event.detector == "record":
        detail += ", with raw pressure"
    if event.kind.startswith(("period_", "note")) and event.time_s != event.detected_s:
        detail += f", marked for {view.clock(event.time_s)}"
    return [
        (view.clock(event.detected_s), FAINT),
        (event.channel, PLAIN),
        (event.kind.replace("_", " "), style),
        (detail, PLAIN),
        (event.by, FAINT),
    ]
