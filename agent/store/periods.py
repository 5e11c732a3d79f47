"""Test periods. They are kept as lines of the journal, which say when each began and ended."""

import itertools
from collections.abc import Container, Sequence
from typing import NamedTuple

from agent.errors import InputError
from agent.store.reader import Span, StoreReader
from agent.wording import suggestion

_KINDS = ("period_start", "period_stop", "period_removed")


class Period(NamedTuple):
    name: str  # one that was used before gets a number, as in "baseline (2)"
    span: Span
    running: bool  # then the span ends where the store does


def stored_periods(reader: StoreReader) -> list[Period]:
    """All of them, by their start. They may overlap."""
    periods: dict[str, Period] = {}
    running: dict[str, str] = {}  # from the name that was typed to the numbered one
    for event in reader.events_of(_KINDS):
        typed = event.detail
        if (name := running.pop(typed, "")) in periods:
            # Also at a second start, in case the first one's end was lost with the saved state.
            span = periods[name].span._replace(end_unix_s=event.time_s)
            periods[name] = Period(name, span, running=False)
        if event.kind == "period_start":
            running[typed] = name = unused_name(typed, periods)
            periods[name] = Period(name, Span(event.time_s, reader.span.end_unix_s), running=True)
        elif event.kind == "period_removed":
            periods.pop(typed, None)
    return sorted(periods.values(), key=lambda period: period.span)


def unused_name(typed: str, used: Container[str]) -> str:
    names = itertools.chain([typed], (f"{typed} ({n})" for n in itertools.count(2)))
    return next(name for name in names if name not in used)


def overlapping(periods: Sequence[Period], span: Span) -> list[Period]:
    start_s, end_s = span
    return [p for p in periods if p.span.start_unix_s < end_s and p.span.end_unix_s > start_s]


def find_period(reader: StoreReader, name: str) -> Period:
    periods = {period.name: period for period in stored_periods(reader)}
    if name.strip() not in periods:
        raise InputError(f"there is no period called {name!r}; {suggestion(name, periods)}")
    return periods[name.strip()]
