"""How each device answers, and how the agent itself is doing."""

from collections.abc import Sequence

from textual.app import ComposeResult
from textual.strip import Strip

from agent.control.status_text import output_counts
from agent.forward.state import ForwardState
from agent.values import LinkHealth
from agent.wording import duration, figure
from tui.drawing import links
from tui.drawing.columns import Cell, Column
from tui.drawing.readouts import DASH
from tui.drawing.styles import CAUTION, DANGER, FAINT, PLAIN, STRONG
from tui.drawing.text import BLANK, boxed, fact, flowed, line, message, wrapped
from tui.model.session import Session
from tui.model.view import View
from tui.screens.page import Hints, Page
from tui.widgets.panel import Panel
from tui.widgets.table import Table

_COLUMNS = (
    Column("device", least=10, name=True),
    Column("state"),
    Column("address", least=16, name=True, optional=1),
    Column("reply ms", right=True),
    Column("worst", right=True),
    Column("good", right=True, optional=2),
    Column("errors", right=True),
    Column("last error", least=40, optional=3),
)
_LINES_BELOW = 12  # for the chosen device's error and registers, and for the agent
_LEAST_TABLE_LINES = 5


class DevicesPage(Page):
    NAME = "Devices"

    def __init__(self, session: Session, pages: Sequence[type[Page]]) -> None:
        super().__init__(session, pages)
        self._table: Table[str] = Table("Devices", _COLUMNS, "devices")

    def body(self) -> ComposeResult:
        yield self._table
        yield Panel("device")
        yield Panel("forwarder")
        yield Panel("agent")

    @classmethod
    def lack(cls, view: View) -> str:
        return links.NOT_STORED if view.recording else ""

    def hints(self, view: View) -> Hints:
        return (("↑↓", "device"), ("a", "acknowledge"), ("n", "note"))

    def draw(self, view: View) -> None:
        names = [name for name in view.status.links if name not in (links.SERVER, links.PUSH)]
        spare = self.query_one("#body").size.height - _LINES_BELOW
        most_lines = min(self.size.height * 2 // 5, max(spare, _LEAST_TABLE_LINES))
        self._table.fill({name: _cells(name, view) for name in names}, "None.", most_lines)
        name = self._table.chosen or ""
        self.panel("device").show_boxed(name, lambda w, h: _device(name, view, w, h))
        note = ("STALLED", DANGER) if view.status.stalled and not view.problem else ""
        self.panel("agent").show_boxed("Agent", lambda w, h: _agent(view, w, h), note)
        self.panel("forwarder").display = bool(view.forwarder)
        if forwarder := view.forwarder:
            self.panel("forwarder").show_whole(
                lambda width: _forwarder(forwarder, width, self.size.height // 3)
            )


def _cells(name: str, view: View) -> list[Cell]:
    link, (sign, word, style) = view.status.links[name], links.link_state(name, view)
    known = FAINT if view.problem else PLAIN
    return [
        (name, PLAIN),
        (f"{sign} {word}", style),
        (link.address, FAINT),
        (_ms(link.reply_ms if link.up and not view.problem else None), known),
        (_ms(link.worst_reply_ms), FAINT),
        (str(links.traffic(link)), known),
        (str(links.errors(link)), STRONG if links.errors(link) else known),
        (link.warning or link.problem, FAINT),
    ]


def _ms(milliseconds: float | None) -> str:
    return DASH if milliseconds is None else f"{milliseconds:.1f}"


def _device(name: str, view: View, width: int, height: int) -> list[Strip]:
    if view.problem or not name:
        return message("unknown without the agent" if name else "", width, height)
    link = view.status.links[name]
    rate = [fact("measured rate", f"{figure(link.rate_hz)} Hz")] if link.rate_hz and link.up else []
    gap = [BLANK] * (height >= 12)
    return [
        *flowed([line(link.address), *rate, *links.counts(link)], width),
        *gap,
        *links.last_error(link, view, width),
        *gap,
        *_registers(link, width),
    ]


def _registers(link: LinkHealth, width: int) -> list[Strip]:
    """Across the panel, each register's address over its value in hexadecimal and decimal."""
    rows, across = list[Strip](), max((width - 8) // 7, 1)
    style = PLAIN if link.up else FAINT
    for start in range(0, len(link.registers), across):
        words = link.registers[start : start + across]
        addresses = (f"{link.first_register + start + offset:>7}" for offset in range(len(words)))
        rows += [
            line(("register" + "".join(addresses), FAINT), ("" if link.up else "  (old)", CAUTION)),
            line(("hex     ", FAINT), ("".join(f"   {word:04X}" for word in words), style)),
            line(("decimal ", FAINT), ("".join(f"{word:>7}" for word in words), style)),
        ]
    return rows


def _forwarder(state: ForwardState, width: int, most_lines: int) -> list[Strip]:
    """The outputs that fail come first, each with its cause in full."""
    rows = wrapped(f"✗ {state.problem}" * bool(state.problem), width - 4, CAUTION)
    for out in sorted(state.outputs, key=lambda out: not out.problem):
        sign = (f"✗ {out.name}", CAUTION) if out.problem else (f"✓ {out.name}", PLAIN)
        facts = (fact(label, str(count)) for label, count in output_counts(out).items())
        rows += flowed([sign, (out.address, FAINT), *facts], width - 4, "  ")
        rows += [line("  ", row) for row in wrapped(out.problem, width - 6, CAUTION)]
    more = "`cfbmon status` shows all" if len(rows) > most_lines else ""
    return boxed("Forwarder", rows, width, min(len(rows), most_lines) + 2, more)


def _agent(view: View, width: int, height: int) -> list[Strip]:
    if view.problem:
        return message("out of reach", width, height)
    status, store = view.status, view.status.store
    facts = {
        "up": duration(status.now_s),
        "step": f"{status.step_s:g} s",
        "steps missed": str(status.snapshot.missed_steps),
        "jitter p99": f"{status.jitter_p99_ms:.1f} ms",
        "store": f"{store.size_mb:.1f} MB",
        "rows waiting": str(store.backlog_rows),
        "rows lost": str(store.lost_rows),
    }
    return wrapped(store.problem, width, CAUTION) + flowed((fact(*f) for f in facts.items()), width)
