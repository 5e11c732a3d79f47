"""Whether the uncertainty of a test period's fuel holds, on simulated scales.

python -m benchmarks.period_uncertainty

Each kind of scale goes through the loop into a store, refills included, and the store is cut
into periods that overlap.
"""

import tempfile
from pathlib import Path

import numpy as np

from agent.reports.periods.burn import measure_burn
from agent.reports.run.frames import History
from agent.store.reader import Span, StoreReader
from benchmarks.hopper_scenarios import ROUGHNESS
from benchmarks.mass_flow_accuracy import header, row
from tests.agent.export import history as simulated

SEEDS, RUN_MIN, SETTLING_MIN = 2, 120, 5
PERIODS_MIN = (2, 15)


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


def main():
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
