"""The forecast map: learn all rows, and predict from those that share the best-matching node.

Its forms are the node's mean (held against a limit, the thresholded mean), the majority vote of
the node's rows, and a local linear model (Vesanto 1997, as Hiirsalmi 2001 describes it).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detectors.som.arrays import Flags, Floats, Ints, require
from detectors.som.filler import Filler, fit_filler
from detectors.som.grid import Grid, blur, choose_shape, train_grid

_MAX_NODES = 200
_NEIGHBOURHOOD = 0.7  # in nodes: a local model borrows its neighbours' rows
_GLOBAL_RIDGE = 1e-3  # in rows: only enough to share weight between copies of an input


@dataclass(frozen=True)
class Limit:
    level: float
    below: bool = False

    def margin(self, values: Floats) -> Floats:
        """How far past the limit each value is."""
        return self.level - values if self.below else values - self.level


@dataclass(frozen=True, eq=False)
class LocalModels:
    """For each node: the mean, the vote, and an intercept with slopes."""

    grid: Grid
    means: Floats
    votes: Floats
    planes: Floats
    filler: Filler

    def __post_init__(self) -> None:
        nodes, width = self.grid.codebook.shape
        fits = self.means.shape == self.votes.shape == (nodes,)
        fits &= self.planes.shape == (nodes, width + 1) and self.filler.centre.shape == (width,)
        require(fits, "the forecast map is cut")

    def predict(self, rows: Floats, linear: bool) -> tuple[Floats, Floats]:
        """The forecasts, and the share of each node's rows that passed the limit."""
        rows = self.filler.fill(rows)
        nodes = self.grid.best_nodes(rows)
        if not linear:
            return self.means[nodes], self.votes[nodes]
        terms = _terms(rows)
        return np.einsum("ij,ij->i", terms, self.planes[nodes]), self.votes[nodes]

    def predict_one(self, row: Floats, linear: bool) -> tuple[float, float]:
        """As `predict`, without the set-up that pays only for many rows."""
        nodes, codebook = self._occupied
        row = self.filler.fill(row[None])[0]
        offsets = row - codebook
        node = nodes[np.einsum("ij,ij->i", offsets, offsets).argmin()]
        plane = self.planes[node]
        value = plane[0] + plane[1:] @ row if linear else self.means[node]
        return float(value), float(self.votes[node])

    @cached_property
    def _occupied(self) -> tuple[Ints, Floats]:
        return self.grid.occupied, self.grid.codebook[self.grid.occupied]


def fit_local_models(
    rows: Floats, future: Floats, passed: Flags, stiffnesses: Sequence[float], seed: int
) -> list[LocalModels]:
    """One map, with a set of planes for each stiffness.

    A plane is the global least-squares plane plus a local correction. The stiffness is the
    correction's ridge penalty, in rows: a node with fewer rows than that hardly bends.
    """
    filler = fit_filler(rows)
    rows = filler.fill(rows)
    grid = train_grid(rows, choose_shape(rows, _MAX_NODES), seed)
    nodes, size = grid.best_nodes(rows), len(grid.hits)
    hits = np.maximum(np.bincount(nodes, minlength=size), 1)
    means = np.bincount(nodes, future, size) / hits
    votes = np.bincount(nodes, passed, size) / hits

    terms = _terms(rows)
    unit = np.eye(terms.shape[1])
    overall = np.linalg.solve(terms.T @ terms + _GLOBAL_RIDGE * unit, terms.T @ future)
    extended = np.column_stack([terms, future - terms @ overall])
    moments = np.array([extended[nodes == n].T @ extended[nodes == n] for n in range(size)])
    moments = blur(moments, grid.shape, _NEIGHBOURHOOD)

    def planes(stiffness: float) -> Floats:
        if math.isinf(stiffness):
            return np.tile(overall, (size, 1))
        bend = np.linalg.solve(moments[:, :-1, :-1] + stiffness * unit, moments[:, :-1, -1:])
        return np.asarray(overall + bend[:, :, 0])

    return [LocalModels(grid, means, votes, planes(stiffness), filler) for stiffness in stiffnesses]


def _terms(rows: Floats) -> Floats:
    """A one for the intercept, then the inputs."""
    return np.hstack([np.ones((len(rows), 1)), rows])
