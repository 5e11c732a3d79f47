import numpy as np
import pytest

from detectors.som.forecast import fit_local_models
from detectors.som.scoring import Scorer, certainty
from detectors.som.settings import TrainSettings
from detectors.som.shutdowns import Period, Shutdowns
from detectors.som.training import train

ROWS, HORIZON = 500, 2
TIMES_S = 3600.0 * np.arange(ROWS)


def plant(seed, bend=np.positive):
    """The outlet follows the feed of five rows before."""
    feed, other, noise = np.random.default_rng(seed).normal(size=(3, ROWS))
    return np.column_stack([50 + 10 * bend(np.roll(feed, 5)) + noise, feed, other])


def fit(values, **settings):
    settings = TrainSettings(target="outlet", horizon_rows=HORIZON, **settings)
    return train(["outlet", "feed", "other"], TIMES_S, values, settings)


def score(model, values):
    return list(map(Scorer(model).update, TIMES_S, values, strict=True))


def rms_error(model, values):
    forecasts = np.array([each.forecast for each in score(model, values)], dtype=float)
    return np.sqrt(np.nanmean((forecasts[5:-HORIZON] - values[5 + HORIZON :, 0]) ** 2))


def test_the_dead_time_is_found_and_the_forecast_nears_the_noise():
    model = fit(plant(0)).model
    kept = [each.label(model.columns) for each in model.forecaster.inputs]
    assert kept == ["outlet", "feed (lag 3)"]
    assert rms_error(model, plant(1)) < 1.1
    assert model.forecaster.trial.rms == pytest.approx(1, rel=0.15)
    assert model.forecaster.trials[0].rms == pytest.approx(10 * 2**0.5, rel=0.15)


def test_local_planes_follow_a_curve_that_no_line_can():
    model = fit(plant(0, np.abs), form="linear").model
    assert rms_error(model, plant(1, np.abs)) < 0.3 * plant(1, np.abs)[:, 0].std()


@pytest.mark.parametrize("form", ["mean", "vote", "linear"])
@pytest.mark.parametrize("below", [False, True])
def test_each_form_warns_before_the_limit_is_passed(form, below):
    values = plant(1)
    model = fit(plant(0), form=form, limit=45 if below else 55, below=below).model
    warned = np.array([each.exceeds for each in score(model, values)])
    passed = values[:, 0] < 45 if below else values[:, 0] > 55
    assert (warned[:-HORIZON] == passed[HORIZON:]).mean() > 0.88


def test_a_node_s_mean_and_vote_are_those_of_its_rows_one_row_or_many():
    rows = np.random.default_rng(0).normal(size=(400, 2))
    rows[::7, 1] = np.nan
    future = rows[:, 0] ** 2
    (models,) = fit_local_models(rows, future, future > 1, [1.0], seed=0)
    nodes = models.grid.best_nodes(models.filler.fill(rows))
    means, votes = models.predict(rows, linear=False)
    assert means == pytest.approx([future[nodes == node].mean() for node in nodes])
    assert votes == pytest.approx([(future[nodes == node] > 1).mean() for node in nodes])
    for linear in (False, True):
        singly = [models.predict_one(row, linear) for row in rows]
        assert np.transpose(singly) == pytest.approx(np.array(models.predict(rows, linear)))


def test_holes_in_the_target_do_not_give_its_future_away():
    values = np.random.default_rng(0).normal(size=(ROWS, 3))
    values[np.random.default_rng(1).random(ROWS) < 0.4, 0] = np.nan
    assert fit(values).model.forecaster.trial.rms > 0.85


def test_a_lost_input_is_made_up_for_by_the_others():
    wave = np.sin(np.arange(ROWS + 4) / 4)
    values = np.column_stack([wave[:-4], wave[4:], -wave[4:]])
    values += np.random.default_rng(0).normal(0, 0.01, values.shape)
    model = fit(values).model
    values[np.arange(ROWS) % 20 < 3, 1:] = np.nan
    assert rms_error(model, values) < 0.05


def test_a_value_from_the_laboratory_stands_between_its_samples():
    values = plant(0)
    values[:, 0] = np.where(np.arange(ROWS) % 4, np.nan, np.arange(ROWS))
    forecasts = [each.forecast for each in score(fit(values).model, values)]
    assert None not in forecasts
    assert forecasts[402] == pytest.approx(404, abs=0.1)


def test_a_log_scaled_target_is_forecast_in_its_own_unit():
    values = plant(0)
    values[:, 0] = np.exp(values[:, 0] / 10)
    assert rms_error(fit(values, log=("outlet",)).model, values) < 0.2 * values[:, 0].std()


def test_a_forecast_that_adds_nothing_says_so():
    values = plant(0)
    values[:, 0] = values[:, 2].cumsum()
    assert any("no better" in notice for notice in fit(values, form="mean").notices)


def test_as_published_both_maps_share_the_inputs_and_the_limit_gives_the_labels():
    values = plant(0)
    model = fit(values, method="hiirsalmi", limit=60).model
    assert model.monitor.inputs == model.forecaster.inputs
    assert (model.forecaster.form, len(model.monitor.inputs)) == ("mean", 1)
    assert model.monitor.held_out.abnormal_rows == (values[3 + HORIZON :, 0] > 60).sum()


def test_nothing_is_forecast_into_a_planned_shutdown():
    model = fit(plant(0), shutdowns=Shutdowns((Period(TIMES_S[100], TIMES_S[103]),))).model
    scores = map(Scorer(model).update, TIMES_S, plant(1), TIMES_S, strict=True)
    assert [k for k, each in enumerate(scores) if each.forecast is None] == [98, 99, 100, 101, 102]


@pytest.mark.parametrize(
    ("error_ratio", "chance", "expected"),
    [(9, 1, 1), (0, 0, 1), (9, 0, 0), (0, 1, 0), (1, 0.9, 0.5), (1, None, 0.5), (0, None, 1)],
)
def test_certainty_is_the_two_maps_agreement(error_ratio, chance, expected):
    assert certainty(error_ratio, chance) == pytest.approx(expected, abs=0.001)
