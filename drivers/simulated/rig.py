"""The whole simulated process: two feed lines, the bed and the furnace. It reads no clock."""

import random
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.readings import Block, Reading
from drivers.simulated.bed import Bed
from drivers.simulated.furnace import Furnace
from drivers.simulated.hopper import Hopper, HopperSettings

PRESSURE = "bed_dp"
AIR = "air"  # through the bed; secondary air makes up the rest, so the furnace sees no change

_COAL = HopperSettings()
_BIOMASS = replace(
    _COAL, start_kg=6.5, flow_kg_h=5.0, feed_screw_hz=0.23, mixer_hz=0.052, jams_per_minute=1.2
)
_LONGEST_S, _SHORTEST_S = 1.0, 1e-3  # of one move of the physics
_NOMINAL_AIR_M3_H, _AIR_NOISE = 60.0, 0.003
_MOST_AIR_PERCENT = 300.0
_LEAST_GRAMS = 1e-3
_NO_SHAKE = {"feed_screw_kg": 0.0, "mixer_kg": 0.0, "jam_kg": 0.0}
_LAGGING = {"drive_lag_s": 1.0, "speed_effect": 0.05, "speed_noise": 0.003}
_ROUGHNESS = ("sway_kg", "lump_kg", "burst_kg", "stick_kg", *_NO_SHAKE)


class Action(NamedTuple):
    """Something that can be made to happen. `do` may take numbers, which `meaning` names."""

    meaning: str
    do: Callable[..., None]
    takes_zero: bool = False


class Rig:
    """Safe to use from several threads, with `lock` held around actions."""

    def __init__(self, seed: int = 0, pressure_hz: float = 1000.0) -> None:
        self.lock = threading.RLock()
        self.hoppers = {"line1": Hopper(_COAL, seed), "line2": Hopper(_BIOMASS, seed + 1_000_003)}
        self.bed = Bed(pressure_hz, seed)
        self.truth = {name: hopper.advance(_SHORTEST_S) for name, hopper in self.hoppers.items()}
        self.furnace = Furnace(self._flow_kg_h(), seed)
        self.time_s = 0.0
        self._rng = random.Random(seed)

    def advance_to(self, time_s: float) -> None:
        """The bed keeps its own time, by the samples drawn from it."""
        with self.lock:
            while (dt_s := min(time_s - self.time_s, _LONGEST_S)) >= _SHORTEST_S:
                self.truth = {name: hopper.advance(dt_s) for name, hopper in self.hoppers.items()}
                self.furnace.advance(dt_s, self._flow_kg_h())
                self.time_s += dt_s

    def measure(self) -> dict[str, float]:
        """What each scale and instrument shows now."""
        with self.lock:
            weights_kg = {name: truth.reading_kg for name, truth in self.truth.items()}
            air_m3_h = _NOMINAL_AIR_M3_H * self.bed.load * self._rng.gauss(1, _AIR_NOISE)
            return weights_kg | self.furnace.measure() | {AIR: round(air_m3_h, 2)}

    def run_until(self, time_s: float) -> tuple[dict[str, list[Reading]], dict[str, list[Block]]]:
        """One step's readings and pressures, as drivers would give them, but without waiting."""
        self.advance_to(time_s)
        first_s, rate_hz = self.bed.time_s, self.bed.rate_hz
        values = self.bed.samples(round((time_s - first_s) * rate_hz))
        block = Block(first_s + np.arange(len(values)) / rate_hz, values)
        readings = {name: [Reading(time_s, value)] for name, value in self.measure().items()}
        return readings, {PRESSURE: [block]}

    def actions(self) -> dict[str, Action]:
        bed, actions = self.bed, dict[str, Action]()
        for name, hopper in self.hoppers.items():
            actions |= {f"{name} {word}": action for word, action in _on_hopper(hopper).items()}
        return actions | {
            "bed particles": Action("coarser particles are added", bed.add_particles),
            "bed defluidize": Action("the bed defluidizes [seconds]", bed.defluidize),
            "bed shift": Action("the bubbles change their pace [factor]", bed.shift_spectrum),
            "bed level": Action("the mean pressure steps [Pa]", bed.step_level),
            "bed agglomerate": Action("the particles slowly grow [seconds]", bed.agglomerate),
            "bed air": Action("the air flow changes [percent seconds]", self._set_air),
            "bed idle": Action("the air is shut off", lambda: self._set_air(0)),
            "bed recover": Action("the bed is healthy again", bed.recover),
            "furnace leak": Action("air leaks into the flue gas", lambda: self._leak(True)),
            "furnace seal": Action("the leak is sealed", lambda: self._leak(False)),
        }

    def _set_air(self, percent: float = 100.0, seconds: float = 10.0) -> None:
        self.bed.set_load(min(percent, _MOST_AIR_PERCENT) / 100, seconds)

    def _leak(self, leaking: bool) -> None:
        self.furnace.air_leak = leaking

    def _flow_kg_h(self) -> float:
        return sum(truth.flow_kg_h for truth in self.truth.values())


