"""`auto` on rough scales, with a speed, on a frozen reading, and across a restart."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.hopper_scenarios import (
    DRIVEN,
    ROUGHNESS,
    SILENT,
    TROUBLES,
    Scenario,
    fuel,
    load,
    rough,
    run,
)
from detectors.massflow.auto import AutoEstimator
from detectors.massflow.base import Fault, Rig
from drivers.simulated.hopper import Hopper


def estimate(*script, seconds=1500, settings=DRIVEN, speed=False, rig=None, rate_hz=1):
    truth = Scenario(settings, seconds, rate_hz, script).record(1)
    estimator, speeds = AutoEstimator(rig=rig), truth["speed_reading"] if speed else None
    return truth, run(estimator, truth["time_s"], truth["reading_kg"], speeds), estimator


def errors(truth, estimates):
    return np.abs(estimates["flow_kg_h"] - truth["flow_kg_h"]) / DRIVEN.flow_kg_h


@pytest.mark.parametrize("from_s", [0, 1000])
@pytest.mark.parametrize("kind", ROUGHNESS)
def test_a_rough_scale_gives_a_usable_flow_an_honest_deviation_and_no_false_event(kind, from_s):
    truth, estimates, _ = estimate((from_s, rough(kind)), seconds=3000)
    late = (truth["time_s"] > from_s + 600) & (truth["refilling"] == 0)
    off_kg_h = np.abs(estimates["flow_kg_h"] - truth["flow_kg_h"])
    assert errors(truth, estimates)[late].mean() < (0.15 if kind == "lumps" else 0.06)
    assert (off_kg_h < 2 * estimates["flow_sd_kg_h"])[late].mean() > 0.85
    assert estimates.good[late].mean() > 0.88
    assert estimates["total_kg"][-1] == pytest.approx(truth["total_kg"][-1], rel=0.025)
    # The first long pause between two lumps cannot be told from a blockage.
    learned = {finding.kind for finding in estimates.findings if finding.onset_s > from_s + 100}
    assert not learned & {"blockage", "flow_stop"}
    assert estimates.kinds.count("refill_start") == 1


def test_handling_holds_the_flow_and_books_no_more():
    truth, estimates, _ = estimate((600, lambda hopper: hopper.handle(2.5, 240)))
    assert estimates["flow_kg_h"][600:].max() < 1.1 * DRIVEN.flow_kg_h
    assert not estimates.good[620:840].any()
    assert estimates["total_kg"][-1] == pytest.approx(truth["total_kg"][-1], abs=0.04)
    assert "disturbance" in estimates.kinds


@pytest.mark.parametrize("slope_kg_s", [0.002, -0.002, -0.015])
def test_a_hand_that_rests_in_the_middle_of_handling_does_not_end_the_hold(slope_kg_s):
    truth = Scenario(DRIVEN, 1200).record(1)
    rested_kg = 1.0 + 55 * slope_kg_s
    knots = {600: 0, 603: 2, 620: -1, 625: 1.0, 680: rested_kg, 690: -2, 730: 1.5, 735: 0}
    force_kg = np.interp(truth["time_s"], list(knots), list(knots.values()))
    estimates = run(AutoEstimator(), truth["time_s"], truth["reading_kg"] + force_kg)
    assert errors(truth, estimates)[600:].max() < 0.2
    # A rest that leaves the reading level looks just like a stop, so its 55 s may be missed.
    assert -0.12 < estimates["total_kg"][-1] - truth["total_kg"][-1] < 0.06


def test_a_swing_of_the_flow_too_slight_to_follow_shows_in_the_deviation():
    script = [(t, load(1 + 0.25 * np.sin(2 * np.pi * t / 120))) for t in range(600, 3000)]
    truth, estimates, _ = estimate(*script, seconds=3000, settings=replace(DRIVEN, noise_kg=0.01))
    off_kg_h = np.abs(estimates["flow_kg_h"] - truth["flow_kg_h"])
    assert (off_kg_h < 3 * estimates["flow_sd_kg_h"])[1000:].mean() > 0.9


def test_a_hopper_that_is_filled_just_after_the_start_is_seen_to_burn():
    truth, estimates, _ = estimate(*TROUBLES["first fill"].script, seconds=400)
    assert estimates.good[150:].all()
    assert errors(truth, estimates)[estimates.good & (truth["time_s"] > 60)].max() < 0.2
    assert estimates["total_kg"][-1] == pytest.approx(np.ptp(truth["total_kg"][35:]), abs=0.03)


@pytest.mark.parametrize("seconds", [3, 8, 15])
def test_a_lean_at_the_start_is_not_learned_as_noise(seconds):
    truth, estimates, _ = estimate((1, lambda hopper: hopper.lean(3, seconds)), seconds=400)
    assert estimates.good[300:].all()
    assert errors(truth, estimates)[estimates.good].max() < 0.3


def test_without_a_screw_a_stop_is_no_blockage():
    settings = replace(DRIVEN, feed_screw_kg=0, mixer_kg=0, jam_kg=0, lump_kg=0.002)
    _, estimates, estimator = estimate((900, Hopper.block), seconds=1050, settings=settings)
    assert (estimates.kinds, estimator.screws_hz) == (["flow_stop"], ())


def test_a_quiet_fast_scale_is_good_within_seconds_and_follows_steps():
    quiet = replace(SILENT, noise_kg=0.0002, resolution_kg=0.0001)
    script = [(20 * k, load(share)) for k, share in enumerate((1, 1.5, 0.7, 1.2, 0.5, 1))]
    truth, estimates, _ = estimate(*script, seconds=120, settings=quiet, rate_hz=92)
    settled = truth["time_s"] % 20 > 8
    assert estimates.good[settled].mean() > 0.9
    assert errors(truth, estimates)[settled].mean() < 0.03


def test_an_engineer_can_say_what_is_no_refill_and_no_flow():
    cupful = (600, lambda hopper: hopper.refill(0.6, 5))
    assert "refill_start" in estimate(cupful, seconds=700)[1].kinds
    assert estimate(cupful, seconds=700, rig=Rig(min_refill_kg=1))[1].kinds == ["disturbance"]
    _, estimates, _ = estimate((600, load(1.9)), seconds=900, rig=Rig(max_flow_kg_h=10))
    assert estimates["flow_kg_h"][estimates.good].max() <= 10
    assert estimates.good[650:].mean() < 0.5


def test_with_a_speed_the_flow_follows_steps_at_once_and_the_scale_corrects_the_factor():
    script = (*TROUBLES["speed steps"].script[:8], (1600, fuel(0.8)))
    truth, estimates, estimator = estimate(*script, seconds=2600, speed=True)
    assert np.sum(errors(truth, estimates)[300:1600] > 0.08) <= 5  # a reading for each step
    assert errors(truth, estimates)[1800:].mean() < 0.02
    true_factor = truth["flow_kg_h"][-1] / truth["speed_reading"][-1]
    assert estimator.feed_factor.kg_h == pytest.approx(true_factor, rel=0.04)
    assert not estimator.faults


def test_a_controller_that_makes_up_for_the_fuel_is_no_fault_of_the_speed():
    hopper, estimator, trim = Hopper(DRIVEN, 1), AutoEstimator(), 1.0
    for time_s in range(1200):
        if time_s == 800:
            hopper.change_fuel(0.75)
        hopper.set_load(trim)
        truth = hopper.advance(1)
        estimator.update_speed(time_s, truth.speed_reading)
        (row,), _ = estimator.update(time_s, truth.reading_kg)
        trim += 0.2 * (1 - row.flow_kg_h / 7.2) * (row.quality == "good")
        assert Fault.SPEED not in estimator.faults
    assert truth.flow_kg_h == pytest.approx(7.2, rel=0.05)


@pytest.mark.parametrize("share", [0.0, 0.1, 3.0, 1000.0, np.nan])
def test_a_speed_that_lies_is_found_out_and_the_weight_takes_over(share):
    truth, estimator = Scenario(DRIVEN, 900).record(1), AutoEstimator()
    speeds = truth["speed_reading"] * np.where(truth["time_s"] > 600, share, 1)
    estimates = run(estimator, truth["time_s"], truth["reading_kg"], speeds)
    assert Fault.SPEED in estimator.faults
    assert (estimates.good & (errors(truth, estimates) > 0.3)).sum() < 25
    assert estimates.good[-100:].all()
    assert estimates["total_kg"][-1] == pytest.approx(truth["total_kg"][-1], rel=0.03)


@pytest.mark.parametrize("speed", [False, True])
@pytest.mark.parametrize("lie", [Hopper.freeze, Hopper.read_zero])
def test_a_frozen_reading_is_held_and_its_fuel_counted_afterwards(lie, speed):
    script = (600, lambda hopper: lie(hopper, 200))
    assert Fault.FROZEN in estimate(script, seconds=700, speed=speed)[2].faults
    truth, estimates, estimator = estimate(script, seconds=1000, speed=speed)
    assert not estimates.good[610:800].any()
    assert estimates.good[830:].mean() > 0.9
    assert estimates["total_kg"][-1] == pytest.approx(truth["total_kg"][-1], abs=0.03)
    assert not estimator.faults


def test_zeros_for_both_the_weight_and_the_speed_are_no_stop():
    script = (600, lambda hopper: (hopper.read_zero(200), hopper.zero_speed(200)))
    truth, estimates, _ = estimate(script, seconds=1000, speed=True)
    assert not estimates.good[610:800].any()
    assert estimates["total_kg"][-1] == pytest.approx(truth["total_kg"][-1], abs=0.05)


def test_zeros_from_a_scale_without_noise_add_no_fuel_while_they_last():
    _, estimates, estimator = estimate((600, lambda h: h.read_zero(999)), settings=SILENT)
    assert Fault.FROZEN in estimator.faults
    assert estimates["total_kg"][-1] - estimates["total_kg"][620] == 0


@pytest.mark.parametrize("outage_s", [2, 55])
@pytest.mark.parametrize("speed", [False, True])
def test_after_a_short_restart_the_flow_is_good_within_15_s(outage_s, speed):
    truth, old, new = Scenario(DRIVEN, 900).record(1), AutoEstimator(), AutoEstimator()
    kgs, speeds = truth["reading_kg"], truth["speed_reading"]
    before, after = slice(600), slice(599 + outage_s, None)
    run(old, truth["time_s"][before], kgs[before], speeds[before] if speed else None)
    new.restore(json.loads(json.dumps(old.save())), outage_s)
    estimates = run(new, np.arange(len(kgs[after])), kgs[after], speeds[after] if speed else None)
    assert estimates.good[15:].mean() > 0.95
    assert estimates["flow_kg_h"] == pytest.approx(truth["flow_kg_h"][after], rel=0.1)
    assert estimates.findings == []


@pytest.mark.parametrize("error_s", [-0.2, 0.2])
def test_an_outage_that_was_timed_a_little_wrong_bends_no_flow(error_s):
    times_s, old, new = np.arange(0, 30, 0.1), AutoEstimator(), AutoEstimator()
    run(old, times_s, (500 - 0.2 * times_s).round(3))
    new.restore(old.save(), 1 + error_s)
    estimates = run(new, times_s, (500 - 0.2 * (times_s[-1] + 1 + times_s)).round(3))
    assert estimates.good[20:].all()
    assert estimates["flow_kg_h"] == pytest.approx(720, rel=0.01)
