"""Train a model on a table of process data, after Hiirsalmi (2001).

>>> from detectors.som.scoring import Scorer
>>> random = np.random.default_rng(0)
>>> load = random.uniform(1, 2, 500)
>>> values = np.column_stack([10 * load, 30 * load, 400 * load]) + random.normal(0, 0.1, (500, 3))
>>> model, notices = train(["fuel", "air", "heat"], 3600.0 * np.arange(500), values)
>>> scorer = Scorer(model)
>>> scorer.update(0, np.array([12, 36, 480])).abnormal
False
>>> scorer.update(3600, np.array([12, 54, 480])).causes  # in its range, but not at this load
('air',)
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import Flags, mean_of_known, spread_evenly
from detectors.som.delay_line import DelayLine, Input
from detectors.som.forecaster import Forecaster, History, fit_forecaster
from detectors.som.model import Model
from detectors.som.monitor import Examples, Monitor, fit_monitor
from detectors.som.preparation import Scaling, cleaned, find_outliers, fit_scaling
from detectors.som.settings import TrainSettings
from detectors.som.steps import Steps, to_steps, usual_interval_s
from detectors.som.table import Table, check_table, require_rows

_SMOOTHING_S = 10.0  # quiets sensor noise, and is still prompt to an operator
_MAX_DEFAULT_SPAN = 50
_MIN_WINDOWS = 30  # smoothing must leave at least this many independent rows
_MAX_INPUTS = 500
_NOISE_ROWS = 10_000
_LOOSE_SDS = 3.0
_USUAL_SHARE = 0.1
_FAR_ABOVE_USUAL = 8.0  # honest heavy tails reach about five times the usual error
_DEFAULTS = TrainSettings()


class Trained(NamedTuple):
    model: Model
    notices: tuple[str, ...]


def train(
    names: Sequence[str],
    times_s: Floats,
    values: Floats,
    settings: TrainSettings = _DEFAULTS,
    progress: Callable[[float], None] | None = None,
    start_unix_s: float | None = None,
) -> Trained:
    """`values` has a row for each time and NaN where missing. Bad input is a ValueError.

    `start_unix_s` is the Unix time at which `times_s` is 0, for shutdowns given by date.
    """
    tell = progress or (lambda share: None)
    notices: list[str] = []
    table = check_table(names, times_s, values, settings, start_unix_s, notices)
    data = _Prepared(table, settings, notices)
    tell(0.1)
    forecaster = None
    if settings.target is not None:
        history = data.history(table.columns.index(settings.target))
        forecaster = fit_forecaster(history, settings, lambda share: tell(0.1 + 0.3 * share))
    done = 0.4 if forecaster else 0.1
    inputs = _monitor_inputs(data.smoothed, forecaster, settings)
    examples = data.examples(inputs, forecaster)
    monitor = fit_monitor(inputs, examples, settings, lambda share: tell(done + (1 - done) * share))
    notices += _warnings(table.columns, monitor, forecaster)
    model = Model(
        columns=table.columns,
        interval_s=data.interval_s,
        method=settings.method,
        scaling=data.scaling,
        shutdowns=table.shutdowns.lasting(),
        monitor=monitor,
        forecaster=forecaster,
        labels=settings.labels,
        notices=tuple(notices),
    )
    tell(1.0)
    return Trained(model, model.notices)


class _Prepared:
    """The table scaled and on its common interval, with what is known of each step."""

    def __init__(self, table: Table, settings: TrainSettings, notices: list[str]) -> None:
        self._table, self._settings = table, settings
        self.interval_s = max(settings.interval_s or 0, usual_interval_s(table.times_s))
        if settings.interval_s and settings.interval_s < self.interval_s:
            notices.append(f"the rows come only every {self.interval_s:g} s; that is the interval")
        self.scaling, outliers = self._fit_scaling()
        if count := outliers[~table.abnormal & ~table.shutdown].sum():
            notices.append(f"{count:,} outlying values were not learned as normal")
        scaled = self.scaling.apply(table.values)
        self._steps, self._first_rows = to_steps(
            table.times_s, scaled, table.shutdown, self.interval_s
        )
        self._outliers = self._in_steps(outliers)
        self._shutdown = self._in_steps(table.shutdown)
        require_rows(len(self._first_rows), f"left at one every {self.interval_s:g} s")
        self.smoothed = self._smoothed()
        self._row_noise = self._fit_row_noise(scaled, outliers)

    def history(self, target: int) -> History:
        usable = ~self._shutdown
        return History(self._steps, usable, self._outliers, self.scaling, target, self.smoothed)

    def examples(self, inputs: Sequence[Input], forecaster: Forecaster | None) -> Examples:
        abnormal = self._in_steps(self._table.abnormal)
        unfit = self._lingering(abnormal, max(each.span for each in self.smoothed)) | self._shutdown
        if forecaster and forecaster.limit:
            past_limit = forecaster.limit.margin(self._table.values[:, forecaster.column]) > 0
            passed, ahead = self._in_steps(past_limit), forecaster.horizon_rows
            coming = np.append(passed[ahead:], np.zeros(ahead, dtype=bool))
            unfit |= passed | coming
            if self._settings.method == "hiirsalmi" and self._settings.labels is None:
                abnormal = coming
        steps = self._steps
        scorable = (steps.counts > 0)[:, [each.column for each in inputs]].any(axis=1)
        within = " and within the limit" if forecaster and forecaster.limit else ""
        require_rows(int((scorable & ~unfit).sum()), f"normal{within}")
        return Examples(
            seen=steps,
            clean=cleaned(steps, self._outliers, unfit),
            outliers=self._outliers,
            normal=scorable & ~unfit,
            abnormal=scorable & abnormal & ~self._shutdown,
            interval_s=self.interval_s,
            row_noise=self._row_noise,
        )

    def _lingering(self, faults: Flags, span: int) -> Flags:
        """The faults, and the steps after them that still have one in their smoothing window."""
        index = np.arange(len(faults))
        last_fault = np.maximum.accumulate(np.where(faults, index, -1))
        return np.asarray((last_fault >= self._steps.since) & (index - last_fault < span))

    def _in_steps(self, flags: Flags) -> Flags:
        return np.ascontiguousarray(np.logical_or.reduceat(flags, self._first_rows))

    def _fit_scaling(self) -> tuple[Scaling, Flags]:
        table = self._table
        log = np.array([name in self._settings.log for name in table.columns])
        usable = np.broadcast_to((~table.abnormal & ~table.shutdown)[:, None], table.values.shape)
        outliers = np.zeros(table.values.shape, dtype=bool)
        if not self._settings.keep_outliers:
            outliers = find_outliers(fit_scaling(table.values, log, usable).apply(table.values))
        return fit_scaling(table.values, log, usable & ~outliers), outliers

    def _smoothed(self) -> list[Input]:
        settings, names = self._settings, self._table.columns
        most = min(_MAX_DEFAULT_SPAN, len(self._first_rows) // _MIN_WINDOWS)
        span = settings.smooth_rows or max(1, min(round(_SMOOTHING_S / self.interval_s), most))
        return [
            Input(k, 0, settings.smooth_rows_by_column.get(names[k], span), settings.filter)
            for k in self._table.inputs
        ]

    def _fit_row_noise(self, scaled: Floats, outliers: Flags) -> Floats:
        at = spread_evenly(np.flatnonzero(~self._shutdown), _NOISE_ROWS)
        steps = self._steps
        clean = Steps(steps.values, steps.counts * ~self._outliers, steps.since)
        line = DelayLine(self.smoothed, steps.width)
        smooth, counts = line.read(clean, at)
        cells = np.ix_(self._first_rows[at], line.columns)
        squares = (scaled[cells] - smooth) ** 2 * counts / np.maximum(counts - 1, 1)
        noise = np.zeros(scaled.shape[1])
        noise[line.columns] = mean_of_known(np.where(outliers[cells], np.nan, squares))
        return noise


def _monitor_inputs(
    smoothed: Sequence[Input], forecaster: Forecaster | None, settings: TrainSettings
) -> Sequence[Input]:
    if forecaster and settings.method == "hiirsalmi":
        return forecaster.inputs
    inputs = [replace(each, lag=lag) for each in smoothed for lag in sorted({0, *settings.lags})]
    if len(inputs) > _MAX_INPUTS:
        raise ValueError(
            f"the columns and lags make {len(inputs)} inputs, and a map takes at most "
            f"{_MAX_INPUTS}; choose fewer"
        )
    return inputs


def _warnings(names: Sequence[str], monitor: Monitor, forecaster: Forecaster | None) -> list[str]:
    warnings = []
    loose = np.flatnonzero(monitor.spread.diagonal() > _LOOSE_SDS**2)
    if drifting := dict.fromkeys(repr(names[monitor.inputs[k].column]) for k in loose):
        warnings.append(
            "these inputs drifted during training, so only a large change in one of them alone "
            f"raises an alarm: {', '.join(drifting)}"
        )
    curve = monitor.held_out
    if curve.normal_rows < len(monitor.inputs):
        warnings.append(
            f"{curve.normal_rows} rows are too few for {len(monitor.inputs)} inputs, so expect "
            "false alarms; train on more rows or fewer columns"
        )
    usual = curve.thresholds[np.argmax(curve.false_alarms <= _USUAL_SHARE)]
    record = curve.thresholds[np.argmax(curve.false_alarms == 0)]
    if not curve.abnormal_rows and min(record, monitor.threshold) > _FAR_ABOVE_USUAL * usual > 0:
        warnings.append(
            "a few rows stand far from the rest and have raised the threshold; "
            "if they were not normal, train without them"
        )
    if curve.abnormal_rows and (missed := curve.misses[curve.index(monitor.threshold)]) > 0.5:
        warnings.append(
            f"the threshold misses {missed:.0%} of the abnormal rows; "
            "a higher cost of a miss would lower it"
        )
    if forecaster and forecaster.trial.rms >= forecaster.trials[0].rms:
        warnings.append('on held-out rows the forecast was no better than "no change"')
    return warnings
