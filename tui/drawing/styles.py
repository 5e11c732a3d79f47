"""The terminal's own colours, so that any theme and any depth of colour will do.

Colour is kept for the abnormal, and always comes with a word or a sign.
"""

from rich.style import Style

from agent.values import Alarm, AlarmState, Priority

PLAIN = Style()
FAINT = Style(dim=True)
STRONG = Style(bold=True)
CHOSEN = Style(reverse=True)

DANGER = Style(color="bright_red", bold=True)
CAUTION = Style(color="yellow", bold=True)
NOTICE = Style(color="cyan", bold=True)
TEST = Style(color="bright_magenta", bold=True)

PRIORITY_STYLES = {Priority.HIGH: DANGER, Priority.MEDIUM: CAUTION, Priority.LOW: NOTICE}
PRIORITY_SIGNS = {Priority.HIGH: "▲", Priority.MEDIUM: "◆", Priority.LOW: "▼"}


def filled(style: Style) -> Style:
    """A bar of the style's colour. Reversed, so that it still stands out without colour.

    A theme's own black is often grey, and its red too pale for white, so these are fixed.
    """
    if style == DANGER:
        return Style(color="color(160)", bgcolor="color(231)", bold=True, reverse=True)
    return style + Style(bgcolor="color(16)" if style.color else None, reverse=True)


def alarm_style(alarm: Alarm) -> Style:
    if alarm.active:
        return PRIORITY_STYLES[alarm.priority]
    return STRONG if alarm.state is AlarmState.RETURNED else FAINT
