"""The parts of `auto` against plain references."""

import numpy as np
import pytest
from scipy.stats import theilslopes

from detectors.massflow.auto import bank as bank_module
from detectors.massflow.auto import model
from detectors.massflow.auto.bank import Bank
from detectors.massflow.auto.line import Point, fit_line
from detectors.massflow.auto.spectrum import strongest_tone


@pytest.mark.parametrize("place", range(len(model.REGIMES)))
def test_each_filter_of_the_bank_is_a_textbook_kalman_filter(place, monkeypatch):
    for adaptation in ("_suppose_changes", "_weigh"):
        monkeypatch.setattr(Bank, adaptation, lambda *_: None)
    monkeypatch.setattr(bank_module, "DRIFT_PER_S", 0.0)
    regime, level, rng = model.REGIMES[place], 1e-4, np.random.default_rng(place)
    level_share = model.parameters()[model.WHITE, place]
    process = level * level_share * np.diag(regime[:4])
    kept = np.diag([1, 1, model.TREND_MEMORY * (regime.curvature > 0), regime.sway_memory])
    mean, seen = np.array([8.0, 0.002, 0, 0]), np.array([1.0, 0, 0, 1])
    sway = process[3, 3] / (1 - regime.sway_memory**2)
    covariance = np.diag([bank_module.DIFFUSE * level, 1e-6, 0, sway])
    bank, travel_s = Bank(), 0.0
    bank.restart(Point(0, 8.0, 0), 0.002, 0.001, level)
    for time_s in range(1, 40):
        travel_s += (step_s := rng.uniform(0.5, 1.5))
        kg = 8 - 0.002 * travel_s + rng.normal(0, 0.01)
        bank.update(Point(time_s, kg, travel_s), 1, 0.002, 1.0)
        move = np.eye(4)
        move[0, 1:3], move[1, 2] = (-step_s, -step_s / 2), 1
        mean = kept @ move @ mean
        covariance = kept @ move @ covariance @ move.T @ kept + process
        gain = covariance @ seen / (seen @ covariance @ seen + level * level_share)
        mean = mean + gain * (kg - seen @ mean)
        covariance = covariance - np.outer(gain, seen @ covariance)
    assert bank._filters[model.MEAN, :, place] == pytest.approx(mean, rel=1e-5, abs=1e-9)
    assert bank._filters[:4, :, place] == pytest.approx(covariance, rel=1e-4, abs=1e-13)


@pytest.mark.parametrize("noise", ["white", "lumps", "sway"])
def test_the_bank_learns_the_kind_of_noise(noise):
    rng, bank, stray_kg, votes = np.random.default_rng(1), Bank(), 0.0, []
    memory, fresh_kg = {"white": (0, 0), "lumps": (1, 0.01), "sway": (0.75, 0.01)}[noise]
    bank.restart(Point(0, 80.0, 0), 0.02, 0.01, 1e-4)
    for time_s in range(1, 1200):
        stray_kg = memory * stray_kg + rng.normal(0, fresh_kg)
        kg = 80 - 0.02 * time_s + stray_kg + rng.normal(0, 0.003)
        bank.update(Point(time_s, kg, time_s), 1, 0.02, 1.0)
        regime = model.REGIMES[int(bank.prior.argmax())]
        votes.append("lumps" if regime.lumps else "sway" if regime.sway else "white")
    assert votes[600:].count(noise) > 400
    assert bank.factor_kg_s == pytest.approx(0.02, abs=3 * bank.factor_sd_kg_s)


def test_a_line_ignores_peaks():
    times_s = np.arange(30.0)
    kgs = 8 - 0.002 * times_s + np.random.default_rng(1).normal(0, 0.001, 30)
    kgs[[7, 8, 20]] += 0.3
    line = fit_line([Point(t, kg, t) for t, kg in zip(times_s, kgs, strict=True)], 0.0)
    assert len(line.inliers) == 27
    assert -line.flow_kg_s == pytest.approx(theilslopes(kgs, times_s).slope, rel=0.02)


def test_a_tone_is_found_in_uneven_samples_and_none_in_noise():
    rng = np.random.default_rng(1)
    times_s = np.arange(200) + rng.uniform(-0.1, 0.1, 200)
    noise_kg = rng.normal(0, 0.004, 200)
    rad_s, phasor = strongest_tone(times_s, noise_kg + 0.008 * np.sin(1.3 * times_s), 0.1)
    assert (rad_s, abs(phasor)) == (pytest.approx(1.3, rel=0.005), pytest.approx(0.008, rel=0.15))
    assert strongest_tone(times_s, noise_kg, 0.1) is None
