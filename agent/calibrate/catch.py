"""The catch test: what a bucket caught, against what the total counted meanwhile."""

import math
from collections.abc import Sequence

import numpy as np

from agent.calibrate.comparison import COVERAGE, Comparison, within
from agent.calibrate.sampler import Sample
from agent.errors import AgentError
from agent.values import Stage
from detectors.massflow.base import SECONDS_PER_HOUR
from detectors.results import Floats

_HAND_S = 1.0  # the key and the bucket move within this time of each other
_BLOCK_S, _LEAST_BLOCKS = 15.0, 10  # a block averages the screws' shake out
_UNWEIGHED = (Stage.REFILLING, Stage.DISTURBED)  # the total then counts the held flow


class Catch:
    """The agent's side of the test. `samples` reach from before `start_s` to after `end_s`."""

    def __init__(self, samples: Sequence[Sample], start_s: float, end_s: float) -> None:
        self._states = [sample.state for sample in samples]
        self._times_s = np.array([sample.time_s for sample in samples])
        self._ends_s = start_s, end_s
        self.seconds = end_s - start_s
        if (np.diff(self._column("total_kg")) < 0).any():
            raise AgentError("the total was reset during the test; begin it again")
        self.counted_kg = float(np.diff(self._at_ends("total_kg"))[0])
        self._held = np.array([state.stage in _UNWEIGHED for state in self._states])
        self.held_s = self._integral(self._held.astype(float))

    def compare(self, caught_kg: float, tolerance_kg: float) -> Comparison:
        flows_kg_s = self._at_ends("flow_kg_h") / SECONDS_PER_HOUR
        held_kg = self._integral(self._held * self._column("flow_sd_kg_h")) / SECONDS_PER_HOUR
        doubts_kg = {
            "the scale's noise": COVERAGE * self._noise_kg(),
            "timing the bucket": within(_HAND_S * math.hypot(*flows_kg_s)),
            "the time that the flow was held": COVERAGE * held_kg,
            "weighing the catch": within(tolerance_kg),
        }
        return Comparison(self.counted_kg, caught_kg, doubts_kg)

    def feed_factor(self, caught_kg: float) -> float | None:
        """In kg/h for one unit of speed, with no help from the scale; None without a speed."""
        travel = self._integral(self._column("speed"))
        return caught_kg / travel * SECONDS_PER_HOUR if travel > 0 else None

    def _noise_kg(self) -> float:
        """Of the total at both ends together. A long test shows how much its filter removes."""
        unfiltered_kg = math.hypot(*self._at_ends("noise_kg"))
        blocks = min(int(self.seconds / _BLOCK_S), len(self._states))
        if blocks < _LEAST_BLOCKS:
            return unfiltered_kg
        times_s, totals_kg = self._times_s - self._times_s[0], self._column("total_kg")
        about_line_kg = np.std(totals_kg - np.polyval(np.polyfit(times_s, totals_kg, 1), times_s))
        balances_kg = np.array_split(totals_kg + self._column("reading_kg"), blocks)
        about_weight_kg = np.std([np.median(block) for block in balances_kg])
        return min(unfiltered_kg, math.sqrt(2) * math.hypot(about_line_kg, about_weight_kg))

    def _column(self, name: str) -> Floats:
        """An unknown value is NaN."""
        return np.array([getattr(state, name) for state in self._states], dtype=float)

    def _at_ends(self, name: str) -> Floats:
        return np.asarray(np.interp(self._ends_s, self._times_s, self._column(name)))

    def _integral(self, values: Floats) -> float:
        seconds = np.diff(np.clip(self._times_s, *self._ends_s))
        return float(seconds @ (values[1:] + values[:-1]) / 2)
