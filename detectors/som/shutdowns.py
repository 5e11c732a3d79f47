"""Planned shutdowns, known from a calendar or from a condition such as "flow below 5"."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from detectors.results import Floats
from detectors.som.arrays import Flags

_LEVEL_SDS = 2.0  # Hiirsalmi (2001) calls a flow under its mean less two deviations a shutdown


@dataclass(frozen=True)
class Period:
    """Unix times, or seconds on the table's own clock if `dated` is false. The end is outside."""

    start_s: float
    end_s: float
    dated: bool = True


@dataclass(frozen=True)
class Condition:
    """A column below (or above) a level. Training sets a level of None from the data."""

    column: str
    below: bool
    level: float | None = None

    def __str__(self) -> str:
        level = "auto" if self.level is None else f"{self.level:.6g}"
        return f"{self.column} {'<' if self.below else '>'} {level}"


@dataclass(frozen=True)
class Shutdowns:
    periods: tuple[Period, ...] = ()
    conditions: tuple[Condition, ...] = ()

    def with_levels(self, names: Sequence[str], values: Floats) -> Shutdowns:
        def levelled(condition: Condition) -> Condition:
            if condition.level is not None:
                return condition
            column = values[:, names.index(condition.column)]
            offset = _LEVEL_SDS * np.nanstd(column) * (-1 if condition.below else 1)
            return replace(condition, level=float(np.nanmean(column) + offset))

        return replace(self, conditions=tuple(map(levelled, self.conditions)))

    def lasting(self) -> Shutdowns:
        """Without the periods that mean something only in the table they were given for."""
        return replace(self, periods=tuple(period for period in self.periods if period.dated))

    def planned(self, times_s: Floats, unix_s: Floats | None) -> Flags:
        """Which times the calendar covers. Dated periods need `unix_s`."""
        covered = np.zeros(len(times_s), dtype=bool)
        for period in self.periods:
            clock_s = unix_s if period.dated else times_s
            if clock_s is not None:
                covered |= (period.start_s <= clock_s) & (clock_s < period.end_s)
        return covered

    def met(self, names: Sequence[str], values: Floats) -> Flags:
        """Which rows meet a condition. A missing value never does."""
        met = np.zeros(len(values), dtype=bool)
        for condition in self.conditions:
            if condition.level is not None:
                column = values[:, names.index(condition.column)]
                met |= column < condition.level if condition.below else column > condition.level
        return met
