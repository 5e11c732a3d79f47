import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.som.scoring import Scorer
from detectors.som.settings import TrainSettings
from detectors.som.shutdowns import Condition, Period, Shutdowns
from detectors.som.training import train

NAMES = ["fuel", "air", "heat", "sound"]
ROWS = 600
TIMES_S = np.arange(float(ROWS))
HOURS_S = 3600 * TIMES_S


def plant(seed, rows=ROWS):
    """Three meters on one swinging load, and one on its own."""
    load = 1.5 + 0.5 * np.sin(np.arange(rows) / 11 + seed)
    clean = np.column_stack([10 * load, 30 * load, 100 * load**2, np.full(rows, 5)])
    return clean + np.random.default_rng(seed).normal(size=(rows, 4)) * [0.1, 0.3, 2, 1]


def fit(values, times_s=TIMES_S, names=NAMES, **settings):
    return train(names, times_s, values, TrainSettings(**settings))


def score(model, values, times_s=TIMES_S):
    return list(map(Scorer(model).update, times_s, values, strict=False))


def flagged(scores):
    return np.array([each.abnormal for each in scores])


@pytest.fixture(scope="module")
def model():
    return fit(plant(0)).model


def test_fresh_normal_rows_are_quiet_from_the_very_first(model):
    assert not flagged(score(model, plant(1))).any()
    assert not flagged(Scorer(model).update(0, row) for row in plant(2)[:100]).any()


def test_a_fault_inside_the_column_s_range_is_found_and_named(model):
    values = plant(1)
    values[300:400, 1] = np.clip(values[300:400, 1] + 4, 30, 60)
    scores = score(model, values)
    assert flagged(scores)[310:400].mean() > 0.6
    assert not flagged(scores)[410:].any()
    assert {each.causes[0] for each in scores if each.abnormal} == {"air"}
    assert all(each.causes == () for each in scores if not each.abnormal)


HOLES = {
    "none": lambda row, column: row < 0,
    "here and there": lambda row, column: (row * 40 + column) % 203 == 0,
    "an outage": lambda row, column: (column == 1) & (row > 100) & (row < 250),
    "beside a slow column": lambda row, column: np.where(
        column == 5, row % 10 > 0, (column == 1) & (row % 20 == 7)
    ),
}


@pytest.mark.parametrize("holes", HOLES)
def test_a_broken_tight_relation_is_found_among_many_noisy_inputs(holes):
    def meters(seed):
        values = np.random.default_rng(seed).normal(size=(ROWS, 40))
        values[:, 0] = values[:, 1] + 0.03 * values[:, 0]
        return values

    learned = np.where(HOLES[holes](*np.indices((ROWS, 40))), np.nan, meters(0))
    wide = fit(learned, HOURS_S, [f"m{k}" for k in range(40)]).model
    values = meters(1)
    values[300:, 0] += 0.4
    scores = score(wide, values, HOURS_S)
    assert flagged(scores)[:300].mean() < 0.02
    assert flagged(scores)[300:].all()
    assert {each.causes[0] for each in scores[300:]} <= {"m0", "m1"}


def test_more_inputs_than_rows_get_a_warning():
    values, names = np.random.default_rng(0).normal(size=(60, 50)), [f"m{k}" for k in range(50)]
    assert "40 rows are too few for 50" in " ".join(fit(values[:40], HOURS_S[:40], names).notices)
    assert "too few" not in " ".join(fit(values, HOURS_S[:60], names).notices)


def test_two_faults_are_both_named(model):
    assert set(score(model, plant(1)[:20] + np.array([3, 0, 0, 9]))[-1].causes) == {"fuel", "sound"}


def test_when_two_meters_disagree_and_either_may_be_wrong_both_are_named():
    pair = fit(plant(0)[:, :2], HOURS_S, NAMES[:2]).model
    assert set(Scorer(pair).update(0, [12, 54]).causes) == {"fuel", "air"}


def test_the_gap_between_two_states_is_abnormal():
    states = np.random.default_rng(0).normal(size=(ROWS, 2)) + 40 * (TIMES_S % 2)[:, None]
    scorer = Scorer(fit(states, HOURS_S, ["a", "b"]).model)
    verdicts = [
        scorer.update(3600 * k, [level] * 2).abnormal for k, level in enumerate([0, 20, 40])
    ]
    assert verdicts == [False, True, False]


