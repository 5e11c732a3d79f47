"""From a source and the user's choices to a trained model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from agent.errors import InputError
from agent.som.flags import parse_period
from agent.som.sources import Source, Table
from detectors.som.model import Model
from detectors.som.settings import TrainSettings
from detectors.som.training import train

_LABEL_WORDS = ("abnormal", "anomal", "fault", "label")


def fit_source(
    source: Source,
    columns: Sequence[str],
    excluded: Sequence[str],
    shutdowns: Sequence[str],
    settings: TrainSettings,
    progress: Callable[[float], None],
) -> tuple[Model, Table]:
    """With no `columns`, the source's usual ones are the inputs."""
    usual, notices = (list(columns), []) if columns else source.usual_columns()
    inputs = [name for name in usual if name not in excluded]
    if not inputs:
        raise InputError(f"{source.title}: no column of numbers is left to learn from")
    conditions = (condition.column for condition in settings.shutdowns.conditions)
    others = [n for n in (settings.target, settings.labels, *conditions) if n and n not in inputs]
    table = source.read(list(dict.fromkeys(inputs + others)))
    periods = tuple(parse_period(text, table) for text in shutdowns)
    if table.start_unix_s is None and any(period.dated for period in periods):
        notices.append("the rows have no dates, so the calendar of shutdowns was only stored")
    settings = replace(
        settings, not_inputs=tuple(others), shutdowns=replace(settings.shutdowns, periods=periods)
    )
    try:
        model, _ = train(
            table.names, table.times_s, table.values, settings, progress, table.start_unix_s
        )
    except ValueError as error:
        raise InputError(f"{source.title}: {error}") from error
    notices += [*model.notices, *_likely_labels(model, table)]
    units = {name: unit for name, unit in table.units.items() if name in model.columns}
    return replace(model, units=units, notices=tuple(notices)), table


def _likely_labels(model: Model, table: Table) -> list[str]:
    """Warn of inputs that look like fault labels, which would make the scores falsely good."""
    notices = []
    for name in model.columns:
        column = table.column(name)
        marks = np.isin(column[np.isfinite(column)], (0, 1)).all()
        if name != model.target and (marks or any(word in name.lower() for word in _LABEL_WORDS)):
            notices.append(
                f"{name!r} is an input; if it marks faults, give it to --labels or --exclude"
            )
    return notices
