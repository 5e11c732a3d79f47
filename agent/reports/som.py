"""The page on a SOM model, and on how it scores a table."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from agent.reports import som_figures as figures
from agent.reports.page import Page
from agent.som.scores import Scored, spoken
from agent.som.summary import FORMS, model_facts, percent, score_facts
from agent.wording import figure
from detectors.som.forecaster import Forecaster, Trial
from detectors.som.model import Model
from detectors.som.thresholds import trace_curve

_MAX_SPELLS = 20


def som_page(model: Model, subject: str, scored: Scored | None = None) -> Page:
    page = Page("Self-organizing map", subject)
    page.facts(model_facts(model))
    for notice in model.notices:
        page.notice(f"In training: {notice}.")
    if scored:
        _scores(page, scored)
    page.section("The map of normal states")
    figures.u_matrix(page, model, scored)
    figures.component_planes(page, model)
    _inputs(page, model)
    _threshold(page, model, scored)
    if model.forecaster:
        _forecast(page, model, model.forecaster, scored)
    return page


def _scores(page: Page, scored: Scored) -> None:
    page.section("Scores")
    page.facts(score_facts(scored))
    for notice in scored.notices():
        page.notice(f"In scoring: {notice}.")
    figures.errors_over_time(page, scored)
    if not (spells := scored.spells()):
        return
    worst = spells[:_MAX_SPELLS]
    shown = f"The {len(worst)} heaviest of {len(spells):,} abnormal spells"
    page.table(
        ["From", "Abnormal rows", "Highest error", "Causes, the most frequent first"],
        [_spell(scored, spell.tolist()) for spell in sorted(worst, key=lambda spell: spell[0])],
        shown if len(spells) > len(worst) else "Abnormal spells",
    )


def _spell(scored: Scored, rows: Sequence[int]) -> list[str]:
    time_s = scored.table.times_s[rows[0]]
    causes = Counter(name for row in rows for name in scored.scores[row].causes)
    return [
        scored.moment(time_s) or f"{time_s:.10g} s",
        f"{len(rows):,}",
        figure(scored.errors[rows].max(), 3),
        ", ".join(name for name, _ in causes.most_common(5)),
    ]


def _inputs(page: Page, model: Model) -> None:
    rows = []
    for each, offset in zip(model.monitor.inputs, model.monitor.alarming_offsets(), strict=True):
        centre, sd_up, alarm = model.scaling.undo(np.array([0, 1, offset]), each.column)
        name = each.label(model.columns) + ", log scale" * bool(model.scaling.knee[each.column])
        unit = model.units.get(model.columns[each.column], "")
        rows.append(
            [name, unit, figure(centre), figure(sd_up - centre, 3), figure(alarm - centre, 3)]
        )
    page.table(["Input", "Unit", "Mean", "Deviation", "Alarming offset"], rows)
    page.text(
        "The alarming offset is how far one input, alone and for its whole smoothing span, must "
        "leave its node to pass the threshold. The true figure is larger where another node fits."
    )


def _threshold(page: Page, model: Model, scored: Scored | None) -> None:
    page.section("The threshold")
    curves = {"Held-out training rows": model.monitor.held_out}
    if scored and scored.labels is not None and (judged := np.isfinite(scored.errors)).any():
        held = model.monitor.hold.held_errors(scored.table.times_s[judged], scored.errors[judged])
        curves["Scored rows"] = trace_curve(held, scored.labels[judged], model.threshold)
    figures.threshold_curves(page, curves, model.threshold)
    if not any(curve.abnormal_rows for curve in curves.values()):
        page.text("No row is labelled abnormal, so misses are unknown. Give --labels to see them.")


def _forecast(page: Page, model: Model, forecaster: Forecaster, scored: Scored | None) -> None:
    ahead = spoken(forecaster.horizon_rows * model.interval_s)
    page.section(f"Forecast of {model.target}, {ahead} ahead")
    if scored and (trials := scored.trials()):
        figures.forecast_over_time(page, scored, forecaster)
        _trials(page, trials, "On the scored rows; any that were also training rows flatter it")
    _trials(
        page, forecaster.trials, "Fitted on the first 75 % of the training rows, tried on the rest"
    )
    figures.forecast_planes(page, model, forecaster)
    figures.lag_correlations(page, model, forecaster)
    page.table(
        ["Input", "Correlation", "Chi-squared p"],
        [
            [each.input.label(model.columns), f"{each.correlation:.2f}", f"{each.p_value:.1e}"]
            for each in forecaster.lag_report
            if each.kept
        ],
        f"The {len(forecaster.inputs)} lags kept, of {len(forecaster.lag_report)} tried",
    )


def _trials(page: Page, trials: Sequence[Trial], caption: str) -> None:
    width = 3 if trials[0].accuracy is None else 6
    header = ["Form", "RMS error", "Of no change", "Limit called right", "False alarms", "Misses"]
    rows = [
        [
            FORMS.get(trial.name, trial.name),
            figure(trial.rms, 3),
            f"{trial.rms / trials[0].rms:.2f}" if trials[0].rms else "–",
            *map(percent, (trial.accuracy, trial.false_alarms, trial.misses)),
        ][:width]
        for trial in trials
    ]
    page.table(header[:width], rows, caption)
