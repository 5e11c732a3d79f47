"""What a comparison comes to, in a few sentences."""

import math
from statistics import median

from agent.compare.change_tables import KnownChanges, judge
from agent.compare.changes import ChangeComparison
from agent.compare.scale import ScaleComparison
from agent.compare.scores import Score
from agent.compare.table import number

_DEFAULT = "auto"
# Errors this close decide nothing. An approximate truth can flatter a method by nearly a fifth.
_TIE, _TIE_IF_APPROXIMATE = 1.05, 1.25
_LEAST_GOOD_SHARE = 0.5
_LEAST_COVERED_SHARE = 0.85
_MOST_TOTAL_ERROR = 0.02


def scale_verdict(comparison: ScaleComparison) -> str:
    """By the flow's error, among the methods that call their flow good most of the time."""
    scores = {n: s for n, s in comparison.scores.items() if math.isfinite(s.flow_kg_h.overall)}
    usable = {n: s for n, s in scores.items() if s.good_share >= _LEAST_GOOD_SHARE}
    errors = {name: score.flow_kg_h.overall for name, score in (usable or scores).items()}
    if not errors:
        return "No verdict: the recording has no true flow to compare with."
    best, *others = sorted(errors, key=errors.__getitem__)
    tie = _TIE_IF_APPROXIMATE if "flow" in comparison.weights.approximated else _TIE
    close = [name for name in others if errors[name] <= tie * errors[best]]
    chosen = _DEFAULT if _DEFAULT in close else best
    advice = "Keep the default, auto." if chosen == _DEFAULT else f'Use method = "{chosen}".'
    figures = f"Its flow is off by {number(errors[chosen])} kg/h on average"
    if close:
        rivals = ", ".join(name for name in (best, *close) if name != chosen)
        figures += f", too close to tell from {rivals}"
    elif others:
        figures += f"; next is {others[0]}, with {number(errors[others[0]])}"
    if len(comparison.scores) == 1:
        advice = f"Only {chosen} was run."
    doubts = _doubts(scores[chosen])
    return f"Verdict: {advice} {figures}." + (f" But {'; '.join(doubts)}." if doubts else "")


def change_verdict(comparison: ChangeComparison, known: KnownChanges | None) -> str:
    """By missed changes plus false alarms, and then by latency."""
    if known is None:
        return "No verdict without the true times: give --changes, or --changes none."
    ranks: dict[str, tuple[int, float]] = {}
    figures = {}
    for name, watched in comparison.watched.items():
        if watched.ready_s is None:
            continue
        first, _, false = judge(watched.findings, known)
        lag_s = median([found.detected_s - time_s for time_s, found in first.items()] or [math.inf])
        ranks[name] = len(known.times_s) - len(first) + false, lag_s
        figures[name] = f"It found {len(first)} of {len(known.times_s)} changes"
        figures[name] += f", after a median of {number(lag_s)} s" if first else ""
        figures[name] += f". False alarms: {false}."
    if not ranks:
        return "No verdict: the recording is too short for any detector to learn what is normal."
    best = min(ranks, key=lambda name: (ranks[name], name != _DEFAULT))
    lead = f"Only {best} could be judged." if len(ranks) == 1 else f"{best} did best."
    if best != _DEFAULT and _DEFAULT in ranks and ranks[_DEFAULT][0] == ranks[best][0]:
        figures[best] += f" The default, auto, was as right, after {number(ranks[_DEFAULT][1])} s."
    return f"Verdict: {lead} {figures[best]}"


def _doubts(score: Score) -> list[str]:
    doubts = []
    if score.good_share < _LEAST_GOOD_SHARE:
        doubts.append(f"it is good only {100 * score.good_share:.0f} % of the time")
    if score.covered_share < _LEAST_COVERED_SHARE:
        doubts.append(f"only {100 * score.covered_share:.0f} % of its good flows are within 2 sd")
    if abs(score.total_error) > _MOST_TOTAL_ERROR:
        doubts.append(f"its total is off by {100 * score.total_error:+.1f} %")
    if score.starts.missed or score.starts.false:
        doubts.append(f"it has {score.starts.missed} missed and {score.starts.false} false refills")
    return doubts
