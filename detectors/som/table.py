"""A user's table made fit for training: sorted, with its labels and shutdowns taken out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import Flags
from detectors.som.settings import TrainSettings
from detectors.som.shutdowns import Shutdowns

MIN_ROWS = 30
MIN_VALUES = 10  # fewer give a column no spread to speak of
MAX_VALUE = 1e30  # beyond any measurement; loggers write such numbers for "none"


class Table(NamedTuple):
    columns: tuple[str, ...]
    inputs: list[int]  # the columns that the maps may use
    times_s: Floats
    values: Floats
    abnormal: Flags
    shutdown: Flags
    shutdowns: Shutdowns


def check_table(
    names: Sequence[str],
    times_s: Floats,
    values: Floats,
    settings: TrainSettings,
    start_unix_s: float | None,
    notices: list[str],
) -> Table:
    times_s, values = np.asarray(times_s, dtype=float), np.asarray(values, dtype=float)
    _check_shape(names, times_s, values, settings)
    if (np.diff(times_s) < 0).any():
        order = np.argsort(times_s, kind="stable")
        times_s, values = times_s[order], values[order]
        notices.append("the rows were out of time order and have been sorted")
    if (wild := np.abs(values) > MAX_VALUE).any():
        values = np.where(wild, np.nan, values)

    conditions = [condition.column for condition in settings.shutdowns.conditions]
    for name in conditions:
        if np.isnan(values[:, names.index(name)]).all():
            raise ValueError(f"{name!r} has no values, so it cannot show a shutdown")
    shutdowns = settings.shutdowns.with_levels(names, values)
    unix_s = None if start_unix_s is None else start_unix_s + times_s
    shutdown = shutdowns.planned(times_s, unix_s) | shutdowns.met(names, values)
    if shutdowns.periods or conditions:
        notices.append(f"{shutdown.sum():,} rows are in a shutdown and were left out")
    require_rows(int((~shutdown).sum()), "outside shutdowns")

    abnormal = _labels(names, values, settings.labels, notices) & ~shutdown
    require_rows(int((~shutdown & ~abnormal).sum()), "labelled normal (0)")
    inputs = _inputs(names, values, ~shutdown & ~abnormal, settings, notices)
    columns = tuple(name for name in names if name in {*inputs, *conditions, settings.target})
    if len(columns) < len(names):
        values = values[:, [names.index(name) for name in columns]]
    indices = [columns.index(name) for name in inputs]
    return Table(columns, indices, times_s, values, abnormal, shutdown, shutdowns)


def require_rows(count: int, which: str) -> None:
    if count < MIN_ROWS:
        raise ValueError(
            f"too few rows: {count} are {which}, and training needs at least {MIN_ROWS}; "
            "give a longer stretch of data"
        )


def _check_shape(
    names: Sequence[str], times_s: Floats, values: Floats, settings: TrainSettings
) -> None:
    if values.shape != (len(times_s), len(names)) or not np.isfinite(times_s).all():
        raise ValueError("the table needs a time for each row and a name for each column")
    if len(set(names)) < len(names):
        raise ValueError("two columns have the same name; rename one")
    named = [settings.target, settings.labels, *settings.log, *settings.smooth_rows_by_column]
    for name in [*named, *(condition.column for condition in settings.shutdowns.conditions)]:
        if name is not None and name not in names:
            raise ValueError(f"{name!r} is not among the columns in use: {', '.join(names)}")
    require_rows(len(times_s), "in the table")


def _labels(names: Sequence[str], values: Floats, name: str | None, notices: list[str]) -> Flags:
    if name is None:
        return np.zeros(len(values), dtype=bool)
    labels = values[:, names.index(name)]
    if empty := np.isnan(labels).sum():
        notices.append(f"{empty:,} rows have no label and count as normal")
    abnormal = is_abnormal(labels)
    if not abnormal.any():
        notices.append(f"{name!r} marks no row abnormal, so normal rows set the threshold")
    return abnormal


def is_abnormal(labels: Floats) -> Flags:
    """Any number but 0 marks a row abnormal."""
    return np.abs(labels) > 0


def _inputs(
    names: Sequence[str], values: Floats, normal: Flags, settings: TrainSettings, notices: list[str]
) -> list[str]:
    inputs = []
    for name, column in zip(names, values.T, strict=True):
        wanted = name != settings.labels and name not in settings.not_inputs
        fault = _fault(column[normal])
        if name == settings.target and (target_fault := _fault(column)):
            raise ValueError(f"the target {name!r} {target_fault}; choose another, or more rows")
        if wanted and fault:
            notices.append(f"{name!r} {fault} and was left out")
        elif wanted:
            inputs.append(name)
    if not inputs:
        raise ValueError("no column has numbers that vary, so there is nothing to learn")
    return inputs


def _fault(column: Floats) -> str | None:
    known = column[np.isfinite(column)]
    if len(known) < MIN_VALUES:
        return f"has only {len(known)} values"
    # Rounding in a logger's arithmetic is not variation.
    return "is constant" if np.ptp(known) <= 1e-12 * np.abs(known).max() else None
