"""Names for the arrays that the package passes around. NaN always means "missing"."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from detectors.results import Floats as Floats  # released here too

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def spread_evenly(rows: Ints, most: int) -> Ints:
    """At most `most` of the rows, in order, one from each of as many equal stretches."""
    if len(rows) <= most:
        return rows
    # A fixed stride could fall in step with a cycle in the data; golden-ratio offsets cannot.
    edges = np.arange(most + 1) * len(rows) // most
    offsets = (np.arange(most) * 0.6180339887 % 1 * np.diff(edges)).astype(np.int64)
    return np.asarray(rows[edges[:-1] + offsets])


def mean_of_known(values: Floats) -> Floats:
    """The mean of each column without its NaNs; 0 for a column with nothing else."""
    known = np.isfinite(values)
    return np.asarray(values.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1))


def zero_filled(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def second_moments(rows: Floats) -> Floats:
    """Missing cells weaken the correlations, but never make the matrix indefinite."""
    scaled = zero_filled(rows) / np.sqrt(np.maximum(np.isfinite(rows).sum(axis=0), 1))
    return np.asarray(scaled.T @ scaled)


def alike_rows(rows: Floats | Flags) -> Iterable[list[int]]:
    """The indices of each set of equal rows."""
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(rows):
        groups.setdefault(row.tobytes(), []).append(index)
    return groups.values()


def require(holds: object, fault: str) -> None:
    """For the parts of a model, which check themselves because they may come from a file."""
    if not holds:
        raise ValueError(fault)
