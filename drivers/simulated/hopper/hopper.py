"""The hopper as a whole, and what can be made to happen to it."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.simulated.hopper.screw import Screw
from drivers.simulated.hopper.settings import HopperSettings
from drivers.simulated.hopper.spell import Spell
from drivers.simulated.hopper.weighing import Weighing


class Truth(NamedTuple):
    """A reading, and what was really going on."""

    time_s: float
    reading_kg: float
    mass_kg: float
    flow_kg_h: float  # since the last reading, with lumps averaged out
    total_kg: float
    refilling: bool  # also what a refill contact says
    peak: bool
    speed: float = 0.0
    speed_reading: float = 0.0  # NaN while it is lost
    speed_command: float = 0.0
    feed_factor: float = 0.0  # kg/h for one unit of speed
    touched: bool = False  # someone leans or works on the hopper
    frozen: bool = False  # the reading is an old one, or 0
    zero_kg: float = 0.0  # the mass at which the scale was last zeroed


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
        # Troubles have their own generator, so a seed gives the same rig with and without them.
        self._rng, trouble_rng = Random(seed), Random(f"troubles {seed}")
        self._screw = Screw(self._rng, trouble_rng)
        self._weighing = Weighing(settings, self._rng, trouble_rng)
        self._transfers: list[_Transfer] = []
        self._refill_until_s = 0.0
        self._left_empty = False

    def change(self, **settings: Any) -> None:
        """Go on with other settings, as in `change(sway_kg=0.025, lump_kg=0)`."""
        self.settings = replace(self.settings, **settings)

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
        self._refill_until_s, self._left_empty = at_s, False
        self.events.extend([(self.time_s, "refill_start"), (at_s, "refill_end")])

    def scoop(self, kg: float = 0.5, seconds: float = 2.0) -> None:
        """Take fuel out by hand."""
        self._transfers.append(_Transfer(self.time_s, self.time_s + seconds, -kg / seconds))

    def empty(self) -> None:
        """Take all fuel out, as before a first fill. It stays empty until `refill`."""
        self.mass_kg, self._left_empty = 0.0, True

    def lean(self, kg: float = 3.0, seconds: float = 20.0) -> None:
        self._weighing.lean = self._begin("lean", seconds, kg)

    def handle(self, kg: float = 2.0, seconds: float = 240.0) -> None:
        """Someone works on the hopper, with forces of up to `kg`. No fuel is moved."""
        self._weighing.handling = self._begin("handling", seconds, kg)

    def put_weight(self, kg: float = 5.0) -> None:
        """A test weight stands on the hopper from now on; 0 takes it off."""
        self._weighing.test_weight_kg = kg

    def tare(self) -> None:
        self._weighing.zero_kg = self.mass_kg + self._weighing.test_weight_kg

    def freeze(self, seconds: float = 120.0) -> None:
        """A gateway goes on answering with its last weight."""
        self._weighing.frozen = self._begin("frozen", seconds, self._weighing.reading_kg)

    def read_zero(self, seconds: float = 120.0) -> None:
        """A gateway answers with zeros."""
        self._weighing.frozen = self._begin("frozen", seconds)

    def jam(self) -> None:
        size_kg = self.settings.jam_kg * (0.4 + self._rng.expovariate(1.5))
        if self.settings.knock_share and self._rng.random() < self.settings.knock_share:
            size_kg = -size_kg
        self._weighing.jam = Spell(self.time_s + self._rng.choice((1, 1, 1, 1, 2, 3)), size_kg)

    def block(self, seconds: float = 180.0) -> None:
        """The fuel arches: the screws turn, and nothing leaves."""
        self._screw.blockage = self._begin("blockage", seconds)

    def bridge(self, share: float = 0.4, seconds: float = 180.0) -> None:
        """The fuel arches in part, and only this share of it reaches the screw."""
        self._screw.bridge = self._begin("bridging", seconds, share)

    def change_fuel(self, factor: float = 0.8, seconds: float = 20.0) -> None:
        """Within `seconds`, a turn comes to carry `factor` times what it did of the first fuel."""
        self._screw.new_fuel, self._screw.fuel_change_s = factor, seconds
        self.events.append((self.time_s, "fuel_change"))

    def set_load(self, factor: float) -> None:
        """Run the feed screw at a multiple of its usual speed; 0 stops it."""
        self._screw.commanded_load = factor
        self.events.append((self.time_s, "flow_change" if factor else "flow_stop"))

    def set_speed(self, speed: float) -> None:
        """A controller's command, in the unit of `usual_speed`. It is not noted in `events`."""
        self._screw.commanded_load = speed / self.settings.usual_speed

    def stick_speed(self, seconds: float = 300.0) -> None:
        """The speed's reading stays as it is, whatever the screw does."""
        reading = self._screw.read_speed(self.settings, self.time_s)
        self._screw.false_speed = self._begin("speed_fault", seconds, reading)

    def lose_speed(self, seconds: float = 300.0) -> None:
        self._screw.false_speed = self._begin("speed_fault", seconds, math.nan)

    def zero_speed(self, seconds: float = 300.0) -> None:
        """The speed reads 0 while the screw turns, as with a broken encoder."""
        self._screw.false_speed = self._begin("speed_fault", seconds)

    def set_mixer(self, factor: float) -> None:
        self._weighing.mixer_load = factor
        self.events.append((self.time_s, "screw_change"))

    def advance(self, dt_s: float) -> Truth:
        """Let `dt_s` pass, which must be positive, and take a reading."""
        settings, screw, weighing = self.settings, self._screw, self._weighing
        before_s, low_kg = self.time_s, settings.refill_below_kg
        low = low_kg is not None and self.mass_kg < low_kg
        if low and not self._transfers and not self._left_empty:
            self.refill()
        if self._rng.random() < -math.expm1(-settings.jams_per_minute * dt_s / 60):
            self.jam()
        self.time_s = time_s = before_s + dt_s

        for start_s, end_s, rate_kg_s in self._transfers:
            self.mass_kg += rate_kg_s * max(0.0, min(end_s, time_s) - max(start_s, before_s))
        self._transfers = [t for t in self._transfers if t.end_s > time_s]
        self.mass_kg = max(self.mass_kg, 0.0)
        burned_kg = screw.advance(settings, time_s, dt_s, self.mass_kg)
        self.mass_kg -= burned_kg
        self.total_kg += burned_kg

        refilling = before_s < self._refill_until_s
        peak = screw.load > 0 and settings.jam_kg > 0 and weighing.jam.covers(time_s)
        return Truth(
            time_s,
            weighing.advance(
                settings,
                time_s,
                dt_s,
                self.mass_kg,
                load=screw.load,
                refilling=refilling,
                peak=peak,
            ),
            self.mass_kg,
            screw.flow_kg_h,
            self.total_kg,
            refilling,
            peak,
            speed=settings.usual_speed * screw.load,
            speed_reading=screw.read_speed(settings, time_s),
            speed_command=settings.usual_speed * screw.commanded_load,
            feed_factor=screw.feed_factor,
            touched=weighing.lean.covers(time_s) or weighing.handling.covers(time_s),
            frozen=weighing.frozen.covers(time_s),
            zero_kg=weighing.zero_kg,
        )

    def _begin(self, kind: str, seconds: float, value: float = 0.0) -> Spell:
        self.events.append((self.time_s, kind))
        return Spell(self.time_s + seconds, value)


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
