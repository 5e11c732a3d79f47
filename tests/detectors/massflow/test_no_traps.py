"""No state of `auto` lasts against what the scale shows. The hopper loses 2 g/s, or 7.2 kg/h."""

import random

import numpy as np
import pytest

from benchmarks.hopper_scenarios import run
from detectors.massflow.auto import AutoEstimator
from detectors.massflow.base import Fault, Rig
from detectors.massflow.methods import create_estimator

seeds = pytest.mark.parametrize("seed", range(3))


def hopper(flows_kg_s, seed):
    noise_kg = np.random.default_rng(seed).normal(0, 0.001, len(flows_kg_s))
    return np.arange(len(flows_kg_s), dtype=float), (9 - np.cumsum(flows_kg_s) + noise_kg).round(4)


def steady(seconds, seed):
    return hopper(np.full(seconds, 0.002), seed)


def wrong_and_good(estimates):
    return estimates.good & (np.abs(estimates["flow_kg_h"] / 7.2 - 1) > 0.3)


@seeds
def test_a_contact_that_sticks_is_overruled_until_it_opens(seed):
    times_s, kgs = hopper(0.002 * (np.arange(1500) < 900), seed)
    estimates = run(estimator := AutoEstimator(), times_s, kgs, contacts=times_s >= 500)
    assert estimates.good[570:900].all()
    assert estimates["total_kg"][-1] == pytest.approx(1.8, rel=0.02)
    assert Fault.CONTACT in estimator.faults
    estimator.update_refill(1500, False)
    assert not estimator.faults


@pytest.mark.parametrize("method", ["auto", "window-50"])
def test_a_hold_expires_and_its_mass_stops(method):
    times_s, kgs = steady(3000, 0)
    kgs[300:2700] = kgs[299]
    estimates = run(create_estimator(method, rig=Rig()), times_s, kgs)
    assert set(estimates["quality"][320:890]) == {"held"}
    assert set(estimates["quality"][920:2700]) == {"invalid"}
    assert set(estimates["reason"][320:2700]) == {"frozen"}
    assert estimates["mass_kg"][:2700].min() > kgs[299] - 1.25
    assert estimates.good[-1]
    assert estimates["total_kg"][-1] == pytest.approx(6, rel=0.02)


@seeds
def test_a_dead_load_cell_is_no_stop_but_a_scale_zeroed_below_it_goes_on(seed):
    times_s, kgs = steady(1200, seed)
    tared = run(AutoEstimator(), times_s, kgs - 70 * (times_s >= 400))
    assert tared.good[450:].all()
    kgs[400:900] = hopper(np.zeros(500), seed)[1] - 79
    dead = run(AutoEstimator(), times_s, kgs)
    assert set(dead["reason"][410:900]) == {"implausible"}
    assert (dead["total_kg"][-1], tared["total_kg"][-1]) == pytest.approx((2.4, 2.4), rel=0.03)


@seeds
def test_a_loss_that_falls_to_a_sixth_is_no_stop(seed):
    estimates = run(AutoEstimator(), *hopper(np.repeat([0.003, 0.0005], 300), seed))
    assert (estimates.good & (estimates["flow_kg_h"] == 0))[60:].sum() < 10
    assert estimates["flow_kg_h"][-1] == pytest.approx(1.8, rel=0.1)


@seeds
def test_a_screw_that_has_never_delivered_is_blocked(seed):
    estimates = run(AutoEstimator(), *hopper(np.zeros(200), seed), np.full(200, 40.0))
    assert (estimates.kinds, estimates["stage"][-1]) == (["blockage"], "blocked")


