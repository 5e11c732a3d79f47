"""What a range of the store lacks, as notices for the user."""

import itertools
from collections.abc import Iterable, Sequence

from agent.moments import local_time as local_time
from agent.store.dating import SAME_SETTING_S
from agent.store.labels import conversion
from agent.store.reader import Span, StoreReader
from agent.store.recorder import ChannelInfo
from agent.wording import duration


def outages(reader: StoreReader, span: Span) -> list[Span]:
    """The times between the agent's runs."""
    pairs = itertools.pairwise(reader.runs_in(span))
    return [Span(before.end_unix_s, after.first_unix_s) for before, after in pairs]


def raw_from_unix_s(reader: StoreReader, span: Span, tables: Iterable[str]) -> float:
    """From when in the span all these tables still have their raw rows."""
    edges = (
        min(run.start_unix_s + edge_s, run.end_unix_s + run.step_s)
        for table in set(tables)
        for run in reader.runs_in(span)
        if (edge_s := reader.raw_from_s(run, table))
    )
    return max([span.start_unix_s, *edges])


def changed_units(reader: StoreReader, span: Span) -> list[str]:
    """A notice for each channel that the configuration gave another unit or scaling meanwhile."""
    apart = "only an export has both, in separate columns"
    histories = (reader.descriptions(channel.name, span) for channel in reader.channels(span))
    return [notice for history in histories if (notice := changed_meaning(history, apart))]


def changed_meaning(history: Sequence[ChannelInfo], apart: str) -> str:
    """Of one channel as it was configured from time to time. Empty if it meant the same.

    `apart` says what becomes of values in units that do not convert.
    """
    last = history[-1]
    units = [unit for unit, _ in itertools.groupby(each.unit or "no unit" for each in history)]
    if len(units) > 1:
        stored = f"{last.name} was stored in {' and then in '.join(units)}"
        if all(conversion("value", each, last) for each in history):
            return f"{stored}, and is converted to {last.unit}"
        return f"{stored}, which do not convert; {apart}"
    scalings = [key for key, _ in itertools.groupby(c.scaling for c in history if c.scaling)]
    if len(scalings) > 1:
        return (
            f"{last.name} was scaled by {' and then by '.join(scalings)}, and is as it was stored"
        )
    return ""


def wrong_clocks(reader: StoreReader, span: Span) -> list[str]:
    """A notice if any run is not dated as its own clock said."""
    moved = [run for run in reader.runs_in(span) if abs(run.moved_s) > SAME_SETTING_S]
    if not moved:
        return []
    first, way = moved[0], "behind" if moved[0].moved_s > 0 else "ahead"
    return [
        f"the clock was about {duration(abs(first.moved_s))} {way} in the run that is shown "
        f"from {local_time(first.first_unix_s)}, so that is put right after the run before it"
        + f"; likewise {len(moved) - 1} more"
        * (len(moved) > 1)
    ]
