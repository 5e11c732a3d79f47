"""The reference and the condition, on made-up features whose truth is known."""

import itertools

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import trim_mean

from detectors.bed import Judge
from detectors.bed.load import LoadMoves
from detectors.bed.reference import trimmed_mean


def run(judge, size, load=None, pace=1.0, wander=0.03, bed_load=None, seed=0):
    """One condition a second, for a bed whose fluctuation goes as the load less 0.3."""
    rng, count, kept = np.random.default_rng(seed), len(size), np.exp(-1 / 60)
    felt = bed_load if bed_load is not None else np.ones(count) if load is None else load
    drift = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=count))
    sds = 40 * size * (felt - 0.3) * np.exp(wander * drift + 0.2 * rng.normal(size=count))
    sds[rng.random(count) < 0.02] *= 4  # spikes
    hz = 3 * pace * np.sqrt(felt) * np.exp(0.12 * rng.normal(size=count))
    conditions = []
    for second in range(count):
        if load is not None:
            judge.follow_load(second, 60 * load[second])
        judge.update(second, sds[second], hz[second])
        conditions.append(judge.condition)
    return conditions


def course(conditions):
    return [condition for condition, _ in itertools.groupby(conditions)]


def test_the_trimmed_mean_is_scipy_s():
    rows = np.random.default_rng(0).standard_t(2, (37, 2))
    assert trimmed_mean(rows) == pytest.approx(trim_mean(rows, 0.2))


@pytest.mark.parametrize("seconds", [60, 7200])
def test_a_fade_is_found_once_however_slow_and_the_reference_stays(seconds):
    size = np.interp(np.arange(seconds + 1000), [700, 700 + seconds], [1, 0.4])
    judge = Judge()
    conditions = run(judge, size)
    assert course(conditions) == ["learning", "normal", "fading"]
    assert size[conditions.index("fading") - 45] > 0.65
    assert judge.shares == pytest.approx((0.4, 1), abs=0.07)
    assert judge.reference.points[0].sd == pytest.approx(28, rel=0.05)


def test_a_restless_bed_gets_wider_limits_but_half_is_always_fading():
    conditions = run(Judge(), np.repeat([1, 0.4], [4000, 200]), wander=0.1)
    assert course(conditions[:4000]) == ["learning", "normal"]
    assert conditions[-1] == "fading"


def test_the_amplitude_names_the_condition_when_both_have_moved():
    size, pace = np.repeat([[1, 1, 0.5, 1], [1, 0.7, 0.7, 1]], 200, axis=1)
    conditions = run(Judge(reference_s=150), size, pace=pace)
    assert course(conditions) == ["learning", "normal", "shifted", "fading", "normal"]


def test_a_bed_that_fades_while_it_is_learned_is_not_taken_for_healthy():
    conditions = run(Judge(), np.interp(np.arange(900), [200, 290], [1, 0.35]))
    assert "normal" not in conditions
    assert set(conditions[330:]) == {"fading"}


def test_a_bed_that_comes_to_life_while_it_is_learned_is_learned_from_then():
    judge = Judge()
    conditions = run(judge, np.repeat([0.1, 1], [400, 800]))
    assert course(conditions) == ["learning", "normal"]
    assert judge.reference.points[0].sd == pytest.approx(28, rel=0.05)


@pytest.mark.parametrize(
    "load",
    [
        pytest.param(np.resize(np.repeat([1, 1.3, 0.7, 1.1, 0.8], 120), 2400), id="steps"),
        pytest.param(1 + 0.3 * np.sin(np.arange(2400) / 30), id="never at rest"),
    ],
)
def test_a_bed_that_lags_its_load_is_normal_until_it_fades(load):
    lagged = 1 + lfilter([1 / 8], [1, -7 / 8], load - 1)
    conditions = run(Judge(), np.repeat([1, 0.4], [2000, 400]), load, bed_load=lagged)
    assert not any(condition.abnormal for condition in conditions[:2000])
    assert conditions[600:2000].count("normal") > 0.95 * 1400
    assert set(conditions[2100:]) == {"fading"}


def test_loads_between_those_learned_are_judged_and_those_beyond_are_not():
    load = np.repeat([0.8, 1.3, 1.0, 1.4, 1.6, 0.6], [300, 310, 100, 100, 100, 100])
    conditions = run(Judge(), np.ones(len(load)), load)
    assert conditions[709::100] == ["normal", "normal", "unknown", "unknown"]


@pytest.mark.parametrize(("load", "last"), [(1.2, "fading"), (0.8, "unknown")])
def test_a_collapse_is_found_above_the_learned_loads_and_not_judged_below(load, last):
    conditions = run(
        Judge(reference_s=200), np.repeat([1, 0.25], 400), np.repeat([1, load], [250, 550])
    )
    assert set(conditions[260:400]) == {"unknown"}
    assert set(conditions[470:]) == {last}


def test_a_noisy_load_at_the_edge_of_the_reference_does_not_make_the_condition_flicker():
    load = np.repeat([1, 1.1], [250, 500])
    shown = load * np.random.default_rng(0).normal(1, 0.01, len(load))
    conditions = run(Judge(reference_s=200), np.ones(len(load)), shown, bed_load=load)
    assert course(conditions) == ["learning", "normal", "unknown"]


@pytest.mark.parametrize(
    ("load", "moves"),
    [
        pytest.param(np.repeat([60, 66, 60, 0, 60], 100), 4, id="steps"),
        pytest.param(np.interp(np.arange(500), [100, 140], [60, 90]), 1, id="a ramp"),
        pytest.param(np.where(np.arange(500) == 200, 6553, 60), 0, id="a wild reading"),
    ],
)
@pytest.mark.parametrize(("noise", "poll"), [(0, 1), (0.2, 1), (0.5, 5), (1.5, 1)])
def test_each_move_of_the_load_is_reported_once(load, moves, noise, poll):
    def count(seed):
        noisy = load + np.repeat(np.random.default_rng(seed).normal(0, noise, 500 // poll), poll)
        follower = LoadMoves()
        return sum(len(follower.update(*reading)) for reading in enumerate(noisy.tolist()))

    # A meter with 2.5 % of noise splits about one ramp in fifteen.
    assert [count(seed) for seed in range(10)].count(moves) >= (9 if noise > 1 else 10)


def test_a_ramp_that_never_ends_is_reported_in_parts():
    follower = LoadMoves()
    found = [move for second in range(700) for move in follower.update(second, 60 * 1.004**second)]
    assert [move.detail.endswith("and still moving") for move in found] == [True, True]
