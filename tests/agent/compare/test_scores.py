import numpy as np
import pytest

from agent.compare.change_tables import KnownChanges, judge
from agent.compare.runs import Run
from agent.compare.scale import compare_estimators
from agent.compare.scores import match, score
from agent.compare.truth import Truth, approximate_truth
from agent.compare.weights import Weights
from agent.thinning import Thinner, thin
from detectors.results import Finding


def test_a_run_with_known_faults_gets_their_figures():
    times_s = np.arange(1150.0)
    refilling, peak = (times_s >= 500) & (times_s < 600), np.isin(times_s, (200, 300, 550))
    truth = Truth(times_s, 0 * times_s, np.full(1150, 3.6), refilling, peak)
    run = Run(
        mass_kg=np.where(refilling, 1.0, -0.1) + 99 * (times_s < 150),
        flow_kg_h=np.where(refilling, 3.6, 3.9),
        flow_sd_kg_h=np.where(times_s < 375, 0.1, 0.2),
        total_kg=1.02 * times_s / 1000,
        good=~refilling,
        outlier=np.isin(times_s, (200, 400, 401, 501)),
        findings=[Finding(502, 506, "refill_start"), Finding(630, 640, "refill_end")],
        cost_s=1e-4,
    )
    result = score(run, truth)
    assert result.mass_kg == pytest.approx((0.19, 0.1, 1.0))
    assert result.flow_kg_h == pytest.approx((0.27, 0.3, 0.0))
    assert result[2:6] == pytest.approx((0.3, 0.9, 0.75, 0.02))
    assert result.starts == (1, 1, 0, 0, 6)
    assert result.ends[:4] == (0, 0, 1, 1)
    assert result.peaks == (1, 1, 2, 1046)


def test_one_finding_answers_one_refill():
    assert match(np.array([100.0, 105.0]), [Finding(101, 130, "")], 10) == (1, 0, 1, 0, 30)


def test_a_change_is_found_once_and_only_after_it_happened():
    findings = [Finding(t - 2, t, "change") for t in (99, 105, 120, 190, 305)]
    first, repeats, false = judge(findings, KnownChanges([100, 200, 300], 60))
    assert (first, repeats, false) == ({100: findings[1], 300: findings[4]}, 1, 2)


def test_the_usual_delays_are_tried_on_an_excerpt_with_the_first_refill(monkeypatch):
    monkeypatch.setattr("agent.compare.scale.USUAL_DELAYS_S", (5.0,))
    times_s = np.arange(100_000) / 5
    readings_kg = 90 - 0.002 * times_s + 4 * np.clip((times_s - 9000) / 20, 0, 1)
    weights = Weights(readings_kg, approximate_truth(times_s, readings_kg), ())
    shares = []
    monkeypatch.setattr("agent.compare.scale.run_method", perfect_run)
    comparison = compare_estimators(weights, ["auto"], progress=shares.append)
    assert comparison.excerpt.times_s[[0, -1]] == pytest.approx([8000, 14000], abs=2)
    assert shares[-1] == 1


def perfect_run(name, delay_s, times_s, readings_kg, advance, *_told):
    advance(len(times_s))
    return Run(*[readings_kg] * 4, times_s >= 0, times_s < 0, [], 0.0)


def test_thinning_keeps_peaks_dips_and_gaps_wherever_they_fall():
    times_s, values = np.arange(400_000.0), np.random.default_rng(0).random(400_000)
    marks = {7: 5.0, 123_457: -5.0, 250_001: np.nan, 399_990: 6.0}
    values[list(marks)] = list(marks.values())
    streamed = Thinner()
    for first in range(0, len(values), 777):
        streamed.add(times_s[first : first + 777], values[first : first + 777])
    for kept_s, kept in (streamed.series(), thin(times_s, values)):
        assert len(kept) < 7000
        assert np.diff(kept_s).min() > 0
        assert set(marks) <= set(kept_s)
