"""Learns how much a refill raises the flow: a fuller hopper packs the screw more tightly."""

import math

PRIOR_SHARE = 0.06  # what a first refill may do to the flow
MOST_SHARE = 0.25
COMPARE_AFTER_S = 120.0  # by when the flow after a refill is known by itself
WANDER_SHARE = 0.025  # what the flow does meanwhile for other reasons
FORGOTTEN_SHARE = 0.004  # at each refill, since fuels differ


class LevelEffect:
    """A one-state Kalman filter over the flow's relative rise for each kilogram added."""

    def __init__(self) -> None:
        self._per_kg = 0.0
        self._variance = math.inf
        self._trial: tuple[float, float, float] | None = None  # when due, kg added, flow before

    def factor(self, added_kg: float) -> float:
        return 1 + min(max(self._per_kg * added_kg, -MOST_SHARE), MOST_SHARE)

    def refilled(self, time_s: float, added_kg: float, flow_kg_s: float) -> float:
        """Start a comparison. Returns the standard deviation of `factor` for this refill."""
        drifted = self._variance + (FORGOTTEN_SHARE / added_kg) ** 2
        self._variance = min(drifted, (PRIOR_SHARE / added_kg) ** 2)
        self._trial = (time_s + COMPARE_AFTER_S, added_kg, flow_kg_s) if flow_kg_s > 0 else None
        return math.sqrt(self._variance) * added_kg

    def see(self, time_s: float, flow_kg_s: float, flow_variance: float) -> None:
        if self._trial is None or time_s < self._trial[0]:
            return
        (_, added_kg, before_kg_s), self._trial = self._trial, None
        miss = flow_kg_s / before_kg_s - self.factor(added_kg)
        spread = self._variance * added_kg**2 + WANDER_SHARE**2 + 2 * flow_variance / before_kg_s**2
        if miss * miss < 9 * spread:  # otherwise the load was changed meanwhile
            gain = self._variance * added_kg / spread
            self._per_kg += gain * miss
            self._variance *= 1 - gain * added_kg
