"""From the mass in the hopper to the number that its scale gives."""

import math
from random import Random

from drivers.simulated.hopper.forces import Friction, Hands, Shake, Sway, Vibrator
from drivers.simulated.hopper.settings import HopperSettings
from drivers.simulated.hopper.spell import Spell

_POURING_NOISE = 3  # times the usual


class Weighing:
    def __init__(self, settings: HopperSettings, rng: Random, trouble_rng: Random) -> None:
        self.zero_kg = 0.0
        self.test_weight_kg = 0.0
        self.mixer_load = 1.0
        self.jam, self.lean, self.handling = Spell(), Spell(), Spell()  # each with its kilograms
        self.frozen = Spell()  # with the reading that is repeated
        self.reading_kg = self._smoothed_kg = self._mass_kg = settings.start_kg
        self._rng = rng
        self._feed_screw, self._mixer = Shake(rng), Shake(rng)
        self._neighbours = [Shake(rng) for _ in settings.neighbours]
        self._sway, self._vibrator = Sway(trouble_rng), Vibrator(trouble_rng)
        self._friction, self._hands = Friction(trouble_rng), Hands(trouble_rng)

    def advance(
        self,
        settings: HopperSettings,
        time_s: float,
        dt_s: float,
        mass_kg: float,
        *,
        load: float,
        refilling: bool,
        peak: bool,
    ) -> float:
        force_kg = mass_kg + self.test_weight_kg + self._shake_kg(settings, dt_s, load)
        force_kg += self._rng.gauss(0, settings.noise_kg * (_POURING_NOISE if refilling else 1))
        if peak:
            force_kg += self.jam.value * self._rng.uniform(0.75, 1)
        if self.lean.covers(time_s):
            force_kg += self.lean.value * self._rng.uniform(0.9, 1.1)
        if self.handling.covers(time_s):
            force_kg += self.handling.value * self._hands.advance(dt_s)
        force_kg += self._roughness_kg(settings, dt_s, mass_kg - self._mass_kg)
        self._mass_kg = mass_kg

        kept = math.exp(-dt_s / settings.smoothing_s) if settings.smoothing_s else 0.0
        self._smoothed_kg = kept * self._smoothed_kg + (1 - kept) * force_kg
        shown_kg = settings.span * (self._smoothed_kg - self.zero_kg)
        if step_kg := settings.resolution_kg:
            shown_kg = round(shown_kg / step_kg) * step_kg
        self.reading_kg = self.frozen.value if self.frozen.covers(time_s) else shown_kg
        return self.reading_kg

    def _shake_kg(self, settings: HopperSettings, dt_s: float, load: float) -> float:
        feed_hz, mixer_hz = settings.feed_screw_hz * load, settings.mixer_hz * self.mixer_load
        force_kg = settings.feed_screw_kg * self._feed_screw.advance(dt_s, feed_hz)
        force_kg += settings.mixer_kg * self._mixer.advance(dt_s, mixer_hz)
        for shake, (hz, kg) in zip(self._neighbours, settings.neighbours, strict=True):
            force_kg += kg * shake.advance(dt_s, hz)
        return force_kg

    def _roughness_kg(self, settings: HopperSettings, dt_s: float, change_kg: float) -> float:
        force_kg = 0.0
        if size_kg := settings.sway_kg:
            force_kg += size_kg * self._sway.advance(dt_s, settings.sway_s, settings.sway_hz)
        if size_kg := settings.burst_kg:
            force_kg += size_kg * self._vibrator.advance(dt_s, *settings.burst_s)
        if size_kg := settings.stick_kg:
            force_kg += size_kg * self._friction.advance(change_kg / size_kg)
        return force_kg
