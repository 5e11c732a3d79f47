"""A fuel hopper on a scale, with known truth.

The physics is Bakker's (2009): a flow that rises with the level, one oscillation for each screw,
upward peaks when particles jam, and refills by hand that last 3 to 40 s and may pause. The flow
and the refill interval are those of that rig; amplitudes and screw speeds are our assumptions.
"""

import math
import random
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, kw_only=True)
class HopperSettings:
    start_kg: float = 8.0
    refill_below_kg: float | None = 4.0  # None: nobody refills unasked
    refill_kg: tuple[float, float] = (3.0, 5.5)
    refill_s: tuple[float, float] = (3.0, 40.0)
    pause_chance: float = 0.25
    flow_kg_h: float = 7.2  # at `start_kg`
    flow_wander: float = 0.02  # relative standard deviation
    level_effect: float = 0.12  # the share of the flow that is gone when nearly empty
    feed_screw_hz: float = 0.19
    feed_screw_kg: float = 0.009
    mixer_hz: float = 0.071
    mixer_kg: float = 0.014
    neighbours: tuple[tuple[float, float], ...] = ()  # other lines' screws, as (Hz, kg)
    noise_kg: float = 0.004
    jams_per_minute: float = 0.8
    jam_kg: float = 0.22
    knock_share: float = 0.0  # the share of peaks that point down
    smoothing_s: float = 0.0  # the time constant of the transmitter's own filter
    resolution_kg: float = 0.001

    def scaled(self, factor: float) -> "HopperSettings":
        """The same rig with every mass, and the flow, multiplied."""
        low_kg = self.refill_below_kg
        return replace(
            self,
            start_kg=self.start_kg * factor,
            refill_below_kg=None if low_kg is None else low_kg * factor,
            refill_kg=(self.refill_kg[0] * factor, self.refill_kg[1] * factor),
            flow_kg_h=self.flow_kg_h * factor,
            feed_screw_kg=self.feed_screw_kg * factor,
            mixer_kg=self.mixer_kg * factor,
            neighbours=tuple((hz, kg * factor) for hz, kg in self.neighbours),
            noise_kg=self.noise_kg * factor,
            jam_kg=self.jam_kg * factor,
            resolution_kg=self.resolution_kg * factor,
        )


class Truth(NamedTuple):
    """A reading, and what was really going on."""

    time_s: float
    reading_kg: float
    mass_kg: float
    flow_kg_h: float
    total_kg: float
    refilling: bool
    peak: bool


class _Wander:
    """An Ornstein-Uhlenbeck process of unit variance."""

    def __init__(self, rng: random.Random, memory_s: float) -> None:
        self._rng, self._memory_s, self._value = rng, memory_s, rng.gauss()

    def advance(self, dt_s: float) -> float:
        kept = math.exp(-dt_s / self._memory_s)
        self._value = kept * self._value + math.sqrt(1 - kept * kept) * self._rng.gauss()
        return self._value


class _Screw:
    def __init__(self, rng: random.Random, speed_hz: float, shake_kg: float) -> None:
        self.speed_hz, self._shake_kg = speed_hz, shake_kg
        self._angle, self._overtone_angle = rng.uniform(0, math.tau), rng.uniform(0, math.tau)
        self._slip, self._strength = _Wander(rng, 150), _Wander(rng, 400)

    def advance(self, dt_s: float) -> float:
        if not self.speed_hz:
            return 0.0
        self._angle += math.tau * self.speed_hz * (1 + 0.003 * self._slip.advance(dt_s)) * dt_s
        wave = math.sin(self._angle) + 0.25 * math.sin(2 * self._angle + self._overtone_angle)
        return self._shake_kg * (1 + 0.12 * self._strength.advance(dt_s)) * wave


class _Transfer(NamedTuple):
    """Fuel that people add (positive) or take out (negative)."""

    start_s: float
    end_s: float
    rate_kg_s: float


