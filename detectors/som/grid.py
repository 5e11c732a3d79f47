"""The self-organizing map itself: a rectangular grid of prototypes, trained in batches.

>>> points = np.random.default_rng(0).uniform(size=(400, 2))
>>> grid = train_grid(points, shape=(10, 10))
>>> nearest = grid.codebook[grid.best_nodes(points)]
>>> bool(np.linalg.norm(points - nearest, axis=1).mean() < 0.04)
True
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import Ints, mean_of_known, require, spread_evenly, zero_filled

_NODES_PER_ROOT_ROW = 5
_MAX_NODES = 400  # keeps a live step short, and the map whole on a terminal
_MIN_ROWS_PER_NODE = 3
_MAX_ASPECT = 2.0  # a thinner map cannot fold into the lesser directions
_ORDERING_EPOCHS = 12
_TUNING_EPOCHS = 8
_ORDERING_ROWS_PER_NODE = 20  # a wide neighbourhood averages so much that a sample will do
_ORDERED_RADIUS = 0.7  # in nodes: neighbours still pull, so the order holds
_FINAL_RADIUS = 0.25  # neighbours place only the nodes that have no rows of their own
_MAX_AXIS_ROWS = 20_000
_CHUNK_ROWS = 1024  # a chunk's distances stay in the cache


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes are numbered row by row. `hits` counts the training rows that each one matched."""

    shape: tuple[int, int]
    codebook: Floats
    hits: Floats

    def __post_init__(self) -> None:
        nodes = self.shape[0] * self.shape[1]
        require(min(self.shape) >= 2, "the map is too small")
        require(self.codebook.ndim == 2 and len(self.codebook) == nodes, "the codebook is cut")
        require(self.hits.shape == (nodes,) and self.hits.max() > 0, "the hit counts are cut")

    @property
    def occupied(self) -> Ints:
        """The nodes that stand for real rows. The others only bridge the gaps between them."""
        return np.flatnonzero(self.hits)

    def best_nodes(self, rows: Floats) -> Ints:
        """The nearest occupied node of each row, by the values that the row has."""
        occupied = self.occupied
        return occupied[_Rows(rows).nearest(self.codebook[occupied])]

    def u_matrix(self) -> Floats:
        """Each node's mean distance to its neighbours. Ridges part the process's states."""
        nodes = self.codebook.reshape(*self.shape, -1)
        down, across = (np.linalg.norm(np.diff(nodes, axis=axis), axis=2) for axis in (0, 1))
        sides = np.full((4, *self.shape), np.nan)
        sides[0, 1:], sides[1, :-1] = down, down
        sides[2, :, 1:], sides[3, :, :-1] = across, across
        return np.asarray(np.nanmean(sides, axis=0))


def choose_shape(rows: Floats, max_nodes: int = _MAX_NODES) -> tuple[int, int]:
    """About 5 √n nodes, the sides in the ratio of the data's two widest spreads."""
    nodes = min(_NODES_PER_ROOT_ROW * len(rows) ** 0.5, len(rows) / _MIN_ROWS_PER_NODE, max_nodes)
    first, second = np.linalg.norm(_principal_axes(rows), axis=1)
    aspect = first / second if first < _MAX_ASPECT * second else _MAX_ASPECT
    height = max(2, round(math.sqrt(nodes / aspect)))
    return height, max(height, int(nodes / height))


