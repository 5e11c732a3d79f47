"""The lines on every screen that say whether all is well."""

from collections import Counter
from collections.abc import Sequence

from rich.style import Style
from textual.strip import Strip

from agent.control import health
from agent.control.status_text import period_words
from agent.moments import local_time
from agent.values import Alarm, AlarmState
from agent.wording import duration
from tui.drawing.styles import (
    CAUTION,
    DANGER,
    FAINT,
    NOTICE,
    PLAIN,
    PRIORITY_SIGNS,
    STRONG,
    TEST,
    alarm_style,
    filled,
)
from tui.drawing.text import BLANK, fact, fit, flowed, line, paragraph, shorten, spread
from tui.model.view import View

_ASIDE = (AlarmState.SHELVED, AlarmState.SUPPRESSED, AlarmState.OUT_OF_SERVICE)
_MOST_LINES = 3  # for an alarm's cause and advice


def banner(
    view: View, width: int, trends_end_s: float | None = None, own: Sequence[Strip] = ()
) -> list[Strip]:
    """Two lines, and more where a cause or a notice needs them. `own` are a screen's notices."""
    if view.problem:
        words = f"NO AGENT for {duration(view.silent_s)}: all values are stale"
        if view.recording:
            words = f"{view.recording} cannot be read"
        return [_bar(f"✗ {words}", "reconnecting", DANGER, width), *_reason(view.problem, width)]
    if view.status.stalled:
        stood = duration(view.now_s - view.status.snapshot.time_s)
        words = f"✗ LOOP STALLED for {stood}: all values are stale"
        advice = "   The PLC gets them as invalid. Look at the agent's log."
        return [_bar(words, "", DANGER, width), line(advice)]
    calling = [alarm for alarm in view.alarms if alarm.state not in _ASIDE]
    if view.recording:
        rows = _recording(calling, view, width)
    else:
        rows = _alarms(calling, view, width) if calling else _no_alarm(view, width)
    if checks := view.loop_checks:
        scale, more = checks[0], f" (+{len(checks) - 1})" if checks[1:] else ""
        name = shorten(scale.name, width // 6)
        words = f"TEST: the PLC gets {scale.flow_kg_h:g} kg/h for {name}{more}"
        rows.append(_bar(words, f"{duration(scale.test_left_s)} left, e ends it", TEST, width))
    rows += [line(" ", row) for row in flowed([*own, *_notices(view, trends_end_s)], width - 2)]
    if differs := view.status.config_differs:
        rows += paragraph(f"! {differs[0].upper()}{differs[1:]}", width, 2, CAUTION)
    return rows if rows[1:] else [*rows, BLANK]


def waiting(problem: str, width: int) -> list[Strip]:
    """Before the first answer."""
    if not problem:
        return [line((" Connecting…", FAINT)), BLANK]
    return [_bar("✗ NO AGENT", "waiting for one", DANGER, width), *_reason(problem, width)]


def foremost(alarms: list[Alarm]) -> Alarm | None:
    """The one in the banner, which keys act on unless another is chosen."""
    return next((alarm for alarm in alarms if alarm.state not in _ASIDE), None)


def _alarms(alarms: list[Alarm], view: View, width: int) -> list[Strip]:
    first, style = alarms[0], alarm_style(alarms[0])
    what = f"{shorten(first.subject, width // 4)}: {first.message}"
    more = f"+{len(alarms) - 1} more, " if alarms[1:] else ""
    key = "" if view.read_only else "c accepts, " * (first.kind == "rescaled") + "a acknowledges"
    right = f"{more}{key or 'not acknowledged' if first.needs_acknowledging else 'acknowledged'}"
    if not first.active:
        top = spread(
            (f" ○ OVER  {what} (at {view.clock(first.since_s)})", style), f"{right} ", width
        )
        return [top, *_no_alarm(view, width)] if health.doubts(view.status) else [top]
    left, below = f"{PRIORITY_SIGNS[first.priority]} {first.priority.upper()}  {what}", first.advice
    if line(left, first.detail, right).cell_length + 6 <= width:
        left += f" ({first.detail})" * bool(first.detail)
    elif first.detail:
        below = f"Cause: {first.detail.rstrip('.')}. {first.advice}"
    if first.needs_acknowledging:
        top = _bar(left, right, style, width)
    else:
        top = spread((f" {left}", style), f"{right} ", width)
    return [top, *paragraph(below, width, _MOST_LINES)]


def _no_alarm(view: View, width: int) -> list[Strip]:
    counts = Counter(alarm.state for alarm in view.alarms if alarm.state in _ASIDE)
    aside = ", ".join(f"{count} {state}" for state, count in counts.items())
    if doubts := health.doubts(view.status):
        words = "; ".join([*doubts, aside] if aside else doubts)
        return paragraph(f"! No active alarm, but {words}", width, 2, CAUTION)
    passing = health.passing_states(view.status)
    passing += ["the forwarder fails (screen 7)"] * bool(health.forwarding_problems(view.forwarder))
    if passing or aside or view.loop_checks or view.status.config_differs:
        words = "".join(f"; {each}" for each in passing)
        return [spread(line((" No active alarm", STRONG), words), (f"{aside} ", CAUTION), width)]
    return [line((" ✓ All is well", STRONG))]


def _recording(alarms: list[Alarm], view: View, width: int) -> list[Strip]:
    """It must never be taken for a rig that is running."""
    what = " of ".join(
        filter(None, (shorten(view.recording, width // 4), shorten(view.status.rig, width // 6)))
    )
    top = _bar(f"RECORDING {what}", f"at {local_time(view.unix_s(view.now_s))}", NOTICE, width)
    if not alarms:
        return [top]
    first, more = alarms[0], f" (+{len(alarms) - 1} more)" if alarms[1:] else ""
    words = f"Alarm then{more}: {first.message} on {first.subject}: {first.detail}"
    return [top, *paragraph(words, width, 2, alarm_style(first))]


def _notices(view: View, trends_end_s: float | None) -> list[Strip]:
    status, notices = view.status, []
    if trends_end_s is not None and not view.recording:
        words = f" ◂ Trends end at {view.clock(trends_end_s)}; 0 returns to now "
        notices.append(line((words, filled(NOTICE))))
    if view.read_only and not view.recording:
        notices.append(line(("read-only", FAINT)))
    if status.snapshot.period:
        raw = ", with raw pressure" * status.snapshot.period_records
        notices.append(fact("Period", line((period_words(status), STRONG), raw)))
    if not view.read_only and any(bed.can_extend for bed in status.snapshot.pressures):
        notices.append(line(("L", STRONG), (" learns this load too, if the bed is healthy", PLAIN)))
    return notices


def _reason(problem: str, width: int) -> list[Strip]:
    """Cut in the middle, where the folder's name is, so that the remedy stays."""
    return [line("   ", shorten(problem[:1].upper() + problem[1:], width - 4))]


def _bar(left: str, right: str, style: Style, width: int) -> Strip:
    return line((fit(spread(f" {left}", f"{right} ", width), width).text, filled(style)))
