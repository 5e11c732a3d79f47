import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.som.arrays import spread_evenly
from detectors.som.delay_line import DelayLine, Input
from detectors.som.preparation import cleaned, find_outliers, fit_scaling
from detectors.som.steps import RecentSteps, to_steps

NAN = np.nan


def steps_of(values, times_s=None, interval_s=1.0):
    values = np.array(values, dtype=float).reshape(len(values), -1)
    times_s = np.arange(len(values)) if times_s is None else np.array(times_s)
    return to_steps(times_s * 1.0, values, np.zeros(len(values), dtype=bool), interval_s)[0]


def test_fast_rows_are_averaged_to_the_common_interval():
    steps = steps_of([1, 2, 3, NAN, 10, 20, NAN, NAN, NAN], np.arange(9) * 0.1, 0.3)
    np.testing.assert_allclose(steps.values[:, 0], [2, 15, NAN])
    assert steps.counts[:, 0].tolist() == [3, 2, 0]


def test_jitter_and_weekends_keep_a_row_a_step_and_only_a_long_gap_cuts():
    steps = steps_of(range(6), [0, 1.1, 1.9, 5, 50, 51])
    assert steps.since.tolist() == [0, 0, 0, 0, 4, 4]


@pytest.mark.parametrize(
    ("view", "expected"),
    [
        (Input(0, 0, 3, "mean"), [1, 1.5, 4, 5.5, 7, 30]),
        (Input(0, 0, 3, "median"), [1, 1.5, 2, 5.5, 7, 30]),
        (Input(0, 0, 3, "latest"), [1, 2, 9, 9, 5, 30]),
        (Input(0, lag=1), [NAN, 1, 2, 9, NAN, NAN]),
    ],
)
def test_the_delay_line_reads_only_the_past_of_the_same_stretch(view, expected):
    steps = steps_of([1, 2, 9, NAN, 5, 30], [0, 1, 2, 3, 4, 99])
    np.testing.assert_allclose(
        DelayLine([view], 1).read(steps, np.arange(6)).values[:, 0], expected
    )


CELL = st.one_of(st.just(NAN), st.floats(-9, 9))
ROW = st.tuples(st.sampled_from([0, 0.3, 1, 1, 3, 20]), st.sampled_from([0, 0, 0, 1]), CELL, CELL)


@given(st.lists(ROW, min_size=1, max_size=25))
def test_row_by_row_preparation_equals_that_of_a_whole_table(rows):
    table = np.array(rows)
    times_s, shutdown, values = table[:, 0].cumsum(), table[:, 1] > 0, table[:, 2:].copy()
    line = DelayLine([Input(0, 0, 4), Input(1, 2, 3, "median"), Input(1, 1, 2, "latest")], 2)
    recent, live = RecentSteps(1.0, line.depth, 2), []
    for time_s, row, down in zip(times_s, values, shutdown, strict=True):
        recent.add(time_s, row, down)
        live.append(line.read_newest(recent.steps))
    steps, first_rows = to_steps(times_s, values, shutdown, 1.0)
    last_rows = np.append(first_rows[1:], len(rows)) - 1
    whole = np.stack(line.read(steps, np.arange(len(first_rows))), axis=1)
    np.testing.assert_allclose(np.array(live)[last_rows], whole, atol=1e-9)


def test_spikes_are_outliers_but_steps_and_a_coarse_meter_s_flicker_are_not():
    values = np.random.default_rng(0).normal(size=(300, 3))
    values[[50, 120, 121], 0] += 40
    values[150:, 1] += 40
    values[:, 2] = 32 + (np.arange(300) % 97 == 5)
    assert np.argwhere(find_outliers(values)).tolist() == [[50, 0], [120, 0], [121, 0]]


def test_only_short_holes_inside_a_stretch_are_interpolated():
    column = [0, 1, 99, 3, 4, 5, *[NAN] * 5, 7, 8, NAN, 10, 11]
    steps = steps_of(column, [*range(14), 100, 101])
    filled = cleaned(steps, steps.values > 50, np.zeros(16, dtype=bool)).values[:, 0]
    np.testing.assert_allclose(filled, [0, 1, 2, *column[3:]])


def test_a_log_scale_evens_out_ratios_can_be_undone_and_takes_zero():
    values = np.random.default_rng(1).lognormal(3, 2, (500, 1))
    scaling = fit_scaling(values, np.array([True]), np.ones((500, 1), dtype=bool))
    scaled = scaling.apply(np.array([[0.0], [10], [100], [1000]]))[:, 0]
    assert scaled[3] - scaled[2] == pytest.approx(scaled[2] - scaled[1], rel=0.01)
    assert scaling.undo(scaled, 0) == pytest.approx([0, 10, 100, 1000], abs=1e-9)


def test_a_sample_does_not_fall_in_step_with_a_cycle():
    sample = spread_evenly(np.arange(10_000), 1000)
    assert (np.diff(sample) > 0).all()
    assert np.bincount(sample % 10).min() > 90
