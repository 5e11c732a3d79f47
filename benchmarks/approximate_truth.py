"""How far the approximate truth of `cfbmon compare` is off, and what that does to the scores."""

import numpy as np

from agent.compare.runs import run_method
from agent.compare.scores import errors, match
from agent.compare.table import Table, number
from agent.compare.truth import Truth, approximate_truth
from detectors.massflow.methods import METHODS
from detectors.results import Finding
from drivers.simulated.hopper import Hopper, HopperSettings, record

SECONDS = 20_000
LOAD_STEPS = [
    (1500 * k, lambda hopper, k=k: hopper.set_load((1.0, 1.4, 0.6)[k % 3])) for k in range(1, 13)
]
RIGS = {
    "steady": (HopperSettings(), ()),
    "noisy": (HopperSettings(noise_kg=0.012, flow_wander=0.05, jams_per_minute=1.6), ()),
    "load steps": (HopperSettings(), LOAD_STEPS),
}


def simulate(settings, script):
    """The readings, the real truth and the approximate one."""
    rows = record(Hopper(settings, seed=11), SECONDS, script=script)
    flags = rows["refilling"] > 0, rows["peak"] > 0
    real = Truth(rows["time_s"], rows["mass_kg"], rows["flow_kg_h"], *flags)
    return rows["reading_kg"], real, approximate_truth(rows["time_s"], rows["reading_kg"])


def truth_row(real, guess):
    mass_kg = errors(guess.mass_kg, real.mass_kg, real)
    cells = [number(1000 * mass_kg.burning), number(1000 * mass_kg.refilling)]
    cells.append(number(errors(guess.flow_kg_h, real.flow_kg_h, real).overall))
    for kind, true_s in real.refill_times_s().items():
        found = match(true_s, [Finding(t, t, kind) for t in guess.refill_times_s()[kind]], 3)
        cells.append(f"{found.found}/{len(true_s)} +{found.false}")
    said, true = guess.peak[~real.refilling], real.peak[~real.refilling]
    return [*cells, f"{np.sum(said & true)}/{true.sum()} +{np.sum(said & ~true)}"]


def main():
    truths, flows = [], {name: [] for name in METHODS}
    for rig, (settings, script) in RIGS.items():
        readings_kg, real, guess = simulate(settings, script)
        truths.append([rig, *truth_row(real, guess)])
        for name, cells in flows.items():
            flow_kg_h = run_method(name, 0.0, real.times_s, readings_kg).flow_kg_h
            misses = (errors(flow_kg_h, truth.flow_kg_h, truth).overall for truth in (real, guess))
            cells.append(" / ".join(map(number, misses)))
    header = ["rig", "burning, g", "refilling, g", "flow, kg/h", "starts", "ends", "peaks"]
    note = "Mean absolute errors; then found/true +false, the refills within 3 s."
    print(
        *Table("The approximate truth against the real one", header, truths, note).lines(), sep="\n"
    )
    title = "Flow error against the real / the approximate truth, kg/h"
    rows = [[name, *cells] for name, cells in flows.items()]
    print("", *Table(title, ["method", *RIGS], rows).lines(), sep="\n")


if __name__ == "__main__":
    main()
