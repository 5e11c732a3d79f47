"""The feed screw and its drive. A load is a speed as a multiple of the usual one."""

import math
from random import Random

from drivers.simulated.hopper.forces import Wander
from drivers.simulated.hopper.settings import HopperSettings
from drivers.simulated.hopper.spell import Spell

_SETTLED = 1e-3  # of the usual speed; so near its command, the drive has reached it
_MOST_LUMPS = 100  # in one move; smaller ones would make a smooth stream all the same


class Screw:
    def __init__(self, rng: Random, trouble_rng: Random) -> None:
        self.commanded_load = self.load = 1.0
        self.fuel = 1.0  # the feed factor of the fuel in the screw, against that of the first
        self.new_fuel, self.fuel_change_s = 1.0, 0.0
        self.blockage = Spell()
        self.bridge = Spell()  # with the share of the fuel that still reaches the screw
        self.false_speed = Spell()  # with the reading, which is NaN if it is lost
        self.flow_kg_h = 0.0  # over the last move, with the lumps averaged out
        self.feed_factor = 0.0  # kg/h for one unit of speed
        self._wander, self._rng = Wander(rng, 250), trouble_rng
        self._to_next_lump = 1.0  # in mean lumps

    def advance(
        self, settings: HopperSettings, time_s: float, dt_s: float, mass_kg: float
    ) -> float:
        """Returns the mass that leaves a hopper of `mass_kg` in the `dt_s` up to `time_s`."""
        mean_load = self._drive(settings.drive_lag_s, dt_s)
        fill = self._fill(settings, time_s, dt_s, mass_kg) / (
            1 + settings.speed_effect * (mean_load - 1)
        )
        self.feed_factor = settings.flow_kg_h * fill / settings.usual_speed if mass_kg else 0.0
        conveyed_kg = min(mass_kg, settings.flow_kg_h * fill * mean_load * dt_s / 3600)
        self.flow_kg_h = conveyed_kg / dt_s * 3600
        if settings.lump_kg:
            return min(mass_kg, self._lumps_kg(settings, conveyed_kg))
        return conveyed_kg

    def read_speed(self, settings: HopperSettings, time_s: float) -> float:
        if self.false_speed.covers(time_s):
            return self.false_speed.value
        error = self._rng.gauss(0, settings.speed_noise) if settings.speed_noise else 0.0
        return settings.usual_speed * self.load * (1 + error)

    def _drive(self, lag_s: float, dt_s: float) -> float:
        """Returns the mean load over the move."""
        behind, self.load = self.load - self.commanded_load, self.commanded_load
        if not lag_s or abs(behind) < _SETTLED:
            return self.load
        self.load += behind * math.exp(-dt_s / lag_s)
        return self.commanded_load - behind * math.expm1(-dt_s / lag_s) * lag_s / dt_s

    def _fill(self, settings: HopperSettings, time_s: float, dt_s: float, mass_kg: float) -> float:
        """How much one turn carries, against what it does at the start."""
        share = dt_s / max(self.fuel_change_s, dt_s)
        self.fuel += share * (self.new_fuel - self.fuel)
        self.fuel_change_s -= dt_s
        wander = 1 + settings.flow_wander * self._wander.advance(dt_s)
        packing = 1 + settings.level_effect * (mass_kg / settings.start_kg - 1)
        if self.blockage.covers(time_s):
            return 0.0
        supply = self.bridge.value if self.bridge.covers(time_s) else 1.0
        return self.fuel * wander * packing * supply

    def _lumps_kg(self, settings: HopperSettings, conveyed_kg: float) -> float:
        """Sizes and spacings are independent, so the mass strays from a line as a random walk."""
        mean_kg, shape = max(settings.lump_kg, conveyed_kg / _MOST_LUMPS), settings.lump_spread**-2
        self._to_next_lump -= conveyed_kg / mean_kg
        fallen = 0.0
        while self._to_next_lump <= 0:
            fallen += self._rng.gammavariate(shape, 1 / shape)
            self._to_next_lump += self._rng.gammavariate(shape, 1 / shape)
        return fallen * mean_kg
