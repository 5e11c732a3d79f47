"""Numbers and users' text, as people read them."""

import difflib
import math
import re
from collections.abc import Iterable

RPM_PER_HZ = 60.0

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def figure(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, without an exponent where that is readable."""
    size = abs(value)
    if size == 0:
        return "0"
    if not 1e-5 <= size < 1e9:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(size)))}f}"


def duration(seconds: float) -> str:
    """Such as 0.25 s, 45 s, 12 min, 3 h 05 min or 4 d 2 h."""
    minutes = round(seconds / 60)
    if abs(seconds) < 10:
        return f"{round(seconds, 4):z.2g} s"
    if seconds < 120:
        return f"{seconds:.0f} s"
    if minutes < 120:
        return f"{minutes} min"
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes:02} min" if hours < 48 else f"{hours // 24} d {hours % 24} h"


def screws(screws_hz: Iterable[float]) -> str:
    """The speeds of feed screws, which people always read in revolutions a minute."""
    return f"{', '.join(f'{RPM_PER_HZ * hz:.1f}' for hz in screws_hz)} rpm"


def with_uncertainty(value: float, sd: float) -> str:
    """Such as 7.213 ± 0.014: two digits of the deviation, and the value to the same place."""
    finest = max(sd, 1e-5 * abs(value))
    decimals = min(max(1 - math.floor(math.log10(finest)), 0), 9) if finest else 0
    return f"{value:z.{decimals}f} ± {sd:.{decimals}f}"


def percent(share: float) -> str:
    return f"{100 * share:z.0f} %"


def printable(text: str) -> str:
    """One line, with nothing in it that a terminal would act on."""
    return _CONTROL_CHARACTERS.sub(" ", text)


def csv_text(text: str) -> str:
    """Text for a CSV cell, which a spreadsheet will not take for a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest right one, or else all of them."""
    choices = list(choices)
    if near := difflib.get_close_matches(wrong.lower(), choices, 1):
        return f"did you mean {near[0]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "there are none"
