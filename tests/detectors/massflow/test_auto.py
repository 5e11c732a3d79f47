"""`auto` on a running rig, at start-up, and on awkward signals."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.hopper_scenarios import PILOT, SILENT, Scenario, load, mixer, run
from benchmarks.mass_flow_accuracy import count_events, flow_error, total_error
from detectors.massflow.auto import AutoEstimator
from drivers.simulated.hopper import Hopper


def estimate(scenario, seed=1, delay_s=0.0):
    truth = scenario.record(seed)
    return truth, run(AutoEstimator(delay_s), truth["time_s"], truth["reading_kg"])


@cache
def healthy():
    return estimate(Scenario(seconds=12_000))


def ramp(seconds, rate_hz=1.0):
    times = np.arange(seconds * rate_hz) / rate_hz
    return times, 50 - 0.002 * times


def test_flow_and_total_are_right_and_the_deviation_is_honest():
    truth, estimates = healthy()
    assert flow_error(truth, estimates) < 0.013
    assert total_error(truth, estimates) < 0.002
    within = np.abs(estimates["flow_kg_h"] - truth["flow_kg_h"]) < 2 * estimates["flow_sd_kg_h"]
    assert 0.85 < within.mean() < 0.99
    assert (np.diff(estimates["total_kg"]) >= 0).all()


def test_refills_are_found_and_held_and_nothing_else_is_reported():
    truth, estimates = healthy()
    counts = count_events(truth, estimates)
    assert counts["refill_start", "found"] == counts["refill_end", "found"] == 5
    assert estimates.kinds == [kind for _, kind in truth["events"]]
    deep = np.convolve(truth["refilling"], np.ones(10))[:-9] == 10
    assert set(estimates["stage"][deep]) == {"refilling"}
    assert set(estimates["quality"][deep]) == {"held"}
    assert estimates.good[truth["refilling"] == 0].mean() > 0.97


def test_peaks_are_flagged_and_kept_out_of_the_mass():
    truth, estimates = healthy()
    burning = (
        (truth["time_s"] > 300) & (estimates["stage"] == "burning") & (truth["refilling"] == 0)
    )
    peak = truth["peak"] > 0
    assert estimates["outlier"][burning & peak].mean() > 0.97
    assert estimates["outlier"][burning & ~peak].mean() < 0.002
    assert np.abs(estimates["mass_kg"] - truth["mass_kg"])[burning].mean() < 0.0013


@pytest.mark.parametrize(("rate_hz", "feed_hz"), [(1, 0.19), (10, 1.3)])
def test_it_reports_the_screws_and_the_noise(rate_hz, feed_hz):
    truth = Scenario(replace(PILOT, feed_screw_hz=feed_hz), 600, rate_hz).record(1)
    estimator = AutoEstimator()
    run(estimator, truth["time_s"], truth["reading_kg"])
    assert estimator.screws_hz == pytest.approx((PILOT.mixer_hz, feed_hz), rel=0.02)
    swing_kg = (truth["reading_kg"] - truth["mass_kg"])[truth["peak"] == 0]
    assert estimator.noise_kg == pytest.approx(swing_kg.std(), rel=0.25)


@pytest.mark.parametrize(
    ("action", "kind", "deadline_s", "words"),
    [
        (load(0.7), "flow_change", 60, "to about"),
        (load(4), "flow_change", 90, "to about"),
        (load(0), "flow_stop", 45, "no flow"),
        (Hopper.block, "blockage", 40, "screws still turn"),
        (mixer(1.6), "screw_change", 180, "from 4.3 to "),
        (lambda hopper: hopper.refill(3.0, 20), "refill_start", 10, "at 6.8"),
    ],
)
def test_an_event_is_declared_in_time_with_its_onset(action, kind, deadline_s, words):
    _, estimates = estimate(Scenario(seconds=800, script=((600, action),)))
    finding = estimates.findings[0]
    assert finding.kind == kind
    assert 600 < finding.detected_s <= 600 + deadline_s
    assert finding.onset_s == pytest.approx(600, abs=deadline_s / 2)
    assert words in finding.detail


def test_the_screws_are_still_heard_after_peaks_in_fast_readings():
    script = (*((time_s, Hopper.jam) for time_s in range(45, 100, 9)), (400, Hopper.block))
    _, estimates = estimate(Scenario(seconds=450, rate_hz=10, script=script))
    assert estimates.kinds == ["blockage"]


@pytest.mark.parametrize(("script", "last"), [((), "burning"), (((750, load(0)),), "stopped")])
def test_a_blockage_is_steady_and_ends(script, last):
    _, estimates = estimate(Scenario(seconds=1100, script=((600, Hopper.block), *script)))
    assert set(estimates["stage"][640:780]) == {"blocked"}
    assert estimates["stage"][-1] == last


@pytest.mark.parametrize("rate_hz", [1, 2, 10])
def test_a_clean_ramp_is_good_at_once(rate_hz):
    times, readings = ramp(30, rate_hz)
    estimates = run(AutoEstimator(), times, readings)
    assert estimates.good[times >= max(5, 9 / rate_hz)].all()
    assert estimates["flow_kg_h"][estimates.good] == pytest.approx(7.2, rel=1e-3)
    assert estimates["total_kg"][-1] == pytest.approx(0.058, abs=0.002)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "rig", [Scenario(), Scenario(replace(PILOT, noise_kg=0, jam_kg=0), rate_hz=10)]
)
def test_shake_never_passes_for_a_first_flow(rig, seed):
    truth, estimates = estimate(replace(rig, seconds=140), seed)
    assert estimates.good[-1]
    good = estimates.good
    assert estimates["flow_kg_h"][good] == pytest.approx(truth["flow_kg_h"][good], rel=0.2)


@pytest.mark.parametrize("action", [Hopper.refill, Hopper.tare])
def test_a_refill_or_tare_during_the_warm_up_is_no_flow(action):
    truth, estimates = estimate(Scenario(seconds=300, script=((15, action),)))
    good = estimates.good
    assert good[-1]
    assert estimates["flow_kg_h"][good] == pytest.approx(truth["flow_kg_h"][good], rel=0.25)
    # What burned before any flow was known may be missed.
    since_kg = truth["total_kg"][-1] - truth["total_kg"][60]
    assert since_kg < estimates["total_kg"][-1] < truth["total_kg"][-1] + 0.03


@pytest.mark.parametrize(("rig", "ready_s"), [(SILENT, 85), (PILOT, 100)])
def test_a_hopper_that_stands_from_the_start_is_good_and_stopped(rig, ready_s):
    _, estimates = estimate(Scenario(rig, 600, script=((0, load(0)),)))
    assert estimates.good[ready_s:].mean() > 0.99
    assert set(estimates["stage"][ready_s:]) == {"stopped"}
    assert not estimates["flow_kg_h"][estimates.good].any()
    assert (estimates["total_kg"][-1], estimates.findings) == (0, [])


def test_a_flickering_last_digit_is_no_event():
    readings = np.r_[np.full(300, 8.0), np.full(60, 8.001), np.full(60, 8.0), np.full(60, 7.999)]
    estimates = run(AutoEstimator(), np.arange(len(readings)), readings)
    assert (estimates["total_kg"][-1], estimates.findings) == (0, [])


@pytest.mark.parametrize("seed", [1, 2, 3, 6])
@pytest.mark.parametrize("noise_kg", [0.0003, PILOT.noise_kg])
def test_a_first_start_is_doubted_at_once_and_its_shake_is_learned(noise_kg, seed):
    script = ((0, load(0)), (0, mixer(0)), (300, load(1)), (300, mixer(1)))
    truth = Scenario(replace(PILOT, noise_kg=noise_kg), 750, script=script).record(seed)
    estimates = run(AutoEstimator(), truth["time_s"], truth["reading_kg"])
    assert estimates.good[100:300].all()
    assert (estimates["flow_kg_h"] > 0.7 * truth["flow_kg_h"])[330:][estimates.good[330:]].all()
    assert estimates.good[500:].mean() > 0.85
    assert estimates["flow_kg_h"][-1] == pytest.approx(truth["flow_kg_h"][-1], rel=0.06)
    assert estimates["total_kg"][-1] == pytest.approx(truth["total_kg"][-1], abs=0.04)


def test_a_smoothly_changing_flow_is_followed():
    times = np.arange(600.0)
    flow_kg_s = 1e-4 * np.sin(np.pi * times / 600) ** 2
    readings = 0.07 - np.cumsum(flow_kg_s) + np.random.default_rng(1).normal(0, 2e-5, 600)
    estimates = run(AutoEstimator(), times, readings)
    assert np.abs(estimates["flow_kg_h"] / 3600 - flow_kg_s)[60:].mean() < 0.05 * flow_kg_s.mean()
    assert estimates["total_kg"][-1] == pytest.approx(flow_kg_s.sum(), rel=0.01)
    assert set(estimates.kinds) <= {"flow_change", "flow_stop"}


def test_a_slow_mixer_is_not_taken_for_a_swinging_flow():
    truth, estimates = estimate(Scenario(replace(PILOT, mixer_hz=0.015), 1800))
    assert np.abs(estimates["flow_kg_h"] / truth["flow_kg_h"] - 1)[1200:].mean() < 0.03


@pytest.mark.parametrize("gap_s", [5, 120, 3600])
@pytest.mark.parametrize("rate_hz", [1, 10])
def test_after_a_gap_it_is_good_at_once_and_counts_what_burned(gap_s, rate_hz):
    times, readings = ramp(gap_s + 120, rate_hz)
    kept = (times < 100) | (times >= 100 + gap_s)
    noise = np.random.default_rng(1).normal(0, 0.0005, kept.sum())
    estimates = run(AutoEstimator(), times[kept], readings[kept] + noise)
    assert estimates.good[times[kept] >= 103 + gap_s].all()
    assert estimates["total_kg"][-1] == pytest.approx(0.002 * times[-1], abs=0.005)
    assert estimates.kinds == ["bridged"] * (gap_s > 600)


def test_a_day_without_readings_counts_no_fuel_that_the_mass_does_not_show():
    times, readings = ramp(400)
    estimates = run(AutoEstimator(), times + 86_400 * (times >= 200), readings + (times >= 200))
    assert estimates.good[-1]
    assert estimates["total_kg"][-1] < 0.8 + 0.002 * 310


def test_a_gap_that_begins_in_a_peak_hides_no_fuel():
    script = ((597, lambda hopper: hopper.lean(0.3, 3)), (630, load(0)))
    truth, estimates = estimate(Scenario(seconds=900, script=script, gaps=((600, 200),)))
    assert estimates["total_kg"][-1] == pytest.approx(truth["total_kg"][-1], abs=0.03)


@pytest.mark.parametrize("seed", range(12))
def test_a_spell_of_nonsense_is_held_and_adds_no_fuel(seed):
    truth = Scenario(seconds=1000).record(1)
    readings = truth["reading_kg"].copy()
    readings[500:800] = np.random.default_rng(seed).uniform(-1e4, 1e4, 300)
    estimates = run(AutoEstimator(), truth["time_s"], readings)
    assert not estimates.good[507:800].any()
    assert estimates.good[-1]
    assert estimates["total_kg"][-1] == pytest.approx(truth["total_kg"][-1], rel=0.03)


@pytest.mark.parametrize("stamps", ["repeated", "uneven"])
def test_awkward_timestamps(stamps):
    truth = Scenario(seconds=1500, rate_hz=4).record(1)
    if stamps == "uneven":
        kept = np.random.default_rng(1).random(6000) < 0.3
        truth = {name: truth[name][kept] for name in truth if name != "events"}
    times = np.floor(truth["time_s"]) if stamps == "repeated" else truth["time_s"]
    estimates = run(AutoEstimator(), times, truth["reading_kg"])
    assert flow_error(truth, estimates) < 0.02
    assert estimates.good.mean() > 0.88
    assert estimates.findings == []


def test_units_and_the_clocks_origin_do_not_matter():
    truth = Scenario(seconds=2400).record(1)
    small = run(AutoEstimator(), truth["time_s"], truth["reading_kg"])
    large = run(AutoEstimator(), truth["time_s"] + 1e6, 1000 * truth["reading_kg"])
    assert large["flow_kg_h"] == pytest.approx(1000 * small["flow_kg_h"], rel=1e-3)
    assert large.kinds == small.kinds == ["refill_start", "refill_end"]


def test_a_delay_gives_every_row_late_and_better():
    truth, prompt = healthy()
    delayed = run(AutoEstimator(20), truth["time_s"], truth["reading_kg"])
    assert (delayed["time_s"] == truth["time_s"]).all()
    assert flow_error(truth, delayed) < 0.95 * flow_error(truth, prompt)
    estimator = AutoEstimator(20)
    assert [len(estimator.update(t, 8.0).estimates) for t in range(22)] == [0] * 20 + [1, 1]


def test_memory_is_fixed():
    estimator, hopper, sizes = AutoEstimator(), Hopper(), []
    for _ in range(2):
        for _ in range(5000):
            estimator.update(*hopper.advance(1)[:2])
        sizes.append(len(pickle.dumps(estimator)))
    assert sizes[1] < sizes[0] + 5000  # less than a byte a reading


STRETCH = st.tuples(
    st.integers(1, 60),  # readings
    st.sampled_from([0, 0.01, 1, 1, 10, 1e5]),  # seconds between them
    st.sampled_from([0, 0, 1e-6, 3, -3, 1e9]),  # a jump before them
    st.sampled_from([0, -0.002, -1, 0.1]),  # the change from each to the next
    st.sampled_from([0, 0.004, 10]),  # noise
)


@settings(max_examples=40, deadline=None)
@given(st.lists(STRETCH, min_size=1, max_size=6))
def test_any_signal_gives_finite_numbers_and_a_total_that_never_falls(stretches):
    rng, times, readings = np.random.default_rng(0), [0.0], [0.0]
    for count, dt_s, jump_kg, slope_kg, noise_kg in stretches:
        steps = np.arange(1, count + 1)
        times.extend(times[-1] + dt_s * steps)
        readings.extend(readings[-1] + jump_kg + slope_kg * steps + rng.normal(0, noise_kg, count))
    estimates = run(AutoEstimator(), times, readings)
    assert estimates["time_s"].tolist() == times
    for name in ("mass_kg", "flow_kg_h", "flow_sd_kg_h", "total_kg"):
        assert np.isfinite(estimates[name]).all()
    assert (estimates["flow_kg_h"] >= 0).all()
    assert (np.diff(estimates["total_kg"]) >= 0).all()
