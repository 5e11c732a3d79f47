"""The pressure in a fluidized bed.

From Maslov's (2012) cold model: added particles make the fluctuation jump and then grow to three
times its size, with little change in the mean. Everything else is our assumption: bubbles as a
band of noise around one frequency, broadband turbulence, slow wander of level, size and frequency,
sensor noise, mains hum, the odd electrical spike, and how all these follow the air flow and
agglomeration.
"""

import math

import numpy as np

from drivers.readings import Floats

Ramp = tuple[tuple[float, float], tuple[float, float]]  # two times, and the factor at each

TURBULENCE = 0.3  # of the fluctuation's standard deviation
TURBULENCE_HZ = 10.0  # where its spectrum starts to fall
BUBBLE_CYCLES = 0.4  # how long the bubbles keep their rhythm
HUM_HZ = 50.02
SPIKE_SIZES = 10.0
STEADY: Ramp = ((0.0, 1.0), (1.0, 1.0))
BUBBLING_LOAD = 0.3  # of the nominal air flow; below it the bed lies still
SIZE_POWER = 0.8  # the fluctuation grows as this power of the air beyond that
PACE_POWER = 0.4  # and the frequency as this power of the air flow
CARRIED_OUT = 0.15  # the mean falls by this share for each nominal air flow more


class _Wander:
    """Noise of unit variance that forgets its past in `memory` samples."""

    def __init__(self, rng: np.random.Generator, memory: float) -> None:
        self._rng, self._decay = rng, min(1 / memory, 30.0)
        self._kept = math.exp(-self._decay)
        self._value, self._smooth = rng.standard_normal(), 0.0

    def take(self, count: int) -> Floats:
        kicks = math.sqrt(1 - self._kept**2) * self._rng.standard_normal(count)
        values = self._filter(kicks, self._value)
        self._value = float(values[-1])
        return values

    def take_smooth(self, count: int) -> Floats:
        """The same, filtered once more, so that its spectrum falls twice as steeply."""
        gain = (1 - self._kept**2) / math.sqrt(1 + self._kept**2)
        values = self._filter(gain * self.take(count), self._smooth)
        self._smooth = float(values[-1])
        return values

    def _filter(self, kicks: Floats, last: float) -> Floats:
        """y[n] = kept·y[n-1] + kick[n] as a running sum, in pieces too short to overflow."""
        size = min(len(kicks), int(600 / self._decay))
        growth = np.exp(self._decay * np.arange(1, size + 1))
        values = np.empty(len(kicks))
        for start in range(0, len(kicks), size):
            piece = kicks[start : start + size]
            weights = growth[: len(piece)]
            values[start : start + size] = (last + np.cumsum(piece * weights)) / weights
            last = values[start + len(piece) - 1]
        return values


def _along(ramp: Ramp, times_s: Floats) -> Floats:
    return np.asarray(np.interp(times_s, *ramp))


