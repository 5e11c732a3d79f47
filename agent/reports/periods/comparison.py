"""Periods side by side: each value, and its difference from that in the first period."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agent.export.caveats import changed_meaning
from agent.fields import FIELD
from agent.reports.periods import listing
from agent.reports.periods.moments import BATCHES, Moments
from agent.reports.periods.summary import ChannelSummary, PeriodSummary
from agent.store.labels import conversion
from agent.store.periods import overlapping
from agent.store.recorder import ChannelInfo
from agent.wording import duration, figure, with_uncertainty
from detectors.results import Floats

LEGEND = (
    "± is one standard deviation of a mean or difference, without calibration errors. "
    "* marks a difference of more than twice its ±."
)

_ROUNDING = 1e-9  # of a value
_BARS = "▁▂▃▄▅▆▇█"


class Value(NamedTuple):
    mean: float
    sd: float  # NaN if unknown
    moments: Moments | None = None
    factor: float = 1.0  # from the unit of `moments` to that of the row

    @property
    def drift(self) -> float:
        return self.factor * self.moments.drift if self.moments else 0.0

    def course(self, parts: int) -> Floats:
        return self.factor * self.moments.course(parts) if self.moments else np.full(parts, np.nan)

    def words(self) -> str:
        if math.isnan(self.sd):
            return f"{figure(self.mean)} ± ?"
        steady = self.sd <= _ROUNDING * abs(self.mean)
        return figure(self.mean) if steady else with_uncertainty(self.mean, self.sd)


class Compared(NamedTuple):
    """One quantity in one unit."""

    name: str  # as in `period list --csv`
    title: str
    unit: str
    values: list[Value | None]  # in each period

    @property
    def label(self) -> str:
        return f"{self.title}, {self.unit}" if self.unit else self.title

    @property
    def extremes(self) -> tuple[float, float] | None:
        """Of its course in all periods. None if there is nothing to draw, as it never moves."""
        courses = np.concatenate([value.course(BATCHES) for value in self.values if value])
        low, high = float(np.fmin.reduce(courses)), float(np.fmax.reduce(courses))
        return (low, high) if high - low > _ROUNDING * abs(high) else None

    def difference(self, place: int) -> Value | None:
        first, other = self.values[0], self.values[place]
        if not (first and other):
            return None
        size = _ROUNDING * max(abs(first.mean), abs(other.mean))
        change, sd = other.mean - first.mean, math.hypot(first.sd, other.sd)
        return Value(0.0 if abs(change) <= size else change, 0.0 if sd <= size else sd)

    def difference_words(self, place: int) -> str:
        if not (change := self.difference(place)):
            return listing.UNKNOWN
        words = "+" * (change.mean > 0) + change.words()
        return words + " *" * (abs(change.mean) > 2 * change.sd)


def compare(summaries: Sequence[PeriodSummary]) -> list[Compared]:
    """A quantity is in its latest unit, and has a further row for a unit that does not convert."""
    rows: dict[tuple[str, str], list[tuple[ChannelInfo, Compared]]] = {}
    for place in sorted(range(len(summaries)), key=lambda k: summaries[k].period.span)[::-1]:
        summary = summaries[place]
        for each in summary.channels:
            for name, value in _values(summary, each):
                own = rows.setdefault((each.channel.name, name), [])
                if not any(conversion(name, each.channel, shown) for shown, _ in own):
                    own.append((each.channel, _row(each.channel, name, len(summaries))))
                for shown, row in own:
                    if k := conversion(name, each.channel, shown):
                        row.values[place] = Value(k * value.mean, k * value.sd, value.moments, k)
    found = [row for own in rows.values() for _, row in own]
    sums = [Value(*flow) if (flow := summary.fuel_flow) else None for summary in summaries]
    return [Compared("fuel.flow_kg_h", "all fuel", "kg/h", sums)] * any(sums) + found


def caveats(summaries: Sequence[PeriodSummary]) -> Iterator[str]:
    """What makes a difference less than it seems."""
    histories: dict[str, list[ChannelInfo]] = {}
    for summary in sorted(summaries, key=lambda summary: summary.period.span):
        for each in summary.channels:
            histories.setdefault(each.channel.name, []).append(each.channel)
    yield from filter(None, (changed_meaning(own, "each has a row") for own in histories.values()))
    first, *others = (summary.period for summary in summaries)
    for other in overlapping(others, first.span):
        yield f"{other.name} overlaps {first.name}, so the same data is in both"


def constant_rows(summaries: Sequence[PeriodSummary]) -> Iterator[tuple[str, list[str]]]:
    for name in dict.fromkeys(name for summary in summaries for name in summary.constants):
        yield name, [listing.constant(summary, name) for summary in summaries]


def text_lines(summaries: Sequence[PeriodSummary], width: float = math.inf) -> Iterator[str]:
    names, others = [s.period.name for s in summaries], range(1, len(summaries))
    differences = ["difference"] if len(others) == 1 else [f"{n} less first" for n in names[1:]]
    table = [["", *names, *differences], ["lasted", *(duration(s.seconds) for s in summaries)]]
    for row in compare(summaries):
        means = (value.words() if value else listing.UNKNOWN for value in row.values)
        table += [[row.label, *means, *map(row.difference_words, others)]]
        table += [["", *bars] for bars in [_bars(row)] if any(bars)]
    table += [[name, *cells] for name, cells in constant_rows(summaries)]
    yield from _aligned(table, width)
    yield ""
    for summary in summaries:
        alarms = [f"alarms: {listing.alarms(summary)}"] * bool(summary.alarms)
        yield from (f"{summary.period.name}: {r}" for r in alarms + listing.remarks(summary))
    yield from caveats(summaries)
    yield from LEGEND.replace(". ", ".\n").splitlines()
    yield "The bars follow each value through its period, on one scale."


def csv_table(summaries: Sequence[PeriodSummary]) -> tuple[list[str], list[list[object]]]:
    """A row for each quantity and period."""
    rows: list[list[object]] = []
    for row in compare(summaries):
        for place, (summary, value) in enumerate(zip(summaries, row.values, strict=True)):
            if value:
                change = (place and row.difference(place)) or (None, None)
                own = row.name, row.unit, summary.period.name
                rows.append([*own, value.mean, value.sd, *change[:2], value.drift])
    header = ["quantity", "unit", "period", "mean", "sd", "difference", "difference_sd", "drift"]
    return header, rows


def _aligned(table: list[list[str]], width: float) -> Iterator[str]:
    """If that makes the table fit, a long label gets a line of its own."""
    widths = [max(len(row[k]) for row in table if len(row) > k) for k in range(len(table[0]))]
    if 0 <= (room := width - sum(own + 2 for own in widths[1:])) < widths[0]:
        widths[0] = int(room)
    for label, *cells in table:
        if apart := len(label) > widths[0]:
            yield label
        row = ["" if apart else label, *cells]
        yield "  ".join(map(str.ljust, row, widths, strict=False)).rstrip()


def _values(summary: PeriodSummary, each: ChannelSummary) -> Iterator[tuple[str, Value]]:
    for name, moments in each.values.items():
        if name == "flow_kg_h":  # the weight lost is a better measure than the flow's mean
            if burn := each.burn:
                yield name, Value(summary.per_hour(burn.kg), summary.per_hour(burn.sd_kg), moments)
        elif moments and name in listing.SHOWN:
            yield name, Value(moments.mean, moments.sd, moments)


def _row(channel: ChannelInfo, name: str, periods: int) -> Compared:
    unit = FIELD[name].unit_for(channel.unit, channel.input_unit)
    return Compared(f"{channel.name}.{name}", listing.title(channel, name), unit, [None] * periods)


def _bars(row: Compared) -> list[str]:
    if not row.extremes:
        return []
    low, high = row.extremes
    courses = [value.course(BATCHES) if value else np.full(1, np.nan) for value in row.values]
    levels = (np.round((course - low) / (high - low) * (len(_BARS) - 1)) for course in courses)
    bars = ("".join(" " if math.isnan(k) else _BARS[int(k)] for k in own) for own in levels)
    drifts = (value.drift if value else 0.0 for value in row.values)
    return [
        own + (" rising" if drift > 0 else " falling" if drift else "")
        for own, drift in zip(bars, drifts, strict=True)
    ]
