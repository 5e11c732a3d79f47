"""Learns how much a refill raises the feed factor: a fuller hopper packs the screw more tightly."""

import math

from detectors.massflow.auto import assumptions as rig

MOST_SHARE = 0.25
COMPARE_AFTER_S = 120.0  # by when the factor after a refill is known by itself
WANDER_SHARE = 0.025  # what the factor does meanwhile for other reasons
FORGOTTEN_SHARE = 0.004  # at each refill, since fuels differ


class LevelEffect:
    """A one-state Kalman filter over the factor's relative rise for each kilogram added."""

    LEARNED = ("_per_kg", "_variance")

    def __init__(self) -> None:
        self._per_kg = 0.0
        self._variance = 1e30  # unknown
        self._trial: tuple[float, float, float] | None = None  # when due, kg added, factor before

    def refilled(self, time_s: float, added_kg: float, factor_kg_s: float) -> tuple[float, float]:
        """Start a comparison. Returns the expected ratio of the factors, and its deviation."""
        drifted = self._variance + (FORGOTTEN_SHARE / added_kg) ** 2
        self._variance = min(drifted, (rig.LEVEL_SHARE / added_kg) ** 2)
        self._per_kg *= self._variance / drifted  # small refills tell little of a large one
        self._trial = (time_s + COMPARE_AFTER_S, added_kg, factor_kg_s) if factor_kg_s > 0 else None
        return self._ratio(added_kg), math.sqrt(self._variance) * added_kg

    def update(self, time_s: float, factor_kg_s: float, sd_kg_s: float) -> None:
        if self._trial is None or time_s < self._trial[0]:
            return
        (_, added_kg, before_kg_s), self._trial = self._trial, None
        innovation = factor_kg_s / before_kg_s - self._ratio(added_kg)
        variance = self._variance * added_kg**2 + WANDER_SHARE**2 + 2 * (sd_kg_s / before_kg_s) ** 2
        if innovation**2 < 9 * variance:  # otherwise the load was changed meanwhile
            gain = self._variance * added_kg / variance
            self._per_kg += gain * innovation
            self._variance *= 1 - gain * added_kg

    def _ratio(self, added_kg: float) -> float:
        return 1 + min(max(self._per_kg * added_kg, 0.0), MOST_SHARE)
