"""The simulated bed's condition: how soon trouble is seen, and a week of load changes."""

import argparse
from collections import Counter

import numpy as np

from agent.alarms.board import AlarmBoard
from agent.alarms.table import ALARMS
from agent.loop.channel import Source
from agent.loop.freshness import Freshness
from agent.loop.monitor import Monitor
from agent.loop.pressure import PressureChannel
from agent.loop.settings import PressureSettings, SignalSettings
from agent.loop.signal import SignalChannel
from agent.loop.step import Inputs
from benchmarks.change_trials import heading, latencies_in_words, row
from drivers.readings import Block, Reading
from drivers.simulated.bed import Bed

RATE_HZ = 100
NOMINAL_AIR, METER_NOISE, METER_DELAY_S = 60.0, 0.003, 2
LEARNED_LOADS, LEARNED_S = (1.0, 1.3, 1.15, 0.85, 0.7), 125
TROUBLES = {  # what happens, and how long it is waited for
    "Defluidizing in 90 s": (Bed.defluidize, 300),
    "Added particles": (Bed.add_particles, 300),
    "Spectrum × 1.5": (Bed.shift_spectrum, 300),
    "Agglomerating in 2 h": (Bed.agglomerate, 7200),
}


class Plant:
    """The loop, with default settings, on a bed whose reference it has just learned."""

    def __init__(self, seed, detectors=("auto",)):
        no_detectors = SignalSettings(detectors=())
        air = SignalChannel(Source("air", "air", "air", Freshness()), no_detectors, "")
        settings = PressureSettings(load="air", detectors=detectors)
        pressure = PressureChannel(Source("dp", "dp", "dp", Freshness()), settings, "Pa", RATE_HZ)
        pressure.follow(air)
        self.monitor = Monitor([air, pressure], [], AlarmBoard(ALARMS, 0))
        self.bed, self.rng, self.now_s = Bed(RATE_HZ, seed), np.random.default_rng(seed), 0
        for load in LEARNED_LOADS:
            list(self.hold(load, LEARNED_S))

    def hold(self, load, seconds, ramp_s=10):
        """Move the air flow, and give the steps. The meter shows the move a little late."""
        before = self.bed.load
        self.bed.set_load(load, ramp_s)
        flows = np.interp(np.arange(seconds) + 1 - METER_DELAY_S, [0, ramp_s], [before, load])
        flows *= NOMINAL_AIR * self.rng.normal(1, METER_NOISE, seconds)
        samples = self.bed.samples(seconds * RATE_HZ).reshape(seconds, RATE_HZ)
        offsets_s = np.arange(1 - RATE_HZ, 1) / RATE_HZ
        for flow, values in zip(flows.tolist(), samples, strict=True):
            self.now_s += 1
            readings = {"air": [Reading(self.now_s, flow)]}
            inputs = Inputs(readings, {"dp": [Block(self.now_s + offsets_s, values)]})
            yield self.monitor.step(self.now_s, inputs)

    def operate(self, seconds, longest_s):
        """Random loads within 30 % of nominal, each reached in 2 to 60 s."""
        end_s = self.now_s + seconds
        while self.now_s < end_s:
            held_s = min(int(self.rng.integers(120, longest_s)), end_s - self.now_s)
            yield from self.hold(self.rng.uniform(0.7, 1.3), held_s, self.rng.uniform(2, 60))


def seconds_to_alarm(trouble, seconds, seed, moving):
    plant = Plant(seed, detectors=())
    list(plant.hold(1.0, 100))
    trouble(plant.bed)
    start_s = plant.now_s
    for step in plant.operate(seconds, 300) if moving else plant.hold(1.0, seconds):
        if any(event.kind == "alarm_raised" for event in step.events):
            return plant.now_s - start_s
    return np.inf


def median_and_worst(seconds):
    worst = f", at worst {max(seconds):.0f}" if np.isfinite(seconds).all() else ""
    return latencies_in_words(seconds) + worst


def latencies(runs):
    heading("Seconds to the standing alarm", "Trouble", "Steady load", "Moving load")
    for name, (trouble, seconds) in TROUBLES.items():
        found = [
            [seconds_to_alarm(trouble, seconds, seed, moving) for seed in range(runs)]
            for moving in (False, True)
        ]
        row(name, *map(median_and_worst, found))


def week(days):
    plant, events, conditions = Plant(seed=0), Counter(), Counter()
    heading("Load changes, summed", "Days", "Moves journalled", "Seconds not `normal`", "Alarms")
    for day in range(days):
        for step in plant.operate(86_400, 1800):
            conditions[step.snapshot.pressures[0].condition] += 1
            events.update((event.kind, event.detector) for event in step.events)
        alarms = [f"{n} {name}" for (kind, name), n in events.items() if kind == "alarm_raised"]
        not_normal_s = conditions.total() - conditions["normal"]
        row(day + 1, events["load_change", "condition"], not_normal_s, ", ".join(alarms) or "none")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="of each trouble; 0 for none")
    parser.add_argument("--days", type=int, default=7, help="of load changes; 0 for none")
    given = parser.parse_args()
    if given.runs:
        latencies(given.runs)
    if given.days:
        week(given.days)


if __name__ == "__main__":
    main()
