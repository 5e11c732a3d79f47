"""What the PLC reads now, and who has been reading."""

from collections.abc import Sequence

from textual.app import ComposeResult
from textual.strip import Strip

from agent.control.messages import Register
from agent.fields import Valid
from agent.values import Quality
from agent.wording import duration
from tui.drawing import links
from tui.drawing.columns import Cell, Column
from tui.drawing.styles import CAUTION, DANGER, FAINT, PLAIN, STRONG, TEST
from tui.drawing.text import boxed, fact, flowed, line, wrapped
from tui.model.session import Session
from tui.model.view import View
from tui.screens.page import Hints, Page
from tui.widgets.panel import Panel
from tui.widgets.table import Table

_COLUMNS = (
    Column("addr", right=True),
    Column("channel", least=8, name=True),
    Column("name", least=12),
    Column("value", right=True),
    Column(""),
    Column("words", optional=1),
    Column("type", optional=2),
    Column("meaning", least=40, optional=3),
)
_MARK_STYLES = {Quality.INVALID: DANGER, Quality.TEST: TEST}
_MOST_PEERS = 3  # the latest


class PlcPage(Page):
    NAME = "PLC"

    def __init__(self, session: Session, pages: Sequence[type[Page]]) -> None:
        super().__init__(session, pages)
        self._table: Table[int] = Table("Registers", _COLUMNS, "registers")

    def body(self) -> ComposeResult:
        yield Panel("paths")
        yield self._table
        yield Panel("meaning")

    @classmethod
    def lack(cls, view: View) -> str:
        return links.NOT_STORED if view.recording else ""

    @classmethod
    def has_tab(cls, view: View) -> bool:
        return links.SERVER in view.status.links or links.PUSH in view.status.links

    def hints(self, view: View) -> Hints:
        return (("↑↓", "register"), ("pgup pgdn", "page"), ("l", "loop check"), ("e", "end it"))

    def draw(self, view: View) -> None:
        paths = self.panel("paths")
        paths.styles.height = min(
            len(_paths(view, self.size.width - 4)) + 2, max(self.size.height // 2, 3)
        )
        paths.show(lambda w, h: boxed("Links to the PLC", _paths(view, w - 4), w, h))

        registers = (
            {} if view.problem else {r.address: r for r in self.session.fetcher.registers() or ()}
        )
        codes = {(r.owner, r.name): r.words[0] for r in registers.values()}
        rows = {
            address: _cells(r, list(Quality)[codes.get((r.owner, _quality_register(r)), 1)])
            for address, r in registers.items()
        }
        self._table.fill(rows, "unknown without the agent" if view.problem else "")
        chosen = self._table.chosen
        words = "" if chosen is None else f"{registers[chosen].type}: {registers[chosen].meaning}"
        self.panel("meaning").show(lambda w, _: [line("  ", row) for row in wrapped(words, w - 4)])


def _paths(view: View, width: int) -> list[Strip]:
    rows = []
    for name, label in ((links.SERVER, "Server"), (links.PUSH, "Push  ")):
        if link := view.status.links.get(name):
            sign, word, style = links.link_state(name, view)
            start = line((label, STRONG), "  ", (f"{sign} {word}", style), "  ", link.address)
            rows += flowed([start, *([] if view.problem else links.counts(link))], width)
            more = _peers(view) if name == links.SERVER else []
            more += links.last_error(link, view, width - 8) if link.problem else []
            rows += [] if view.problem else [line(" " * 8, row) for row in more]
    return rows or wrapped("None. Add [plc.server] or [plc.push] to the configuration.", width)


def _peers(view: View) -> list[Strip]:
    peers, rows = sorted(view.status.plc_peers, key=lambda peer: -peer.last_s), []
    for peer in peers[:_MOST_PEERS]:
        ago_s = max(view.now_s - peer.last_s, 0)
        rows.append(
            line(
                fact("polled by", peer.address),
                f" {duration(round(ago_s, 1))} ago   ",
                fact("requests", str(peer.requests)),
            )
        )
    if earlier := peers[_MOST_PEERS:]:
        rows.append(line((f"and earlier by {', '.join(peer.address for peer in earlier)}", FAINT)))
    return rows


def _quality_register(register: Register) -> str:
    """The feed factor has its own, since it stays known while the scale is lost."""
    own = register.name.startswith("feed_factor")
    return Valid.FEED_FACTOR if own else Valid.CHANNEL


def _cells(register: Register, quality: Quality) -> list[Cell]:
    """A register keeps its last number when its channel's quality is bad, so that is marked."""
    if register.owner == "agent" and not register.name.endswith(("_kg", "g_h", "quality")):
        quality = Quality.GOOD  # the agent's quality is that of the sum of the lines alone
    mark = "" if quality is Quality.GOOD else quality.upper()
    doubted = quality in (Quality.INVALID, Quality.WARMING)
    value = (
        f"{register.value:.6g}" if register.type.startswith("float") else f"{register.value:.0f}"
    )
    return [
        (str(register.address), FAINT),
        (register.owner, PLAIN),
        (register.name, PLAIN),
        (f"{value:>10}", FAINT if doubted else STRONG),
        (mark, _MARK_STYLES.get(quality, CAUTION)),
        (" ".join(f"{word:04X}" for word in register.words), FAINT),
        (register.type, FAINT),
        (register.meaning, FAINT),
    ]
