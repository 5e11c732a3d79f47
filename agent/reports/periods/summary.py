"""What each channel did in a test period."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from agent.export.caveats import changed_units, wrong_clocks
from agent.fields import Use, names_of
from agent.reports.periods.burn import Burn, measure_burn
from agent.reports.periods.formulas import inherited_sds
from agent.reports.periods.moments import Moments
from agent.reports.run.conditions import CONDITIONS, ConditionTimes
from agent.reports.run.coverage import Coverage
from agent.reports.run.frames import RAW_S, Frame, History
from agent.reports.run.ledger import held_share
from agent.store.constants import Values, constants_during
from agent.store.episodes import ALARM_EVENTS, episodes
from agent.store.periods import Period
from agent.store.reader import Span, StoreReader
from agent.store.recorder import ChannelInfo
from agent.values import Event
from detectors.massflow.base import SECONDS_PER_HOUR
from detectors.results import Floats

_OWN_SDS = {"flow_kg_h": "flow_sd_kg_h", "feed_factor": "feed_factor_sd"}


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
    notes: Sequence[Event] = ()
    constants: Mapping[str, Values] = field(default_factory=dict)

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

    @property
    def fuel_flow(self) -> tuple[float, float] | None:
        """The sum of several fuels and its deviation, in kg/h. None if one is unknown."""
        lines = [s for s in self.of_role("scale") if s.channel.fuel and not s.channel.twin]
        burns = [line.burn for line in lines if line.burn]
        if len(lines) < 2 or len(burns) < len(lines):
            return None
        sd_kg = math.hypot(*(burn.sd_kg for burn in burns))
        return self.per_hour(sum(burn.kg for burn in burns)), self.per_hour(sd_kg)

    def of_role(self, role: str) -> list[ChannelSummary]:
        return [each for each in self.channels if each.channel.role == role]

    def per_hour(self, kg: float) -> float:
        return kg * SECONDS_PER_HOUR / self.seconds


def summarize(reader: StoreReader, periods: Sequence[Period]) -> list[PeriodSummary]:
    journal = reader.events_of(ALARM_EVENTS)
    return [
        PeriodSummary(
            period,
            _with_formulas(reader, period.span, list(_channels(reader, period.span))),
            Counter((e.raised.channel, e.raised.detector) for e in episodes(journal, period.span)),
            _off_s(reader, period.span),
            changed_units(reader, period.span) + wrong_clocks(reader, period.span),
            reader.notes(period.span),
            constants_during(reader, period.span),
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
            summary = ChannelSummary(channel, {name: Moments(span) for name in names})
            coverage = Coverage(span)
            for frame, held in _frames(history, summary):
                coverage.add(frame, names[0], held)
                for name, moments in summary.values.items():
                    moments.add(frame, name, _OWN_SDS.get(name, ""))
            summary.good_share, summary.averaged = coverage.good_share(), coverage.averaged
            if channel.role == "scale":
                summary.burn = measure_burn(history, channel.name)
            yield summary


def _with_formulas(
    reader: StoreReader, span: Span, channels: list[ChannelSummary]
) -> list[ChannelSummary]:
    held = [c for run in reader.runs_in(span) for c in reader.configurations(run, *run.part(span))]
    if not (held and channels):
        return channels
    hours = (span.end_unix_s - span.start_unix_s) / SECONDS_PER_HOUR
    values = {f"{c.channel.name}.{name}": own for c in channels for name, own in c.values.items()}
    means = {name: moments.mean for name, moments in values.items() if moments}
    sds = {f"{c.channel.name}.flow_kg_h": c.burn.sd_kg / hours for c in channels if c.burn}
    inherited = inherited_sds(held[-1].text, [c.channel for c in channels], means, sds)
    for name, sd in inherited.items():
        if moments := values.get(f"{name}.value"):
            moments.inherit(sd)
    return channels


def _frames(history: History, summary: ChannelSummary) -> Iterator[tuple[Frame, Floats]]:
    """Each with the share of its rows that were held."""
    channel, names = summary.channel, list(summary.values)
    if channel.role == "scale":
        names = ["reading_kg", *names, *_OWN_SDS.values(), "refilling", "held"]
        for frame in history.frames(channel.name, names):
            yield frame, held_share(frame)
    else:
        conditions = CONDITIONS if channel.role == "pressure" else []
        for frame in history.frames(channel.name, names + conditions, held="quality = 'held'"):
            if conditions:
                summary.conditions.add(frame)
            yield frame, frame.mean["held"]
