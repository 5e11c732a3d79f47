"""Seconds from a change in the simulated bed to its declaration: medians of 10 runs."""

from benchmarks.change_trials import (
    CHANGE_S,
    bed_changes,
    heading,
    latencies_in_words,
    latency_s,
    row,
)
from detectors.change.methods import METHODS
from drivers.simulated.bed import Bed

SEEDS = range(10)
EVENTS = {
    "Added particles": Bed.add_particles,
    "Amplitude × 1.3": lambda bed: bed.scale(1.3),
    "Defluidizing": Bed.defluidize,
    "Spectrum × 1.5": Bed.shift_spectrum,
    "Level + 1.5 σ": lambda bed: bed.step_level(60),
}


def cells(method, rate_hz):
    for event in EVENTS.values():
        runs = (bed_changes(method, event, rate_hz, seed) for seed in SEEDS)
        yield latencies_in_words([latency_s(findings, CHANGE_S) for findings in runs])


def main():
    heading("Each detector at 200 Hz", "Detector", *EVENTS)
    for method in METHODS:
        row(f"`{method}`", *cells(method, 200))
    heading("auto at other rates", "Rate, Hz", *EVENTS)
    for rate_hz in (10, 20, 50, 1000, 10_000):
        row(rate_hz, *cells("auto", rate_hz))


if __name__ == "__main__":
    main()
