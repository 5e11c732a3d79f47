import numpy as np
import pytest
from scipy.signal import lfilter

from detectors.change.shapes import best_bend, best_step
from detectors.change.signal_auto import SignalAuto
from detectors.change.slow_shift import LONGEST_SCALE, SlowShift

TIMES = np.arange(1400.0)
SINCE = np.maximum(TIMES - 999, 0)
AFTER = np.sign(SINCE)
NOISE = np.random.default_rng(0).normal(size=len(TIMES))
SMOOTH = lfilter([0.002], [1, -1.98, 0.9801], NOISE)


def findings(values, **settings):
    return SignalAuto(**settings).extend(TIMES[: len(values)], values)


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(np.random.default_rng(0).standard_t(2, len(TIMES)), id="heavy tails"),
        pytest.param(NOISE.cumsum(), id="random walk"),
        pytest.param(850 + SMOOTH, id="smooth drift"),
        pytest.param((850 + SMOOTH).round(), id="coarse drift"),
        pytest.param((30 + 0.2 * NOISE).round(), id="flicker"),
        pytest.param(850 + 0.1 * AFTER, id="one step of the display"),
        pytest.param(20 + 0.013 * TIMES, id="clean ramp"),
        pytest.param(NOISE + 5 * np.sin(TIMES / 4), id="cycle"),
        pytest.param(NOISE + 50 * np.isin(TIMES % 300, [200, 201, 202]), id="outliers"),
        pytest.param(NOISE + 50 * np.isin(TIMES % 300, [200, 201, 202, 204, 205]), id="clusters"),
    ],
)
def test_it_is_quiet_on(values):
    assert findings(values) == []


@pytest.mark.parametrize(
    ("values", "detail"),
    [
        (NOISE + 3 * AFTER, "level up by"),
        (NOISE - 2 * TIMES + 12 * AFTER, "level up by"),
        (NOISE.cumsum() - 25 * AFTER, "level down by"),
        (30 + 15 * AFTER, "level up by 15, to 45"),
        ((30 + 0.3 * NOISE).round() * (1 - AFTER), "level down by 30, to 0"),
        (NOISE + 0.3 * SINCE, "level began to rise"),
        (NOISE - 0.5 * np.minimum(SINCE, 100), "level began to fall"),
        (850 + 0.1 * NOISE - 30 * np.expm1(-SINCE / 30), "level began to rise"),
    ],
)
def test_a_change_gives_one_finding_dated_at_its_onset(values, detail):
    (found,) = findings(values)
    assert found.detail.startswith(detail)
    assert abs(found.onset_s - 1000) <= 4
    assert found.detected_s < 1025


def test_it_follows_steps_in_quick_succession():
    values = NOISE[:300] + 20 * np.repeat([0, 1, 0, 2], [200, 12, 12, 76])
    assert [found.onset_s for found in findings(values)] == [200, 212, 224]


def test_min_step_hides_smaller_changes():
    assert findings(NOISE + 8 * AFTER, min_step=10) == []
    assert len(findings(NOISE + 12 * AFTER, min_step=10)) == 1


@pytest.mark.parametrize(("fit", "outline"), [(best_step, np.sign), (best_bend, np.abs)])
def test_shapes_match_least_squares(fit, outline):
    places, values = np.arange(40), NOISE[:40].cumsum()

    def plain(at):
        design = np.column_stack([outline(np.maximum(places - at + 1, 0)), places, np.ones(40)])
        weights, left, *_ = np.linalg.lstsq(design, values)
        return left[0], at, weights[0]

    shape = fit(values, 3, 39)
    assert (shape.left, shape.at, shape.size) == pytest.approx(min(map(plain, range(3, 40))))


HOURS = np.arange(5 * 3600.0) / 3600
LONG_NOISE = np.random.default_rng(1).normal(size=len(HOURS))
DRIFT = np.clip((HOURS - 2) / 2, 0, 1)  # from the second hour to the fourth


def test_a_shift_that_takes_hours_gives_one_finding_though_a_brief_gap_falls_in_it():
    values, detector = 20 + LONG_NOISE + 2 * DRIFT, SignalAuto()
    found = detector.extend(3600 * HOURS[:7300], values[:7300])
    detector.gap()
    (found,) = found + detector.extend(3600 * HOURS[7310:], values[7310:])
    assert found.detail.startswith("level drifted up")
    assert found.onset_s / 3600 == pytest.approx(2, abs=0.3)
    assert found.detected_s / 3600 < 3


@pytest.mark.parametrize("seed", range(8))
def test_one_steady_hour_is_enough_to_see_a_shift_that_takes_three(seed):
    values = np.random.default_rng(seed).normal(size=len(HOURS)) + np.clip(HOURS - 1, 0, 3)
    slow = SlowShift(6, LONGEST_SCALE)
    assert any(slow.take(time_s, x, 0.5) for time_s, x in enumerate(values.tolist()))


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(LONG_NOISE + 3 * HOURS, id="steady trend"),
        pytest.param(LONG_NOISE + 0.05 * LONG_NOISE[::-1].cumsum(), id="random walk"),
        pytest.param(LONG_NOISE + 50 * np.sin(HOURS / 24 * 2 * np.pi + 1), id="daily cycle"),
        pytest.param(LONG_NOISE + 9 * (abs(HOURS - 3) < 0.01), id="blip"),
    ],
)
def test_hours_of_ordinary_drift_are_no_shift(values):
    slow = SlowShift(6, LONGEST_SCALE)
    assert not any(slow.take(time_s, x, 0.5) for time_s, x in enumerate(values.tolist()))


def test_a_step_within_a_gap_is_no_slow_shift_either():
    slow = SlowShift(6, LONGEST_SCALE)
    for time_s, value in enumerate((LONG_NOISE + 3 * (HOURS >= 2)).tolist()):
        if time_s == 7200:
            slow.gap()
        assert not slow.take(time_s, value, 0.5)