class Hopper:
    """Call `advance` for each reading, and the other methods to make things happen."""

    def __init__(self, settings: HopperSettings | None = None, seed: int = 0) -> None:
        self.settings = settings = settings or HopperSettings()
        self.time_s = 0.0
        self.mass_kg = settings.start_kg
        self.total_kg = 0.0
        self.events: deque[tuple[float, str]] = deque(maxlen=10_000)  # true times and kinds
        self._rng = rng = random.Random(seed)
        self._demand = _Wander(rng, 250)
        self._feed_screw = _Screw(rng, settings.feed_screw_hz, settings.feed_screw_kg)
        self._mixer = _Screw(rng, settings.mixer_hz, settings.mixer_kg)
        self._neighbours = [_Screw(rng, hz, kg) for hz, kg in settings.neighbours]
        self._load = 1.0
        self._zero_kg = 0.0
        self._smoothed_kg = self.mass_kg
        self._transfers: list[_Transfer] = []
        self._refill_until_s = self._blocked_until_s = 0.0
        self._jam = self._lean = (0.0, 0.0)  # until when, and how heavy

    def refill(self, kg: float | None = None, seconds: float | None = None) -> None:
        """Pour fuel in, unevenly, and perhaps with a pause to fetch the second bucket."""
        rng, settings = self._rng, self.settings
        kg = kg or rng.uniform(*settings.refill_kg)
        seconds = seconds or rng.uniform(*settings.refill_s)
        shares = [rng.uniform(0.5, 1.5) for _ in range(max(2, round(seconds / 4)))]
        pauses = seconds > 10 and rng.random() < settings.pause_chance
        at_s, part_s = self.time_s, seconds / len(shares)
        for index, share in enumerate(shares):
            if pauses and index == len(shares) // 2:
                at_s += rng.uniform(2, 8)
            rate_kg_s = kg * share / sum(shares) / part_s
            self._transfers.append(_Transfer(at_s, at_s + part_s, rate_kg_s))
            at_s += part_s
        self._refill_until_s = at_s
        self.events.extend([(self.time_s, "refill_start"), (at_s, "refill_end")])

    def scoop(self, kg: float = 0.5, seconds: float = 2.0) -> None:
        """Take fuel out by hand."""
        self._transfers.append(_Transfer(self.time_s, self.time_s + seconds, -kg / seconds))

    def lean(self, kg: float = 3.0, seconds: float = 20.0) -> None:
        self._lean = (self.time_s + seconds, kg)

    def tare(self) -> None:
        self._zero_kg = self.mass_kg

    def jam(self) -> None:
        size_kg = self.settings.jam_kg * (0.4 + self._rng.expovariate(1.5))
        if self.settings.knock_share and self._rng.random() < self.settings.knock_share:
            size_kg = -size_kg
        self._jam = (self.time_s + self._rng.choice((1, 1, 1, 1, 2, 3)), size_kg)

    def block(self, seconds: float = 180.0) -> None:
        """The fuel arches: the screws turn, and nothing leaves."""
        self._blocked_until_s = self.time_s + seconds
        self.events.append((self.time_s, "blockage"))

    def set_load(self, factor: float) -> None:
        """Run the feed screw at a multiple of its usual speed; 0 stops it."""
        self._load = factor
        self._feed_screw.speed_hz = self.settings.feed_screw_hz * factor
        self.events.append((self.time_s, "flow_change" if factor else "flow_stop"))

    def set_mixer(self, factor: float) -> None:
        self._mixer.speed_hz = self.settings.mixer_hz * factor
        self.events.append((self.time_s, "screw_change"))

    def advance(self, dt_s: float) -> Truth:
        """Let `dt_s` pass, which must be positive, and take a reading."""
        before_s, low_kg = self.time_s, self.settings.refill_below_kg
        if low_kg is not None and self.mass_kg < low_kg and not self._transfers:
            self.refill()
        if self._rng.random() < -math.expm1(-self.settings.jams_per_minute * dt_s / 60):
            self.jam()
        self.time_s += dt_s

        for start_s, end_s, rate_kg_s in self._transfers:
            self.mass_kg += rate_kg_s * max(0.0, min(end_s, self.time_s) - max(start_s, before_s))
        self._transfers = [t for t in self._transfers if t.end_s > self.time_s]
        self.mass_kg = max(self.mass_kg, 0.0)
        burned_kg = min(self.mass_kg, self._flow_kg_h(dt_s) * dt_s / 3600)
        self.mass_kg -= burned_kg
        self.total_kg += burned_kg

        refilling = before_s < self._refill_until_s
        peak = self._load > 0 and self.settings.jam_kg > 0 and self.time_s <= self._jam[0]
        reading_kg = self._weigh(dt_s, refilling, peak)
        flow_kg_h = burned_kg / dt_s * 3600
        return Truth(
            self.time_s, reading_kg, self.mass_kg, flow_kg_h, self.total_kg, refilling, peak
        )

    def _flow_kg_h(self, dt_s: float) -> float:
        settings = self.settings
        wander = 1 + settings.flow_wander * self._demand.advance(dt_s)
        packing = 1 + settings.level_effect * (self.mass_kg / settings.start_kg - 1)
        blocked = self.time_s <= self._blocked_until_s
        return 0.0 if blocked else settings.flow_kg_h * self._load * wander * packing

    def _weigh(self, dt_s: float, refilling: bool, peak: bool) -> float:
        settings = self.settings
        force_kg = self.mass_kg + self._feed_screw.advance(dt_s) + self._mixer.advance(dt_s)
        force_kg += sum(screw.advance(dt_s) for screw in self._neighbours)
        force_kg += self._rng.gauss(0, settings.noise_kg * (3 if refilling else 1))
        if peak:
            force_kg += self._jam[1] * self._rng.uniform(0.75, 1)
        if self.time_s <= self._lean[0]:
            force_kg += self._lean[1] * self._rng.uniform(0.9, 1.1)
        kept = math.exp(-dt_s / settings.smoothing_s) if settings.smoothing_s else 0.0
        self._smoothed_kg = kept * self._smoothed_kg + (1 - kept) * force_kg
        shown_kg, step_kg = self._smoothed_kg - self._zero_kg, settings.resolution_kg
        return round(shown_kg / step_kg) * step_kg if step_kg else shown_kg


Script = Iterable[tuple[float, Callable[[Hopper], None]]]


def record(
    hopper: Hopper, seconds: float, rate_hz: float = 1.0, script: Script = ()
) -> dict[str, NDArray[np.float64]]:
    """Run a hopper, doing each scripted thing at its time. Returns the fields of `Truth`."""
    waiting = deque(sorted(script, key=lambda entry: entry[0]))
    rows = []
    for _ in range(round(seconds * rate_hz)):
        while waiting and waiting[0][0] <= hopper.time_s:
            waiting.popleft()[1](hopper)
        rows.append(hopper.advance(1 / rate_hz))
    return dict(zip(Truth._fields, np.array(rows, dtype=float).T, strict=True))
