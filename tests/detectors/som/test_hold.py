from dataclasses import replace

import numpy as np
import pytest

from detectors.som.hold import Hold
from detectors.som.scoring import Scorer
from detectors.som.settings import TrainSettings
from detectors.som.shutdowns import Condition, Shutdowns
from detectors.som.training import train

NAMES = list("abcdef")
TIMES_S = 180 * np.arange(600.0)
FIRST = np.eye(6)[0]


def noise(seed):
    return np.random.default_rng(seed).normal(size=(len(TIMES_S), len(NAMES)))


def scores(model, rows, times_s=TIMES_S):
    return list(map(Scorer(model).update, times_s, rows, strict=False))


def flags(model, rows, times_s=TIMES_S):
    return [each.abnormal for each in scores(model, rows, times_s)]


def rises(flags):
    return (np.diff(np.array(flags, int), prepend=0) > 0).sum()


def row_with_error(model, error):
    sizes = np.linspace(0, 20, 400)
    errors = [Scorer(model).update(0, size * FIRST).error for size in sizes]
    return sizes[np.argmax(np.array(errors) > error)] * FIRST


@pytest.fixture(scope="module")
def model():
    return train(NAMES, TIMES_S, noise(0)).model


@pytest.fixture(scope="module")
def levels(model):
    """Rows whose errors are over the threshold, just under it, and usual."""
    return *(row_with_error(model, share * model.threshold) for share in (1.2, 0.9)), 0 * FIRST


def test_a_steady_fault_at_the_threshold_raises_the_flag_once(model):
    rows = noise(1)
    rows[100:500] += row_with_error(model, model.threshold)
    found = scores(model, rows)
    assert rises([each.error > model.threshold for each in found]) > 50
    assert rises([each.abnormal for each in found]) <= 3
    assert np.mean([each.abnormal for each in found[100:500]]) > 0.95
    assert not any(each.abnormal for each in found[:100] + found[503:])
    assert {each.causes[0] for each in found if each.abnormal} == {"a"}


def test_the_flag_clears_at_a_usual_error_and_does_not_come_back_by_itself(model, levels):
    over, under, usual = levels
    assert flags(model, [under, over, over, under, usual, under]) == [0, 1, 1, 1, 0, 0]
    assert scores(model, [over, over, under])[2].certainty == 0.5


def test_one_row_is_not_held_but_a_second_in_its_spell_is(model, levels):
    over, under, usual = levels
    assert flags(model, [over, under, over, under]) == [1, 0, 1, 1]
    assert flags(model, [over, usual, over, under]) == [1, 0, 1, 0]


def test_a_spike_is_flagged_no_longer_than_it_stays_in_the_smoothing():
    times_s = np.arange(600.0)
    smoothing = train(NAMES, times_s, noise(0)).model
    rows = np.tile(0.8 * smoothing.monitor.alarming_offsets() * FIRST, (200, 1))
    rows[100, 0] += 100
    found = scores(smoothing, rows, times_s)
    assert min(each.error for each in found[20:]) > smoothing.monitor.hold.usual_error
    assert [k for k, each in enumerate(found) if each.abnormal] == list(range(100, 110))


def test_a_normal_that_has_shifted_cannot_keep_the_flag_up(model, levels):
    over, under, _ = levels
    assert flags(model, [over] * 2 + [under] * 15) == [True] * 11 + [False] * 6


def test_a_gap_a_step_back_or_a_shutdown_ends_the_hold(model, levels):
    over, under, _ = levels
    assert flags(model, [over, over, under], [0, 180, 1e5]) == [1, 1, 0]
    assert flags(model, [over, over, under], [0, 180, -180]) == [1, 1, 0]
    stopped = replace(model, shutdowns=Shutdowns(conditions=(Condition("a", True, -50),)))
    assert flags(stopped, [over, over, -99 * FIRST, under]) == [1, 1, 0, 0]


@pytest.mark.parametrize(
    "hold", [Hold(), Hold(1.5, 180, 900), Hold(2, 500, 900), Hold(2.5, 0, 1e9)]
)
@pytest.mark.parametrize("threshold", [2.0, 3.5])
def test_training_and_scoring_hold_alike(model, hold, threshold):
    model = replace(model, monitor=replace(model.monitor, hold=hold, threshold=threshold))
    found = scores(model, 1.3 * noise(2))
    held = hold.held_errors(TIMES_S, np.array([each.error for each in found]))
    assert (held > threshold).tolist() == [each.abnormal for each in found]
    assert 0.02 < (held > threshold).mean() < 0.98


def test_the_published_method_holds_nothing():
    published = train(NAMES, TIMES_S, noise(0), TrainSettings(method="hiirsalmi")).model
    assert published.monitor.hold == Hold()
