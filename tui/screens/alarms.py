"""The alarms that are not normal, and the journal."""

from collections.abc import Sequence

from textual.app import ComposeResult
from textual.strip import Strip

from agent.values import Alarm, AlarmState, Event
from agent.wording import duration, printable
from tui.dialogs.reading import Reading
from tui.drawing import journal
from tui.drawing.columns import Cell, Column
from tui.drawing.styles import FAINT, PLAIN, PRIORITY_SIGNS, alarm_style
from tui.drawing.text import wrapped
from tui.keys import bindings
from tui.model.session import Session
from tui.model.view import View
from tui.screens.page import Hints, Page
from tui.widgets.panel import Panel
from tui.widgets.table import Table

_COLUMNS = (
    Column("priority"),
    Column("where", least=8, name=True),
    Column("alarm", least=14),
    Column("state"),
    Column("since", optional=1),
    Column("detail", least=20, optional=2),
)


class AlarmsPage(Page):
    NAME = "Alarms"
    BINDINGS = bindings({"enter": "read", "tab": "app.focus_next"})

    def __init__(self, session: Session, pages: Sequence[type[Page]]) -> None:
        super().__init__(session, pages)
        self._alarms: Table[tuple[str, str]] = Table("Alarms", _COLUMNS, "alarms")
        self._events: Table[object] = Table("Events", journal.COLUMNS, "events", newest_first=True)
        self._listed: dict[object, Event] = {}

    def body(self) -> ComposeResult:
        yield self._alarms
        yield Panel("about")
        yield self._events

    def hints(self, view: View) -> Hints:
        orders = (("a", "ack"), ("A", "all"), ("s", "shelve"), ("u", "unshelve"), ("n", "note"))
        return (
            *orders,
            ("tab", "alarms" if self._events.has_focus else "events"),
            ("enter", "read"),
        )

    def draw(self, view: View) -> None:
        alarms = {(alarm.kind, alarm.subject): alarm for alarm in view.alarms}
        rows = {key: _cells(alarm, view) for key, alarm in alarms.items()}
        self._alarms.fill(rows, "Unknown." if view.stale else "None.", self.size.height // 3)

        # Times shift slightly between fetches, so a line is identified by its text and its second.
        events = self.session.fetcher.journal()
        self._listed = {(round(e.detected_s), *_words(e)): e for e in events}
        rows_of_events = {key: journal.cells(event, view) for key, event in self._listed.items()}
        self._events.fill(rows_of_events, self.session.fetcher.problem("journal") or "None yet.")
        paragraphs = self._about(view)
        self.panel("about").display = bool(alarms)
        self.panel("about").show_boxed(
            "About it", lambda width, _: _wrapped(paragraphs, width), ("enter shows all", FAINT)
        )

    def chosen_alarm(self) -> Alarm | None:
        alarms = (
            self.session.view.alarms if self.session.view and self.focused is self._alarms else []
        )
        return next((a for a in alarms if (a.kind, a.subject) == self._alarms.chosen), None)

    def action_read(self) -> None:
        if (view := self.session.view) and (paragraphs := self._about(view)):
            self.app.push_screen(Reading("In full", "\n\n".join(map(printable, paragraphs))))

    def _about(self, view: View) -> list[str]:
        if alarm := self.chosen_alarm():
            return [f"{alarm.message} on {alarm.subject}: {alarm.detail}", alarm.advice]
        if not (event := self._listed.get(self._events.chosen)):
            return []
        facts = [
            " on ".join(filter(None, (event.kind.replace("_", " "), event.channel))),
            f"at {view.clock(event.detected_s)}",
            f"begun {view.clock(event.time_s)}" if event.detected_s - event.time_s >= 1 else "",
            f"by {event.by}" if event.by else "",
            f"from {event.detector}" if event.detector else "",
        ]
        return [", ".join(filter(None, facts)), event.detail]


def _words(event: Event) -> tuple[str, ...]:
    return event.channel, event.detector, event.kind, event.detail, event.by


def _wrapped(paragraphs: list[str], width: int) -> list[Strip]:
    return [row for paragraph in paragraphs for row in wrapped(paragraph, width)]


def _cells(alarm: Alarm, view: View) -> list[Cell]:
    style, state = FAINT if view.stale else alarm_style(alarm), str(alarm.state)
    if alarm.state is AlarmState.SHELVED:
        state = f"shelved, {duration(alarm.shelved_for_s)} left"
    elif alarm.state is AlarmState.RETURNED:
        state = "over, unacknowledged"
    return [
        (f"{PRIORITY_SIGNS[alarm.priority]} {alarm.priority}", style),
        (alarm.subject, PLAIN),
        (alarm.message, style),
        (f"was {state}" if view.stale else state, style if alarm.needs_acknowledging else PLAIN),
        (view.clock(alarm.since_s), FAINT),
        (alarm.detail, PLAIN),
    ]
