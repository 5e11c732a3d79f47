"""Periods' figures in words for people, and as a table for programs."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime

from agent.alarms.table import ALARMS
from agent.export.choice import input_unit_title
from agent.moments import local_time
from agent.reports.periods.summary import ChannelSummary, Moments, PeriodSummary
from agent.values import Priority
from agent.wording import duration, figure, percent, with_uncertainty

UNKNOWN = "–"
LEGEND = (
    "For fuel and flow, ± is one standard deviation of the result, without the error of the "
    "scale's calibration. For other values, sd is their spread in the period."
)

_NOTED_UNWEIGHED = 0.005  # of a period


def text_lines(summaries: Sequence[PeriodSummary]) -> Iterator[str]:
    for summary in summaries:
        start, end = map(local_time, summary.period.span)
        end = end.removeprefix(start[: len("2026-03-01 ")])
        yield f"{summary.period.name}: {start} to {end}, {duration(summary.seconds)}"
        rows = []
        for each in summary.channels:
            rows.append((each.channel.name, _channel_words(summary, each)))
            if each.channel.role == "pressure":
                rows.append(("", each.conditions.words(summary.seconds)))
        rows += [("alarms", alarms(summary)), ("good data", good_data(summary))]
        rows += [("note", remark) for remark in remarks(summary)]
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
        f"{scale.channel.name} could not weigh the fuel for {duration(scale.burn.unweighed_s)}"
        for scale in summary.of_role("scale")
        if scale.burn and scale.burn.unweighed_s > max(_NOTED_UNWEIGHED * summary.seconds, 3.0)
    ]
    if summary.averaged:
        found.append("it is made from minute averages, so spreads are those between minutes")
    return [*found, *summary.caveats]


def _channel_words(summary: PeriodSummary, each: ChannelSummary) -> str:
    values, unit = each.values, each.channel.unit
    if each.channel.role == "scale":
        if not each.burn:
            return "no trusted weight"
        factor = values["feed_factor"]
        words = f"burned {burned(each)} kg, flow {mean_flow(summary, each)} kg/h"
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
            yield f"{channel.name}.unit", channel.unit
        elif channel.input:
            yield input_unit_title(channel), channel.input_unit


def _cells(summary: PeriodSummary, each: ChannelSummary) -> Iterator[tuple[str, object]]:
    cells: dict[str, object] = {}
    values = dict(each.values)
    if each.channel.role == "scale":
        kg, sd_kg, _ = each.burn or (math.nan,) * 3
        cells = {
            "burned_kg": kg,
            "flow_kg_h": summary.per_hour(kg),
            "burned_sd_kg": sd_kg,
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