def _on_hopper(hopper: Hopper) -> dict[str, Action]:
    smooth = {setting: getattr(hopper.settings, setting) for setting in _ROUGHNESS}

    def roughen(setting: str, usual_grams: float) -> Callable[[float], None]:
        def do(grams: float = usual_grams) -> None:
            hopper.change(**{setting: max(grams, _LEAST_GRAMS) / 1000})

        return do

    return {
        "refill": Action("someone refills it [kg seconds]", hopper.refill),
        "block": Action("the fuel arches [seconds]", hopper.block),
        "jam": Action("a particle jams the screw", hopper.jam),
        "load": Action(
            "the feed changes to a multiple of the usual [factor]", lambda x=1.4: hopper.set_load(x)
        ),
        "stop": Action("the feed screw stops", lambda: hopper.set_load(0)),
        "start": Action("the feed is the usual one again", lambda: hopper.set_load(1)),
        "mixer": Action("the mixer changes speed [factor]", lambda x=1.5: hopper.set_mixer(x)),
        "lean": Action("someone leans on it [kg seconds]", hopper.lean),
        "scoop": Action("someone scoops fuel out [kg seconds]", hopper.scoop),
        "tare": Action("someone zeroes the scale", hopper.tare),
        "weight": Action("a test weight is put on [kg]", hopper.put_weight),
        "unweight": Action("the test weight is taken off", lambda: hopper.put_weight(0)),
        "span": Action("the scale's span is off [factor]", lambda x=1.02: hopper.change(span=x)),
        "handle": Action("someone works on it [kg seconds]", hopper.handle),
        "empty": Action("it is emptied, and waits for a refill", hopper.empty),
        "sway": Action("the scale sways [grams]", roughen("sway_kg", 25)),
        "lumps": Action("the fuel leaves in lumps [grams]", roughen("lump_kg", 15)),
        "vibrate": Action("a vibrator runs now and then [grams]", roughen("burst_kg", 60)),
        "stick": Action("the reading sticks and slips [grams]", roughen("stick_kg", 50)),
        "quiet": Action("no screw shakes the scale", lambda: hopper.change(**_NO_SHAKE)),
        "calm": Action("scale and lumps are as at the start", lambda: hopper.change(**smooth)),
        "lag": Action("its drive lags, as a real one does", lambda: hopper.change(**_LAGGING)),
        "freeze": Action("its gateway repeats the last weight [seconds]", hopper.freeze),
        "zeros": Action("its gateway answers with zeros [seconds]", hopper.read_zero),
        "fuel": Action("another fuel reaches the screw [factor seconds]", hopper.change_fuel),
        "bridge": Action("the fuel arches in part [share seconds]", hopper.bridge),
        "speed-stuck": Action("the speed's reading sticks [seconds]", hopper.stick_speed),
        "speed-lost": Action("the speed's reading is lost [seconds]", hopper.lose_speed),
        "speed-zero": Action("the speed reads 0 [seconds]", hopper.zero_speed),
    }
