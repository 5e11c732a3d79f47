"""The forces on a load cell that are not the fuel's weight. Each has a size of about 1."""

import cmath
import math
from random import Random

_VIBRATOR_HZ = 23.7  # a four-pole motor on 50 Hz mains
_VIBRATOR_DRIFT = 3.0  # of its phase, in radians for the root of a second
_VIBRATOR_RAMP_S = 0.7
_STUCK_SHARE = 0.95  # of a change in weight, which the rubbing part carries until it slips
_HAND_S = (1.0, 12.0)  # between two moves of someone at work
_HAND_RAMP_S = 0.6
_HAND_TREMOR = 0.04


class Wander:
    """An Ornstein-Uhlenbeck process of unit variance."""

    def __init__(self, rng: Random, memory_s: float) -> None:
        self._rng, self._memory_s, self._value = rng, memory_s, rng.gauss()

    def advance(self, dt_s: float) -> float:
        kept = math.exp(-dt_s / self._memory_s)
        self._value = kept * self._value + math.sqrt(1 - kept * kept) * self._rng.gauss()
        return self._value


class Shake:
    """Of a turning screw: a tone and its overtone, whose speed and strength wander."""

    def __init__(self, rng: Random) -> None:
        self._angle, self._overtone_angle = rng.uniform(0, math.tau), rng.uniform(0, math.tau)
        self._slip, self._strength = Wander(rng, 150), Wander(rng, 400)

    def advance(self, dt_s: float, speed_hz: float) -> float:
        if not speed_hz:
            return 0.0
        self._angle += math.tau * speed_hz * (1 + 0.003 * self._slip.advance(dt_s)) * dt_s
        wave = math.sin(self._angle) + 0.25 * math.sin(2 * self._angle + self._overtone_angle)
        return (1 + 0.12 * self._strength.advance(dt_s)) * wave


class Sway:
    """A damped oscillator that random pressure drives. At 0 Hz it only wanders."""

    def __init__(self, rng: Random) -> None:
        self._rng, self._state = rng, 0j

    def advance(self, dt_s: float, memory_s: float, resonance_hz: float) -> float:
        kept = math.exp(-dt_s / memory_s)
        push = math.sqrt(1 - kept * kept) * complex(self._rng.gauss(), self._rng.gauss())
        self._state = self._state * cmath.rect(kept, math.tau * resonance_hz * dt_s) + push
        return self._state.real


class Vibrator:
    """Runs now and then. A slow scale samples its tone at random phases, and so sees noise."""

    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._running = False
        self._left_s = self._strength = self._angle = 0.0

    def advance(self, dt_s: float, run_s: float, rest_s: float) -> float:
        self._left_s -= dt_s
        if self._left_s <= 0:
            self._running = not self._running
            self._left_s = (run_s if self._running else rest_s) * self._rng.uniform(0.5, 1.5)
        self._strength -= (self._running - self._strength) * math.expm1(-dt_s / _VIBRATOR_RAMP_S)
        drift = self._rng.gauss(0, _VIBRATOR_DRIFT * math.sqrt(dt_s))
        self._angle += math.tau * _VIBRATOR_HZ * dt_s + drift
        return math.sqrt(2) * self._strength * math.sin(self._angle)


class Friction:
    """A part that rubs holds the reading, then slips, and may overshoot or stop short."""

    def __init__(self, rng: Random) -> None:
        self._rng, self._force, self._breakaway = rng, 0.0, 1.0

    def advance(self, change: float) -> float:
        """Both the change in weight and the result are in units of the mean breakaway force."""
        self._force -= _STUCK_SHARE * change
        if abs(self._force) > self._breakaway:
            self._breakaway = self._rng.uniform(0.4, 1.6)
            self._force = self._rng.uniform(-0.4, 0.3) * math.copysign(1, self._force)
        return self._force


class Hands:
    """Someone at work presses on the hopper, lifts it and lets go, in no order."""

    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._left_s = self._aim = self._force = 0.0

    def advance(self, dt_s: float) -> float:
        self._left_s -= dt_s
        if self._left_s <= 0:
            self._left_s = self._rng.uniform(*_HAND_S)
            self._aim = self._rng.choice((1, 1, -0.6, 0)) * self._rng.uniform(0.1, 1)
        self._force -= (self._aim - self._force) * math.expm1(-dt_s / _HAND_RAMP_S)
        return self._force * self._rng.gauss(1, _HAND_TREMOR)
