"""Puts series that have their own times side by side."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.recording.model import Chunk, Floats


def merge(streams: Sequence[Iterator[Chunk]], widths: Sequence[int]) -> Iterator[Chunk]:
    """Rows at the same time become one row; a series is NaN at the others' times."""
    waiting = [Chunk(np.empty(0), np.empty((0, width)), 0.0) for width in widths]
    running = set(range(len(streams)))
    while running:
        ends_s = {k: waiting[k].times_s[-1] if len(waiting[k][0]) else -np.inf for k in running}
        k = min(ends_s, key=ends_s.__getitem__)
        if fresh := next(streams[k], None):
            times_s = np.append(waiting[k].times_s, fresh.times_s)
            waiting[k] = Chunk(times_s, np.vstack([waiting[k].values, fresh.values]), fresh[2])
            ends_s[k] = times_s[-1]
        else:
            running.remove(k)
        # Before this time, no series can bring another row.
        settled_s = min((ends_s[k] for k in running), default=np.inf)
        cuts = [int(np.searchsorted(chunk.times_s, settled_s)) for chunk in waiting]
        if any(cuts):
            pairs = list(zip(waiting, cuts, strict=True))
            progress = min((waiting[k].progress for k in running), default=1.0)
            yield Chunk(*_pivot([(c.times_s[:n], c.values[:n]) for c, n in pairs]), progress)
            waiting = [Chunk(c.times_s[n:], c.values[n:], c.progress) for c, n in pairs]


def _pivot(series: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    # Complex numbers sort by time and then by rank, so that repeats of a time stay apart.
    keys = [t + 1j * (np.arange(len(t)) - np.searchsorted(t, t)) for t, _ in series]
    every = np.unique(np.concatenate(keys))
    blocks = []
    for own, (_, values) in zip(keys, series, strict=True):
        blocks.append(np.full((len(every), values.shape[1]), np.nan))
        blocks[-1][np.searchsorted(every, own)] = values
    return every.real.copy(), np.hstack(blocks)


def hold(values: Floats, present: NDArray[np.bool_]) -> Floats:
    """Each column keeps its latest value through the rows where it is not `present`."""
    latest = np.maximum.accumulate(np.where(present, np.arange(len(values))[:, None], 0))
    return np.take_along_axis(values, latest, axis=0)
