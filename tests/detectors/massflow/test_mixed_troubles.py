"""Whatever befalls a hopper, the total never exceeds what it can have lost."""

import numpy as np
import pytest

from benchmarks.mixed_troubles import draw, invented_s, trial


@pytest.mark.parametrize("seed", range(24))
def test_no_fuel_is_invented(seed):
    truth, estimates, scenario = trial(seed)
    assert invented_s(truth, estimates) <= 0, scenario
    assert (np.diff(estimates["total_kg"]) >= 0).all(), scenario
    assert estimates["total_kg"][-1] > 0.5 * truth["total_kg"][-1], scenario


def test_the_bound_admits_the_truth_and_catches_a_total_a_fifth_too_high():
    truths = [draw(seed)[0].record(seed) for seed in range(8)]
    assert all(invented_s(truth, truth) <= 0 for truth in truths)
    assert sum(invented_s(truth, {"total_kg": 1.2 * truth["total_kg"]}) > 0 for truth in truths) > 5
