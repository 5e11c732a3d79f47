"""What people do to a hopper, on every rig: false fuel in the total, and wrong flows called good.

python -m benchmarks.mass_flow_robustness [--seeds N]
"""

import argparse
from itertools import product

from benchmarks.hopper_scenarios import (
    MISHAPS,
    RIGS,
    false_fuel_s,
    run,
    with_mishap,
    worst_good_flow,
)
from detectors.massflow.auto import AutoEstimator


def measure(rig, mishap, seed):
    scenario = with_mishap(RIGS[rig], mishap)
    truth = scenario.record(seed)
    estimates = run(AutoEstimator(), truth["time_s"], truth["reading_kg"])
    return (
        false_fuel_s(truth, estimates, scenario.settings),
        worst_good_flow(truth, estimates, scenario.settings),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(1, parser.parse_args().seeds + 1)
    print(f"Worst of {len(seeds)} seeds: total's error in seconds of flow / good flow's error, %\n")
    print("| Rig |", " | ".join(MISHAPS), "|")
    print("|---|" + "--:|" * len(MISHAPS))
    for rig in RIGS:
        results = {case: measure(rig, *case) for case in product(MISHAPS, seeds)}
        cells = []
        for mishap in MISHAPS:
            fuels_s, errors = zip(*(results[mishap, seed] for seed in seeds), strict=True)
            cells.append(f"{round(max(fuels_s, key=abs)):+d} / {100 * max(errors):.0f}")
        print(f"| {rig} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
