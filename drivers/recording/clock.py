"""Which columns hold the time, and how to read them."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import chain

import numpy as np

from drivers.recording.cells import Kind
from drivers.recording.layout import Layout
from drivers.recording.model import NONE, SECONDS_IN, Floats, ReadOptions, RecordingError, quote
from drivers.recording.names import key, standard_unit, words
from drivers.recording.numbers import NumberStyle
from drivers.recording.stamps import DAY_S, StampStyle, parse_stamp, settle_order
from drivers.recording.timenames import DATE_WORDS, is_time_name, mentions_time, time_unit

_EPOCH_RANGE_S = (6e8, 4.2e9)  # 1989 to 2103; no logger's uptime gets there
_SERIAL_RANGE = (30_000, 60_000)  # a spreadsheet's day numbers, 1982 to 2064
_SERIAL_EPOCH_S = -25569 * DAY_S
_USUAL_PERIODS_S = np.array([0.1, 0.2, 0.25, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 3600])
_ONE_WAY_SHARE = 0.9  # of a time's steps; the rest are midnights, restarts and wild stamps
_CALENDAR_PARTS = ("year|yyyy", "month|mon", "day", "hour|hh", "minute|min", "second|sec|ss")
_CALENDAR_TEMPLATE = ("{}", "-{}", "-{}", " {}", ":{:0>2}", ":{:0>2}")


@dataclass(frozen=True)
class Clock:
    places: tuple[int, ...]
    style: NumberStyle | StampStyle
    template: str = "{}"  # joins the cells of several columns into one stamp
    unit: str = "s"  # of a number
    epoch_s: float | None = None  # when the clock read zero, since 1970; None without dates
    wraps_s: tuple[float, ...] = ()  # the periods after which a time without a date may start anew
    remark: str = ""

    @property
    def is_local(self) -> bool:
        """Whether daylight saving may move it."""
        return not self.style.zoned if isinstance(self.style, StampStyle) else bool(self.epoch_s)

    def texts(self, cells: Callable[[int], list[str]]) -> list[str]:
        if len(self.places) == 1:
            return cells(self.places[0])
        parts = [map(str.strip, cells(place)) for place in self.places]
        return list(map(self.template.format, *parts))

    def read(self, texts: list[str], lines: Sequence[int]) -> Floats:
        """Seconds, since 1970 where there are dates; NaN where there is no time."""
        if isinstance(self.style, StampStyle):
            return self.style.read_all(texts)
        return self.in_seconds(self.style.read_all(texts, lines))

    def in_seconds(self, numbers: Floats) -> Floats:
        times, size_s = np.where(np.abs(numbers) < 1e30, numbers, np.nan), SECONDS_IN[self.unit]
        times_s = times * size_s if size_s >= 1 else times / round(1 / size_s)
        # A day number is good to a millisecond at best.
        return (times_s + self.epoch_s).round(3) if self.epoch_s else times_s

    def read_sample(self, layout: Layout) -> Floats:
        texts = self.texts(layout.cells)
        return self.read(texts, range(layout.first_line, layout.first_line + len(texts)))

    def date(self, time_s: float) -> datetime | None:
        if self.epoch_s is None or not -6e10 < time_s < 2e11:  # the years that a datetime holds
            return None
        moment = datetime(1970, 1, 1) + timedelta(seconds=time_s)
        return moment if self.is_local else moment.replace(tzinfo=UTC)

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
    groups = _stamp_groups(layout, kinds)
    free = [p for p in range(len(kinds)) if not any(p in group for group in groups)]
    clocks = [clock for group in groups if (clock := _clock(group, layout, styles, options))]
    unread = []
    for place in free:
        label, unit = layout.labels[place], layout.units[place]
        if place and label in ("T", "Ts"):  # a temperature
            continue
        sure = is_time_name(label) and (mentions_time(label) or unit in ("s", "ms"))
        likely = is_time_name(label) or (not layout.header_line and place == 0 and len(kinds) > 1)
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
    return sorted(clocks, key=lambda clock: _merit(clock, layout), reverse=True)


def settle_dates(
    clock: Clock, layout: Layout, later: Iterable[str], options: ReadOptions, patient: bool
) -> tuple[Clock, str]:
    """Fix the order of day and month, from `later` stamps if need be. Also returns any doubt."""
    style = clock.style
    if not isinstance(style, StampStyle) or not style.order or style.pattern:
        return clock, ""
    texts = clock.texts(layout.cells)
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


def _stamp_groups(layout: Layout, kinds: list[Kind]) -> list[tuple[int, ...]]:
    """Columns of stamps. A date takes the time of day nearest to it, and milliseconds too."""
    keys = [key(label) for label in layout.labels]
    calendar = []
    for names in _CALENDAR_PARTS:
        place = next((p for p, name in enumerate(keys) if re.fullmatch(names, name)), None)
        if place is None:
            break
        calendar.append(place)
    groups = [tuple(calendar)] if len(calendar) >= 3 else []
    dates, times = [], []
    for place, kind in enumerate(kinds):
        if kind is Kind.STAMP or (kind is Kind.NUMBER and keys[place] in DATE_WORDS):
            stamps = list(filter(None, map(parse_stamp, layout.cells(place))))
            if not stamps:
                continue
            if sum(bool(stamp.days) for stamp in stamps) <= len(stamps) / 2:
                times.append(place)
            elif any(stamp.clock_s for stamp in stamps):
                groups.append((place,))
            elif _dotted_time(layout, place + 1):
                groups.append((place, place + 1))
            else:
                dates.append(place)
    dates = [place for place in dates if not any(place in group[1:] for group in groups)]
    for place in dates:
        nearest = min(times, key=lambda other: abs(other - place - 0.1), default=None)
        groups.append((place,) if nearest is None else (place, nearest))
        times = [other for other in times if other != nearest]
    groups += [(place,) for place in times]
    return [
        (*group, group[-1] + 1) if len(group) < 3 and _is_millis(layout, group[-1] + 1) else group
        for group in groups
    ]


def _dotted_time(layout: Layout, place: int) -> bool:
    """10.14.33 is a time of day only beside a date."""
    if place >= len(layout.labels) or not (is_time_name(layout.labels[place] or "time")):
        return False
    return bool(re.fullmatch(r"\d\d?\.\d\d\.\d\d([.,]\d+)?", layout.cells(place)[0]))


def _is_millis(layout: Layout, place: int) -> bool:
    if place >= len(layout.labels) or standard_unit(layout.labels[place]) != "ms":
        return False
    return all(re.fullmatch(r"\d{1,3}", cell) for cell in layout.cells(place))


def _clock(
    places: tuple[int, ...], layout: Layout, styles: list[NumberStyle], options: ReadOptions
) -> Clock | None:
    template = " ".join(["{}"] * len(places))
    if len(places) > 1 and _is_millis(layout, places[-1]):
        template = template[:-3] + ".{:0>3}"
    elif len(places) >= 3 and not options.time_format:
        template = "".join(_CALENDAR_TEMPLATE[: len(places)]) + ":00" * (len(places) == 4)
    clock = Clock(places, StampStyle(""), template)
    texts = clock.texts(layout.cells)
    if pattern := options.time_format:
        dated = bool(re.search("%[dj]", pattern))
        style = StampStyle("ymd" if dated else "", "%z" in pattern, pattern)
        wraps_s = () if dated else (DAY_S,) if re.search("%[HI]", pattern) else (3600.0,)
        clock = Clock(places, style, template, "s", 0.0 if dated else None, wraps_s, pattern)
        if np.isnan(clock.read_sample(layout)).all():
            raise RecordingError(f"{quote(texts[0])} does not fit --time-format {pattern!r}")
        return clock
    label = layout.labels[places[0]]
    if len(places) == 1 and layout.kinds[places[0]] is Kind.NUMBER:
        unit = options.time_unit or _stated_unit(label, styles[places[0]])
        compact = all(re.fullmatch(r"(19|20)\d{6}(\d{6})?", t) and parse_stamp(t) for t in texts)
        if unit or not (compact and (len(texts[0]) > 8 or DATE_WORDS & set(words(label)))):
            return _counting_clock(Clock(places, styles[places[0]]), layout, unit)
    return _stamp_clock(clock, texts)


def _stated_unit(label: str, style: NumberStyle) -> str:
    return style.unit if style.unit in SECONDS_IN else time_unit(label)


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


def _counting_clock(clock: Clock, layout: Layout, unit: str) -> Clock:
    """A number: its size tells an epoch or a spreadsheet's date from plain elapsed time."""
    numbers = clock.read_sample(layout)
    numbers = numbers[np.isfinite(numbers)]
    size = float(np.sort(numbers)[len(numbers) // 2]) if len(numbers) else 0.0
    for epoch_unit in [unit] if unit else ["s", "ms", "us", "ns"]:
        if _EPOCH_RANGE_S[0] < size * SECONDS_IN[epoch_unit] < _EPOCH_RANGE_S[1]:
            return replace(clock, unit=epoch_unit, epoch_s=0.0, remark=f"{epoch_unit} since 1970")
    if _SERIAL_RANGE[0] < size < _SERIAL_RANGE[1] and unit in ("", "d"):
        steps_s = np.sort(np.diff(numbers)) * DAY_S
        step_s = steps_s[: 1 + int(0.9 * len(steps_s))].mean() if len(steps_s) else 0.0
        usual = (np.abs(step_s / _USUAL_PERIODS_S - 1) < 0.03).any()
        dated = DATE_WORDS & set(words(layout.labels[clock.places[0]]))
        if unit or usual or dated:
            remark = "a spreadsheet's day numbers (--time-unit)"
            return replace(clock, unit="d", epoch_s=_SERIAL_EPOCH_S, remark=remark)
    remark = f"in {unit}" if unit else "no unit given: taken as seconds (--time-unit)"
    return replace(clock, unit=unit or "s", remark=remark)


def _runs(clock: Clock, layout: Layout, strictly: bool) -> bool:
    """Whether a column with a doubtful name, or none, moves as time does."""
    steps = np.diff(clock.read_sample(layout))
    moves = steps[~np.isnan(steps) & (strictly | (steps != 0))]
    falls = int(np.sum(moves <= 0))
    return len(moves) > falls * 2 and falls <= max(1, (1 - _ONE_WAY_SHARE) * len(moves))


def _merit(clock: Clock, layout: Layout) -> tuple[int, ...]:
    """The clock that tells the most rows apart wins; `time_s` wins anyway."""
    label = layout.labels[clock.places[0]]
    times_s = clock.read_sample(layout)
    distinct = len(set(times_s[np.isfinite(times_s)].tolist()))
    named = is_time_name(label) or isinstance(clock.style, StampStyle)
    fineness = round(4 * distinct / len(times_s))  # in quarters: a few repeats decide nothing
    stated = "--time-unit" not in clock.remark
    moves = distinct > 1
    # The hour of the day, beside a date, is a part of the time and not the whole.
    whole = isinstance(clock.style, StampStyle) or int(np.sum(np.diff(times_s) < 0)) < 2
    return key(label) == "times", moves, named, whole, stated, fineness, not clock.is_local
