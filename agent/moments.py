"""Times as people type them: 14:30, yesterday, yesterday 14:30, or a date with a time."""

import math
import re
from datetime import datetime, time, timedelta

EXAMPLES = "14:30, yesterday, 'yesterday 14:30' or '2026-03-01 14:30'"

_CLOCK_JITTER_S = 0.02  # a typed 14:30 may come back from the store as 14:29:59.999
_DAYS_AGO = {"today": 0, "yesterday": 1}
_CLOCK = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?")


def local_time(unix_s: float) -> str:
    """As `parse_moment` takes it."""
    return datetime.fromtimestamp(unix_s + _CLOCK_JITTER_S).isoformat(" ", "seconds")


def parse_moment(
    text: str,
    now_unix_s: float,
    stored_unix_s: tuple[float, float] | None = None,
    after_unix_s: float = -math.inf,
) -> float:
    """Unix seconds. Raises `ValueError`.

    A day without a time means its start. A time without a day is on the last stored day, or on
    the day before if it had not yet come. So 14:30 also suits last week's copy. The end of a range
    is on the day of its start, `after_unix_s`, or on the next if that makes a night's range.
    """
    day, _, rest = text.strip().lower().partition(" ")
    try:
        if (day, rest) == ("now", ""):
            return now_unix_s
        if day in _DAYS_AGO:
            return _on_day(now_unix_s, -_DAYS_AGO[day], _clock(rest.strip() or "0:00"))
        if not _CLOCK.fullmatch(text.strip()):
            return datetime.fromisoformat(text.strip()).timestamp()
        clock = _clock(day)
        first_s, last_s = stored_unix_s or (-math.inf, now_unix_s)
        if math.isfinite(after_unix_s):
            earlier = _on_day(after_unix_s, 0, clock) < after_unix_s
            overnight = earlier and _on_day(after_unix_s, 1, time()) <= last_s
            return _on_day(after_unix_s, overnight, clock)
        last_day_s, day_before_s = (_on_day(last_s, days, clock) for days in (0, -1))
        return day_before_s if last_day_s > last_s and day_before_s >= first_s else last_day_s
    except ValueError, OverflowError, OSError:
        raise ValueError(f"{text} is no time; give one such as {EXAMPLES}") from None


def _clock(text: str) -> time:
    if not (match := _CLOCK.fullmatch(text)):
        raise ValueError(text)
    return time(int(match[1]), int(match[2]), int(match[3] or 0))


def _on_day(unix_s: float, days_later: int, clock: time) -> float:
    """By the calendar, so that a change to or from summer time moves nothing."""
    day = datetime.fromtimestamp(unix_s).date() + timedelta(days_later)
    return datetime.combine(day, clock).timestamp()
