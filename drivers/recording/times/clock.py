"""Which columns hold the time, and how to read them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import chain, pairwise, takewhile

import numpy as np

from drivers.recording.model import NONE, Floats, Ints, ReadOptions, RecordingError, quote
from drivers.recording.tables.cells import Kind, Row
from drivers.recording.tables.layout import Layout
from drivers.recording.tables.names import (
    DATE_WORDS,
    is_time_name,
    key,
    mentions_time,
    time_unit,
    words,
)
from drivers.recording.tables.numbers import NumberStyle
from drivers.recording.times.stamps import DAY_S, StampStyle, parse_stamp, settle_order
from drivers.units import SECONDS_IN, standard_unit

# Each epoch in seconds since 1970, and the readings that it is known by: about 1990 to 2060.
_EPOCHS = {"1970": (0.0, 6e8, 3e9), "1904": (-24107 * DAY_S, 3e9, 4.9e9)}  # Unix, LabVIEW
_TICK_EPOCHS = {  # of clocks that count in 100 ns: .NET and Windows
    "the year 1": (-719162 * DAY_S, 6.3e10, 6.5e10),
    "1601": (-134774 * DAY_S, 1.26e10, 1.45e10),
}
_SERIAL_RANGE = (30_000, 60_000)  # a spreadsheet's day numbers, 1982 to 2064
_SERIAL_EPOCH_S = -25569 * DAY_S
_SIEMENS = "days × 10⁶, as Siemens panels write Time_ms"
_USUAL_PERIODS_S = np.array([0.1, 0.2, 0.25, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 3600])
_ONE_WAY_SHARE = 0.9  # of a time's steps; the rest are midnights, restarts and wild stamps
_CALENDAR_PARTS = ("year|yyyy", "month|mon", "day", "hour|hh", "minute|min", "second|sec|ss")
_CALENDAR_TEMPLATE = ("{}", "-{}", "-{}", " {}", ":{:0>2}", ":{:0>2}")


@dataclass(frozen=True)
class Clock:
    places: tuple[int, ...]
    style: NumberStyle | StampStyle
    template: str = "{}"  # joins the cells of several columns into one stamp
    unit_s: float = 1.0  # of a number
    epoch_s: float | None = None  # when the clock read zero, since 1970; None without dates
    wraps_s: tuple[float, ...] = ()  # the periods after which a time without a date may start anew
    remark: str = ""

    @property
    def local(self) -> bool:
        """Whether daylight saving may move it."""
        if isinstance(self.style, StampStyle):
            return not self.style.zoned
        return self.epoch_s == _SERIAL_EPOCH_S

    def texts(self, rows: list[Row]) -> list[str]:
        if len(self.places) == 1:
            return [row[self.places[0]] for row in rows]
        parts = ([row[place].strip() for row in rows] for place in self.places)
        return list(map(self.template.format, *parts, strict=False))

    def read(self, rows: list[Row], lines: Ints) -> Floats:
        """Seconds, since 1970 where there are dates; NaN where there is no time."""
        if isinstance(self.style, StampStyle):
            return self.style.read_all(self.texts(rows))
        return self.in_seconds(self.style.read_all(self.texts(rows), lines))

    def in_seconds(self, numbers: Floats) -> Floats:
        times, per_s = np.where(np.abs(numbers) < 1e30, numbers, np.nan), round(1 / self.unit_s)
        times_s = times / per_s if per_s >= 1000 else times * self.unit_s
        times_s += self.epoch_s or 0.0
        return times_s.round(3) if self.local else times_s  # a day number is no finer

    def read_sample(self, layout: Layout) -> Floats:
        return self.read(layout.sample, layout.first_line + np.arange(len(layout.sample)))

    def date(self, time_s: float) -> datetime | None:
        if self.epoch_s is None or not -6e10 < time_s < 2e11:  # the years that a datetime holds
            return None
        moment = datetime(1970, 1, 1) + timedelta(seconds=time_s)
        return moment if self.local else moment.replace(tzinfo=UTC)

    def describe(self, layout: Layout) -> str:
        return f"{' + '.join(quote(layout.name(place)) for place in self.places)}, {self.remark}"


def find_clocks(layout: Layout, styles: list[NumberStyle], options: ReadOptions) -> list[Clock]:
    """Every clock in the table, the best first. The order of day and month is still open."""
    if options.time == NONE:
        return []
    kinds = layout.kinds
    if options.time:
        whole = any(key(label) == key(options.time) for label in layout.labels)
        names = [options.time] if whole else options.time.split(",")
        places = tuple(layout.place(name, "--time") for name in names)
        clock = _clock(places, layout, styles, options)
        if clock is None:
            raise RecordingError(
                f"--time: {quote(' '.join(layout.cells(p)[0] for p in places))} is not a time "
                "that can be read; name another column, or give --time-format"
            )
        return [clock]
    groups = _stamp_groups(layout)
    free = [p for p in range(len(kinds)) if not any(p in group for group in groups)]
    clocks = [clock for group in groups if (clock := _clock(group, layout, styles, options))]
    unread = []
    for place in free:
        label, unit = layout.labels[place], layout.units[place]
        if place and label in ("T", "Ts"):  # a temperature
            continue
        sure = is_time_name(label) and (mentions_time(label) or unit in ("s", "ms"))
        likely = is_time_name(label) or (not layout.heading.line and place == 0 and len(kinds) > 1)
        if kinds[place] is Kind.MISSING or not (likely or (mentions_time(label) and not clocks)):
            continue
        clock = _clock((place,), layout, styles, options)
        if clock and (sure or (unit in ("", *SECONDS_IN) and _runs(clock, layout, not likely))):
            clocks.append(clock)
        elif sure:
            unread.append(place)
    if unread and not clocks and not options.rate_hz:
        raise RecordingError(
            f"cannot read {quote(layout.cells(unread[0])[0])} in {quote(layout.name(unread[0]))} "
            "as a time; give --time-format (such as '%d.%m.%Y %H:%M'), --time or --rate"
        )
    return _ranked(clocks, layout) if len(clocks) > 1 else clocks


def settle_dates(
    clock: Clock, layout: Layout, later: Iterable[str], options: ReadOptions, patient: bool
) -> tuple[Clock, str]:
    """Fix the order of day and month, from `later` stamps if need be. Also returns any doubt."""
    style = clock.style
    if not isinstance(style, StampStyle) or not style.order or style.pattern:
        return clock, ""
    texts = clock.texts(layout.sample)
    order, doubt = options.dates, ""
    if not order:
        order, doubt = settle_order(chain(texts, later), patient)
    stamps = [(text, stamp) for text in texts if (stamp := parse_stamp(text)) and stamp.days]
    unfit = [text for text, stamp in stamps if order not in stamp.days]
    if unfit and options.dates:
        raise RecordingError(f"{quote(unfit[0])} does not fit --dates {order}; give another")
    remark = clock.remark
    if len(set(stamps[0][1].days.values())) > 1 or len(stamps[0][1].days) < 3:
        remark += f", {order} (--dates)"
    return replace(clock, style=replace(style, order=order), remark=remark), doubt


def _stamp_groups(layout: Layout) -> list[tuple[int, ...]]:
    """Columns of stamps. A date takes the time of day nearest to it, and milliseconds too."""
    keys = [key(label) for label in layout.labels]
    parts = ([p for p, own in enumerate(keys) if re.fullmatch(x, own)] for x in _CALENDAR_PARTS)
    calendar = tuple(places[0] for places in takewhile(bool, parts))
    groups = [calendar] if len(calendar) >= 3 else []
    dates, times = list[int](), list[int]()
    for place, kind in enumerate(layout.kinds):
        dated = kind is Kind.STAMP or (kind is Kind.NUMBER and keys[place] in DATE_WORDS)
        stamps = list(filter(None, map(parse_stamp, layout.cells(place) if dated else ())))
        # 10.14.33 is a time of day only after a date.
        dotted = re.fullmatch(r"\d\d?\.\d\d\.\d\d([.,]\d+)?", layout.sample[0][place])
        if dotted and place - 1 in dates and is_time_name(layout.labels[place] or "time"):
            times.append(place)
        elif any(stamp.days and stamp.clock_s for stamp in stamps):
            groups.append((place,))
        elif stamps:
            mostly_dates = sum(bool(stamp.days) for stamp in stamps) > len(stamps) / 2
            (dates if mostly_dates else times).append(place)
    for place in dates:
        times.sort(key=lambda other: abs(other - place - 0.1))
        groups.append((place, times.pop(0)) if times else (place,))
    groups += [(place,) for place in sorted(times)]
    return [
        (*group, group[-1] + 1) if len(group) < 3 and _is_millis(layout, group[-1] + 1) else group
        for group in groups
    ]


def _is_millis(layout: Layout, place: int) -> bool:
    """Whether a column holds the milliseconds of the stamps to its left, which end in seconds."""
    if place >= len(layout.labels) or standard_unit(layout.labels[place]) != "ms":
        return False
    rows = list(zip(layout.cells(place - 1), layout.cells(place), strict=True))
    if not all(re.fullmatch(r"\d{1,3}", ms) for _, ms in rows):
        return False
    if re.fullmatch(r"\d+:\d+", rows[0][0]):
        # It is minutes and seconds only if the milliseconds go round once with each stamp.
        steps = [(a[0] == b[0], int(b[1]) - int(a[1])) for a, b in pairwise(rows)]
        inside = [step for same, step in steps if same]
        across = [step + 1000 for same, step in steps if not same]
        return min(inside, default=0) > 0 and min(across, default=0) <= 5 * max(inside)
    return bool(re.search(r"\d(:\d\d?:|([.-]?)\d\d\2)\d\d?$", rows[0][0]))


def _clock(
    places: tuple[int, ...], layout: Layout, styles: list[NumberStyle], options: ReadOptions
) -> Clock | None:
    template = " ".join(["{}"] * len(places))
    if len(places) > 1 and _is_millis(layout, places[-1]):
        template = template[:-3] + ".{:0>3}"
    elif len(places) >= 3 and not options.time_format:
        template = "".join(_CALENDAR_TEMPLATE[: len(places)]) + ":00" * (len(places) == 4)
    clock = Clock(places, StampStyle(""), template)
    texts = clock.texts(layout.sample)
    label = layout.labels[places[0]]
    bare = not (options.time_unit or time_unit(label))
    if pattern := options.time_format or ("%H%M%S" if bare and _are_hhmmss(texts) else ""):
        dated = bool(re.search("%[dj]", pattern))
        stamps = StampStyle("ymd" if dated else "", "%z" in pattern, pattern)
        wraps_s = () if dated else (DAY_S,) if re.search("%[HI]", pattern) else (3600.0,)
        remark = options.time_format or "taken as hhmmss (else --time-unit)"
        clock = Clock(places, stamps, template, 1.0, 0.0 if dated else None, wraps_s, remark)
        if np.isnan(clock.read_sample(layout)).all():
            raise RecordingError(f"{quote(texts[0])} does not fit --time-format {pattern!r}")
        return clock
    if len(places) == 1 and layout.kinds[places[0]] is Kind.NUMBER:
        style = styles[places[0]]
        unit = options.time_unit or (style.unit if style.unit in SECONDS_IN else time_unit(label))
        compact = all(re.fullmatch(r"(19|20)\d{6}(\d{6})?", t) and parse_stamp(t) for t in texts)
        if unit or not (compact and (len(texts[0]) > 8 or DATE_WORDS & set(words(label)))):
            clock = Clock(places, style)
            return _counting_clock(clock, layout, unit, bool(options.time_unit))
    return _stamp_clock(clock, texts)


def _are_hhmmss(texts: list[str]) -> bool:
    """Such as 091259 and then 091300. A count of seconds would have passed through 091260."""
    if not all(re.fullmatch(r"([01]\d|2[0-3])([0-5]\d){2}", text) for text in texts):
        return False
    return len({text[:4] for text in texts}) > 1 and len({text[4:] for text in texts}) > 3


def _stamp_clock(clock: Clock, texts: list[str]) -> Clock | None:
    stamps = [stamp for stamp in map(parse_stamp, texts) if stamp]
    if not stamps:
        return None
    zoned = sum(stamp.zoned for stamp in stamps) > len(stamps) / 2
    if dated := [stamp for stamp in stamps if stamp.days]:
        order = max(dated[0].days, key=lambda order: sum(order in stamp.days for stamp in dated))
        remark = "dates" + " with a time zone" * zoned
        return replace(clock, style=StampStyle(order, zoned), epoch_s=0.0, remark=remark)
    clock = replace(clock, style=StampStyle("", zoned))
    first = next(text for text in texts if parse_stamp(text))
    if re.fullmatch(r"\d+:\d+[.,]\d+", first):
        return replace(clock, wraps_s=(3600.0,), remark="minutes and seconds")
    remark = "time of day"
    if re.fullmatch(r"\d+:\d+", first):
        remark = "taken as hours and minutes (else --time-format %M:%S)"
    return replace(clock, wraps_s=(DAY_S / 2, DAY_S), remark=remark)


def _counting_clock(clock: Clock, layout: Layout, unit: str, told: bool) -> Clock:
    """A number: its size tells an epoch or a spreadsheet's date from plain elapsed time."""
    numbers = clock.read_sample(layout)
    numbers = numbers[np.isfinite(numbers)]
    size = float(np.sort(numbers)[len(numbers) // 2]) if len(numbers) else 0.0
    for own in [unit] if unit else ["100 ns", "s", "ms", "us", "ns"]:
        unit_s, epochs = (SECONDS_IN[own], _EPOCHS) if own in SECONDS_IN else (1e-7, _TICK_EPOCHS)
        for year, (epoch_s, low_s, high_s) in epochs.items():
            if low_s < size * unit_s < high_s:
                return replace(clock, unit_s=unit_s, epoch_s=epoch_s, remark=f"{own} since {year}")
    label = layout.labels[clock.places[0]]
    siemens = key(label) == "timems" and not told
    days = 1e-6 if siemens else 1.0
    if _SERIAL_RANGE[0] < size * days < _SERIAL_RANGE[1] and (siemens or unit in ("", "d")):
        steps_s = np.sort(np.diff(numbers)) * days * DAY_S
        step_s = steps_s[: 1 + int(0.9 * len(steps_s))].mean() if len(steps_s) else 0.0
        usual = (np.abs(step_s / _USUAL_PERIODS_S - 1) < 0.03).any()
        named = DATE_WORDS & set(words(label)) or {"VarName", "TimeString"} & set(layout.labels)
        if unit == "d" or usual or named:
            remark = (_SIEMENS if siemens else "a spreadsheet's day numbers") + " (--time-unit)"
            return replace(clock, unit_s=days * DAY_S, epoch_s=_SERIAL_EPOCH_S, remark=remark)
    remark = f"in {unit}" if unit else "no unit given: taken as seconds (--time-unit)"
    return replace(clock, unit_s=SECONDS_IN[unit or "s"], remark=remark)


def _runs(clock: Clock, layout: Layout, strictly: bool) -> bool:
    """Whether a column with a doubtful name, or none, moves as time does."""
    steps = np.diff(clock.read_sample(layout))
    moves = steps[~np.isnan(steps) & (strictly | (steps != 0))]
    falls = int(np.sum(moves <= 0))
    return len(moves) > falls * 2 and falls <= max(1, (1 - _ONE_WAY_SHARE) * len(moves))


def _ranked(clocks: list[Clock], layout: Layout) -> list[Clock]:
    """The best clock first: `time_s`, or else the one with the most distinct times."""
    samples = {clock: clock.read_sample(layout) for clock in clocks}
    spans_s = {clock: np.nansum(np.diff(each).clip(0)) for clock, each in samples.items()}
    stamped = {c: span_s for c, span_s in spans_s.items() if isinstance(c.style, StampStyle)}
    # Fine enough stamps can show that a numeric time is not in the unit that its name gives.
    ticking_s = [span_s for clock, span_s in stamped.items() if len(set(samples[clock])) > 10]

    def merit(clock: Clock) -> tuple[int, ...]:
        label, times_s = layout.labels[clock.places[0]], samples[clock]
        distinct = len(set(times_s[np.isfinite(times_s)].tolist()))
        agrees = not ticking_s or any(0.5 < spans_s[clock] / (s or 1) < 2 for s in ticking_s)
        return (
            key(label) == "times" or clock.remark.startswith(_SIEMENS),
            distinct > 1 and agrees,
            clock in stamped or is_time_name(label),
            # The hour of the day, beside a date, is a part of the time and not the whole.
            clock in stamped or int(np.sum(np.diff(times_s) < 0)) < 2,
            "--time-unit" not in clock.remark,
            round(4 * distinct / len(times_s)),  # in quarters: a few repeats decide nothing
            not clock.local,
        )

    return sorted(clocks, key=merit, reverse=True)
