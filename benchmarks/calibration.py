"""Whether the uncertainties of `cfbmon calibrate` hold, on simulated scales with no true error.

python -m benchmarks.calibration
"""

from dataclasses import replace
from random import Random
from types import SimpleNamespace

import numpy as np

from agent.calibrate import span
from agent.calibrate.catch import Catch
from agent.calibrate.sampler import Sample
from benchmarks.hopper_scenarios import PILOT, ROUGHNESS, SILENT
from benchmarks.mass_flow_accuracy import header, row
from detectors.massflow.methods import create_estimator
from drivers.simulated.hopper import Hopper, record

TRIALS = 100
KNOWN_KG, LEVEL_S, PLACEMENTS = 5.0, 12, 3
CATCH_S = 600
SCALES = {
    "calm": PILOT,
    **{name: replace(PILOT, **changes) for name, changes in ROUGHNESS.items()},
    "coarse": replace(SILENT, resolution_kg=0.02),
}


def span_check(settings, seed, span_error=0.0):
    """With the screw running, which is the harder case. The weight is within 0.1 %."""
    hopper = Hopper(replace(settings, span=1 + span_error), seed)
    rng, levels, readings_kg = Random(seed), [], []
    true_kg = KNOWN_KG * (1 + rng.uniform(-0.001, 0.001))
    for kg in (0, *[true_kg, 0] * PLACEMENTS):
        hopper.put_weight(kg)
        record(hopper, rng.uniform(5, 15))
        rows = record(hopper, LEVEL_S)
        readings_kg += list(rows["reading_kg"])
        levels.append(span.level(rows["time_s"], rows["reading_kg"]))
    return span.compare_span(levels, span.display_step_kg(readings_kg), KNOWN_KG, KNOWN_KG / 1000)


def catch_tests(settings, seed, count):
    """One after another, through whatever refills come. The bucket is up to a second off."""
    truth = record(Hopper(settings, seed), CATCH_S * (count + 1) + 5)
    estimator, rng, samples, results = create_estimator("auto"), Random(seed), [], []
    for time_s, kg in zip(truth["time_s"].tolist(), truth["reading_kg"].tolist(), strict=True):
        (estimate,) = estimator.update(time_s, kg).estimates
        state = SimpleNamespace(**estimate._asdict(), noise_kg=estimator.noise_kg)
        samples.append(Sample(time_s, state))
    for start_s in range(CATCH_S, CATCH_S * (count + 1), CATCH_S):
        test = Catch(samples[start_s - 1 : start_s + CATCH_S], start_s, start_s + CATCH_S)
        ends_s = [start_s + rng.uniform(-1, 1), start_s + CATCH_S + rng.uniform(-1, 1)]
        (caught_kg,) = np.diff(np.interp(ends_s, truth["time_s"], truth["total_kg"]))
        results.append(test.compare(round(caught_kg, 3), 0.001))
    return results


def cells(results):
    median = np.median([result.uncertainty for result in results])
    return f"{100 * median:.2f}", f"{100 * np.mean([not r.significant for r in results]):.0f}"


def main():
    print(f"{TRIALS} checks each, in %: the median uncertainty, and how often it held")
    header("Scale", f"Known weight, {KNOWN_KG:g} kg", "Held", f"Catch, {CATCH_S} s", "Held")
    for name, settings in SCALES.items():
        spans = [span_check(settings, seed) for seed in range(TRIALS)]
        row(name, *cells(spans), *cells(catch_tests(settings, 1, TRIALS)))


if __name__ == "__main__":
    main()
