"""What the loop and the PLC may expect of any mass-flow method."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detectors.massflow.methods import METHODS, create_estimator
from drivers.simulated.hopper import Hopper, HopperSettings, record

every_method = pytest.mark.parametrize("name", METHODS)
CALM = HopperSettings(refill_below_kg=None, jams_per_minute=0, pause_chance=0)
NUMBERS = ("mass_kg", "flow_kg_h", "flow_sd_kg_h", "total_kg")
REFILL_AT_S = 400


def run(name, times_s, readings_kg, delay_s=0.0):
    """The estimates as columns, and the findings."""
    estimator = create_estimator(name, delay_s)
    updates = [*map(estimator.update, map(float, times_s), map(float, readings_kg), strict=True)]
    updates.append(estimator.flush())
    rows = [row for update in updates for row in update.estimates]
    columns = dict(zip(rows[0]._fields, map(np.array, zip(*rows, strict=True)), strict=True))
    return columns, [finding for update in updates for finding in update.findings]


@cache
def refilled(rate_hz=1.0):
    script = [(REFILL_AT_S, lambda hopper: hopper.refill(4, 20))]
    return record(Hopper(CALM, seed=3), 800, rate_hz, script)


@cache
def run_refilled(name, delay_s=0.0):
    return run(name, refilled()["time_s"], refilled()["reading_kg"], delay_s)


def flow_limit_kg_h(name):
    return 6 if name == "window-50" else 3  # the shake alone bends so short a parabola by 5


def test_an_unknown_method_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match=r"^method: .*'kalman'.*auto, mann-whitney"):
        create_estimator("kalman")


@pytest.mark.parametrize("delay_s", [-1, 20.5, float("nan")])
def test_a_delay_out_of_range_is_refused(delay_s):
    with pytest.raises(ValueError, match=r"^delay_s: .*0 to 20"):
        create_estimator("mann-whitney", delay_s)


@every_method
def test_a_row_comes_when_its_delay_is_over(name):
    for delay_s in (0, 3):
        estimator = create_estimator(name, delay_s)
        for second in range(8):
            rows = estimator.update(second, 5 - second / 500).estimates
            assert [row.time_s for row in rows] == [second - delay_s] * (second >= delay_s)
        assert [row.time_s for row in estimator.flush().estimates] == [5, 6, 7][:delay_s]


@every_method
@pytest.mark.parametrize("delay_s", [0.0, 10.0])
def test_it_follows_burning_and_holds_through_a_refill(name, delay_s):
    truth, (rows, _) = refilled(), run_refilled(name, delay_s)
    good = rows["quality"] == "good"
    assert rows["quality"][0] == "warming"
    assert good.mean() > 0.25
    assert np.abs(rows["flow_kg_h"] - truth["flow_kg_h"])[good].max() < flow_limit_kg_h(name)
    assert np.median(np.abs(rows["mass_kg"] - truth["mass_kg"])) < 0.04
    assert rows["total_kg"][-1] == pytest.approx(truth["total_kg"][-1], rel=0.04)

    deep = slice(REFILL_AT_S + 8, REFILL_AT_S + 20)
    assert set(rows["quality"][deep]) == {"held"}
    assert np.abs(rows["flow_kg_h"][deep] - 7).max() < 2


@every_method
def test_it_reports_a_refill_with_its_onsets(name):
    findings = [finding for finding in run_refilled(name)[1] if finding.kind.startswith("refill")]
    assert all(finding.onset_s <= finding.detected_s for finding in findings)
    assert [finding.kind for finding in findings] == ["refill_start", "refill_end"]
    assert [finding.onset_s for finding in findings] == pytest.approx([401, 421], abs=10)


@every_method
def test_a_delay_makes_the_mass_no_worse(name):
    now, later = (
        np.abs(run_refilled(name, delay_s)[0]["mass_kg"] - refilled()["mass_kg"]).mean()
        for delay_s in (0.0, 10.0)
    )
    assert later < 1.05 * now


@every_method
@pytest.mark.parametrize("scale", [2.0**-7, 2.0**11])
def test_the_size_of_the_hopper_does_not_matter(name, scale):
    rows, scaled = run_refilled(name)[0], refilled()["reading_kg"] * scale
    other = run(name, refilled()["time_s"], scaled)[0]
    assert (other["quality"] == rows["quality"]).all()
    assert other["flow_kg_h"] / scale == pytest.approx(rows["flow_kg_h"], abs=1e-3)


@every_method
@pytest.mark.parametrize("rate_hz", [0.2, 5.0])
def test_the_flow_is_right_at_other_rates(name, rate_hz):
    truth = record(Hopper(CALM, seed=5), 1200 if rate_hz < 1 else 300, rate_hz)
    rows = run(name, truth["time_s"], truth["reading_kg"])[0]
    good = rows["quality"] == "good"
    assert good.any()
    assert np.median(rows["flow_kg_h"][good]) == pytest.approx(7, rel=0.1)


@every_method
@pytest.mark.parametrize("action", [Hopper.tare, Hopper.scoop, Hopper.lean])
def test_what_people_do_is_neither_burned_fuel_nor_a_good_spike(name, action):
    truth = record(Hopper(CALM, seed=7), 560, script=[(300, action)])
    rows = run(name, truth["time_s"], truth["reading_kg"])[0]
    error_kg_h = np.abs(rows["flow_kg_h"] - truth["flow_kg_h"])[rows["quality"] == "good"]
    assert error_kg_h.max() < flow_limit_kg_h(name)
    assert rows["total_kg"][-1] == pytest.approx(truth["total_kg"][-1], abs=0.08)


@every_method
def test_a_refill_inside_a_long_gap_bends_no_flow(name):
    truth = refilled()
    seen = np.abs(truth["time_s"] - REFILL_AT_S) > 60
    rows = run(name, truth["time_s"][seen], truth["reading_kg"][seen])[0]
    assert np.abs(rows["flow_kg_h"] - 7)[rows["quality"] == "good"].max() < flow_limit_kg_h(name)
    assert rows["total_kg"][-1] < 1.05 * truth["total_kg"][-1]


@every_method
@pytest.mark.parametrize("flicker_kg", [0.0, 0.02])
def test_a_hopper_at_rest_burns_nothing(name, flicker_kg):
    readings_kg = 5 + flicker_kg * (np.random.default_rng(1).random(400) < 0.1)
    rows, findings = run(name, range(400), readings_kg)
    assert rows["quality"][-1] == "good"
    assert abs(rows["flow_kg_h"][-1]) < 3
    assert rows["total_kg"][-1] <= flicker_kg + 1e-9
    assert not [finding for finding in findings if finding.kind.startswith("refill")]


@every_method
def test_a_coarse_scale_with_no_noise_gives_the_flow(name):
    times_s = np.arange(600.0)
    rows, findings = run(name, times_s, np.round((8 - 0.002 * times_s) / 0.02) * 0.02)
    assert (rows["quality"][450:] == "good").mean() > 0.9
    assert np.median(rows["flow_kg_h"][450:]) == pytest.approx(7.2, rel=0.05)
    assert not [finding for finding in findings if finding.kind.startswith("refill")]


@every_method
def test_it_measures_the_noise(name):
    estimator = create_estimator(name)
    for second, noise_kg in enumerate(np.random.default_rng(2).normal(0, 0.01, 400).tolist()):
        estimator.update(second, 8 - 0.002 * second + noise_kg)
    assert estimator.noise_kg == pytest.approx(0.01, rel=0.3)


stretches = st.tuples(
    st.sampled_from([0, 1e-9, 0.1, 1, 1, 1, 7, 1e5]),  # the interval
    st.sampled_from([0, 0, -0.002, 0.2, -3, 1e4]),  # the change at each reading
    st.sampled_from([0, 0.01]),  # the noise
    st.sampled_from([1, 2, 6, 35]),  # the readings
)


@every_method
@settings(max_examples=12)
@given(st.lists(stretches, min_size=1, max_size=10), st.sampled_from([0, 2.5, 20]))
def test_any_input_gives_a_sound_row_for_each_reading(name, parts, delay_s):
    intervals_s, changes_kg, noises_kg, counts = np.array(parts).T
    counts = counts.astype(int)
    times_s = 1.7e9 + intervals_s.repeat(counts).cumsum()
    noise_kg = np.random.default_rng(0).normal(0, noises_kg.repeat(counts))
    rows = run(name, times_s, changes_kg.repeat(counts).cumsum() + noise_kg, delay_s)[0]
    assert (rows["time_s"] == times_s).all()
    assert all(np.isfinite(rows[number]).all() for number in NUMBERS)
    assert (np.diff(rows["total_kg"]) >= 0).all()
    assert (rows["flow_kg_h"] >= -4 * rows["flow_sd_kg_h"])[rows["quality"] == "good"].all()


@pytest.mark.parametrize("name", ["lag-difference"])  # it has the longest fit
def test_memory_is_fixed_and_old_points_leave_unnoticed(name):
    truth = record(Hopper(seed=1), 8000)
    estimator, sizes, errors_kg = create_estimator(name), [], []
    for time_s, reading_kg, mass_kg, *_ in zip(*map(list, truth.values()), strict=True):
        errors_kg.append(abs(estimator.update(time_s, reading_kg).estimates[0].mass_kg - mass_kg))
        if time_s in (2000, 8000):
            sizes.append(len(pickle.dumps(estimator)))
    assert sizes[1] < 1.01 * sizes[0]
    assert np.median(errors_kg[-400:]) < 0.02
