"""A scale's readings from a recording, and the truth to hold the methods against."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from agent.compare.followed import load_followed
from agent.compare.truth import Truth, approximate_truth
from agent.errors import InputError
from agent.loop.estimation import Followed
from agent.loop.settings import FeedSettings
from agent.replay.picks import Pick, weight_unit
from detectors.massflow.base import SECONDS_PER_HOUR, Rig
from detectors.results import Floats
from drivers.recording import Column, Recording
from drivers.units import KG_PER_UNIT, SECONDS_IN

FEWEST_READINGS = 60  # the shortest fit that gives a flow
MOST_READINGS = 2_000_000  # the approximate truth needs all in memory; over three weeks at 1 Hz
_PER_HOUR = {unit: SECONDS_PER_HOUR / SECONDS_IN[unit] for unit in ("s", "min", "h")}
_FLOW_UNIT = re.compile(rf"(?:^|[_\s])({'|'.join(KG_PER_UNIT)})[/_]({'|'.join(_PER_HOUR)})$")


class TruthColumns(NamedTuple):
    mass: str | None = None
    flow: str | None = None
    refill: str | None = None
    peak: str | None = None


@dataclass(frozen=True)
class Weights:
    readings_kg: Floats
    truth: Truth
    approximated: tuple[str, ...]  # the fields of `TruthColumns` that no column gave
    followed: Sequence[Followed] = ()
    rig: Rig | None = None


def load_weights(recording: Recording, pick: Pick, names: TruthColumns) -> Weights:
    given = {field: recording.find(name) for field, name in names._asdict().items() if name}
    factors = dict.fromkeys(given, 1.0)
    if "mass" in given:
        factors["mass"] = KG_PER_UNIT[weight_unit(given["mass"], None, pick.unit)]
    if "flow" in given:
        factors["flow"] = _kg_h_per_unit(given["flow"])
    times_s, table = _read(recording, list(dict.fromkeys([pick.column, *given.values()])))
    true = {field: table[column] * factors[field] for field, column in given.items()}
    for field, values in true.items():
        if np.isnan(values).all():
            raise InputError(f"--true-{field}: the column {given[field].name!r} has no numbers")

    readings_kg = table[pick.column] * pick.factor
    truth = approximate_truth(times_s, readings_kg)
    if "mass" in true:  # it shows the flow and the refills better than the readings do
        known = np.isfinite(true["mass"])
        exact = approximate_truth(times_s, np.interp(times_s, times_s[known], true["mass"][known]))
        truth = replace(exact, mass_kg=true["mass"], peak=truth.peak)
    truth = replace(
        truth,
        flow_kg_h=true.get("flow", truth.flow_kg_h),
        refilling=true["refill"] > 0 if "refill" in true else truth.refilling,
        peak=true["peak"] > 0 if "peak" in true else truth.peak,
    )
    if np.isnan(truth.mass_kg).all():
        raise InputError(
            f"{pick.name!r} has no stretch of half a minute without a gap, so there is nothing "
            "to compare; if the file's times are wrong, give --rate"
        )
    approximated = tuple(field for field in names._fields if field not in given)
    settings = pick.settings if isinstance(pick.settings, FeedSettings) else FeedSettings()
    followed = load_followed(recording, settings)
    return Weights(readings_kg, truth, approximated, followed, settings.rig)


def _read(recording: Recording, columns: list[Column]) -> tuple[Floats, dict[Column, Floats]]:
    """The rows in which the first column has a number."""
    times, tables, count = [], [], 0
    for times_s, values, _ in recording.chunks(columns):
        valid = np.isfinite(values[:, 0])
        times.append(times_s[valid])
        tables.append(values[valid])
        count += int(valid.sum())
        if count > MOST_READINGS:
            raise InputError(
                f"a scale's methods are compared on at most {MOST_READINGS:,} readings; "
                "cut the file, or use `cfbmon replay`, which has no limit"
            )
    if count < FEWEST_READINGS:
        raise InputError(
            f"the column {columns[0].name!r} has {count} readings; "
            f"a comparison needs at least {FEWEST_READINGS}"
        )
    return np.concatenate(times), dict(zip(columns, np.concatenate(tables).T, strict=True))


def _kg_h_per_unit(column: Column) -> float:
    if found := _FLOW_UNIT.search((column.unit or column.name).lower()):
        return KG_PER_UNIT[found[1]] * _PER_HOUR[found[2]]
    if column.unit:
        raise InputError(
            f"--true-flow: {column.name!r} is in {column.unit!r}; "
            "give a column in g, kg, t or lb per s, min or h"
        )
    return 1.0
