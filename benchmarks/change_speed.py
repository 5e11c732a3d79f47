"""The change detectors' cost in CPU time. Exits 1 if a bar is missed."""

import sys
import time

from benchmarks.change_trials import heading, row  # isort: skip (it holds BLAS to one thread)

import numpy as np
from densratio import densratio

from detectors.change.density_ratio import density_ratios
from detectors.change.features import FeatureTracker
from detectors.change.methods import METHODS, pressure_detector, signal_detector
from detectors.change.screen import Screen
from drivers.simulated.bed import Bed

BOUNDED = ("quantile-index", "shewhart", "martingale")
MOST_US, MOST_SLOWING, LEAST_SPEED_UP = 25, 1.3, 5
BATCH = 10_000
RNG = np.random.default_rng(0)


def seconds(work):
    """The least of five tries, as a shared machine only ever adds to it."""
    tries = []
    for _ in range(5):
        start = time.process_time()
        work()
        tries.append(time.process_time() - start)
    return min(tries)


def feed(detector, count, block):
    times_s, values = np.arange(float(count)), RNG.standard_normal(count)
    for at in range(0, count, block):
        detector.extend(times_s[at : at + block], values[at : at + block])


def us_a_sample(detector, block):
    return seconds(lambda: feed(detector, BATCH, block)) / BATCH * 1e6


def per_sample():
    heading("µs a sample", "Detector", "In blocks", "Singly", "In blocks, after a million")
    holds = True
    for name, settings in [*((name, {}) for name in METHODS), (BOUNDED[0], {"cumulative": True})]:
        old, young = signal_detector(name, **settings), signal_detector(name, **settings)
        feed(old, 1_000_000, BATCH)
        costs = us_a_sample(young, BATCH), us_a_sample(young, 1), us_a_sample(old, BATCH)
        row(f"`{name}`" + ", cumulative" * bool(settings), *(f"{cost:.1f}" for cost in costs))
        holds &= name not in BOUNDED or (
            max(costs) <= MOST_US and costs[2] <= MOST_SLOWING * costs[0]
        )
    return holds


def beside_densratio():
    """The same fit by both: every test sample a kernel centre, with fixed width and penalty."""
    heading(
        "One fit, µs", "Test + reference", "densratio", "Ours", "Times faster", "Largest difference"
    )
    holds = True
    for size, reference_size in ((50, 50), (50, 200)):
        test, reference = RNG.normal(0.5, 1, size), RNG.normal(0, 1, reference_size)

        def theirs(test=test, reference=reference):
            fit = densratio(test, reference, sigma_range=[1.0], lambda_range=[0.1], verbose=False)
            return fit.compute_density_ratio(test)

        def ours(test=test, reference=reference):
            return density_ratios(test, reference, test, 1.0, 0.1)

        slow, fast = (seconds(lambda f=f: [f() for _ in range(50)]) / 50e-6 for f in (theirs, ours))
        difference = np.abs(theirs() - ours()).max()
        cells = (f"{x:.0f}" for x in (slow, fast, slow / fast))
        row(f"{size} + {reference_size}", *cells, f"{difference:.0e}")
        holds &= slow / fast >= LEAST_SPEED_UP
    return holds


def pressure_channel(rate_hz=5000, length_s=120):
    values = Bed(rate_hz).samples(rate_hz * length_s)
    times_s = np.arange(len(values)) / rate_hz
    parts = {"Screen": Screen, "Features": FeatureTracker}
    parts |= {f"`{name}`": lambda hz, name=name: pressure_detector(name, hz) for name in METHODS}

    def ms_a_second(part, block):
        def run():
            for at in range(0, len(values), block):
                part.extend(times_s[at : at + block], values[at : at + block])
                getattr(part, "features", None)

        return f"{seconds(run) / length_s * 1e3:.2f}"

    heading("ms for a second of one 5 kHz channel", "Part", "1 s steps", "0.1 s steps")
    for name, build in parts.items():
        row(name, *(ms_a_second(build(rate_hz), block) for block in (rate_hz, rate_hz // 10)))


def main():
    holds = per_sample() & beside_densratio()
    pressure_channel()
    print("\nEvery bar holds." if holds else "\nA bar is missed.")
    return int(not holds)


if __name__ == "__main__":
    sys.exit(main())
