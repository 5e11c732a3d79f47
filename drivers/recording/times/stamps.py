"""Dates and times of day, in their many spellings, to seconds since 1970."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.recording.model import DATE_ORDERS, Floats, RecordingError, quote

DAY_S = 86400.0
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_SPREADSHEET_DAY_0 = date(1899, 12, 31).toordinal() - _EPOCH_DAY
_MAX_STAMP_CHARS = 64
_MONTH_BEGINNINGS = (  # English, German, Nordic, Dutch, French, Spanish and Italian
    *("jan|jän|ene|gen|tammi", "feb|fév|fev|helmi", "mar|mär|mrz|mrt|maa", "apr|avr|abr|huhti"),
    *("may|mai|maj|mei|mag|touko", "jun|juin|giu|kesä", "jul|juil|lug|heinä", "aug|aoû|ago|elo"),
    *("sep|set|syys", "oct|okt|ott|loka", "nov|marras", "dec|dez|déc|dic|des|joulu"),
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_ZONE_HOURS |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6}
_ZONE_HOURS |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_AFTER_CLOCK = (
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)?"
    rf" ?(?:(?P<zone>{'|'.join(_ZONE_HOURS)})\b)? ?(?P<offset>[-+]\d\d?(?::?\d\d)?(?!\d))?"
)
_CLOCKS = [
    pattern + _AFTER_CLOCK
    for pattern in (
        r"(?P<h>(?<!\d)\d{1,4}):(?P<m>\d\d?)(?::(?P<s>\d\d?))?(?:(?P<mark>[.,:])(?P<f>\d+))?(?!\d)",
        # 4.3.2024 10.14.33, 2024-03-04_10-14-33 and 20240304T101433
        r"(?<=\d[ t_])(?P<h>\d\d?)[.-](?P<m>\d\d)(?:[.-](?P<s>\d\d)(?:[.,](?P<f>\d+))?)?(?![\d.])",
        r"(?:(?<=^\d{8})|(?<=^\d{8}[ t_-]))(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)(?:[.,](?P<f>\d+))?",
    )
]
_DATE = (
    r"(?:[^\W\d]{1,9}\.?,?[ -])?(\d{1,4})(?:([-/])(\d\d?)\2|(\.) ?(\d\d?)\. ?)(\d{1,4})"
    r"|((?:19|20)\d\d)(\d\d)(\d\d)|(\d{4}) ?年 ?(\d\d?) ?月 ?(\d\d?) ?日"
)
_SECONDS = re.compile(r"[^:]*\d:\d\d:(\d\d(?:[.,]\d{1,9})?)(?![\d:])")


class Stamp(NamedTuple):
    days: dict[str, int]  # since 1970, for each order of day and month that gives a real date
    clock_s: float | None
    zoned: bool = False
    twelve_hour: bool = False


@lru_cache(maxsize=4096)
def parse_stamp(cell: str) -> Stamp | None:
    text = " ".join(cell.casefold().split()).strip("[]#'")
    if len(text) > _MAX_STAMP_CHARS:
        return None
    match = next(filter(None, (re.search(clock, text) for clock in _CLOCKS)), None)
    if not match:
        days = _days(text)
        return Stamp(days, None) if days else None
    clock_s = _clock_s(match.groupdict(""))
    rest = f"{text[: match.start()]} {text[match.end() :]}".strip(" ,_-")
    rest = re.sub(r"(?<=\d) ?(t|klo|kl\.?|um|at)$", "", rest)
    if clock_s is None:
        return None
    if elapsed := re.fullmatch(r"(\d+) ?(?:d|days?)|(\d+)\.", rest):
        return Stamp({}, int(elapsed[1] or elapsed[2]) * DAY_S + clock_s)
    days = _days(rest) if rest else {}
    if rest and (not days or int(match["h"]) > 24):
        return None
    if days and 0 < (day := min(days.values()) - _SPREADSHEET_DAY_0) <= 31:  # a time past 24:00
        return Stamp({}, day * DAY_S + clock_s)
    return Stamp(days, clock_s, bool(match["zone"] or match["offset"]), bool(match["half"]))


def _clock_s(part: dict[str, str]) -> float | None:
    hours, minutes, seconds, fraction = int(part["h"]), int(part["m"]), part["s"], part["f"]
    if fraction and not seconds:  # 14:33.5, as Excel shows a time with fractions
        hours, minutes, seconds = 0, hours, part["m"]
    elif minutes > 59:
        return None
    if part.get("mark") == ":":  # a count of milliseconds
        fraction = fraction.zfill(3)
    if int(seconds or 0) > 60 or (part["half"] and hours > 12):
        return None
    if part["half"]:
        hours = hours % 12 + 12 * (part["half"] == "p")
    offset_min = 60 * _ZONE_HOURS.get(part["zone"], 0)
    if part["offset"]:
        digits = part["offset"][1:].replace(":", "")
        offset_h, extra_min = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        offset_min += (60 * offset_h + extra_min) * (-1 if part["offset"][0] == "-" else 1)
    return 60 * (60 * hours + minutes - offset_min) + float(f"{seconds or 0}.{fraction}")


@lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, int]:
    match = re.fullmatch(_DATE, text)
    if not match:
        return _days_by_name(text)
    a, b, c = (part for part in match.groups() if part and part.isdecimal())
    if len(a) == 4:
        return _real(dict.fromkeys(DATE_ORDERS, (a, b, c)))
    readings = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    return _real(readings)


def _days_by_name(text: str) -> dict[str, int]:
    numbers = re.findall(r"\d+", text)
    names = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(numbers) != 2 or not 1 <= len(names) <= 2:  # a month, perhaps after a weekday
        return {}
    months = [k for k, starts in enumerate(_MONTH_BEGINNINGS, 1) if re.match(starts, names[-1])]
    if not months:
        return {}
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _real(dict.fromkeys(DATE_ORDERS, (year, str(months[-1]), day)))


def _real(readings: dict[str, tuple[str, str, str]]) -> dict[str, int]:
    days = {}
    for order, (year, month, day) in readings.items():
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as POSIX does
            try:
                days[order] = date(century + int(year), int(month), int(day)).toordinal()
            except ValueError:
                continue
    return {order: day - _EPOCH_DAY for order, day in days.items()}


@dataclass(frozen=True)
class StampStyle:
    """How one column writes its stamps. A stamp of another form is unreadable."""

    order: str  # "" for times without a date
    zoned: bool = False
    pattern: str | None = None  # for strptime, if the user gave one

    def read(self, cell: str) -> float:
        if self.pattern:
            return self._read_by_pattern(cell, self.pattern)
        stamp = parse_stamp(cell)
        if not stamp or stamp.zoned != self.zoned:
            return math.nan
        if not self.order:
            return math.nan if stamp.days or stamp.clock_s is None else stamp.clock_s
        return stamp.days.get(self.order, math.nan) * DAY_S + (stamp.clock_s or 0.0)

    def _read_by_pattern(self, cell: str, pattern: str) -> float:
        try:
            moment = datetime.strptime(cell.strip(), pattern)
        except ValueError, re.error:
            return math.nan
        moment = moment.replace(tzinfo=moment.tzinfo or UTC)
        return moment.timestamp() + (0 if self.order else 25567 * DAY_S)  # undated is in 1900

    def read_all(self, cells: list[str]) -> Floats:
        """The same as `read` on each cell, to the microsecond, but parsing each minute once."""
        times_s = np.full(len(cells), np.nan)
        lengths = np.fromiter(map(len, cells), np.int64, len(cells))
        for length in set(lengths[lengths <= _MAX_STAMP_CHARS].tolist()) - {0}:
            rows = np.flatnonzero(lengths == length)
            alike = cells if len(rows) == len(cells) else [cells[row] for row in rows.tolist()]
            times_s[rows] = self._read_alike(alike)
        for row in np.flatnonzero(np.isnan(times_s)).tolist():
            times_s[row] = self.read(cells[row])
        return times_s.round(6)

    def _read_alike(self, cells: list[str]) -> Floats:
        """Cells of one length. NaN where the seconds are not in the same place as in the first."""
        match = _SECONDS.match(cells[0])
        if self.pattern or not match:
            return np.full(len(cells), np.nan)
        begin, end = match.span(1)
        flat = np.frombuffer("".join(cells).encode("ascii", "replace"), np.uint8)
        chars = flat.reshape(len(cells), -1)
        places = [place for place in range(begin, end) if place != begin + 2]
        digits = chars[:, places].astype(np.int64) - ord("0")
        seconds = digits @ 10 ** np.arange(len(places))[::-1] / 10 ** (len(places) - 2)
        rest = np.delete(chars, places, axis=1)
        fresh = np.append(True, (rest[1:] != rest[:-1]).any(axis=1))
        minutes_s = np.full(fresh.sum(), np.nan)
        for k, row in enumerate(np.flatnonzero(fresh).tolist()):
            own = _SECONDS.match(cell := cells[row])
            if own and own.span(1) == (begin, end):
                minutes_s[k] = self.read(f"{cell[:begin]}00{cell[end:]}")
        sound = ((digits >= 0) & (digits <= 9)).all(axis=1) & (seconds < 60)
        return np.asarray(np.where(sound, minutes_s[fresh.cumsum() - 1] + seconds, np.nan))


def settle_order(cells: Iterable[str], patient: bool) -> tuple[str, str]:
    """The order of day and month, and a doubt to print. Reads no more cells than it needs.

    Where the order changes the times and nothing tells it, that is an error unless `patient`.
    """
    orders, seen, example = list(DATE_ORDERS), list[Stamp](), ""
    for cell in cells:
        stamp = parse_stamp(cell)
        if not stamp or not any(order in stamp.days for order in orders):
            continue
        if not seen or stamp.days != seen[-1].days:
            seen.append(stamp)
            example = example or cell
            orders = [order for order in orders if order in stamp.days]
        if len(orders) == 1 or re.match(r"\W*\d{4}|.*[^\W\d]{3}.*\d{4}", cell):
            break
    if len(seen) > 1 and len(orders) > 1:
        orders = _likely(orders, seen)
    if len({tuple(stamp.days[order] for stamp in seen) for order in orders}) == 1:
        return orders[0], ""
    if re.match(r"\s*\d+\.", example) and "dmy" in orders:  # nobody writes month.day.year
        return "dmy", ""
    flags = " or ".join(f"--dates {order}" for order in orders)
    if len(seen) > 1 and not patient:
        raise RecordingError(
            f"dates such as {quote(example)} are ambiguous, day against month; give {flags}"
        )
    order = "mdy" if "mdy" in orders and seen[0].twelve_hour else orders[0]
    return order, f"{quote(example)} is ambiguous, day against month: taken as {order} ({flags})"


def _likely(orders: list[str], seen: list[Stamp]) -> list[str]:
    """A log that runs through midnight reaches the next day, not the next month or year."""
    span = {o: sum(abs(b.days[o] - a.days[o]) for a, b in pairwise(seen)) for o in orders}
    if "ymd" in span:
        shortest = span["ymd"] < min(days for order, days in span.items() if order != "ymd")
        orders = ["ymd"] if shortest else orders[:-1]
    daily = [order for order in orders if span[order] == len(seen) - 1]
    return daily if daily and len({stamp.clock_s for stamp in seen}) > 1 else orders
