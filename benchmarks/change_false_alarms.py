"""Each detector's false alarms a day, with its defaults, on signals where nothing happens."""

import argparse

import numpy as np
from scipy.signal import lfilter

from benchmarks.change_trials import heading, row
from detectors.change.methods import METHODS, pressure_detector, signal_detector
from drivers.simulated.bed import Bed

DAY_S = 86_400
BED_HZ = 200


def wander(rng, count, memory_s, smooth=False):
    kept = np.exp(-1 / memory_s)
    values = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(count))
    return lfilter([1 - kept], [1, -kept], values) if smooth else values


def signals(count):
    """At 1 Hz."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(count)
    daily = np.sin(2 * np.pi * np.arange(count) / DAY_S)
    temperature = 850 + 3 * daily + 5 * wander(rng, count, 600, smooth=True) + 0.05 * noise
    oxygen = 4 + 0.4 * wander(rng, count, 20, smooth=True) + 0.3 * wander(rng, count, 1000)
    return {
        "White noise": noise,
        "Temperature": temperature.round(1),
        "Oxygen": oxygen.round(1),
        "Screw speed": (30 + 0.2 * noise + 0.2 * wander(rng, count, 300)).round(),
    }


def on_the_bed(method, days):
    """Each day is a fresh start on another bed."""
    alarms = 0
    for day in range(days):
        bed, detector = Bed(BED_HZ, seed=day), pressure_detector(method, BED_HZ)
        for start_s in range(0, DAY_S, 600):
            times_s = start_s + np.arange(600 * BED_HZ) / BED_HZ
            alarms += len(detector.extend(times_s, bed.samples(len(times_s))))
    return alarms


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=METHODS)
    parser.add_argument("--days", type=int, help="by default 5 for auto, and 1 for the others")
    given = parser.parse_args()
    heading("False alarms a day", "Detector", "Days", "Bed pressure", *signals(1))
    for method in given.methods:
        days = given.days or (5 if method == "auto" else 1)
        times_s = np.arange(float(days * DAY_S))
        alarms = [on_the_bed(method, days)]
        for values in signals(len(times_s)).values():
            alarms.append(len(signal_detector(method).extend(times_s, values)))
        row(f"`{method}`", days, *(f"{round(count / days, 1):g}" for count in alarms))


if __name__ == "__main__":
    main()
