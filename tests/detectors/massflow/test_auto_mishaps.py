"""What people do to a hopper must show neither as burned fuel nor as a good flow."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.hopper_scenarios import (
    MISHAP_S,
    MISHAPS,
    RIGS,
    false_fuel_s,
    run,
    with_mishap,
    worst_good_flow,
)
from detectors.massflow.auto import AutoEstimator

REFILL = ["refill_start", "refill_end"]
REPORTS = {
    "tare": (["disturbance"], "zeroed"),
    "lean": (["disturbance"], "let go"),
    "scoop": (["disturbance"], "not counted as burned"),
    "slow refill": (REFILL, "added"),
    "two refills": (2 * REFILL, "added"),
    "run empty": (["flow_stop"], "empty"),
    "stand": (["flow_stop", "flow_change"], "from no flow"),
    "refill in gap": (REFILL, "added"),
    "stop in gap": (["flow_stop"], "no flow"),
}


def survive(scenario, allowed_s):
    truth = scenario.record(seed=1)
    estimates = run(AutoEstimator(), truth["time_s"], truth["reading_kg"])
    assert abs(false_fuel_s(truth, estimates, scenario.settings)) < allowed_s
    assert worst_good_flow(truth, estimates, scenario.settings) < 0.3
    assert estimates.good[truth["time_s"] > scenario.seconds - 60].mean() > 0.6
    return estimates


@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.parametrize("rig", ["pilot, 1 Hz", "100 g, 5 Hz", "20 t, 0.5 Hz", "no noise"])
def test_a_mishap_is_survived_and_named(rig, mishap):
    scenario = with_mishap(RIGS[rig], mishap, stand_s=300)
    estimates = survive(scenario, allowed_s={"slow refill": 45, "stop in gap": 25}.get(mishap, 15))
    kinds, words = REPORTS[mishap]
    assert estimates.kinds == kinds
    assert words in estimates.findings[-1].detail


@pytest.mark.parametrize("mishap", ["tare", "lean", "two refills"])
@pytest.mark.parametrize("rig", ["pilot, 0.1 Hz", "biomass", "smoothed 2 s, 5 Hz", "50 g display"])
def test_a_mishap_is_survived_on_a_poor_signal(rig, mishap):
    survive(with_mishap(RIGS[rig], mishap), allowed_s=35)


def test_a_lean_is_held_throughout_at_100_hz():
    scenario = replace(RIGS["pilot, 100 Hz"], seconds=200, script=((120, lambda h: h.lean()),))
    estimates = survive(scenario, allowed_s=10)
    leaning = (estimates["time_s"] > 124) & (estimates["time_s"] < 140)
    assert set(estimates["quality"][leaning]) == {"held"}
    assert estimates.kinds == ["disturbance"]


@pytest.mark.parametrize("rig", ["pilot, 1 Hz", "20 t, 0.5 Hz"])
def test_the_total_does_not_creep_in_hours_of_standing(rig):
    stand_s = 3 * 3600
    estimates = survive(with_mishap(RIGS[rig], "stand", stand_s), allowed_s=15)
    standing = (estimates["time_s"] > MISHAP_S + 60) & (estimates["time_s"] < MISHAP_S + stand_s)
    assert np.ptp(estimates["total_kg"][standing]) == 0
    assert set(estimates["stage"][standing]) == {"stopped"}
