"""What a wall clock does to time: midnight, and daylight saving."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, tzinfo

import numpy as np

from drivers.recording.model import RecordingError, Rows
from drivers.recording.times.clock import Clock
from drivers.recording.times.stamps import DAY_S

HOUR_S = 3600.0
_NIGHT_END_S = 4 * HOUR_S  # clocks are changed between midnight and this
_ZONE_STEP_S = 900  # every zone changes its offset on a quarter of an hour
# The Sundays of the change, as (month, first day of its week): in Europe, North America,
# Australia and New Zealand.
_SPRING_WEEKS = ((3, 25), (3, 8), (10, 1), (9, 24))
_AUTUMN_WEEKS = ((10, 25), (11, 1), (4, 1))


def find_zone(name: str) -> tzinfo:
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo("UTC" if name.lower() == "utc" else name)
    except KeyError, ValueError, OSError:
        raise RecordingError(
            f"--timezone is {name!r}; give one such as Europe/Helsinki, or UTC for a clock "
            "that never changes"
        ) from None


def in_zone(stream: Iterable[Rows], zone: tzinfo, tick_s: float) -> Iterator[Rows]:
    """Local times to UTC. In the hour that comes twice, the rows' order tells which it is."""
    last_s = -np.inf
    for rows in stream:
        quarters, which = np.unique(rows.times_s // _ZONE_STEP_S, return_inverse=True)
        offsets_s = np.array([_offsets_s(zone, quarter * _ZONE_STEP_S) for quarter in quarters])
        early_s, late_s = (rows.times_s[:, None] - offsets_s[which]).T
        for i in np.flatnonzero(late_s > early_s).tolist():
            due_s = (early_s[i - 1] if i else last_s) + tick_s
            if abs(late_s[i] - due_s) < abs(early_s[i] - due_s):
                early_s[i] = late_s[i]
        last_s = early_s[-1]
        yield rows.at(early_s)


def _offsets_s(zone: tzinfo, local_s: float) -> list[float]:
    offsets = (zone.utcoffset(_moment(local_s).replace(fold=fold)) for fold in (0, 1))
    return [offset.total_seconds() if offset else 0.0 for offset in offsets]


def clock_change(
    clock: Clock, tick_s: float, saving: bool, old_s: float, new_s: float
) -> tuple[float, str]:
    """The correction for a jump due to midnight or daylight saving, and its reason."""
    if saving and old_s > -np.inf and (change_s := _saving_change_s(old_s, new_s, tick_s, clock)):
        way = "back" if change_s > 0 else "forward"
        return change_s, f"clock put {way} an hour, taken as daylight saving (--timezone)"
    change_s = _wrap_s(old_s, new_s, tick_s, clock.wraps_s)
    return change_s, f"time of day carried over {change_s / HOUR_S:g} h"


def _wrap_s(old_s: float, new_s: float, tick_s: float, wraps_s: tuple[float, ...]) -> float:
    # 12:59:59 to 01:00:00, on a twelve-hour clock without its AM and PM
    past_twelve = DAY_S / 2 in wraps_s and old_s < 13 * HOUR_S and new_s >= HOUR_S
    if past_twelve and 0 < new_s + DAY_S / 2 - old_s <= max(3 * tick_s, 60):
        return DAY_S / 2
    longest_s = max(wraps_s, default=0.0)
    least_fall_s = min(longest_s / 2, 2 * HOUR_S)  # less is a corrected clock or a stray row
    return longest_s if least_fall_s < old_s - new_s <= longest_s else 0.0


def _saving_change_s(old_s: float, new_s: float, tick_s: float, clock: Clock) -> float:
    """What to add to the clock from here on: an hour in autumn, minus one in spring, or 0."""
    dated = clock.epoch_s is not None
    slack_s = min(max(3 * tick_s, 5.0), HOUR_S / 4)
    hour_s = (old_s // HOUR_S + 1) * HOUR_S  # the clock is changed as it reaches this
    if tick_s > HOUR_S or hour_s % DAY_S > _NIGHT_END_S or 3600.0 in clock.wraps_s:
        return 0.0
    on_the_hour = hour_s - old_s <= tick_s + slack_s
    autumn = dated and _is_sunday_of(hour_s, _AUTUMN_WEEKS)
    if on_the_hour and abs(new_s + HOUR_S - old_s - tick_s) <= slack_s:
        return HOUR_S if autumn or new_s < old_s else 0.0
    if autumn and hour_s - HOUR_S <= new_s < old_s:  # with a gap in the log at the change
        return HOUR_S
    spring = dated and _is_sunday_of(hour_s, _SPRING_WEEKS) and hour_s % DAY_S >= HOUR_S
    if spring and on_the_hour and abs(new_s - HOUR_S - old_s - tick_s) <= slack_s:
        return -HOUR_S
    return 0.0


def _is_sunday_of(time_s: float, weeks: tuple[tuple[int, int], ...]) -> bool:
    day = _moment(time_s)
    return day.weekday() == 6 and any(day.month == m and 0 <= day.day - d < 7 for m, d in weeks)


def _moment(time_s: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=min(max(time_s, -6e10), 2e11))
