"""Runs one mass-flow method over readings, and keeps what it said."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from agent.compare.truth import Flags
from agent.loop.estimation import Followed, give
from detectors.massflow.base import Rig, Update
from detectors.massflow.methods import create_estimator
from detectors.results import Finding, Floats, Quality

_BATCH = 500  # readings between two looks at the clock and the progress bar


@dataclass(frozen=True)
class Run:
    mass_kg: Floats
    flow_kg_h: Floats
    flow_sd_kg_h: Floats
    total_kg: Floats
    good: Flags
    outlier: Flags
    findings: list[Finding]
    cost_s: float  # processor time for one reading


def run_method(
    name: str,
    delay_s: float,
    times_s: Floats,
    readings_kg: Floats,
    advance: Callable[[int], None] = lambda _: None,
    followed: Iterable[Followed] = (),
    rig: Rig | None = None,
) -> Run:
    """`advance` is told how many more readings are done."""
    estimator, spent_s = create_estimator(name, delay_s, rig), 0.0
    waiting = deque(followed)

    def update(time_s: float, reading_kg: float) -> Update:
        while waiting and waiting[0][0] <= time_s:
            give(estimator, *waiting.popleft())
        return estimator.update(time_s, reading_kg)

    tables: list[Floats] = []
    findings: list[Finding] = []
    for first in range(0, len(times_s), _BATCH):
        batch = [values[first : first + _BATCH].tolist() for values in (times_s, readings_kg)]
        started_s = time.process_time()
        updates = list(map(update, *batch, strict=True))
        spent_s += time.process_time() - started_s
        advance(len(updates))
        if first + _BATCH >= len(times_s):
            updates.append(estimator.flush())
        tables.append(_numbers(updates))
        findings += (finding for each in updates for finding in each.findings)
    mass, flow, flow_sd, total, good, outlier = np.concatenate(tables).T
    return Run(mass, flow, flow_sd, total, good > 0, outlier > 0, findings, spent_s / len(times_s))


def _numbers(updates: list[Update]) -> Floats:
    rows = [
        (e.mass_kg, e.flow_kg_h, e.flow_sd_kg_h, e.total_kg, e.quality is Quality.GOOD, e.outlier)
        for update in updates
        for e in update.estimates
    ]
    return np.array(rows, dtype=float).reshape(-1, 6)
