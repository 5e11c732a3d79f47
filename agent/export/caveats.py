"""What a range of the store lacks, as notices for the user."""

import itertools
from collections.abc import Iterable

from agent.moments import local_time as local_time
from agent.store.reader import Span, StoreReader


def outages(reader: StoreReader, span: Span) -> list[Span]:
    """The times between the agent's runs."""
    pairs = itertools.pairwise(reader.runs_in(span))
    return [Span(before.end_unix_s, after.start_unix_s) for before, after in pairs]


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
    """A notice for each channel that the configuration gave another unit meanwhile."""
    units: dict[str, dict[str, None]] = {}
    for run in reader.runs_in(span):
        for channel in reader.run_channels(run):
            units.setdefault(channel.name, {})[channel.unit or "no unit"] = None
    return [
        f"{name} was stored in {' and then in '.join(own)}, and its values are not converted"
        for name, own in units.items()
        if len(own) > 1
    ]
