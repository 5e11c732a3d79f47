import numpy as np
import pytest

from agent.compare.truth import approximate_truth
from drivers.simulated.hopper import Hopper, HopperSettings, record


def guess(rows, seen=slice(None)):
    return approximate_truth(rows["time_s"][seen], rows["reading_kg"][seen])


@pytest.mark.parametrize(("rate_hz", "seconds"), [(1, 7000), (5, 3000), (0.2, 7000)])
def test_it_is_close_to_the_real_truth(rate_hz, seconds):
    hopper = Hopper(seed=2)
    rows = record(hopper, seconds, rate_hz)
    truth, burning = guess(rows), rows["refilling"] == 0
    assert np.abs(truth.mass_kg - rows["mass_kg"])[burning].mean() < 0.004
    assert np.abs(truth.flow_kg_h - rows["flow_kg_h"]).mean() < 0.12
    jammed = burning & (rows["peak"] > 0)
    assert truth.peak[jammed].sum() >= 0.9 * jammed.sum()
    assert truth.peak[rows["peak"] == 0].mean() < 0.002
    for kind, times_s in truth.refill_times_s().items():
        real_s = [time_s for time_s, event in hopper.events if event == kind]
        assert real_s
        assert times_s == pytest.approx(real_s, abs=max(3, 2 / rate_hz))


@pytest.mark.parametrize("action", [Hopper.tare, Hopper.scoop, Hopper.lean])
def test_what_people_do_is_unknown_and_no_refill(action):
    rows = record(Hopper(HopperSettings(refill_below_kg=None), seed=3), 1000, 1, [(500, action)])
    truth = guess(rows)
    assert np.isnan(truth.mass_kg[501])
    assert np.isnan(truth.mass_kg).sum() < 40
    assert not truth.refilling.any()
    assert np.nanmax(np.abs(truth.flow_kg_h - rows["flow_kg_h"])) < 0.5


def test_a_long_gap_is_not_smoothed_over():
    rows = record(Hopper(seed=2), 3500)
    seen = np.abs(rows["time_s"] - rows["time_s"][rows["refilling"].argmax()]) > 100
    assert np.abs(guess(rows, seen).flow_kg_h - rows["flow_kg_h"][seen]).max() < 0.5


def test_a_clean_curve_keeps_its_shape():
    times_s = np.arange(400.0)
    truth = approximate_truth(times_s, 0.1 - 2e-7 * times_s**2)
    assert truth.flow_kg_h[20:-20] == pytest.approx(4e-7 * 3600 * times_s[20:-20], rel=0.01)
    assert not truth.peak[20:-20].any()


def test_a_peak_in_the_last_reading_is_no_refill():
    readings_kg = 8 - 0.002 * np.arange(200) + np.random.default_rng(0).normal(0, 0.01, 200)
    readings_kg[-1] += 0.3
    truth = approximate_truth(np.arange(200.0), readings_kg)
    assert truth.peak[-1]
    assert not truth.refilling.any()
