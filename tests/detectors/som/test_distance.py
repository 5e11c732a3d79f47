import numpy as np
import pytest
from scipy.spatial.distance import cdist

from detectors.som import thresholds
from detectors.som.distance import Matcher
from detectors.som.grid import Grid
from detectors.som.spread import drift, scatter

RANDOM = np.random.default_rng(0)
GRID = Grid((3, 4), RANDOM.normal(size=(12, 5)), np.ones(12))
SPREAD = np.cov(RANDOM.normal(size=(5, 12)))
ROWS = 3 * RANDOM.normal(size=(20, 5))


def plain_distances(row, known):
    inverse = np.linalg.inv(SPREAD[np.ix_(known, known)])
    return cdist([row[known]], GRID.codebook[:, known], "mahalanobis", VI=inverse)[0]


@pytest.mark.parametrize("known", [[0, 1, 2, 3, 4], [0, 3, 4], [2]])
def test_the_error_is_the_mahalanobis_distance_over_the_inputs_present(known):
    matcher = Matcher(GRID, SPREAD)
    doubt = np.where(np.isin(range(5), known), 0, np.inf)
    expected = np.array([plain_distances(row, known) for row in ROWS])
    nodes, errors = zip(*(matcher.match(row, doubt) for row in ROWS), strict=True)
    assert list(nodes) == expected.argmin(axis=1).tolist()
    assert errors == pytest.approx(expected.min(axis=1))
    assert matcher.errors(ROWS, np.tile(doubt, (20, 1))) == pytest.approx(errors)


def test_causes_are_those_found_by_leaving_out_one_input_after_another():
    matcher = Matcher(GRID, SPREAD)
    for row in ROWS:
        left, expected = list(range(5)), []
        while len(left) > 1:
            without = {k: plain_distances(row, [j for j in left if j != k]).min() for k in left}
            expected.append(min(without, key=without.get))
            left.remove(expected[-1])
        matcher.match(row, np.zeros(5))
        assert matcher.causes(row, np.arange(5), threshold=1e-4)[:4] == expected


def test_only_an_input_that_does_not_come_back_gets_room_to_drift():
    rows = np.arange(1400)
    table = np.column_stack([rows, np.sin(rows / 20), np.random.default_rng(1).normal(size=1400)])
    trend, cycle, noise = np.sqrt(drift((table - table.mean(0)) / table.std(0)).diagonal())
    assert trend > 10
    assert max(cycle, noise) < 0.3


def test_inputs_that_drift_together_get_no_room_to_part():
    walk, other, noise = np.random.default_rng(4).normal(size=(3, 5000)).cumsum(axis=1)
    table = np.column_stack([walk, walk + np.diff(noise, prepend=0) / 10, other])
    room = drift((table - table.mean(0)) / table.std(0))
    together, apart, alone = (v @ room @ v for v in np.array([[1, 1, 0], [1, -1, 0], [0, 0, 1]]))
    assert min(together, alone) > 10
    assert apart < 0.001


def test_drift_under_noise_gets_a_little_room():
    column = np.random.default_rng(1).normal(size=(1400, 1)) + np.linspace(-1, 1, 1400)[:, None]
    assert 0.5 < np.sqrt(drift(column / column.std()).item()) < 3


def test_a_balance_of_drifting_inputs_gets_no_room_to_break():
    random = np.random.default_rng(5)
    first, second = random.normal(size=(2, 5000)).cumsum(axis=1)
    table = np.column_stack([first, second, first + second]) + random.normal(size=(5000, 3))
    sd = table.std(0)
    table = (table - table.mean(0)) / sd
    room = drift(table)
    assert np.sqrt(room.diagonal()).min() > 2
    alone = sd / np.sqrt(np.linalg.inv(room + np.diag(1 / sd**2)).diagonal())
    assert alone.max() < 2 * np.sqrt(3)  # twice the noise of the balance


def test_a_walk_gets_as_much_room_when_two_sensors_read_it():
    random = np.random.default_rng(7)
    table = random.normal(size=(5000, 1)).cumsum(axis=0) + random.normal(size=(5000, 2))
    table = (table - table.mean(0)) / table.std(0)
    assert drift(table)[0, 0] == pytest.approx(drift(table[:, :1]).item(), rel=0.1)


def test_the_scatter_keeps_a_true_relation_tight_and_believes_no_chance_one():
    rows = np.random.default_rng(6).normal(size=(200, 50))
    rows[:, 0] = rows[:, 1] + 0.03 * rows[:, 0]
    plain = np.linalg.eigvalsh(np.cov(rows.T))
    tightest, next_tightest, *_ = np.linalg.eigvalsh(scatter(rows, len(rows)))
    assert tightest < 0.04**2
    assert plain[1] < 0.35 < 0.6 < next_tightest


@pytest.mark.parametrize("miss_cost", [0.2, 1, 10])
def test_the_labelled_threshold_has_the_least_cost(miss_cost):
    random = np.random.default_rng(2)
    abnormal = random.random(300) < 0.3
    errors = np.round(random.normal(5 + 2 * abnormal), 1)

    def cost(threshold):
        flagged = errors > threshold
        return (flagged & ~abnormal).sum() + miss_cost * (~flagged & abnormal).sum()

    assert cost(thresholds.from_labels(errors, abnormal, miss_cost)) == min(map(cost, errors))


@pytest.mark.parametrize("share", [0.1, 0.01, 1e-5])
def test_the_unlabelled_threshold_is_near_the_true_quantile_even_beyond_the_sample(share):
    errors = np.random.default_rng(3).rayleigh(size=2000)
    ratio = thresholds.from_normal(errors, errors > 0, share) / np.sqrt(-2 * np.log(share))
    assert 0.95 < ratio < 1.25


def test_the_curve_counts_both_kinds_of_error():
    curve = thresholds.trace_curve(np.arange(1.0, 6), np.array([0, 1, 0, 1, 0]) > 0, chosen=3.5)
    at = curve.index(3.5)
    found = curve.false_alarms[at], curve.misses[at], curve.accuracy[at]
    assert found == pytest.approx((1 / 3, 1 / 2, 3 / 5))
