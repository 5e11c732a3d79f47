"""Building a forecast: choose its inputs and form, and try it on the last of the training data.

The candidates are each column at lags 0 to 21, and its smoothed value at longer lags. After the
trial, which also picks how freely the planes bend, the model is fitted on all rows.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import Flags, Ints, require, spread_evenly
from detectors.som.delay_line import DelayLine, Input
from detectors.som.forecast import Limit, LocalModels, fit_local_models
from detectors.som.preparation import Scaling, bridge_steps, usual_spacing
from detectors.som.selection import Dependence, select_inputs
from detectors.som.settings import MAX_LAG_ROWS, TrainSettings
from detectors.som.steps import Steps

MIN_PAIRS = 30
_LAGS = 21  # the length of the report's delay line
_ROWS_PER_LAG = 10
_MAX_SELECTION_ROWS = 5000
_MAX_SELECTION_CELLS = 4_000_000
_TRIAL_SHARE = 0.25
_STIFFNESSES = (math.inf, 30.0, 1.0, 0.03)  # from one plane for all, to a plane for each node
_CLEARLY_BETTER = 0.97  # a freer model must earn its place: a short trial is noisy


@dataclass(frozen=True)
class Trial:
    """How one way of forecasting did on rows that it had not seen. Rates need a limit."""

    name: str
    rms: float
    accuracy: float | None = None
    false_alarms: float | None = None
    misses: float | None = None


@dataclass(frozen=True, eq=False)
class Forecaster:
    column: int
    horizon_rows: int
    limit: Limit | None
    form: Literal["mean", "vote", "linear"]
    inputs: tuple[Input, ...]
    models: LocalModels
    lag_report: tuple[Dependence, ...]
    trials: tuple[Trial, ...]  # "no change" first, then each form

    def __post_init__(self) -> None:
        require(len(self.inputs) == self.models.grid.codebook.shape[1], "the forecast is cut")
        names = [trial.name for trial in self.trials]
        require(names[:1] == ["no change"] and self.form in names, "the forecast has no trial")

    @property
    def trial(self) -> Trial:
        return next(trial for trial in self.trials if trial.name == self.form)


class History(NamedTuple):
    steps: Steps
    usable: Flags  # not in a shutdown
    outliers: Flags  # for each cell
    scaling: Scaling
    target: int
    smoothed: Sequence[Input]  # the columns that may be inputs, at lag 0


def judge(name: str, forecast: Floats, truth: Floats, warned: Flags, limit: Limit | None) -> Trial:
    rms = float(np.sqrt(np.mean((forecast - truth) ** 2)))
    if limit is None:
        return Trial(name, rms)
    passed = limit.margin(truth) > 0
    false_alarms = float(warned[~passed].mean()) if not passed.all() else None
    misses = float(1 - warned[passed].mean()) if passed.any() else None
    return Trial(name, rms, float((warned == passed).mean()), false_alarms, misses)


def fit_forecaster(
    history: History, settings: TrainSettings, progress: Callable[[float], None]
) -> Forecaster:
    pairs = _Pairs(history, settings)
    if len(pairs.at) < MIN_PAIRS:
        raise ValueError(
            f"only {len(pairs.at)} rows have a value of {settings.target!r} "
            f"{settings.horizon_rows} rows later, and a forecast needs {MIN_PAIRS}; "
            "give more rows or a shorter horizon"
        )
    form, stiffness, trials = _try_forms(pairs, settings)
    progress(0.5)
    report = pairs.select(pairs.at)
    inputs = tuple(each.input for each in report if each.kept)
    (models,) = pairs.fit(inputs, pairs.at, [stiffness])
    return Forecaster(
        history.target, settings.horizon_rows, pairs.limit, form, inputs, models, report, trials
    )


class _Pairs:
    """The steps whose target is known a horizon later.

    Nothing here is interpolated: a value filled in from tomorrow's would give tomorrow's away.
    """

    def __init__(self, history: History, settings: TrainSettings) -> None:
        self.history, self._settings = history, settings
        self.limit = None if settings.limit is None else Limit(settings.limit, settings.below)
        steps = history.steps
        self._clean = Steps(steps.values, steps.counts * ~history.outliers, steps.since)
        self.candidates = _candidates(history, settings.max_lag_rows)
        now = np.arange(max(len(steps.values) - settings.horizon_rows, 0))
        then = now + min(settings.horizon_rows, len(steps.values))
        known = self._clean.counts[then, history.target] > 0
        fair = history.usable[now] & history.usable[then] & (steps.since[then] <= now)
        self.at = now[known & fair & np.isfinite(self.read(self.candidates[:1], now)[:, 0])]

    def read(self, inputs: Sequence[Input], at: Ints) -> Floats:
        return DelayLine(inputs, self._clean.width).values(self._clean, at)

    def future(self, at: Ints) -> Floats:
        return self.history.steps.values[:, self.history.target][at + self._settings.horizon_rows]

    def in_units(self, scaled: Floats) -> Floats:
        return self.history.scaling.undo(scaled, self.history.target)

    def passes(self, scaled: Floats) -> Flags:
        if self.limit is None:
            return np.zeros(len(scaled), dtype=bool)
        # Scaling there and back must not push a value that sits on the limit past it.
        return self.limit.margin(self.in_units(scaled)) > 1e-12 * abs(self.limit.level)

    def select(self, at: Ints) -> tuple[Dependence, ...]:
        most = min(_MAX_SELECTION_ROWS, _MAX_SELECTION_CELLS // len(self.candidates))
        at = spread_evenly(at, most)
        how = self._settings.selection
        if how == "auto" and self._settings.method == "hiirsalmi":
            how = "correlation"
        table = self.read(self.candidates, at)
        least = self._settings.min_correlation
        return select_inputs(self.candidates, table, self.future(at), how, least)

    def fit(self, inputs: Sequence[Input], at: Ints, stiff: Sequence[float]) -> list[LocalModels]:
        future = self.future(at)
        rows = self.read(inputs, at)
        return fit_local_models(rows, future, self.passes(future), stiff, self._settings.seed)


def _candidates(history: History, max_lag_rows: int | None) -> list[Input]:
    """Each column as it came at the short lags, and smoothed at the long ones."""
    values = history.steps.values
    longest = min(len(values) // _ROWS_PER_LAG, MAX_LAG_ROWS)
    longest = longest if max_lag_rows is None else max_lag_rows
    found = [Input(history.target, 0, bridge_steps(values[:, history.target]), "latest")]
    for each in history.smoothed:
        column = values[:, each.column]
        # A meter's stale value would pass for a fresh one; its holes are better left to `Filler`.
        hold = bridge_steps(column) if usual_spacing(column) > 1 else 1
        lags = range(int(each.column == history.target), min(longest, _LAGS) + 1)
        found += [Input(each.column, lag, hold, "latest") for lag in lags]
        reach = min(longest, _LAGS * each.span) if max_lag_rows is None else longest
        span = max(each.span, math.ceil(reach / _LAGS))
        if span > 1:
            found += [Input(each.column, n, span, each.filter) for n in range(0, reach + 1, span)]
    return found


def _try_forms(
    pairs: _Pairs, settings: TrainSettings
) -> tuple[Literal["mean", "vote", "linear"], float, tuple[Trial, ...]]:
    """Select and fit on the earlier rows and judge on the later: a random split would leak."""
    split = round(len(pairs.at) * (1 - _TRIAL_SHARE))
    earlier, later = pairs.at[:split], pairs.at[split:]
    inputs = [each.input for each in pairs.select(earlier) if each.kept]
    fits = pairs.fit(inputs, earlier, _STIFFNESSES)
    rows, truth = pairs.read(inputs, later), pairs.in_units(pairs.future(later))

    def trial(name: str, scaled: Floats, warned: Flags | None = None) -> Trial:
        warned = pairs.passes(scaled) if warned is None else warned
        return judge(name, pairs.in_units(scaled), truth, warned, pairs.limit)

    linear = [trial("linear", each.predict(rows, linear=True)[0]) for each in fits]
    best = 0
    for k, each in enumerate(linear):
        if each.rms < _CLEARLY_BETTER * linear[best].rms:
            best = k
    means, votes = fits[0].predict(rows, linear=False)
    mean = trial("mean", means)
    trials = [trial("no change", pairs.read(pairs.candidates[:1], later)[:, 0]), mean, linear[best]]
    if pairs.limit is not None:
        trials.append(trial("vote", means, votes > 0.5))

    form = settings.form
    if form == "auto":
        by_mean = settings.method == "hiirsalmi" or mean.rms < _CLEARLY_BETTER * linear[best].rms
        form = "mean" if by_mean else "linear"
    return form, _STIFFNESSES[best], tuple(trials)
