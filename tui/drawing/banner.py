"""The two lines on every screen that say whether all is well."""

from collections import Counter

from rich.style import Style
from textual.strip import Strip

from agent.values import Alarm, AlarmState, Quality
from agent.wording import duration
from tui.drawing.styles import (
    CAUTION,
    DANGER,
    FAINT,
    PRIORITY_SIGNS,
    STRONG,
    TEST,
    alarm_style,
    filled,
)
from tui.drawing.text import BLANK, fit, line, shorten, spread
from tui.model.view import View

_ASIDE = (AlarmState.SHELVED, AlarmState.SUPPRESSED, AlarmState.OUT_OF_SERVICE)


def banner(view: View, width: int) -> list[Strip]:
    if view.problem:
        words = f"NO AGENT for {duration(view.silent_s)}: all values are stale"
        return [_bar(f"✗ {words}", "reconnecting", DANGER, width), _reason(view.problem, width)]
    if view.status.stalled:
        stood = duration(view.now_s - view.status.snapshot.time_s)
        words = f"✗ LOOP STALLED for {stood}: all values are stale"
        advice = "   The PLC gets them as invalid. Look at the agent's log."
        return [_bar(words, "", DANGER, width), line(advice)]
    calling = [alarm for alarm in view.alarms if alarm.state not in _ASIDE]
    rows = _alarms(calling, view, width) if calling else [_no_alarm(view, width), BLANK]
    if checks := view.loop_checks:
        scale, more = checks[0], f" (+{len(checks) - 1})" if checks[1:] else ""
        name = shorten(scale.name, width // 6)
        words = f"TEST: the PLC gets {scale.flow_kg_h:g} kg/h for {name}{more}"
        rows[1] = _bar(words, f"{duration(scale.test_left_s)} left, e ends it", TEST, width)
    return rows


def waiting(problem: str, width: int) -> list[Strip]:
    """Before the first answer."""
    if not problem:
        return [line((" Connecting…", FAINT))]
    return [_bar("✗ NO AGENT", "waiting for one", DANGER, width), _reason(problem, width)]


def foremost(alarms: list[Alarm]) -> Alarm | None:
    """The one in the banner, which keys act on unless another is chosen."""
    return next((alarm for alarm in alarms if alarm.state not in _ASIDE), None)


def _alarms(alarms: list[Alarm], view: View, width: int) -> list[Strip]:
    first, style = alarms[0], alarm_style(alarms[0])
    what = f"{shorten(first.subject, width // 4)}: {first.message}"
    rank = f"{PRIORITY_SIGNS[first.priority]} {first.priority.upper()}"
    more = f"+{len(alarms) - 1} more, " if alarms[1:] else ""
    if first.state is AlarmState.UNACKNOWLEDGED:
        top = _bar(f"{rank}  {what} ({first.detail})", f"{more}a acknowledges", style, width)
    elif first.active:
        top = spread((f" {rank}  {what} ({first.detail})", style), f"{more}acknowledged ", width)
    else:
        over = f" ○ OVER  {what} (at {view.clock(first.since_s)})"
        top = spread((over, style), f"{more}a acknowledges ", width)
        return [top, _no_alarm(view, width) if _doubts(view) else BLANK]
    return [top, line(" ", first.advice)]


def _no_alarm(view: View, width: int) -> Strip:
    counts = Counter(alarm.state for alarm in view.alarms if alarm.state in _ASIDE)
    aside = ", ".join(f"{count} {state}" for state, count in counts.items())
    if doubts := _doubts(view):
        return spread((f" ! No active alarm, but {doubts}", CAUTION), aside and f"{aside} ", width)
    if aside or view.loop_checks:
        return spread((" No active alarm", STRONG), (f"{aside} ", CAUTION), width)
    return line((" ✓ All is well", STRONG))


def _doubts(view: View) -> str:
    """What is amiss without an alarm: within its delay, shelved, or just after a start."""
    states, links = view.states, view.status.links
    found = {
        "no data from": [s.name for s in states if s.quality is Quality.INVALID],
        "warming up:": [s.name for s in states if s.quality is Quality.WARMING],
        "link down:": [name for name, link in links.items() if not link.up],
        "blocked:": [s.name for s in view.status.snapshot.scales if s.stage == "blocked"],
        "abnormal:": [som.name for som in view.status.snapshot.soms if som.abnormal],
    }
    return next((f"{words} {', '.join(names)}" for words, names in found.items() if names), "")


def _reason(problem: str, width: int) -> Strip:
    """Cut in the middle, where the folder's name is, so that the remedy stays."""
    return line("   ", shorten(problem[:1].upper() + problem[1:], width - 4))


def _bar(left: str, right: str, style: Style, width: int) -> Strip:
    return line((fit(spread(f" {left}", f"{right} ", width), width).text, filled(style)))
