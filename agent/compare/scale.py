"""The papers' evaluation of the mass-flow methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from agent.compare.runs import Run, run_method
from agent.compare.scores import Score, score
from agent.compare.truth import Truth
from agent.compare.weights import Weights

USUAL_DELAYS_S = (0.0, 5.0, 10.0, 20.0)
# Each delay costs a run of every method, so unless asked they get an excerpt: a few refills.
_EXCERPT_S = 6000.0
_LEAD_S = 1000.0  # before the first refill
_EXCERPT_READINGS = 6000


@dataclass(frozen=True)
class ScaleComparison:
    weights: Weights
    delay_s: float
    runs: dict[str, Run]
    scores: dict[str, Score]
    excerpt: Truth  # on which the delays were tried
    by_delay: dict[str, dict[float, Score]]


def compare_estimators(
    weights: Weights,
    methods: Sequence[str],
    delay_s: float = 0.0,
    delays_s: Sequence[float] | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> ScaleComparison:
    """Scores each method at `delay_s`, and again at each of `delays_s` to show their effect."""
    truth, readings_kg = weights.truth, weights.readings_kg
    rows = _excerpt(truth) if delays_s is None else slice(None)
    delays_s = USUAL_DELAYS_S if delays_s is None else delays_s
    excerpt = truth.part(rows)
    whole = len(excerpt.times_s) == len(readings_kg)
    others_s = [other_s for other_s in delays_s if not (whole and other_s == delay_s)]
    work = len(methods) * (len(readings_kg) + len(others_s) * len(excerpt.times_s))
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        progress(done / work)

    told = weights.followed, weights.rig
    runs, scores, by_delay = {}, {}, {}
    for name in methods:
        runs[name] = run_method(name, delay_s, truth.times_s, readings_kg, advance, *told)
        scores[name] = score(runs[name], truth)
        tried = {delay_s: scores[name]}
        for other_s in others_s:
            run = run_method(name, other_s, excerpt.times_s, readings_kg[rows], advance, *told)
            tried[other_s] = score(run, excerpt)
        by_delay[name] = {other_s: tried[other_s] for other_s in delays_s}
    return ScaleComparison(weights, delay_s, runs, scores, excerpt, by_delay)


def _excerpt(truth: Truth) -> slice:
    times_s = truth.times_s
    start_s = min(times_s[truth.refilling.argmax()] - _LEAD_S, times_s[-1] - _EXCERPT_S)
    first = min(int(np.searchsorted(times_s, start_s)), max(len(times_s) - _EXCERPT_READINGS, 0))
    end = int(np.searchsorted(times_s, times_s[first] + _EXCERPT_S, "right"))
    return slice(first, max(end, first + _EXCERPT_READINGS))