def train_grid(
    rows: Floats,
    shape: tuple[int, int],
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Grid:
    """Start on the plane of the two widest spreads, then shrink a Gaussian neighbourhood."""
    random = np.random.default_rng(seed)
    down, across = np.meshgrid(*(np.linspace(-1.5, 1.5, side) for side in shape), indexing="ij")
    plane = [across, down] if shape[1] >= shape[0] else [down, across]
    codebook = mean_of_known(rows) + np.stack(plane, axis=2).reshape(-1, 2) @ _principal_axes(rows)
    codebook += 1e-3 * codebook.std() * random.standard_normal(codebook.shape)  # breaks ties

    everything = _Rows(rows)
    sample_size = _ORDERING_ROWS_PER_NODE * len(codebook)
    sample = everything
    if len(rows) > sample_size:
        sample = _Rows(rows[random.choice(len(rows), sample_size, replace=False)])
    ordering = np.geomspace(max(max(shape) / 4, 1), _ORDERED_RADIUS, _ORDERING_EPOCHS)
    tuning = np.geomspace(_ORDERED_RADIUS, _FINAL_RADIUS, _TUNING_EPOCHS + 1)[1:]

    for radius in ordering:
        codebook = sample.pull(codebook, shape, radius)
    for epoch, radius in enumerate(tuning, start=1):
        codebook = everything.pull(codebook, shape, radius)
        if progress:
            progress(epoch / _TUNING_EPOCHS)
    hits = np.bincount(everything.nearest(codebook), minlength=len(codebook))
    return Grid(shape, codebook, hits.astype(float))


def blur(per_node: Floats, shape: tuple[int, int], radius: float) -> Floats:
    """Each node's sum over its Gaussian neighbourhood, which splits into the grid's two axes."""
    down, across = (
        np.exp(-0.5 * (np.subtract.outer(np.arange(side), np.arange(side)) / radius) ** 2)
        for side in shape
    )
    blurred = (down @ per_node.reshape(shape[0], -1)).reshape(*shape, -1)
    return np.asarray(across @ blurred).reshape(per_node.shape)


class _Rows:
    """Rows laid out so that one matrix product gives their distances to all nodes."""

    def __init__(self, rows: Floats) -> None:
        known = np.isfinite(rows)
        self._width = rows.shape[1]
        self._complete = bool(known.all())
        weights = np.ones((len(rows), 1)) if self._complete else known
        self._table = np.hstack([zero_filled(rows), weights], dtype=np.float32)

    def nearest(self, codebook: Floats) -> Ints:
        squares = codebook**2
        if self._complete:
            squares = squares.sum(axis=1, keepdims=True)
        terms = np.vstack([-2 * codebook.T, squares.T], dtype=np.float32)
        starts = range(0, len(self._table), _CHUNK_ROWS)
        chunks = (self._table[start : start + _CHUNK_ROWS] for start in starts)
        return np.concatenate([(chunk @ terms).argmin(axis=1) for chunk in chunks])

    def pull(self, codebook: Floats, shape: tuple[int, int], radius: float) -> Floats:
        """One batch step: each node moves to the mean of the rows in its neighbourhood."""
        nodes = self.nearest(codebook)
        hits = np.bincount(nodes, minlength=len(codebook))
        starts = (np.cumsum(hits) - hits)[hits > 0]
        totals = np.zeros((len(codebook), self._table.shape[1]))
        by_node = self._table[np.argsort(nodes.astype(np.int16), kind="stable")]
        totals[hits > 0] = np.add.reduceat(by_node, starts)
        totals = blur(totals, shape, radius)
        sums, weights = totals[:, : self._width], totals[:, self._width :]
        return np.asarray(np.divide(sums, weights, out=codebook.copy(), where=weights > 1e-100))


def _principal_axes(rows: Floats) -> Floats:
    """The two directions of widest spread, each as long as its standard deviation."""
    rows = rows[spread_evenly(np.arange(len(rows)), _MAX_AXIS_ROWS)]
    centred = zero_filled(rows - mean_of_known(rows))
    variances, vectors = np.linalg.eigh(centred.T @ centred / len(rows))
    axes = np.zeros((2, rows.shape[1]))
    for axis, variance, vector in zip(axes, variances[::-1], vectors.T[::-1], strict=False):
        sign = np.sign(vector[np.abs(vector).argmax()])  # LAPACK builds differ in this
        axis[:] = sign * vector * math.sqrt(max(variance, 0))
    return axes
