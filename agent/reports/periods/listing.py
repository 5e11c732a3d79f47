"""Periods' figures in words for people, and as a table for programs."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime

from agent.alarms.table import ALARMS
from agent.export.choice import input_unit_title, unit_title
from agent.fields import FIELD
from agent.moments import local_time
from agent.reports.periods.burn import verb
from agent.reports.periods.moments import Moments
from agent.reports.periods.summary import ChannelSummary, PeriodSummary
from agent.store.recorder import ChannelInfo
from agent.values import Priority
from agent.wording import duration, figure, percent, with_uncertainty

UNKNOWN = "–"
LEGEND = (
    "For fuel and flow, ± is one standard deviation of the result, without the error of the "
    "scale's calibration. For other values, sd is their spread in the period."
)
# Beside these, only the table for programs has a speed, and a bed's shares of its reference.
SHOWN = ("flow_kg_h", "feed_factor", "mean", "sd", "mean_hz", "value")

_NOTED_UNWEIGHED = 0.005  # of a period


def text_lines(summaries: Sequence[PeriodSummary]) -> Iterator[str]:
    for summary in summaries:
        start_s, end_s = summary.period.span
        start, end = local_time(start_s), _clock(summary, end_s)
        yield f"{summary.period.name}: {start} to {end}, {duration(summary.seconds)}"
        rows = []
        for each in summary.channels:
            rows.append((each.channel.name, _channel_words(summary, each)))
            if each.channel.role == "pressure":
                rows.append(("", each.conditions.words(summary.seconds)))
        if flow := summary.fuel_flow:
            rows.append(("all fuel", f"flow {with_uncertainty(*flow)} kg/h"))
        rows += [("constant", f"{c} = {constant(summary, c)}") for c in summary.constants]
        rows += [("alarms", alarms(summary)), ("good data", good_data(summary))]
        rows += [("drifting", words) for words in drifting(summary)]
        rows += [("remark", remark) for remark in remarks(summary)]
        rows += [("note", words) for words in notes(summary)]
        width = max(len(name) for name, _ in rows)
        yield from (f"  {name:<{width}}  {words}" for name, words in rows)
        yield ""
    yield from LEGEND.replace(". ", ".\n").splitlines()


def csv_table(summaries: Sequence[PeriodSummary]) -> tuple[list[str], list[list[object]]]:
    """A channel that a period lacks has empty cells in its row."""
    cells = [dict(pair for each in s.channels for pair in _cells(s, each)) for s in summaries]
    later = [dict(_later_cells(summary)) for summary in summaries]
    names, more = (list(dict.fromkeys(n for row in rows for n in row)) for rows in (cells, later))
    rows: list[list[object]] = [
        [
            *(s.period.name, datetime.fromtimestamp(s.period.span.start_unix_s, UTC)),
            *(round(s.seconds, 3), *map(row.get, names), s.alarms.total(), s.good_share),
            *(int(s.period.running), "minutes" if s.averaged else "raw", *map(rest.get, more)),
        ]
        for s, row, rest in zip(summaries, cells, later, strict=True)
    ]
    last = ("alarms", "good_share", "running", "source")
    return ["name", "start_utc", "duration_s", *names, *last, *more], rows


def title(channel: ChannelInfo, name: str) -> str:
    return channel.name if channel.role == "signal" else f"{channel.name} {FIELD[name].title}"


def drifting(summary: PeriodSummary) -> list[str]:
    """A test point is meant to be steady. Each is the change over the whole period."""
    return [
        f"{title(channel, name)} {'+' * (drift > 0)}{figure(drift, 2)} {unit}".rstrip()
        for channel, name, drift in _drifts(summary)
        for unit in [FIELD[name].unit_for(channel.unit, channel.input_unit)]
    ]


def constant(summary: PeriodSummary, name: str) -> str:
    if name not in summary.constants:
        return UNKNOWN
    (_, first), *later = summary.constants[name]
    changes = (f", {value:.10g} from {_clock(summary, unix_s)}" for unix_s, value in later)
    return f"{first:.10g}{''.join(changes)}"


def notes(summary: PeriodSummary) -> list[str]:
    return [
        f"{_clock(summary, note.time_s)} {note.detail}" + f" ({note.by})" * bool(note.by)
        for note in summary.notes
    ]


def burned(scale: ChannelSummary) -> str:
    """In kg."""
    return with_uncertainty(scale.burn.kg, scale.burn.sd_kg) if scale.burn else UNKNOWN


def mean_flow(summary: PeriodSummary, scale: ChannelSummary) -> str:
    """In kg/h."""
    if not scale.burn:
        return UNKNOWN
    return with_uncertainty(summary.per_hour(scale.burn.kg), summary.per_hour(scale.burn.sd_kg))


def mean_and_spread(moments: Moments, unit: str = "") -> str:
    if not moments:
        return UNKNOWN
    spread = "" if math.isnan(moments.spread) else f" (sd {figure(moments.spread, 2)})"
    return f"{figure(moments.mean)} {unit}".rstrip() + spread


def alarms(summary: PeriodSummary) -> str:
    return named_alarms(summary.alarms) or "none"


def named_alarms(counts: Counter[tuple[str, str]], most: int | None = None) -> str:
    """`counts` are by subject and kind. The most urgent kinds come first."""

    def urgency(key: tuple[str, str]) -> int:
        return list(Priority).index(ALARMS[key[1]].priority) if key[1] in ALARMS else 0

    named = [
        f"{ALARMS[kind].message if kind in ALARMS else kind} on {subject}"
        + f" ({count} times)" * (count > 1)
        for subject, kind in sorted(counts, key=urgency, reverse=True)
        for count in [counts[subject, kind]]
    ]
    shown = named[:most]
    return ", ".join(shown) + f" and {len(named) - len(shown)} more" * (shown != named)


def good_data(summary: PeriodSummary) -> str:
    shares = {each.channel.name: each.good_share for each in summary.channels}
    return least_share(shares) if shares else percent(0)


def least_share(shares: Mapping[str, float]) -> str:
    """Of the channel with the least, which is named. Rounded down, so 100 % means all."""
    name = min(shares, key=shares.__getitem__)
    share = percent(math.floor(100 * shares[name] + 1e-3) / 100)
    return share if share == percent(1) else f"{share} ({name})"


def remarks(summary: PeriodSummary) -> list[str]:
    found = ["it is still running"] * summary.period.running
    if summary.off_s > 0:
        found.append(f"the agent was not running for {duration(summary.off_s)}")
    found += [
        f"{scale.channel.name} could not be weighed for {duration(scale.burn.unweighed_s)}"
        for scale in summary.of_role("scale")
        if scale.burn and scale.burn.unweighed_s > max(_NOTED_UNWEIGHED * summary.seconds, 3.0)
    ]
    if summary.averaged:
        found.append("it is made from minute averages, so spreads are those between minutes")
    return [*found, *summary.caveats]


def _clock(summary: PeriodSummary, unix_s: float) -> str:
    """Without the date, if that is the one on which the period began."""
    day = local_time(summary.period.span.start_unix_s)[: len("2026-03-01 ")]
    return local_time(unix_s).removeprefix(day)


def _drifts(summary: PeriodSummary) -> Iterator[tuple[ChannelInfo, str, float]]:
    for each in summary.channels:
        for name, moments in each.values.items():
            if name in SHOWN and (drift := moments.drift):
                yield each.channel, name, drift


def _channel_words(summary: PeriodSummary, each: ChannelSummary) -> str:
    values, unit = each.values, each.channel.unit
    if each.channel.role == "scale":
        if not each.burn:
            return "no trusted weight"
        factor = values["feed_factor"]
        words = f"{verb(each.channel)} {burned(each)} kg, flow {mean_flow(summary, each)} kg/h"
        return words + (f", feed factor {figure(factor.mean)}" if factor else "")
    if not any(values.values()):
        return "no usable value"
    if each.channel.role == "signal":
        return mean_and_spread(values["value"], unit)
    sizes = (
        f"fluctuation {figure(values['sd'].mean, 3)} {unit}, {figure(values['mean_hz'].mean, 2)} Hz"
    )
    return f"mean {mean_and_spread(values['mean'], unit)}, {sizes}"


def _later_cells(summary: PeriodSummary) -> Iterator[tuple[str, object]]:
    """They stand after all the others, whose places are fixed."""
    for channel in (each.channel for each in summary.channels):
        if channel.role != "scale":
            yield unit_title(channel), channel.unit
        elif channel.input:
            yield input_unit_title(channel), channel.input_unit
    for name, values in summary.constants.items():  # one that changed has no value to give
        yield f"constants.{name}", values[0][1] if len(values) == 1 else None
    yield "drifting", "; ".join(f"{channel.name}.{name}" for channel, name, _ in _drifts(summary))
    yield "notes", "; ".join(notes(summary))


def _cells(summary: PeriodSummary, each: ChannelSummary) -> Iterator[tuple[str, object]]:
    cells: dict[str, object] = {}
    values = dict(each.values)
    if each.channel.role == "scale":
        kg, sd_kg, _ = each.burn or (math.nan,) * 3
        cells = {
            f"{verb(each.channel)}_kg": kg,
            "flow_kg_h": summary.per_hour(kg),
            f"{verb(each.channel)}_sd_kg": sd_kg,
            "flow_sd_kg_h": summary.per_hour(sd_kg),
            "flow_spread_kg_h": values.pop("flow_kg_h").spread,
        }
        values = {
            name: moments for name, moments in values.items() if each.channel.input or moments
        }
    for name, moments in values.items():
        cells |= {name: moments.mean, f"{name}_spread": moments.spread}
    if each.channel.role == "pressure":
        cells["condition"], cells["condition_share"] = each.conditions.worst(summary.seconds)
    cells["good_share"] = each.good_share
    return ((f"{each.channel.name}.{name}", cell) for name, cell in cells.items())
