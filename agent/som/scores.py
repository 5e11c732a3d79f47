"""A whole table scored row by row, just as the live loop would, and written as CSV."""

import codecs
import csv
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from agent.drafts import whole_file
from agent.errors import InputError
from agent.som.flags import parse_period
from agent.som.sources import Source, Table
from agent.wording import csv_text
from detectors.results import Floats
from detectors.som.arrays import Flags, Ints
from detectors.som.forecaster import Trial, judge
from detectors.som.model import Model
from detectors.som.scoring import Score, Scorer
from detectors.som.steps import to_steps, usual_interval_s
from detectors.som.table import is_abnormal
from drivers.recording import RecordingError

HEADER = (
    *("time_s", "error", "abnormal", "node", "cause", "forecast", "exceeds", "certainty"),
    *("missing", "state", "threshold", "no_change", "time"),
)
UNITS_S = {"d": 86_400, "h": 3600, "min": 60, "s": 1}
_PROGRESS_ROWS = 500
_SPELL_PAUSE_ROWS = 3  # so that an error that hovers at the threshold makes one spell
_SLOWER = 1.5  # rows this much further apart than in training are worth a notice


class Scored:
    def __init__(
        self, model: Model, table: Table, labels: str | None, progress: Callable[[float], None]
    ) -> None:
        self.model, self.table = model, table
        self.labels = is_abnormal(table.column(labels)) if labels else None
        self.scores: list[Score] = []
        scorer, start_unix_s = Scorer(model), table.start_unix_s
        rows = table.values[:, : len(model.columns)]
        for index, (time_s, row) in enumerate(zip(table.times_s.tolist(), rows, strict=True)):
            unix_s = None if start_unix_s is None else start_unix_s + time_s
            self.scores.append(scorer.update(time_s, row, unix_s))
            if index % _PROGRESS_ROWS == 0:
                progress(index / len(rows))
        progress(1.0)

    @cached_property
    def errors(self) -> Floats:
        """NaN for a row that got no verdict."""
        return np.array(
            [s.error if state(s) in ("normal", "abnormal") else np.nan for s in self.scores]
        )

    @cached_property
    def abnormal(self) -> Flags:
        return np.array([score.abnormal for score in self.scores])

    @cached_property
    def forecasts(self) -> Floats:
        return np.array([score.forecast for score in self.scores], dtype=float)

    @cached_property
    def no_change(self) -> Floats:
        """The target's latest value, wherever there is a forecast to hold it against."""
        if self.model.target is None:
            return self.forecasts
        target = self.table.column(self.model.target)
        latest = np.maximum.accumulate(np.where(np.isfinite(target), np.arange(len(target)), 0))
        return np.where(np.isnan(self.forecasts), np.nan, target[latest])

    @cached_property
    def outcomes(self) -> Floats:
        """What the target turned out to be a horizon after each row."""
        forecaster, times_s = self.model.forecaster, self.table.times_s
        if forecaster is None:
            return self.forecasts
        shutdown = np.array([score.shutdown for score in self.scores])
        target = np.where(shutdown, np.nan, self.table.values[:, forecaster.column])
        steps, first_rows = to_steps(times_s, target[:, None], shutdown, self.model.interval_s)
        now = np.searchsorted(first_rows, np.arange(len(times_s)), side="right") - 1
        then = np.minimum(now + forecaster.horizon_rows, len(first_rows) - 1)
        reached = (then - now == forecaster.horizon_rows) & (steps.since[then] <= now)
        return np.where(reached, steps.values[then, 0], np.nan)

    def spells(self) -> list[Ints]:
        """The rows of each abnormal spell, the worst spell first."""
        rows = np.flatnonzero(self.abnormal)
        spells = np.split(rows, np.flatnonzero(np.diff(rows) > _SPELL_PAUSE_ROWS + 1) + 1)
        return sorted(filter(len, spells), key=lambda spell: -self.errors[spell].sum())

    def trials(self) -> list[Trial]:
        """The "no change" guess and the forecast, judged on the same rows, if there are any."""
        rows = np.isfinite(self.forecasts + self.no_change + self.outcomes)
        if self.model.forecaster is None or not rows.any():
            return []
        limit, truth, same = self.model.forecaster.limit, self.outcomes[rows], self.no_change[rows]
        warned = np.array([score.exceeds for score in self.scores])[rows]
        return [
            judge("no change", same, truth, limit.margin(same) > 0 if limit else warned, limit),
            judge(self.model.forecaster.form, self.forecasts[rows], truth, warned, limit),
        ]

    def notices(self) -> list[str]:
        """Ways in which the table differs from what the model was made for."""
        model, table = self.model, self.table
        notices = [
            f"{name!r} is in {table.units[name]} here, but was in {unit} in training; convert it"
            for name, unit in model.units.items()
            if table.units.get(name, unit) != unit
        ]
        interval_s = usual_interval_s(table.times_s)
        rows_a_step = min(model.monitor.full_counts / [i.span for i in model.monitor.inputs])
        trained_s = model.interval_s / max(rows_a_step, 1)
        if len(table.times_s) > 1 and not 1 / _SLOWER < interval_s / trained_s < _SLOWER:
            notices.append(
                f"rows come every {interval_s:g} s here, and came every {trained_s:g} s in "
                f"training; the model works in steps of {spoken(model.interval_s)} or more"
            )
        if table.start_unix_s is None and any(p.dated for p in model.shutdowns.periods):
            notices.append("the rows have no dates, so the calendar of shutdowns was not used")
        return notices

    def write_csv(self, path: Path) -> None:
        with whole_file(path) as file:
            writer = csv.writer(codecs.getwriter("utf-8")(file))
            writer.writerow(HEADER)
            rows = zip(
                self.table.times_s.tolist(), self.scores, self.no_change.tolist(), strict=True
            )
            writer.writerows(self._csv_row(*row) for row in rows)

    def moment(self, time_s: float) -> str:
        """The date and time of a row, or nothing if the table has no dates."""
        if (start_unix_s := self.table.start_unix_s) is None:
            return ""
        moment = datetime.fromtimestamp(round(start_unix_s + time_s, 3), self.table.zone)
        return moment.isoformat(" ", "milliseconds" if moment.microsecond else "seconds")

    def _csv_row(self, time_s: float, score: Score, no_change: float) -> tuple[object, ...]:
        return (
            f"{time_s:.15g}",
            f"{score.error:.6g}" if score.node >= 0 else "",
            int(score.abnormal),
            score.node,
            _names(score.causes),
            "" if score.forecast is None else f"{score.forecast:.10g}",
            int(score.exceeds),
            f"{score.certainty:.3f}",
            _names(score.missing),
            state(score),
            f"{self.model.threshold:.6g}",
            "" if np.isnan(no_change) else f"{no_change:.10g}",
            self.moment(time_s),
        )


def score_source(
    model: Model,
    source: Source,
    labels: str | None,
    shutdowns: Sequence[str],
    progress: Callable[[float], None],
) -> Scored:
    """`shutdowns` are periods beside those that the model holds."""
    for name in model.columns:
        try:
            source.find(name)
        except (InputError, RecordingError) as error:
            raise InputError(f"the model needs the column {name!r}\n{error}") from error
    table = source.read([*model.columns, *([labels] if labels else [])])
    periods = model.shutdowns.periods + tuple(parse_period(text, table) for text in shutdowns)
    model = replace(model, shutdowns=replace(model.shutdowns, periods=periods))
    return Scored(model, table, labels, progress)


def state(score: Score) -> str:
    if score.shutdown:
        return "shutdown"
    if score.node < 0:
        return "unscored"
    return "abnormal" if score.abnormal else "normal"


def spoken(seconds: float) -> str:
    unit = next((name for name, size in UNITS_S.items() if seconds >= size), "s")
    return f"{seconds / UNITS_S[unit]:.4g} {unit}"


def _names(names: Sequence[str]) -> str:
    # Each name is guarded, as a spreadsheet may be set to split cells at semicolons.
    return "; ".join(csv_text(name) for name in names)
