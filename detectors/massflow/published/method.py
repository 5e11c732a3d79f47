"""What the published methods share: stages, a fit within each, and a name for each stage."""

import math
from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

import numpy as np

from detectors.massflow.published.fit import Fit
from detectors.massflow.published.points import LONGEST_FIT, POINT_S, Points
from detectors.massflow.published.refills import Refills
from detectors.massflow.published.steps import StepWatch

_STAGES_KEPT = 64  # more than the longest delay has room for
_LEVEL_POINTS = 5  # their median is a level that a peak does not move
_LOOK_BACK = 60  # points; longer than the papers' longest refill


class Prediction(NamedTuple):
    """A method's answer for one point, and the first and last point that it rests on."""

    fit: Fit
    first: int
    last: int


class Method(ABC):
    """Marks the peaks and stage changes among the points, and predicts the mass at any recent one.

    Bakker's detectors tell only that the stage has changed. Taking turns would leave the names
    swapped after one missed change, so a stage is a refill if it begins with a rise, and for as
    long as its fit rises.
    """

    settled_points = 60  # a shorter fit spans too few turns of the mixer to give a flow
    start = 0  # the first point of the newest stage

    def __init__(self, delay_s: float = 0.0) -> None:
        self.delay_s = delay_s
        self.points = Points()
        self.watch = StepWatch(self.points)
        self.refills = Refills(self.points)
        self._starts = deque([0], maxlen=_STAGES_KEPT)

    @abstractmethod
    def predict(self, index: int) -> Prediction:
        """The mass at a recent point, from all the points so far."""

    @abstractmethod
    def _examine(self) -> int | None:
        """Look at the newest point. Returns the first point of a new stage, if one has begun."""

    def take(self, time_s: float, reading_kg: float) -> bool:
        """Whether this reading completed a point."""
        completed = self.points.take(time_s, reading_kg)
        if completed:
            self.watch.observe()
            if self.watch.after_gap:
                self._resume()
            change = self._examine()
            if change is not None:
                self._begin_stage(change)
            self._name_stage(change)
        self.watch.note_reading(reading_kg)
        return completed

    @property
    def delay_points(self) -> int:
        return round(self.delay_s / max(self.watch.interval_s, POINT_S))

    def stage_of(self, index: int) -> tuple[int, int]:
        """The first and the last point so far of the stage that a point is in."""
        last = self.points.newest
        if index >= self.start:
            return self.start, last
        for start in reversed(self._starts):
            if start <= index:
                return start, last
            last = start - 1
        return index, index

    def _begin_stage(self, first: int) -> None:
        """What looked like peaks was the new stage, and is restored."""
        if first > self.start:
            self.start = first
            self._starts.append(first)
        self.points.outliers.span(first, self.points.newest)[:] = False

    def _resume(self) -> None:
        if self.refills.start is not None:
            self.refills.end(self.points.newest - 1)
        self._begin_stage(self.points.newest)

    def _name_stage(self, change: int | None) -> None:
        if self.refills.start is None:
            if change is not None and change > self.refills.last_end and self._rose_at(change):
                self.refills.begin(change)
        elif not self._rising():
            self.refills.end(self._summit() if change is None else change)

    def _rising(self) -> bool:
        return self.predict(self.points.newest).fit.rises

    def _rose_at(self, first: int) -> bool:
        readings, newest = self.points.readings_kg, self.points.newest
        before = readings.span(max(first - _LEVEL_POINTS, 0), first - 1)
        after = readings.span(max(newest - _LEVEL_POINTS + 1, first), newest)
        return bool(np.median(after) - np.median(before) > self.watch.margin_kg)

    def _summit(self) -> int:
        """The point after the refill's top, for an end that no change has dated."""
        newest = self.points.newest
        first = max(self.refills.start or 0, newest - LONGEST_FIT)
        readings = self.points.readings_kg.span(first, newest)
        # The lowest of the next few readings rises with the fuel, and no peak shows in it.
        lasting = np.array([readings[i : i + _LEVEL_POINTS].min() for i in range(len(readings))])
        top = int(np.argmax(lasting >= lasting.max() - self.watch.margin_kg / 2))
        return min(first + top + 1, newest)


class Baseline(Method):
    """A method with no detector. A refill is a lasting rise that has turned its slope upward."""

    _floor_kg = math.inf  # no recent point lies lower

    def _examine(self) -> int | None:
        return None

    def _name_stage(self, change: int | None) -> None:
        if self.points.newest_kg < self._floor_kg:
            self._floor_kg = self.points.newest_kg
        if self.refills.start is not None:
            super()._name_stage(None)
        elif self.points.newest_kg - self._floor_kg > self.watch.margin_kg:
            self._seek_refill()

    def _seek_refill(self) -> None:
        newest = self.points.newest
        first = max(newest - _LOOK_BACK, self.start, self.refills.last_end)
        if newest - first < 2 * _LEVEL_POINTS:
            return
        readings, margin_kg = self.points.readings_kg.span(first, newest), self.watch.margin_kg
        self._floor_kg = lowest_kg = float(readings.min())
        if readings[-_LEVEL_POINTS:].min() - lowest_kg > margin_kg and self._rising():
            foot = int(np.flatnonzero(readings <= lowest_kg + margin_kg / 2)[-1])
            self.refills.begin(first + foot + 1)

    def _window(self, index: int, size: int) -> tuple[int, int]:
        """The points around one, centred as far as the delay allows."""
        start, last = self.stage_of(index)
        if last > index + size // 2:
            last = index + size // 2
        return start if last - start < size else last - size + 1, last
