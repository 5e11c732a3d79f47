"""Which sheet answers a request, and what the user must be told about it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from agent.errors import InputError
from agent.export import rows
from agent.export.averages import averages_sheet
from agent.export.caveats import changed_units, outages, raw_from_unix_s, wrong_clocks
from agent.export.choice import (
    Choice,
    choose,
    choose_one,
    choose_taps,
    earlier_units,
    input_unit_title,
    main_values,
    unit_title,
    with_taps,
)
from agent.export.sheet import Sheet
from agent.fields import FIELD, INPUT, OWN, PER_INPUT
from agent.moments import local_time
from agent.store.periods import Period
from agent.store.quantities import QUANTITIES
from agent.store.reader import MINUTE_S, Span, StoreReader
from agent.wording import duration


@dataclass(frozen=True)
class Request:
    channels: Sequence[str] = ()
    raw: bool = False
    events: bool = False
    waveforms: bool = False
    average_s: float | None = None

    def __post_init__(self) -> None:
        if self.raw + self.events + self.waveforms > 1:
            raise InputError("give only one of --raw, --events and --waveforms")
        if self.average_s and (self.events or self.waveforms):
            raise InputError("events and waveforms cannot be averaged; leave out --average")


def plan(reader: StoreReader, span: Span, request: Request) -> tuple[Sheet, list[str]]:
    """The sheet, with its rows yet to be read, and the notices. Refuses an empty one."""
    if request.events:
        sheet, notices = _events(reader, span, request.channels), []
    elif request.waveforms:
        sheet, notices = _waveforms(reader, span, request.channels), changed_units(reader, span)
    else:
        sheet, notices = _values(reader, span, request)
        sheet = _not_empty(sheet, "nothing of that is stored then; choose another time or channel")
    if stops := outages(reader, span):
        off = duration(sum(end_s - start_s for start_s, end_s in stops))
        count = "a restart" if len(stops) == 1 else f"{len(stops)} restarts"
        notices.append(f"the range spans {count}; for {off} the agent was not running")
    return sheet, notices + wrong_clocks(reader, span)


def plan_periods(
    reader: StoreReader, periods: Sequence[Period], request: Request
) -> tuple[Sheet, list[str]]:
    """One period after the other, without the time between, and with a last column that names it.

    Each has its own units, so a column's title and its unit hold for every cell under it.
    """
    sheets, notices = dict[str, Sheet](), list[str]()
    for name, span, _ in sorted(periods, key=lambda period: period.span):
        try:
            sheets[name], own = plan(reader, span, request)
        except InputError as error:
            own = [f"left out, as {error}"]
        notices += [f"{name}: {notice}" for notice in own]
    if not sheets:
        raise InputError(notices[0].replace("left out, as ", ""))
    first = next(iter(sheets.values()))
    header = list(dict.fromkeys(title for sheet in sheets.values() for title in sheet.header))

    def joined() -> Iterator[Sequence[Any]]:
        for name, sheet in sheets.items():
            later_s = sheet.origin_unix_s - first.origin_unix_s
            for time_s, *cells in sheet.rows:
                own = dict(zip(sheet.header, cells, strict=True))
                if request.events:
                    own["detected_s"] = round(own["detected_s"] + later_s, 3)
                yield time_s + later_s, *map(own.get, header), name

    return first._replace(header=[*header, "period"], rows=joined()), notices


def _events(reader: StoreReader, span: Span, names: Sequence[str]) -> Sheet:
    # Devices and the PLC have alarms too, so any subject in the journal will do.
    known = {channel.name: None for channel in reader.channels(span)}
    if set(names) - known.keys():
        known |= {event.channel: None for event in reader.events(span) if event.channel}
    for name in (name for name in names if name not in known):
        raise InputError(
            f"there is no channel {name!r} in that time; choose from {', '.join(known)}"
        )
    return rows.events_sheet(reader, span, names)


def _waveforms(reader: StoreReader, span: Span, names: Sequence[str]) -> Sheet:
    taps = choose_taps(reader, span, with_taps(reader, span, names))
    return _not_empty(
        rows.waveforms_sheet(reader, span, *taps),
        f"no waveform of {', '.join(tap.name for tap in taps)} is stored then; they are kept "
        "around a change, on request and in a period that records, and the oldest make room",
    )


def _values(reader: StoreReader, span: Span, request: Request) -> tuple[Sheet, list[str]]:
    names, average_s = with_taps(reader, span, request.channels), request.average_s
    if request.raw:
        choices = [Choice(choose_one(reader, span, names, "scale", "--raw"), ("reading_kg",))]
    elif names:
        choices = choose(reader, span, names)
    else:
        choices = main_values(reader, span, totals=bool(average_s))
    raw_unix_s = raw_from_unix_s(reader, span, (choice.table for choice in choices))
    notices = changed_units(reader, span)
    if raw_unix_s > span.start_unix_s:
        notices += _aged_notices(span, raw_unix_s, choices, average_s)
    whole = choices + earlier_units(reader, span, choices)
    if average_s:
        return _with_units(averages_sheet(reader, span, whole, average_s), choices), notices
    if request.raw:
        return rows.readings_sheet(reader, span, choices[0].channel), notices
    if len(choices) == 1 and list(names) == [choices[0].channel.name]:
        return _with_units(rows.channel_sheet(reader, span, choices[0]), choices), notices
    sheet = rows.steps_sheet(reader, span, whole, raw_unix_s)
    return _with_units(sheet, choices, own=True), notices


def _with_units(sheet: Sheet, choices: Sequence[Choice], *, own: bool = False) -> Sheet:
    """Adds a column for each unit that no title has: the inputs', and with `own` the channels'."""
    units = {}
    for channel, quantities, _ in choices:
        kinds = {FIELD[name].unit for name in quantities if name in FIELD}
        if own and OWN in kinds and channel.unit:
            units[unit_title(channel)] = channel.unit
        if kinds & {INPUT, PER_INPUT} and channel.input_unit:
            units[input_unit_title(channel)] = channel.input_unit
    cells = tuple(units.values())
    return sheet._replace(
        header=[*sheet.header, *units], rows=((*row, *cells) for row in sheet.rows)
    )


def _aged_notices(
    span: Span, raw_unix_s: float, choices: Sequence[Choice], average_s: float | None
) -> list[str]:
    wholly = raw_unix_s >= span.end_unix_s
    aged = f"the raw rows {'of that time' if wholly else f'before {local_time(raw_unix_s)}'}"
    aged += " have aged out"
    if not average_s:
        if wholly:
            raise InputError(f"{aged}; --average 60s gives the minute averages that are left")
        return [f"{aged} and are missing here; --average 60s gives their minute averages"]
    if average_s % MINUTE_S:
        later = "" if wholly else ", or a later --from"
        raise InputError(
            f"{aged}, and minute averages are left; give --average in whole minutes{later}"
        )
    notices = [f"{aged}, so rows whose source is `minutes` are made from the minute averages"]
    lacking = {
        name: None for c in choices for name in c.quantities if not QUANTITIES[name].averaged
    }
    return notices + [f"those rows lack {', '.join(lacking)}, which they do not keep"] * bool(
        lacking
    )


def _not_empty(sheet: Sheet, complaint: str) -> Sheet:
    stream = iter(sheet.rows)
    if (first := next(stream, None)) is None:
        raise InputError(complaint)
    return sheet._replace(rows=itertools.chain([first], stream))
