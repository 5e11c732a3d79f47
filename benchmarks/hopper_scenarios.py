"""Simulated rigs, what is done to them, and a way to run a mass-flow method over the result.

The mass-flow benchmarks and tests share these.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from detectors.massflow.base import Estimate
from drivers.simulated.hopper import Hopper, HopperSettings, record

PILOT = HopperSettings()
SILENT = replace(PILOT, noise_kg=0, feed_screw_kg=0, mixer_kg=0, jam_kg=0, resolution_kg=0)
BIOMASS = replace(
    PILOT,
    flow_kg_h=11.0,
    flow_wander=0.05,
    noise_kg=0.007,
    jams_per_minute=1.6,
    knock_share=0.2,
    neighbours=((0.118, 0.008), (0.33, 0.006)),
)
DRIVEN = replace(PILOT, drive_lag_s=1.0, speed_effect=0.05, speed_noise=0.003)

# What makes a scale rough, as changes to a rig of the pilot's size.
ROUGHNESS = {
    "sway": {"sway_kg": 0.025},
    "swing": {"sway_kg": 0.025, "sway_s": 30.0, "sway_hz": 0.04},
    "lumps": {"lump_kg": 0.015},
    "bursts": {"burst_kg": 0.06},
    "stick-slip": {"stick_kg": 0.05},
}


@dataclass(frozen=True)
class Scenario:
    settings: HopperSettings = PILOT
    seconds: float = 12_000
    rate_hz: float = 1.0
    script: tuple = ()  # of (time, what to do to the hopper)
    gaps: tuple = ()  # of (start, seconds) without readings

    def record(self, seed):
        """The readings and their truth as columns, with the true events under "events"."""
        hopper = Hopper(self.settings, seed)
        truth = record(hopper, self.seconds, self.rate_hz, self.script)
        times = truth["time_s"]
        kept = np.ones(len(times), bool)
        for start_s, seconds in self.gaps:
            kept &= (times < start_s) | (times >= start_s + seconds)
        return {name: column[kept] for name, column in truth.items()} | {"events": hopper.events}


@dataclass
class Run:
    """A method's estimates, by column (`run["flow_kg_h"]`), and its findings."""

    columns: dict
    findings: list = field(default_factory=list)

    def __getitem__(self, name):
        return self.columns[name]

    @property
    def good(self):
        return self["quality"] == "good"

    @property
    def kinds(self):
        return [finding.kind for finding in self.findings]


def run(estimator, times_s, readings_kg, speeds=None, contacts=None):
    """A speed of NaN is a lost one. `contacts` are the states of a refill contact."""
    pairs = zip(np.asarray(times_s).tolist(), np.asarray(readings_kg).tolist(), strict=True)
    updates = []
    for index, (time_s, kg) in enumerate(pairs):
        if speeds is not None:
            speed = float(speeds[index])
            estimator.update_speed(time_s, None if math.isnan(speed) else speed)
        if contacts is not None:
            estimator.update_refill(time_s, bool(contacts[index]))
        updates.append(estimator.update(time_s, kg))
    updates.append(estimator.flush())
    rows = [row for update in updates for row in update.estimates]
    columns = dict(zip(Estimate._fields, map(np.array, zip(*rows, strict=True)), strict=True))
    columns["reason"] = np.array([row.reason for row in rows])
    return Run(columns, [finding for update in updates for finding in update.findings])


def load(factor):
    return lambda hopper: hopper.set_load(factor)


def mixer(factor):
    return lambda hopper: hopper.set_mixer(factor)


def every(seconds, *actions):
    return tuple((seconds * (k + 1), action) for k, action in enumerate(actions))


RUNNING = {
    "steady": Scenario(),
    "biomass": Scenario(BIOMASS),
    "load steps": Scenario(script=every(1450, *map(load, (0.7, 1.3, 1, 0.5, 1, 1.5, 0.8)))),
    "blockages": Scenario(script=every(2350, *[Hopper.block] * 4)),
    "mixer changes": Scenario(script=every(2900, *map(mixer, (1.6, 1, 1.4)))),
    "bad link": Scenario(
        replace(PILOT, resolution_kg=0.02),
        gaps=tuple((590 * k, 4 + 7 * k % 27) for k in range(1, 20)),
    ),
}


def rough(*names):
    """From now on the scale has these kinds of roughness, and no other."""
    changes = {key: getattr(PILOT, key) for kind in ROUGHNESS.values() for key in kind}
    changes |= {key: value for name in names for key, value in ROUGHNESS[name].items()}

    def action(hopper):
        size = hopper.settings.start_kg / PILOT.start_kg
        hopper.change(**{k: v * size if k.endswith("_kg") else v for k, v in changes.items()})

    return action


def fuel(factor):
    return lambda hopper: hopper.change_fuel(factor)


def _troubled(*script, settings=DRIVEN):
    return Scenario(settings, seconds=6000, script=script)


_STEPS = every(300, *map(load, (0.7, 1.3, 1, 0.5, 1, 1.5, 0.8, 1.1, 1) * 2))
_SINE = tuple((t, load(1 + 0.3 * math.sin(math.tau * t / 240))) for t in range(6000))

