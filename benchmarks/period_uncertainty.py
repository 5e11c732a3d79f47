"""Whether a test period's uncertainties hold, and how often a value is said to drift.

python -m benchmarks.period_uncertainty

Each kind of scale goes through the loop into a store, refills included, and the store is cut
into periods that overlap. Other means are tried on first-order noise, and on the steady rig.
"""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from agent.reports.periods import summarize
from agent.reports.periods.burn import measure_burn
from agent.reports.periods.listing import SHOWN
from agent.reports.run.frames import History
from agent.store.periods import Period
from agent.store.reader import Span, StoreReader
from benchmarks.hopper_scenarios import ROUGHNESS
from benchmarks.mass_flow_accuracy import header, row
from tests.agent.export import history as simulated
from tests.agent.reports.test_comparison import moments_of

SEEDS, RUN_MIN, SETTLING_MIN = 2, 120, 5
PERIODS_MIN = (2, 15)
NOISE_S, TRIALS = 900, 1000


def trials(changes, seed):
    """Each period's length, and the error and the stated deviation of its fuel in kg."""
    with tempfile.TemporaryDirectory() as folder:
        rig, totals_kg = simulated.History(Path(folder), seed=seed), []
        rig.hopper.change(**changes)

        def weigh():
            totals_kg.append(rig.hopper.total_kg)

        rig.run(60 * RUN_MIN, [(60 * minute + 1, weigh) for minute in range(RUN_MIN)])
        with StoreReader(rig.database) as reader:
            for minutes in PERIODS_MIN:
                for start in range(SETTLING_MIN, RUN_MIN - minutes, 2):
                    end = start + minutes
                    span = Span(*(simulated.START_UNIX_S + 60 * minute for minute in (start, end)))
                    if burn := measure_burn(History(reader, span, coarse=False), "line1"):
                        yield minutes, burn.kg - (totals_kg[end] - totals_kg[start]), burn.sd_kg


def means_of_noise():
    rng, times_s = np.random.default_rng(0), np.arange(NOISE_S) + 0.5
    header(
        "Time constant, s",
        "Within 2 sd",
        "Drift found: none",
        "1 sd",
        "3 sd",
        "3 sd, levelling off",
    )
    for constant_s in (0, 10, 60, 180):
        r = np.exp(-1 / constant_s) if constant_s else 0.0
        noises = lfilter([np.sqrt(1 - r * r)], [1, -r], rng.normal(size=(TRIALS, 2 * NOISE_S)))
        at = times_s / NOISE_S
        found = [
            [moments_of(times_s, noise[NOISE_S:] + shape) for noise in noises]
            for shape in (0, at, 3 * at, 3 - 3 * np.exp(-3 * at))
        ]
        within = np.mean([abs(each.mean) < 2 * each.sd for each in found[0]])
        drifts = (np.mean([bool(each.drift) for each in own]) for own in found)
        row(str(constant_s), *(f"{100 * share:.0f} %" for share in (within, *drifts)))


def steady_rig():
    with tempfile.TemporaryDirectory() as folder:
        rig = simulated.History(Path(folder), simulated.FEEDER).run(60 * RUN_MIN)
        with StoreReader(rig.database) as reader:
            header("Steady rig", "Periods", "Values said to drift")
            for minutes in (5, 15):
                starts_s = simulated.START_UNIX_S + 60 * np.arange(10, RUN_MIN - minutes, 5)
                periods = [Period("", Span(s, s + 60 * minutes), False) for s in starts_s.tolist()]
                drifting = Counter(
                    f"{each.channel.name}.{name}"
                    for summary in summarize(reader, periods)
                    for each in summary.channels
                    for name, moments in each.values.items()
                    if name in SHOWN and moments.drift
                )
                row(f"{minutes} min", str(len(periods)), str(dict(drifting)))


def main():
    means_of_noise()
    steady_rig()
    header("Scale", "Period", "Error, g rms", "Stated sd, g rms", "Within 2 sd")
    for name, changes in {"calm": {}, **ROUGHNESS}.items():
        found = np.array([trial for seed in range(SEEDS) for trial in trials(changes, seed)])
        for minutes in PERIODS_MIN:
            _, errors_kg, sds_kg = found[found[:, 0] == minutes].T
            sizes_g = (f"{1000 * np.sqrt(np.mean(kg**2)):.0f}" for kg in (errors_kg, sds_kg))
            within = np.mean(np.abs(errors_kg) <= 2 * sds_kg)
            row(name, f"{minutes} min", *sizes_g, f"{100 * within:.0f} %")


if __name__ == "__main__":
    main()
