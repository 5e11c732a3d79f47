"""What each channel did in a test period."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from agent.export.caveats import changed_units, wrong_clocks
from agent.fields import Use, names_of
from agent.reports.periods.burn import Burn, measure_burn
from agent.reports.run.alarms import ALARM_EVENTS, episodes
from agent.reports.run.conditions import CONDITIONS, ConditionTimes
from agent.reports.run.coverage import Coverage
from agent.reports.run.frames import RAW_S, Frame, History
from agent.reports.run.ledger import held_share
from agent.store.periods import Period
from agent.store.reader import Span, StoreReader
from agent.store.recorder import ChannelInfo
from detectors.massflow.base import SECONDS_PER_HOUR
from detectors.results import Floats


class Moments:
    """The mean and standard deviation of a quantity's usable values, taken a frame at a time."""

    def __init__(self) -> None:
        self.mean, self._count, self._squares = math.nan, 0.0, 0.0

    def __bool__(self) -> bool:
        return bool(self._count)

    @property
    def spread(self) -> float:
        return math.sqrt(self._squares / (self._count - 1)) if self._count > 1 else math.nan

    def add(self, frame: Frame, name: str) -> None:
        known = frame.count[name] > 0
        values, weights = frame.mean[name][known], frame.count[name][known]
        if not len(values):
            return
        if self:  # treat earlier values as one weighted value at their mean
            values, weights = np.append(values, self.mean), np.append(weights, self._count)
        self.mean, self._count = float(np.average(values, weights=weights)), float(weights.sum())
        self._squares += float(weights @ (values - self.mean) ** 2)


@dataclass
class ChannelSummary:
    channel: ChannelInfo
    values: dict[str, Moments]
    good_share: float = 0.0  # of the whole period
    averaged: bool = False  # made from minute averages, in any part
    burn: Burn | None = None  # of a scale
    conditions: ConditionTimes = field(default_factory=ConditionTimes)  # of a pressure channel


@dataclass(frozen=True)
class PeriodSummary:
    period: Period
    channels: list[ChannelSummary]
    alarms: Counter[tuple[str, str]]  # how often each was active, by subject and kind
    off_s: float  # for so long the agent was not running
    caveats: Sequence[str] = ()  # about its units and its clock

    @property
    def seconds(self) -> float:
        return self.period.span.end_unix_s - self.period.span.start_unix_s

    @property
    def good_share(self) -> float:
        """Of the channel that was good for the shortest time."""
        return min((channel.good_share for channel in self.channels), default=0.0)

    @property
    def averaged(self) -> bool:
        return any(channel.averaged for channel in self.channels)

    def of_role(self, role: str) -> list[ChannelSummary]:
        return [each for each in self.channels if each.channel.role == role]

    def per_hour(self, kg: float) -> float:
        return kg * SECONDS_PER_HOUR / self.seconds


def summarize(reader: StoreReader, periods: Sequence[Period]) -> list[PeriodSummary]:
    journal = reader.events_of(ALARM_EVENTS)
    return [
        PeriodSummary(
            period,
            list(_channels(reader, period.span)),
            Counter((e.raised.channel, e.raised.detector) for e in episodes(journal, period.span)),
            _off_s(reader, period.span),
            changed_units(reader, period.span) + wrong_clocks(reader, period.span),
        )
        for period in periods
    ]


def _off_s(reader: StoreReader, span: Span) -> float:
    """A period that was marked afterwards may also begin or end while the agent was off."""
    start_s, end_s = span
    parts_s = (min(r.end_unix_s, end_s) - max(r.first_unix_s, start_s) for r in reader.runs)
    return round(end_s - start_s - sum(max(part_s, 0.0) for part_s in parts_s), 1)


def _channels(reader: StoreReader, span: Span) -> Iterator[ChannelSummary]:
    seconds = span.end_unix_s - span.start_unix_s
    history = History(reader, span, coarse=seconds > RAW_S)
    for channel in reader.channels(span) if seconds > 0 else ():
        if names := names_of(channel.role, Use.PERIOD):
            summary = ChannelSummary(channel, {name: Moments() for name in names})
            coverage = Coverage(span)
            for frame, held in _frames(history, summary):
                coverage.add(frame, names[0], held)
                for name, moments in summary.values.items():
                    moments.add(frame, name)
            summary.good_share, summary.averaged = coverage.good_share(), coverage.averaged
            if channel.role == "scale":
                summary.burn = measure_burn(history, channel.name)
            yield summary


def _frames(history: History, summary: ChannelSummary) -> Iterator[tuple[Frame, Floats | float]]:
    """Each with the share of its rows that were held."""
    channel, names = summary.channel, list(summary.values)
    if channel.role == "scale":
        for frame in history.frames(channel.name, ["reading_kg", *names, "refilling", "held"]):
            yield frame, held_share(frame)
    elif channel.role == "pressure":
        for frame in history.frames(channel.name, names + CONDITIONS, held="quality = 'held'"):
            summary.conditions.add(frame)
            yield frame, frame.mean["held"]
    else:
        for frame in history.frames(channel.name, names):
            yield frame, 0.0
