"""Score rows one at a time, causally and in fixed memory. Live runs and files both come here."""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import Flags
from detectors.som.delay_line import DelayLine
from detectors.som.distance import Matcher
from detectors.som.forecaster import Forecaster
from detectors.som.hold import Flag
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


class Scorer:
    def __init__(self, model: Model) -> None:
        self.model = model
        monitor, width = model.monitor, len(model.columns)
        # One line serves both maps: the abnormality map's inputs come first.
        self._own = len(monitor.inputs)
        ahead = model.forecaster.inputs if model.forecaster else ()
        self._line = DelayLine(monitor.inputs + ahead, width)
        self._columns = self._line.columns[: self._own]
        self._recent = RecentSteps(model.interval_s, self._line.depth, width)
        self._matcher = Matcher(monitor.grid, monitor.spread)
        self._flag = Flag(model.threshold, monitor.hold)

    def update(self, time_s: float, row: Floats, unix_s: float | None = None) -> Score:
        """`row` follows `model.columns`. Shutdowns given by date need `unix_s`."""
        model, monitor = self.model, self.model.monitor
        row, known, missing = self._checked(row)
        shutdown = self._planned(time_s, unix_s, 0.0) or self._meets_condition(row)
        self._recent.add(time_s, model.scaling.apply(row), shutdown)
        values, counts = self._line.read_newest(self._recent.steps)

        forecast = chance = None
        if model.forecaster and not shutdown and len(missing) < len(row):
            ahead_s = model.forecaster.horizon_rows * model.interval_s
            if not self._planned(time_s, unix_s, ahead_s):
                forecast, chance = self._look_ahead(model.forecaster, values[self._own :])
        exceeds = chance is not None and chance > 0.5

        # A column that is missing now drops out at once, though its window still holds rows.
        inputs, counts = values[: self._own], counts[: self._own] * known[self._columns]
        present = np.count_nonzero(counts) / self._own
        if not present:
            return Score(0.0, False, -1, (), forecast, exceeds, 0.0, missing, shutdown)
        doubt = doubts(counts, monitor.row_noise, monitor.full_counts)
        node, error = self._matcher.match(inputs, doubt)
        if shutdown:
            self._flag.clear()
            return Score(error, False, node, (), None, False, 0.0, missing, True)
        abnormal = self._flag.update(time_s, error)
        blamed = self._matcher.causes(inputs, self._columns, model.threshold) if abnormal else ()
        causes = tuple(model.columns[k] for k in blamed)
        ratio = max(error / model.threshold, abnormal)  # a held flag is as sure as one just raised
        sure = float(present * certainty(ratio, chance))
        return Score(error, abnormal, node, causes, forecast, exceeds, sure, missing, False)

    def _checked(self, row: Floats) -> tuple[Floats, Flags, tuple[str, ...]]:
        columns = self.model.columns
        row = np.asarray(row, dtype=float)
        if row.shape != (len(columns),):
            raise ValueError(f"the model takes {len(columns)} values a row, not {row.size}")
        known = np.abs(row) <= MAX_VALUE
        if np.count_nonzero(known) == len(row):
            return row, known, ()
        return np.where(known, row, np.nan), known, tuple(compress(columns, ~known))

    def _planned(self, time_s: float, unix_s: float | None, ahead_s: float) -> bool:
        shutdowns = self.model.shutdowns
        if not shutdowns.periods:
            return False
        dated_s = None if unix_s is None else np.array([unix_s + ahead_s])
        return bool(shutdowns.planned(np.array([time_s + ahead_s]), dated_s)[0])

    def _meets_condition(self, row: Floats) -> bool:
        shutdowns = self.model.shutdowns
        return bool(shutdowns.conditions and shutdowns.met(self.model.columns, row[None])[0])

    def _look_ahead(
        self, forecaster: Forecaster, inputs: Floats
    ) -> tuple[float | None, float | None]:
        """The forecast, and the chance that the target passes its limit."""
        if not np.count_nonzero(np.isfinite(inputs)):
            return None, None
        scaled, votes = forecaster.models.predict_one(inputs, forecaster.form == "linear")
        forecast = self.model.scaling.undo(np.array(scaled), forecaster.column)
        if forecaster.limit is None or forecaster.form == "vote":
            return float(forecast), votes if forecaster.limit else None
        sds = float(forecaster.limit.margin(forecast)) / max(forecaster.trial.rms, 1e-12)
        return float(forecast), (1 + math.erf(sds / math.sqrt(2))) / 2


def certainty(error_ratio: float, chance_of_passing: float | None) -> float:
    """How well the two maps agree: over 0.5 if they say the same, under 0.5 if they differ.

    With no limit to forecast, it is how far the error stands from the threshold, from 0.5 to 1.
    """
    odds = error_ratio**_SHARPNESS
    abnormal = odds / (1 + odds)
    if chance_of_passing is None:
        return max(abnormal, 1 - abnormal)
    return abnormal * chance_of_passing + (1 - abnormal) * (1 - chance_of_passing)
