"""Score rows one at a time, causally and in fixed memory. Live runs and files both come here."""

import math
from typing import NamedTuple

import numpy as np

from detectors.som.arrays import Flags, Floats
from detectors.som.delay_line import DelayLine
from detectors.som.distance import Matcher
from detectors.som.forecaster import Forecaster
from detectors.som.model import Model
from detectors.som.monitor import doubts
from detectors.som.steps import RecentSteps
from detectors.som.table import MAX_VALUE

_SHARPNESS = 4  # an error of twice or half the threshold makes the map 94 % sure


class Score(NamedTuple):
    """With `node` -1 nothing could be scored, and `error` and `abnormal` mean nothing."""

    error: float
    abnormal: bool
    node: int
    causes: tuple[str, ...]
    forecast: float | None
    exceeds: bool
    certainty: float
    missing: tuple[str, ...]
    shutdown: bool


class _Outlook(NamedTuple):
    forecast: float | None = None
    chance: float | None = None  # that the target passes its limit


class Scorer:
    def __init__(self, model: Model) -> None:
        self.model = model
        monitor, forecaster = model.monitor, model.forecaster
        self._line = DelayLine(monitor.inputs)
        self._forecast_line = DelayLine(forecaster.inputs) if forecaster else self._line
        depth = max(self._line.depth, self._forecast_line.depth)
        self._recent = RecentSteps(model.interval_s, depth, len(model.columns))
        self._newest = np.array([depth - 1])
        self._matcher = Matcher(monitor.grid, monitor.spread)

    def update(self, time_s: float, row: Floats, unix_s: float | None = None) -> Score:
        """`row` follows `model.columns`. Shutdowns given by date need `unix_s`."""
        model = self.model
        row = np.asarray(row, dtype=float)
        if row.shape != (len(model.columns),):
            raise ValueError(f"the model takes {len(model.columns)} values a row, not {row.size}")
        known = np.abs(row) <= MAX_VALUE
        missing: tuple[str, ...] = ()
        if not known.all():
            row = np.where(known, row, np.nan)
            missing = tuple(model.columns[k] for k in np.flatnonzero(~known))
        shutdown = self._planned(time_s, unix_s, 0.0) or self._meets_condition(row)
        self._recent.add(time_s, model.scaling.apply(row), shutdown)

        outlook = _Outlook()
        if model.forecaster and known.any() and not shutdown:
            ahead_s = model.forecaster.horizon_rows * model.interval_s
            if not self._planned(time_s, unix_s, ahead_s):
                outlook = self._look_ahead(model.forecaster)
        exceeds = outlook.chance is not None and outlook.chance > 0.5

        inputs, doubt = self._read_inputs(known)
        present = int(np.isfinite(doubt).sum()) / len(doubt)
        if not present:
            return Score(0.0, False, -1, (), outlook.forecast, exceeds, 0.0, missing, shutdown)
        nodes, errors = self._matcher.match(inputs, doubt)
        error, node = float(errors[0]), int(nodes[0])
        if shutdown:
            return Score(error, False, node, (), None, False, 0.0, missing, True)
        abnormal = error > model.threshold
        causes: tuple[str, ...] = ()
        if abnormal:
            blamed = self._matcher.causes(inputs[0], self._line.columns, model.threshold)
            causes = tuple(model.columns[k] for k in blamed)
        sure = present * certainty(error / model.threshold, outlook.chance)
        return Score(error, abnormal, node, causes, outlook.forecast, exceeds, sure, missing, False)

    def _read_inputs(self, known: Flags) -> tuple[Floats, Floats]:
        """A column that is missing now drops out at once, though its window still holds rows."""
        monitor = self.model.monitor
        readings = self._line.read(self._recent.steps, self._newest)
        readings.counts[0] *= known[self._line.columns]
        return readings.values, doubts(readings, monitor.row_noise, monitor.full_counts)[0]

    def _planned(self, time_s: float, unix_s: float | None, ahead_s: float) -> bool:
        shutdowns = self.model.shutdowns
        if not shutdowns.periods:
            return False
        dated_s = None if unix_s is None else np.array([unix_s + ahead_s])
        return bool(shutdowns.planned(np.array([time_s + ahead_s]), dated_s)[0])

    def _meets_condition(self, row: Floats) -> bool:
        shutdowns = self.model.shutdowns
        return bool(shutdowns.conditions and shutdowns.met(self.model.columns, row[None])[0])

    def _look_ahead(self, forecaster: Forecaster) -> _Outlook:
        inputs = self._forecast_line.read(self._recent.steps, self._newest).values
        if np.isnan(inputs).all():
            return _Outlook()
        scaled, votes = forecaster.models.predict(inputs, forecaster.form)
        forecast = self.model.scaling.undo(scaled, forecaster.column)
        if forecaster.limit is None:
            return _Outlook(float(forecast[0]))
        if forecaster.form == "vote":
            return _Outlook(float(forecast[0]), float(votes[0]))
        sds = forecaster.limit.margin(forecast)[0] / max(forecaster.trial.rms, 1e-12)
        return _Outlook(float(forecast[0]), (1 + math.erf(sds / math.sqrt(2))) / 2)


def certainty(error_ratio: float, chance_of_passing: float | None) -> float:
    """How well the two maps agree: over 0.5 if they say the same, under 0.5 if they differ.

    With no limit to forecast, it is how far the error stands from the threshold, from 0.5 to 1.
    """
    odds = error_ratio**_SHARPNESS
    abnormal = odds / (1 + odds)
    if chance_of_passing is None:
        return max(abnormal, 1 - abnormal)
    return abnormal * chance_of_passing + (1 - abnormal) * (1 - chance_of_passing)
