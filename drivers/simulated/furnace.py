"""The bed's temperature and the flue gas's oxygen: two lags behind the fuel flow.

The figures are plausible for a 50 kW rig, and are our own assumptions.
"""

import math
import random

_OXYGEN_LAG_S, _TEMPERATURE_LAG_S = 15.0, 240.0
_STOICHIOMETRIC_KG_H = 18.0  # the fuel that would use up all the air


class Furnace:
    def __init__(self, flow_kg_h: float, seed: int = 0) -> None:
        self.air_leak = False  # raises the oxygen while the fuel stays the same
        self._rng = random.Random(seed)
        self._oxygen_percent, self._temperature_c = self._settled(flow_kg_h)

    def advance(self, dt_s: float, flow_kg_h: float) -> None:
        oxygen, temperature = self._settled(flow_kg_h)
        self._oxygen_percent -= (oxygen - self._oxygen_percent) * math.expm1(-dt_s / _OXYGEN_LAG_S)
        self._temperature_c -= (temperature - self._temperature_c) * math.expm1(
            -dt_s / _TEMPERATURE_LAG_S
        )

    def measure(self) -> dict[str, float]:
        """As instruments show them."""
        return {
            "oxygen": round(self._oxygen_percent + self._rng.gauss(0, 0.12), 2),
            "bed_temp": round(self._temperature_c + self._rng.gauss(0, 1.0), 1),
        }

    def _settled(self, flow_kg_h: float) -> tuple[float, float]:
        used = min(flow_kg_h / _STOICHIOMETRIC_KG_H, 1.0)
        return 21 * (1 - used) + 2.5 * self.air_leak, 600 + 370 * used
