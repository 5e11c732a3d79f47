"""A model and its scores in words, for the terminal and for the report."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from agent.som.scores import Scored, spoken, state
from agent.wording import duration, figure
from detectors.som.forecaster import Forecaster, Trial
from detectors.som.model import Model

Facts = list[tuple[str, str]]

FORMS = {
    "no change": "no change",
    "mean": "node mean",
    "vote": "majority vote",
    "linear": "local linear",
}
_MAX_LISTED = 12


def model_facts(model: Model) -> Facts:
    monitor, curve = model.monitor, model.monitor.held_out
    watched = dict.fromkeys(model.columns[each.column] for each in monitor.inputs)
    spans = sorted({each.span for each in monitor.inputs if each.filter != "latest"} - {1})
    smoothing = f", smoothed over {' or '.join(map(str, spans))} rows" if spans else ""
    at = curve.index(model.threshold)
    outcome = f"{percent(curve.false_alarms[at])} of {curve.normal_rows:,} held-out normal rows"
    if curve.abnormal_rows:
        outcome += f" and {percent(1 - curve.misses[at])} of {curve.abnormal_rows:,} abnormal ones"
    facts = [
        ("inputs", f"{len(watched)}: {_listed(list(watched))}"),
        (
            "normal rows",
            f"{monitor.grid.hits.sum():,.0f}, one every {spoken(model.interval_s)}{smoothing}",
        ),
        ("map", f"{model.shape[0]} × {model.shape[1]} nodes, method {model.method}"),
        ("threshold", f"{figure(model.threshold, 3)}, which flags {outcome}"),
    ]
    if monitor.hold.span_s:
        usual, span = figure(monitor.hold.usual_error, 3), duration(monitor.hold.span_s)
        facts.append(
            (
                "a lasting fault clears",
                f"at an error of {usual}, or after {span} under the threshold",
            )
        )
    rules = [str(condition) for condition in model.shutdowns.conditions]
    rules += [f"calendar periods: {n}" for n in [len(model.shutdowns.periods)] if n]
    if rules:
        facts.append(("shutdowns", "; ".join(rules)))
    return facts + (_forecast_facts(model, model.forecaster) if model.forecaster else [])


def score_facts(scored: Scored) -> Facts:
    scores = scored.scores
    states = Counter(map(state, scores))
    counts = ", ".join(f"{count:,} {name}" for name, count in states.most_common())
    facts = [("rows", f"{len(scores):,}: {counts}")]
    if causes := Counter(name for score in scores for name in score.causes):
        facts.append(("causes", _tally(causes)))
    if missing := Counter(name for score in scores for name in score.missing):
        facts.append(("missing", _tally(missing)))
    judged = np.isfinite(scored.errors)
    if scored.labels is not None:
        kinds = {"abnormal": scored.labels & judged, "normal": ~scored.labels & judged}
        shares = (
            f"{percent(scored.abnormal[rows].mean())} of {rows.sum():,} labelled {kind}"
            for kind, rows in kinds.items()
            if rows.any()
        )
        facts.append(("flagged", ", ".join(shares) or "no row got a verdict"))
    if trials := scored.trials():
        facts.append(("forecast", _beside_no_change(trials[1], trials[0])))
    if scored.model.forecaster and scored.model.forecaster.limit:
        facts.append(("limit", f"a warning in {sum(score.exceeds for score in scores):,} rows"))
    return facts


def percent(share: float | None) -> str:
    """A percentage that shows 0 or 100 only if it is exactly that."""
    if share is None:
        return "–"
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1 %" if share < 0.5 else "over 99.9 %"
    return f"{100 * share:.1f} %"


def _forecast_facts(model: Model, forecaster: Forecaster) -> Facts:
    rows = f"{forecaster.horizon_rows} row{'s' * (forecaster.horizon_rows > 1)}"
    aim = f"{model.target}, {rows} ahead, by {FORMS[forecaster.form]}"
    if limit := forecaster.limit:
        aim += f"; warns {'below' if limit.below else 'above'} {limit.level:g}"
    kept = [each.label(model.columns) for each in forecaster.inputs]
    return [
        ("forecast", aim),
        ("lags kept", f"{len(kept)} of {len(forecaster.lag_report)}: {_listed(kept)}"),
        ("held out", _beside_no_change(forecaster.trial, forecaster.trials[0])),
    ]


def _beside_no_change(own: Trial, plain: Trial) -> str:
    text = f'RMS error {figure(own.rms, 3)} beside {figure(plain.rms, 3)} for "no change"'
    if own.accuracy is not None:
        text += f"; limit called right in {percent(own.accuracy)} beside {percent(plain.accuracy)}"
    return text


def _tally(rows: Counter[str]) -> str:
    return _listed([f"{name} in {count:,}" for name, count in rows.most_common()])


def _listed(items: Sequence[str]) -> str:
    rest = f" and {len(items) - _MAX_LISTED} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(items[:_MAX_LISTED]) + rest
