"""The `[constants]` that held, as the stored configurations give them."""

import functools
import tomllib

from agent.store.reader import Span, StoreReader

Values = list[tuple[float, float]]  # each with the Unix time from which it held


@functools.lru_cache(maxsize=8)
def constants_in(configuration: str) -> dict[str, float]:
    return dict(tomllib.loads(configuration).get("constants", {}))


def constants_during(reader: StoreReader, span: Span) -> dict[str, Values]:
    """A constant that did not change has one value."""
    held: dict[str, Values] = {}
    for run in reader.runs_in(span):
        for time_s, text in reader.configurations(run, *run.part(span)):
            for name, value in constants_in(text).items():
                if name not in held or held[name][-1][1] != value:
                    held.setdefault(name, []).append((run.start_unix_s + time_s, value))
    return held