TROUBLES = {
    "calm": _troubled(),
    **{name: _troubled((0, rough(name))) for name in ROUGHNESS},
    "one after another": _troubled(*every(900, *map(rough, ROUGHNESS), rough())),
    "all at once": _troubled((0, rough("sway", "lumps", "bursts", "stick-slip"))),
    "no screw": _troubled(settings=replace(DRIVEN, feed_screw_kg=0, mixer_kg=0, jam_kg=0)),
    "handling": _troubled(*every(1300, *[Hopper.handle] * 4)),
    "first fill": _troubled((0, Hopper.empty), (20, lambda hopper: hopper.refill(8, 15))),
    "frozen": _troubled(*every(1300, *[Hopper.freeze] * 4)),
    "zeros": _troubled(*every(1300, *[Hopper.read_zero] * 4)),
    "speed steps": _troubled(*_STEPS),
    "speed steps, sway": _troubled((0, rough("sway")), *_STEPS),
    "speed sine": _troubled(*_SINE),
    "fuel changes": _troubled(*every(1100, *map(fuel, (0.8, 1, 1.2, 0.9)))),
    "bridging": _troubled(*every(1300, *[Hopper.bridge] * 4)),
    "speed stuck": _troubled(*_STEPS, *every(1400, *[Hopper.stick_speed] * 4)),
    "speed lost": _troubled(*_STEPS, *every(1400, *[Hopper.lose_speed] * 4)),
    "speed reads 0": _troubled(*every(1400, *[Hopper.zero_speed] * 4)),
}

RIGS = {
    "pilot, 1 Hz": Scenario(),
    "100 g, 5 Hz": Scenario(PILOT.scaled(0.0125), rate_hz=5),
    "20 t, 0.5 Hz": Scenario(PILOT.scaled(2500), rate_hz=0.5),
    "pilot, 0.1 Hz": Scenario(rate_hz=0.1),
    "pilot, 100 Hz": Scenario(rate_hz=100),
    "biomass": Scenario(BIOMASS),
    "smoothed 2 s, 5 Hz": Scenario(replace(PILOT, smoothing_s=2), rate_hz=5),
    "50 g display": Scenario(replace(SILENT, resolution_kg=0.05), rate_hz=2),
    "no noise": Scenario(SILENT),
}

MISHAP_S = 600.0
MISHAPS = (
    "tare",
    "lean",
    "scoop",
    "slow refill",
    "two refills",
    "run empty",
    "stand",
    "refill in gap",
    "stop in gap",
)


def with_mishap(rig, mishap, stand_s=1800.0):
    """The rig for some twenty minutes, with one mishap at `MISHAP_S`."""
    settings = replace(rig.settings, refill_below_kg=None)
    bucket_kg, at_s = settings.start_kg / 4, MISHAP_S
    rig = replace(rig, settings=settings, seconds=2 * at_s)

    def pour(seconds):
        return lambda hopper: hopper.refill(bucket_kg, seconds)

    def doing(*script, **changes):
        return replace(rig, script=script, **changes)

    last_kg = settings.flow_kg_h * at_s / 3600
    return {
        "tare": doing((at_s, Hopper.tare)),
        "lean": doing((at_s, lambda hopper: hopper.lean(1.5 * bucket_kg, 20))),
        "scoop": doing((at_s, lambda hopper: hopper.scoop(bucket_kg / 4, 3))),
        "slow refill": doing((at_s, pour(240))),
        "two refills": doing((at_s, pour(15)), (at_s + 45, pour(15))),
        "run empty": doing(settings=replace(settings, start_kg=last_kg)),
        "stand": doing((at_s, load(0)), (at_s + stand_s, load(1)), seconds=stand_s + 2 * at_s),
        "refill in gap": doing((at_s + 10, pour(15)), gaps=((at_s, 60),)),
        "stop in gap": doing((at_s + 30, load(0)), gaps=((at_s, 200),)),
    }[mishap]


def false_fuel_s(truth, estimates, settings):
    """The error of the last total, in seconds of the rig's usual flow."""
    return (estimates["total_kg"][-1] - np.ptp(truth["total_kg"])) / settings.flow_kg_h * 3600


def worst_good_flow(truth, estimates, settings):
    """How far a flow called good ever was from all true flows of the moments before.

    As a share of the rig's usual flow. Those moments are what it takes to see a real change: 30 s,
    or six readings, or six steps of the display. Nothing at all is known before its first step.
    """
    times, flows = truth["time_s"], truth["flow_kg_h"]
    interval_s = np.median(np.diff(times))
    step_s = settings.resolution_kg / settings.flow_kg_h * 3600
    grace_s = max(30, 6 * interval_s, 6 * step_s)
    worst = 0.0
    for i in np.flatnonzero(estimates.good & (times > step_s))[:: max(1, round(1 / interval_s))]:
        lately = flows[times.searchsorted(times[i] - grace_s) : i + 1]
        flow = estimates["flow_kg_h"][i]
        worst = max(worst, flow - lately.max(), lately.min() - flow)
    return worst / settings.flow_kg_h
