"""How far a run is from the truth. A figure with no data behind it is NaN.

A refill that is dated further off than the tolerance counts as one missed and one false.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.compare.runs import Run
from agent.compare.truth import Flags, Truth
from detectors.massflow.base import SECONDS_PER_HOUR
from detectors.results import Finding, Floats

TOLERANCE_S = 10.0  # Pechenizkiy's, for a change of stage
_WARM_UP_S = 150.0  # Bakker's fit needs that long
_WARM_UP_SHARE = 0.2  # at most, of a short recording


class Errors(NamedTuple):
    """Mean absolute errors."""

    overall: float
    burning: float
    refilling: float


class Detection(NamedTuple):
    found: int  # with an onset within the tolerance
    in_time: int  # and declared within it too
    missed: int
    false: int
    lag_s: float  # the median, from the true time to the declaration


class Confusion(NamedTuple):
    found: int
    missed: int
    false: int
    rightly_passed: int


class Score(NamedTuple):
    mass_kg: Errors
    flow_kg_h: Errors
    good_flow_kg_h: float  # the mean error of the rows of good quality
    good_share: float
    covered_share: float  # of those rows, with the truth within two standard deviations
    total_error: float  # as a share of what was burned
    starts: Detection
    ends: Detection
    peaks: Confusion
    cost_s: float


def score(run: Run, truth: Truth) -> Score:
    warm = warmed_up(truth)
    miss_kg_h = np.abs(run.flow_kg_h - truth.flow_kg_h)
    judged = warm & run.good & np.isfinite(miss_kg_h)
    tolerance_s = tolerance(truth)
    starts, ends = (
        match(times_s, [f for f in run.findings if f.kind == kind], tolerance_s)
        for kind, times_s in truth.refill_times_s().items()
    )
    return Score(
        errors(run.mass_kg, truth.mass_kg, truth),
        errors(run.flow_kg_h, truth.flow_kg_h, truth),
        _mean(miss_kg_h[judged]),
        _mean(run.good[warm]),
        _mean((miss_kg_h <= 2 * run.flow_sd_kg_h)[judged]),
        _total_error(run, truth, warm),
        starts,
        ends,
        _confusion(run.outlier, truth),
        run.cost_s,
    )


def warmed_up(truth: Truth) -> Flags:
    elapsed_s: Floats = truth.times_s - truth.times_s[0]
    return elapsed_s >= min(_WARM_UP_S, _WARM_UP_SHARE * float(elapsed_s[-1]))


def tolerance(truth: Truth) -> float:
    """Slow readings cannot date a change to the paper's 10 s."""
    return max(TOLERANCE_S, 2 * float(np.median(np.diff(truth.times_s))))


def errors(values: Floats, true_values: Floats, truth: Truth) -> Errors:
    misses = np.abs(values - true_values)
    judged = warmed_up(truth) & np.isfinite(misses)
    stages = (judged, judged & ~truth.refilling, judged & truth.refilling)
    return Errors(*(_mean(misses[rows]) for rows in stages))


def match(true_s: Floats, findings: Sequence[Finding], tolerance_s: float) -> Detection:
    """Pair each true time with the nearest reported onset that is not yet paired."""
    onsets_s = np.array([finding.onset_s for finding in findings], dtype=float)
    lags_s = []
    for time_s in true_s.tolist():
        distances_s = np.abs(onsets_s - time_s)
        if distances_s.min(initial=math.inf) <= tolerance_s:
            nearest = int(distances_s.argmin())
            onsets_s[nearest] = math.inf
            lags_s.append(findings[nearest].detected_s - time_s)
    found, in_time = len(lags_s), sum(lag_s <= tolerance_s for lag_s in lags_s)
    lag_s = float(np.median(lags_s)) if lags_s else math.nan
    return Detection(found, in_time, len(true_s) - found, len(findings) - found, lag_s)


def _confusion(flagged: Flags, truth: Truth) -> Confusion:
    """While burning only: a refill's first readings cannot be told from a peak."""
    burning = ~truth.refilling & np.isfinite(truth.mass_kg)
    said, true = flagged[burning], truth.peak[burning]
    cases = (said & true, ~said & true, said & ~true, ~said & ~true)
    return Confusion(*(int(case.sum()) for case in cases))


def _total_error(run: Run, truth: Truth, warm: Flags) -> float:
    known = warm & np.isfinite(truth.flow_kg_h)
    if not known.any():
        return math.nan
    true_kg = float(np.trapezoid(truth.flow_kg_h[known], truth.times_s[known])) / SECONDS_PER_HOUR
    return float(np.ptp(run.total_kg[known])) / true_kg - 1 if true_kg > 0 else math.nan


def _mean(values: Floats | Flags) -> float:
    return float(values.mean()) if len(values) else math.nan