def test_a_drifting_temperature_neither_alarms_nor_hides_a_fault():
    values = np.column_stack([plant(0, 2400), 20 + np.arange(2400) / 1000])
    later = values[1800:].copy()
    later[500:, 1] += 5
    drifting, notices = fit(values[:ROWS], names=[*NAMES, "wall"])
    (notice,) = notices
    assert notice.startswith("these inputs drifted during training")
    assert notice.endswith(": 'wall'")
    assert not flagged(score(drifting, later))[:500].any()
    assert flagged(score(drifting, later))[510:].all()
    published = fit(values[:ROWS], names=[*NAMES, "wall"], method="hiirsalmi").model
    assert flagged(score(published, later))[:500].all()


def test_the_published_error_is_the_euclidean_distance():
    published = fit(plant(0), HOURS_S, method="hiirsalmi").model
    row = plant(1)[0]
    grid = published.monitor.grid
    offsets = (row - plant(0).mean(axis=0)) / plant(0).std(axis=0) - grid.codebook[grid.occupied]
    assert Scorer(published).update(0, row).error == pytest.approx(
        np.hypot.reduce(offsets, 1).min()
    )


def test_units_do_not_matter(model):
    factors = np.array([1e-6, 1e6, 3.6, 1])
    converted = score(fit(plant(0) * factors + 273 * factors).model, (plant(1) + 273) * factors)
    errors = [each.error for each in score(model, plant(1))]
    assert [each.error for each in converted] == pytest.approx(errors, rel=1e-3)


def test_a_lost_sensor_is_flagged_and_the_rest_still_find_a_fault(model):
    values = plant(1)
    values[100:300, 2] = np.nan
    values[200:250, 3] += 9
    scores = score(model, values)
    assert [each.missing for each in scores] == [()] * 100 + [("heat",)] * 200 + [()] * 300
    assert flagged(scores)[210:250].all()
    assert not np.delete(flagged(scores), np.s_[200:260]).any()
    assert scores[150].certainty <= 0.75


def test_a_row_with_nothing_in_it_does_not_look_normal(model):
    last = score(model, [*plant(1)[:20], [np.nan, np.inf, -np.inf, 9.9e37]])[-1]
    assert (last.node, last.missing, last.certainty) == (-1, tuple(NAMES), 0)


@given(st.lists(st.tuples(st.floats(), st.lists(st.floats(), min_size=4, max_size=4)), max_size=6))
def test_any_times_and_values_give_finite_scores_and_are_forgotten(model, rows):
    scorer, normal = Scorer(model), plant(1)[:12]
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        for time_s, row in rows:
            found = scorer.update(time_s, row)
            assert np.isfinite(found.error)
            assert 0 <= found.certainty <= 1
            assert bool(found.causes) == found.abnormal
    assert list(map(scorer.update, TIMES_S, normal, strict=False))[-1] == score(model, normal)[-1]


def test_the_scorer_s_memory_is_fixed(model):
    scorer, sizes = Scorer(model), []
    values = np.where(np.random.default_rng(0).random((ROWS, 4)) < 0.3, np.nan, plant(1))
    for time_s, row in zip(TIMES_S, values, strict=True):
        scorer.update(time_s, row)
        sizes += [len(pickle.dumps(scorer))] if time_s in (10, 599) else []
    assert sizes[0] == sizes[1]


def test_a_spike_in_training_is_not_learned_as_normal(model):
    values = plant(0)
    values[[100, 300], 1] = 9999
    spiked, notices = fit(values)
    assert notices == ("2 outlying values were not learned as normal",)
    assert spiked.threshold < 1.3 * model.threshold
    assert score(spiked, values)[100].causes == ("air",)


def test_a_long_unmarked_upset_in_training_gets_a_notice():
    values = plant(0)
    values[310:320, 3] += 40
    assert any("raised the threshold" in notice for notice in fit(values, HOURS_S).notices)


def test_labels_keep_faults_off_the_map_and_costs_move_the_threshold():
    labels = TIMES_S % 10 == 0
    values = np.column_stack([plant(0), labels])
    values[labels, 3] += np.linspace(1, 9, labels.sum())
    accurate, wary = (
        fit(values, HOURS_S, [*NAMES, "bad"], labels="bad", miss_cost=cost).model
        for cost in (1, 20)
    )
    assert accurate.columns == tuple(NAMES)
    assert wary.threshold < accurate.threshold
    assert (flagged(score(accurate, values[:, :4], HOURS_S)) == labels).mean() > 0.95


