"""Undoes what a wall clock does to time: midnight, and daylight saving."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, tzinfo

import numpy as np

from drivers.recording.cadence import Cadence
from drivers.recording.clock import Clock
from drivers.recording.model import RecordingError, Rows, Tally
from drivers.recording.stamps import DAY_S

_HOUR_S = 3600.0
_NIGHT_END_S = 4 * _HOUR_S  # clocks are changed between midnight and this
_WILD_ROWS = 8  # a clock that is back on its old course this soon had only a glitch
_ZONE_STEP_S = 900  # every zone changes its offset on a quarter of an hour
# The Sundays of the change, as (month, first day of its week): in Europe, North America,
# Australia and New Zealand.
_SPRING_WEEKS = ((3, 25), (3, 8), (10, 1), (9, 24))
_AUTUMN_WEEKS = ((10, 25), (11, 1), (4, 1))


def find_zone(name: str) -> tzinfo:
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo("UTC" if name.lower() == "utc" else name)
    except (KeyError, ValueError, OSError):
        raise RecordingError(
            f"--timezone is {name!r}; give one such as Europe/Helsinki, or UTC for a clock "
            "that never changes"
        ) from None


def in_zone(stream: Iterable[Rows], zone: tzinfo, cadence: Cadence) -> Iterator[Rows]:
    """Local times to UTC. In the hour that comes twice, the rows' order tells which it is."""
    last_s = -np.inf
    for rows in stream:
        quarters, which = np.unique(rows.times_s // _ZONE_STEP_S, return_inverse=True)
        offsets_s = np.array([_offsets_s(zone, quarter * _ZONE_STEP_S) for quarter in quarters])
        early_s, late_s = (rows.times_s[:, None] - offsets_s[which]).T
        for i in np.flatnonzero(late_s > early_s).tolist():
            due_s = (early_s[i - 1] if i else last_s) + cadence.tick_s
            if abs(late_s[i] - due_s) < abs(early_s[i] - due_s):
                early_s[i] = late_s[i]
        last_s = early_s[-1]
        yield rows.at(early_s)


def _offsets_s(zone: tzinfo, local_s: float) -> list[float]:
    offsets = (zone.utcoffset(_moment(local_s).replace(fold=fold)) for fold in (0, 1))
    return [offset.total_seconds() if offset else 0.0 for offset in offsets]


def unwrapped(
    stream: Iterable[Rows], clock: Clock, cadence: Cadence, tally: Tally, saving: bool
) -> Iterator[Rows]:
    """Carries the time over midnight and, if `saving`, over a change of daylight saving."""
    tick_s = cadence.tick_s
    last_s, shift_s = np.nan, 0.0
    anchor = (-np.inf, 0.0, 0.0)  # the line, time and shift just before the latest jump
    for rows in stream:
        times_s = rows.times_s
        before_s = np.append(last_s, times_s[:-1])
        shifts_s = np.full(len(rows), shift_s)
        odd = np.abs(times_s - before_s - tick_s) > _HOUR_S / 2
        for i in np.flatnonzero(odd & (clock.wraps_s != () or tick_s <= _HOUR_S)).tolist():
            old_s, new_s, line = float(before_s[i]), float(times_s[i]), int(rows.lines[i])
            lines = line - anchor[0]
            if lines <= _WILD_ROWS and 0 <= new_s - anchor[1] <= (lines + 2) * tick_s:
                shifts_s[i:] = shift_s = anchor[2]
                continue
            if abs(new_s - old_s) > 4 * _WILD_ROWS * tick_s:
                anchor = (line, old_s, shift_s)
            if saving and (change_s := _saving_change_s(old_s, new_s, tick_s, clock)):
                way = "back" if change_s > 0 else "forward"
                tally.add(f"clock put {way} an hour, taken as daylight saving (--timezone)", line)
            elif change_s := _wrap_s(old_s, new_s, tick_s, clock.wraps_s):
                tally.add(f"time of day carried over {change_s / _HOUR_S:g} h", line)
            if change_s:
                shifts_s[i:] = shift_s = shift_s + change_s
        last_s = times_s[-1]
        yield rows.at(times_s + shifts_s)


def _wrap_s(old_s: float, new_s: float, tick_s: float, wraps_s: tuple[float, ...]) -> float:
    # 12:59:59 to 01:00:00, on a twelve-hour clock without its AM and PM
    past_twelve = DAY_S / 2 in wraps_s and old_s < 13 * _HOUR_S and new_s >= _HOUR_S
    if past_twelve and 0 < new_s + DAY_S / 2 - old_s <= max(3 * tick_s, 60):
        return DAY_S / 2
    longest_s = max(wraps_s, default=0.0)
    least_fall_s = min(longest_s / 2, 2 * _HOUR_S)  # less is a corrected clock or a stray row
    return longest_s if least_fall_s < old_s - new_s <= longest_s else 0.0


def _saving_change_s(old_s: float, new_s: float, tick_s: float, clock: Clock) -> float:
    """What to add to the clock from here on: an hour in autumn, minus one in spring, or 0."""
    dated = clock.epoch_s is not None
    slack_s = min(max(3 * tick_s, 5.0), _HOUR_S / 4)
    hour_s = (old_s // _HOUR_S + 1) * _HOUR_S  # the clock is changed as it reaches this
    if tick_s > _HOUR_S or hour_s % DAY_S > _NIGHT_END_S or 3600.0 in clock.wraps_s:
        return 0.0
    on_the_hour = hour_s - old_s <= tick_s + slack_s
    autumn = dated and _is_sunday_of(hour_s, _AUTUMN_WEEKS)
    if on_the_hour and abs(new_s + _HOUR_S - old_s - tick_s) <= slack_s:
        return _HOUR_S if autumn or new_s < old_s else 0.0
    if autumn and hour_s - _HOUR_S <= new_s < old_s:  # with a gap in the log at the change
        return _HOUR_S
    spring = dated and _is_sunday_of(hour_s, _SPRING_WEEKS) and hour_s % DAY_S >= _HOUR_S
    if spring and on_the_hour and abs(new_s - _HOUR_S - old_s - tick_s) <= slack_s:
        return -_HOUR_S
    return 0.0


def _is_sunday_of(time_s: float, weeks: tuple[tuple[int, int], ...]) -> bool:
    day = _moment(time_s)
    return day.weekday() == 6 and any(day.month == m and 0 <= day.day - d < 7 for m, d in weeks)


def _moment(time_s: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=min(max(time_s, -6e10), 2e11))