@pytest.mark.parametrize("share", [10, 0.5, -0.6])
@pytest.mark.parametrize("seconds", [5, 60])
def test_a_false_speed_is_overruled_and_taken_back(share, seconds):
    (times_s, kgs), estimator = steady(800, seconds), AutoEstimator()
    speeds = np.where((times_s >= 400) & (times_s < 400 + seconds), 40.0 * share, 40.0)
    early = run(estimator, times_s[:455], kgs[:455], speeds[:455])
    assert wrong_and_good(early).sum() <= (6 if share == 0.5 else 0)
    assert (Fault.SPEED in estimator.faults) or seconds == 5
    assert estimator.feed_factor.kg_h == pytest.approx(0.18, rel=0.1)
    late = run(estimator, times_s[455:], kgs[455:], speeds[455:])
    assert (wrong_and_good(late).any(), estimator.faults, late.good[-1]) == (False, {}, True)
    assert "blockage" not in early.kinds + late.kinds


def test_a_speed_far_above_any_seen_is_good_once_the_scale_agrees():
    speeds = np.repeat([10.0, 50.0], 300)
    estimates = run(estimator := AutoEstimator(), *hopper(speeds / 20_000, 0), speeds)
    assert estimates["reason"][300] == "speed"
    assert estimates.good[330:].all()
    assert (estimates["flow_kg_h"][330:], estimator.faults) == (pytest.approx(9, rel=0.1), {})


def test_a_drive_that_counts_backwards_gives_the_same_flow_and_factor():
    speeds = np.repeat([40.0, 60.0, 0.0, 30.0], 150)
    record, forward, backward = hopper(speeds / 20_000, 0), AutoEstimator(), AutoEstimator()
    flows = [run(e, *record, s)["flow_kg_h"] for e, s in ((forward, speeds), (backward, -speeds))]
    assert flows[1] == pytest.approx(flows[0])
    assert (backward.feed_factor, backward.faults) == (forward.feed_factor, {})
    assert forward.feed_factor.kg_h == pytest.approx(0.18, rel=0.05)


@seeds
def test_a_start_from_rest_on_a_quiet_scale_is_good_within_half_a_minute(seed):
    times_s = np.arange(0, 60, 0.02)
    running_s = np.maximum(times_s - 5, 0)
    noise_kg = np.random.default_rng(seed).normal(0, np.where(running_s, 2e-5, 1e-6))
    kgs = 0.15 - 2e-4 * running_s - 0.003 * (1 - np.exp(-running_s)) + noise_kg  # with a jolt
    estimates = run(AutoEstimator(), times_s, kgs)
    assert estimates.good[times_s > 35].all()
    assert estimates["flow_kg_h"][times_s > 35] == pytest.approx(0.72, rel=0.1)


@seeds
def test_handling_that_was_learned_as_noise_is_forgotten(seed):
    times_s, kgs = steady(500, seed)
    pushes_kg = [*np.random.default_rng(seed).uniform(-1, 1, 30), 0]
    estimates = run(
        AutoEstimator(), times_s, kgs + np.interp(times_s, np.arange(31) * 4, pushes_kg)
    )
    assert estimates.good[270:].all()
    assert not wrong_and_good(estimates).any()


def test_each_row_that_is_not_good_has_its_reason():
    times_s, kgs = steady(1300, 0)
    kgs[400:412] += 3
    kgs += np.interp(times_s, [700, 730], [0, 4]).round(4)
    kgs[1100:1200] = kgs[1099]
    estimates = run(AutoEstimator(), times_s, kgs)
    assert ((estimates["reason"] == "") == estimates.good).all()
    reasons = estimates["reason"][[1, 410, 725, 1190]].tolist()
    assert reasons == ["warming", "disturbed", "refill", "frozen"]


def test_a_gateway_that_refreshes_twice_a_minute_gives_a_flow_in_a_few_minutes():
    estimator, rng = AutoEstimator(), random.Random(0)
    refreshed_kg = [rng.gauss(60 - 0.3 * refresh, 0.005) for refresh in range(8)]
    for second in range(240):
        (estimate,), _ = estimator.update(second, refreshed_kg[second // 30])
    assert (estimate.quality, estimate.flow_kg_h) == ("good", pytest.approx(36, rel=0.03))
