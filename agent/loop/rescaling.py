"""Notices from its readings alone that a scale's decimal point or unit has been changed.

The reading then jumps by one of a few ratios. So may a bucket of fuel or a tare, by chance.
But only a changed scale multiplies the small changes between readings too. So a jump starts a
trial, and readings are withheld until those changes tell (Wald's sequential test, 1945).
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from msgspec import Struct

from agent.loop.total import UNKNOWN_OUTAGE_S
from detectors.massflow.base import SECONDS_PER_HOUR
from drivers.units import KG_PER_UNIT

_LB = KG_PER_UNIT["lb"]
_RATIOS = [
    r**sign for r in (10, 100, 1000, 1 / _LB, 10 / _LB, 10 * _LB, 1000 * _LB) for sign in (1, -1)
]
_RECENT = 3  # readings that a jump is measured from, since any one of them may be a peak
# The tolerance for a ratio: so many usual changes for noise, and this share for a display step that
# was rounded in the new unit.
_USUAL_CHANGES, _SHARE = 6.0, 0.002
_MOST_EXCESS = math.log(_USUAL_CHANGES)
_FLOW_MARGIN = 1.5
_WIDEST = 0.2  # the largest tolerance, as a share of the reading; a looser match proves nothing
_LEAST_STEPS = 10  # a smaller reading could be a tare
_MEMORY = 200  # changes
_LOG_VARIANCE = math.pi**2 / 8  # of the logarithm of a normal variable's size
_DECISIVE = 6.0  # the logarithm of the likelihood ratio
_LEAST_CHANGES, _LEAST_MISFITS = 8, 3
_PEAK_S = 3.5  # the longest jam; if readings fit no ratio for longer, the weight has really changed
_TRIAL_S, _TRIAL_READINGS = 150.0, 20  # it ends once both are passed


@dataclass(slots=True)  # a Struct is slow to change
class Changes:
    """The usual change from one reading to the next, as a mean of logarithms."""

    mean_log: float = 0.0
    count: int = 0
    step_kg: float = 0.0  # the least seen
    last_kg: float | None = None
    readings: int = 0  # since the last change

    @property
    def noise_kg(self) -> float:
        """The most that noise changes a reading."""
        return _USUAL_CHANGES * math.exp(self.mean_log) if self.count else 0.0

    def take(self, reading_kg: float) -> bool:
        """True if it differs from the last reading."""
        last_kg, self.last_kg = self.last_kg, reading_kg
        self.readings += 1
        if last_kg == reading_kg:
            return False
        if last_kg is not None:
            size_kg = abs(reading_kg - last_kg)
            if size_kg < self.step_kg or not self.count:
                self.step_kg = size_kg
            if self.count < _MEMORY:
                self.count += 1
            excess = math.log(size_kg / self.readings) - self.mean_log
            if excess > _MOST_EXCESS and self.count > _LEAST_CHANGES:  # a peak or a pour
                excess = _MOST_EXCESS
            self.mean_log += excess / self.count
        self.readings = 0
        return True


class SavedRescaling(Struct):
    ratio: float
    flow_kg_h: float
    changes: Changes
    recent: list[tuple[float, float]]  # each reading's time, counted from the save, and its value


@dataclass
class _Trial:
    ratio: float
    since_s: float
    changes: Changes
    pouring: bool = False  # it began in a refill, which may go on
    readings: int = 0
    misfits: int = 0  # readings that the ratio does not explain


class Rescaling:
    def __init__(self) -> None:
        self.ratio = 1.0  # of the reading to the weight, once a trial has confirmed it
        self._flow_kg_h = 0.0
        self._changes = Changes()
        self._recent: deque[tuple[float, float]] = deque(maxlen=_RECENT)  # when each first came
        self._trial: _Trial | None = None

    @property
    def fault(self) -> str:
        if self.ratio == 1:
            return ""
        how = "multiplied" if self.ratio > 1 else "divided"
        return f"the reading has been {how} by {max(self.ratio, 1 / self.ratio):.4g}"

    @property
    def changed_s(self) -> float | None:
        """When the reading last moved to a value other than 0."""
        return self._recent[-1][0] if self._recent else None

    @property
    def changed_to_kg(self) -> float:
        """That value."""
        return self._recent[-1][1] if self._recent else 0.0

    def believes(self, time_s: float, reading_kg: float, flow_kg_h: float) -> bool:
        """Take a reading. The flow says how far the weight may have fallen since the last."""
        recent = self._recent
        if not reading_kg:  # it has no ratio to anything
            pass
        elif self._trial:
            self._try(self._trial, time_s, reading_kg)
        elif (
            not recent  # a cheap test first, so most readings skip the search
            or (0.5 < reading_kg / recent[0][1] < 2 and 0.5 < reading_kg / recent[-1][1] < 2)
            or not (ratio := self._ratio(time_s, reading_kg, _RATIOS))
        ):
            if self._changes.take(reading_kg):  # if it stands, the flow is too low
                recent.append((time_s, reading_kg))
                if self.ratio == 1:  # a withheld one leaves it unknown
                    self._flow_kg_h = flow_kg_h
        elif self.ratio == 1:
            self._trial = _Trial(ratio, time_s, Changes(last_kg=reading_kg), self._pour_kg() > 0)
        else:
            self._rescale(ratio, time_s, reading_kg)
        return self.ratio == 1 and not self._trial

    def save(self, now_s: float) -> SavedRescaling:
        recent = [(time_s - now_s, reading_kg) for time_s, reading_kg in self._recent]
        return SavedRescaling(self.ratio, self._flow_kg_h, self._changes, recent)

    def restore(self, saved: SavedRescaling, now_s: float, outage_s: float | None) -> None:
        saved_s = now_s - (UNKNOWN_OUTAGE_S if outage_s is None else outage_s)
        self.ratio, self._flow_kg_h, self._changes = saved.ratio, saved.flow_kg_h, saved.changes
        self._changes.last_kg = self._trial = None
        self._recent = deque(((saved_s + time_s, kg) for time_s, kg in saved.recent), _RECENT)

    def _try(self, trial: _Trial, time_s: float, reading_kg: float) -> None:
        weight_kg = reading_kg / trial.ratio
        if trial.pouring and 1 < weight_kg / self._recent[-1][1] < 1 + 2 * _WIDEST:
            self._recent.append((time_s, weight_kg))
            trial.changes = Changes(last_kg=reading_kg)  # those of a pour tell nothing
            return
        ratio = self._ratio(time_s, reading_kg, (trial.ratio, 1.0, *_RATIOS), trial.ratio)
        if ratio not in (None, trial.ratio, 1):  # someone steps through the indicator's choices
            self._trial = _Trial(ratio or 1, time_s, Changes(last_kg=reading_kg))
            return
        trial.readings += 1
        if ratio is None:  # a peak or a pour, whose changes are large on any scale
            trial.misfits, trial.changes.last_kg = trial.misfits + 1, None
        else:
            trial.changes.take(reading_kg)
        age_s, evidence = time_s - trial.since_s, self._evidence(trial)
        moves_on = age_s > 2 * _PEAK_S and trial.misfits >= max(_LEAST_MISFITS, trial.readings / 2)
        over = age_s >= _TRIAL_S and trial.readings >= _TRIAL_READINGS
        if ratio == 1 or moves_on or evidence < (0 if over else -_DECISIVE):
            self._rescale(1.0, time_s, reading_kg)
        elif over or evidence > _DECISIVE:
            self._rescale(trial.ratio, time_s, reading_kg)

    def _evidence(self, trial: _Trial) -> float:
        """Positive if the changes have grown or shrunk by the ratio, negative if they have not."""
        before, after = self._changes, trial.changes
        if min(before.count, after.count) < _LEAST_CHANGES:
            return 0.0
        expected, found = abs(math.log(trial.ratio)), abs(after.mean_log - before.mean_log)
        variance = _LOG_VARIANCE * (1 / before.count + 1 / after.count)
        return expected * (found - expected / 2) / variance

    def _rescale(self, ratio: float, time_s: float, reading_kg: float) -> None:
        """Go on from this reading, which has jumped by that ratio."""
        self.ratio = 1.0 if math.isclose(self.ratio * ratio, 1) else self.ratio * ratio
        self._changes.mean_log += math.log(ratio)
        self._changes.step_kg *= ratio
        self._changes.last_kg = self._trial = None
        self._recent.clear()
        self._changes.take(reading_kg)
        self._recent.append((time_s, reading_kg))

    def _pour_kg(self) -> float:
        """How far the recent readings have risen, if each has, and by more than noise."""
        kgs = [kg for _, kg in self._recent]
        rise_kg = kgs[-1] - kgs[0]
        return rise_kg if kgs == sorted(kgs) and rise_kg > self._changes.noise_kg else 0.0

    def _ratio(
        self, time_s: float, reading_kg: float, ratios: Iterable[float], on_trial: float = 1.0
    ) -> float | None:
        """The first of these ratios that turns a recent reading into this one."""
        changes, pour_kg = self._changes, self._pour_kg()
        fall_kg_s = _FLOW_MARGIN * max(self._flow_kg_h, 0.0) * self.ratio / SECONDS_PER_HOUR
        rounded = abs(reading_kg) >= _LEAST_STEPS * changes.step_kg
        for ratio in ratios:
            rounding_kg = changes.step_kg * (max(1, 1 / ratio) if rounded else 1)
            for then_s, then_kg in self._recent:
                slack_kg = changes.noise_kg + rounding_kg + _SHARE * abs(then_kg)
                low_kg = then_kg - slack_kg - fall_kg_s * (time_s - then_s)
                high_kg = then_kg + slack_kg + pour_kg
                telling = ratio in (1, on_trial) or high_kg - low_kg <= _WIDEST * abs(then_kg)
                if telling and low_kg <= reading_kg / ratio <= high_kg:
                    return ratio
        return None