class Bed:
    """Call `samples` for the next readings, and the other methods to make things happen."""

    def __init__(
        self,
        rate_hz: float,
        seed: int = 0,
        *,
        mean_pa: float = 1500.0,
        size_pa: float = 40.0,  # the fluctuation's standard deviation
        bubble_hz: float = 2.6,
        wander: float = 0.025,  # of the size, relative; the frequency wanders half as much
        level_wander_pa: float = 8.0,
        noise_pa: float = 1.5,
        spikes_per_minute: float = 0.5,
        resolution_pa: float = 0.1,
    ) -> None:
        self.rate_hz = rate_hz
        self._mean_pa, self._size_pa, self._bubble_hz = mean_pa, size_pa, bubble_hz
        self._wander, self._level_wander_pa = wander, level_wander_pa
        self._noise_pa, self._resolution_pa = noise_pa, resolution_pa
        self._spike_chance = spikes_per_minute / 60 / rate_hz
        # A generator for each source, so that the samples do not depend on how they are asked for.
        rngs = iter(np.random.default_rng(seed).spawn(8))
        self._noise, self._spikes = next(rngs), next(rngs)
        rhythm_s, eddy_s = BUBBLE_CYCLES / bubble_hz, 1 / (math.tau * TURBULENCE_HZ)
        self._cosine, self._sine, self._eddies, self._size, self._pace, self._level = (
            _Wander(next(rngs), memory_s * rate_hz)
            for memory_s in (rhythm_s, rhythm_s, eddy_s, 80, 100, 200)
        )
        self._count, self._angle = 0, 0.0
        self._load = self._size_ramp = self._pace_ramp = STEADY
        self._offset_pa = 0.0

    @property
    def time_s(self) -> float:
        """The time of the next sample."""
        return self._count / self.rate_hz

    @property
    def load(self) -> float:
        """The air flow now, as a share of the nominal one."""
        return float(np.interp(self.time_s, *self._load))

    def set_load(self, share: float, seconds: float = 10.0) -> None:
        """Ramp the air flow to a share of the nominal one."""
        self._load = ((self.time_s, self.time_s + seconds), (self.load, share))

    def scale(self, jump: float, final: float | None = None, seconds: float = 1.0) -> None:
        """Multiply the fluctuation by `jump` at once, and by `final` after `seconds`."""
        self._size_ramp = self._scaled(self._size_ramp, jump, final, seconds)

    def add_particles(self) -> None:
        self.scale(1.5, 3.0, seconds=60)

    def defluidize(self, seconds: float = 90.0) -> None:
        self.scale(1.0, 0.35, seconds)

    def agglomerate(self, seconds: float = 7200.0) -> None:
        """The particles grow, and the bubbles slowly become weaker and fewer."""
        self.scale(1.0, 0.4, seconds)
        self._pace_ramp = self._scaled(self._pace_ramp, 1.0, 0.75, seconds)

    def shift_spectrum(self, factor: float = 1.5) -> None:
        self._pace_ramp = self._scaled(self._pace_ramp, factor)

    def step_level(self, pa: float = 120.0) -> None:
        self._offset_pa += pa

    def recover(self) -> None:
        """Return to the healthy bed at once. The air flow stays as it is."""
        self._size_ramp = self._pace_ramp = STEADY
        self._offset_pa = 0.0

    def samples(self, count: int) -> Floats:
        """The next readings, in pascals."""
        if count <= 0:
            return np.empty(0)
        times_s = (self._count + np.arange(count)) / self.rate_hz
        self._count += count
        load = _along(self._load, times_s)
        excess = np.maximum(load - BUBBLING_LOAD, 0) / (1 - BUBBLING_LOAD)
        size_pa = self._size_pa * _along(self._size_ramp, times_s) * excess**SIZE_POWER
        size_pa *= np.exp(self._wander * self._size.take(count))
        pace = _along(self._pace_ramp, times_s) * load**PACE_POWER
        wave = math.sqrt(1 - TURBULENCE**2) * self._bubbles(pace)
        wave += TURBULENCE * self._eddies.take(count)

        lifted = np.minimum(load / BUBBLING_LOAD, 1) * (1 - CARRIED_OUT * (load - 1))
        pressure_pa = self._mean_pa * lifted + self._offset_pa + size_pa * wave
        pressure_pa += self._level_wander_pa * self._level.take(count)
        hum = np.sin(math.tau * HUM_HZ * times_s)
        pressure_pa += self._noise_pa * (self._noise.standard_normal(count) + hum)
        draws = self._spikes.uniform(-1, 1, count)
        spikes = np.sign(draws) * (np.abs(draws) < self._spike_chance)
        pressure_pa += SPIKE_SIZES * self._size_pa * spikes
        step_pa = self._resolution_pa
        return np.asarray(np.round(pressure_pa / step_pa) * step_pa if step_pa else pressure_pa)

    def _scaled(
        self, ramp: Ramp, jump: float, final: float | None = None, seconds: float = 1.0
    ) -> Ramp:
        now = float(np.interp(self.time_s, *ramp))
        factors = (now * jump, now * (jump if final is None else final))
        return (self.time_s, self.time_s + seconds), factors

    def _bubbles(self, pace: Floats) -> Floats:
        count = len(pace)
        hz = self._bubble_hz * pace * np.exp(self._wander / 2 * self._pace.take(count))
        angles = self._angle + np.cumsum(math.tau * hz / self.rate_hz)
        self._angle = float(angles[-1] % math.tau)
        cosine, sine = self._cosine.take_smooth(count), self._sine.take_smooth(count)
        return np.asarray(cosine * np.cos(angles) + sine * np.sin(angles))