def test_the_asked_share_of_false_alarms_holds_on_new_rows():
    tenth = fit(plant(0), HOURS_S, false_alarm_share=0.1).model
    assert 0.04 < flagged(score(tenth, plant(1), HOURS_S)).mean() < 0.14


def test_lags_show_a_fault_in_the_order_of_the_values():
    wave = np.sin(TIMES_S / 3)[:, None] + np.random.default_rng(0).normal(0, 0.01, (ROWS, 1))
    shuffled = np.random.default_rng(1).permutation(wave)
    plain, lagged = (fit(wave, HOURS_S, ["a"], lags=lags).model for lags in [(), (1, 2)])
    assert flagged(score(plain, shuffled, HOURS_S)).mean() < 0.01
    assert flagged(score(lagged, shuffled, HOURS_S)).mean() > 0.5
    assert not flagged(score(lagged, wave, HOURS_S)).any()


def test_rows_faster_than_the_interval_are_all_scored_and_quiet():
    noise = np.random.default_rng(0).normal(size=(2, 3000, 4))
    slow = fit(noise[0], np.arange(3000.0), interval_s=30).model
    assert (slow.interval_s, slow.monitor.grid.hits.sum()) == (30, 100)
    assert not flagged(score(slow, noise[1])).any()
    assert score(slow, noise[1] + [2, 0, 0, 0])[29].causes == ("fuel",)


@pytest.mark.parametrize(
    "shutdowns",
    [
        Shutdowns(conditions=(Condition("fuel", below=True, level=5),)),
        Shutdowns(conditions=(Condition("fuel", below=True),)),
        Shutdowns(periods=(Period(1e9 + 200, 1e9 + 220),)),
    ],
)
def test_a_shutdown_is_neither_learned_nor_alarmed_nor_remembered(shutdowns):
    values = plant(0)
    values[200:220] = 0
    aware = train(NAMES, TIMES_S, values, TrainSettings(shutdowns=shutdowns), None, 1e9).model
    scores = list(map(Scorer(aware).update, TIMES_S, values, 1e9 + TIMES_S, strict=True))
    assert np.flatnonzero([each.shutdown for each in scores]).tolist() == list(range(200, 220))
    assert not flagged(scores).any()
    assert score(aware, [[15, 0, 0, 5]] * 10)[-1].abnormal


def test_useless_columns_and_unsorted_rows_get_notices(model):
    values = np.column_stack([plant(0), np.ones(ROWS), np.full(ROWS, np.nan)])
    mended, notices = fit(values[::-1], TIMES_S[::-1], [*NAMES, "stuck", "lost"])
    assert notices == (
        "the rows were out of time order and have been sorted",
        "'stuck' is constant and was left out",
        "'lost' has only 0 values and was left out",
    )
    assert (mended.columns, mended.threshold) == (tuple(NAMES), pytest.approx(model.threshold))


@pytest.mark.parametrize(
    ("values", "settings", "words"),
    [
        (plant(0, 29), {}, "too few rows: 29"),
        (plant(0, 0), {}, "too few rows: 0"),
        (np.ones((99, 4)), {}, "nothing to learn"),
        (plant(0, 99), {"interval_s": 10}, "one every 10 s"),
        (plant(0, 99), {"target": "steam"}, "'steam' is not among"),
        (plant(0, 99), {"labels": "fuel"}, "0 are labelled normal"),
        (plant(0, 99), {"target": "air", "horizon_rows": 10**30}, "shorter horizon"),
        (plant(0, 99), {"target": "air", "limit": 0}, "within the limit"),
        (plant(0, 99), {"limit": 3}, "needs a target"),
    ],
)
def test_bad_input_is_refused_in_plain_words(values, settings, words):
    with pytest.raises(ValueError, match=words):
        fit(values, TIMES_S[: len(values)], **settings)


def test_progress_rises_to_one():
    shares = []
    train(NAMES, TIMES_S, plant(0), TrainSettings(target="heat"), shares.append)
    assert shares == sorted(shares)
    assert (len(shares) > 10, shares[-1]) == (True, 1)
