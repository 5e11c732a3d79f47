"""The links to the devices and the PLC, in words."""

from rich.style import Style
from textual.strip import Strip

from agent.control.health import forwarding_problems
from agent.values import LinkHealth
from agent.wording import duration
from tui.drawing.styles import CAUTION, DANGER, FAINT, PLAIN
from tui.drawing.text import fact, joined, line, shorten, spread, wrapped
from tui.model.view import View

SERVER, PUSH = "plc.server", "plc.push"
FORWARDER = "forwarder"
NOT_STORED = "The store does not keep this. Screens 1 to 6 show what it has."

# Every other count is of something wrong.
_TRAFFIC = ("replies", "samples", "requests", "written", "writes")


def link_state(name: str, view: View) -> tuple[str, str, Style]:
    """A sign, a word and their style."""
    link = view.status.links[name]
    if view.problem:
        return "?", "unknown", FAINT
    if not link.up:
        return "✗", "DOWN", DANGER
    alarm = view.alarm_on(name)
    if alarm and alarm.kind == "plc_lost":
        return "✗", "NOT POLLED", DANGER
    if link.warning or (alarm and alarm.kind == "device_fault"):
        return "!", "warning" if link.warning else "faulty", CAUTION
    if name == SERVER and not view.status.plc_peers:
        return "○", "never polled", PLAIN
    return "✓", "up", PLAIN


def traffic(link: LinkHealth) -> int:
    return sum(count for name, count in link.counts.items() if name in _TRAFFIC)


def errors(link: LinkHealth) -> int:
    return sum(link.counts.values()) - traffic(link)


def counts(link: LinkHealth) -> list[Strip]:
    return [fact(name.replace("_", " "), str(count)) for name, count in link.counts.items()]


def last_error(link: LinkHealth, view: View, width: int) -> list[Strip]:
    rows = wrapped(f"Warning: {link.warning}", width, CAUTION) if link.warning else []
    if not link.problem:
        return rows or [line(("No error so far.", FAINT))]
    ago = "" if link.problem_s is None else f", {duration(view.now_s - link.problem_s)} ago"
    return rows + wrapped(f"Last error{ago}: {link.problem}", width, PLAIN if link.up else DANGER)


def strip(view: View, width: int) -> Strip:
    """Every link by name if they fit; else those that are not up, and a count of the rest."""
    states = {name: link_state(name, view) for name in view.status.links}
    if view.forwarder:
        failing = forwarding_problems(view.forwarder)
        states[FORWARDER] = ("!", "failing", CAUTION) if failing else ("✓", "up", PLAIN)
    title, room = (" Links  ", FAINT), width - 9
    if view.problem:
        return line(title, ("? unknown without the agent", FAINT))
    odd = {name: state for name, state in states.items() if state[1] != "up"}
    named = [
        line((f"{sign} {shorten(n, 16)} {word}", style)) for n, (sign, word, style) in odd.items()
    ]
    well = [name for name in states if name not in odd]
    for rest in (
        [line("✓ ", (n, FAINT)) for n in well],
        [line("✓ ", (" ".join(well), FAINT))][: len(well)],
    ):
        if (whole := joined(named + rest)).cell_length <= room:
            return line(title, whole)
    if not odd:
        return line(title, "✓ ", (f"all {len(well)} up", FAINT))
    return spread(line(title, joined(named)), f"{len(well)} of {len(states)} up ", width)
