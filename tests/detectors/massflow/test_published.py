"""Each fast form against a plain transcription of its paper."""

import math

import numpy as np
import pytest
from scipy import stats

from detectors.massflow.published import adwin, mann_whitney
from detectors.massflow.published.estimator import PublishedEstimator
from detectors.massflow.published.fit import fit_polynomial
from detectors.massflow.published.lag_difference import LagDifference, lag_difference
from detectors.massflow.published.low_quantile import LowQuantile
from detectors.massflow.published.mann_whitney import MannWhitney
from detectors.massflow.published.moving_average import MovingAverage
from detectors.massflow.published.parametric import Parametric, held_out_errors
from detectors.massflow.published.points import Points
from detectors.massflow.published.running_sums import RunningSums
from detectors.massflow.published.window_50 import Window50


def burning(count, seed=0, noise_kg=0.01):
    x = np.arange(float(count))
    return x, 8 - 0.002 * x + np.random.default_rng(seed).normal(0, noise_kg, count)


def uneven(count, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0.5, 3, count).cumsum()
    return x, 8 - 0.002 * x + rng.normal(0, 0.01, count)


def poured(x, at, seconds=20, kg=4.0):
    return kg * np.clip((x - at + 1) / seconds, 0, 1)


def feed(method, x, y):
    """The first points of the stages that it finds."""
    starts = set()
    for time_s, reading_kg in zip(x.tolist(), y.tolist(), strict=True):
        method.take(time_s, reading_kg)
        starts.add(method.start)
    return sorted(starts - {0})


def outliers(method):
    return np.flatnonzero(method.points.outliers.span(0, method.points.newest)).tolist()


def line_at(x, y, at):
    slope = np.dot(x - x.mean(), y - y.mean()) / np.dot(x - x.mean(), x - x.mean())
    return y.mean() + slope * (at - x.mean())


def line_error(x, y):
    return np.mean((y - line_at(x, y, x)) ** 2)


@pytest.mark.parametrize("order", [1, 2])
def test_the_fit_solves_the_normal_equations(order):
    x, y = uneven(40)
    vandermonde = np.vander(x - x[30], order + 1)
    inverse = np.linalg.inv(vandermonde.T @ vandermonde)
    p = inverse @ vandermonde.T @ y
    e = y - vandermonde @ p
    r = max(e[1:] @ e[:-1] / (e @ e), 0)
    sd = math.sqrt(e @ e / (40 - order - 1) * inverse[-2, -2] * (1 + r) / (1 - r))
    assert fit_polynomial(x, y, order, x[30])[:3] == pytest.approx((p[-1], p[-2], sd))


def test_the_fit_is_exact_for_a_silo_in_epoch_time():
    x = np.arange(3000.0)
    fit = fit_polynomial(1.7e9 + x, 20_000 - 0.1 * x + 1e-6 * x**2, 2, 1.7e9)
    assert fit[:2] == pytest.approx((20_000, -0.1), rel=1e-10)


def paper_errors(x, y):
    """Bakker's figure 5, with the last point under test."""
    tested, reference, test = len(x) - 1, [], []
    for left_out in range(tested):
        subset = [i for i in range(tested) if i != left_out]
        reference.append(line_error(x[subset], y[subset]))
        for replaced in subset:
            swapped = [tested if i == replaced else i for i in subset]
            test.append(line_error(x[swapped], y[swapped]))
    return reference, test


def test_the_resampled_errors_are_those_of_the_separate_fits():
    x, y = uneven(17)
    for fast, plain in zip(mann_whitney.resampled_errors(x, y), paper_errors(x, y), strict=True):
        assert sorted(fast) == pytest.approx(sorted(plain), rel=1e-8)


@pytest.mark.parametrize("m", [9, 12, 16])
def test_the_critical_u_is_where_scipy_passes_alpha(m):
    n = m * (m - 1)

    def p_value(u):
        reference = [u // m + (k < u % m) - 0.9 + k / 100 for k in range(m)]
        result = stats.mannwhitneyu(reference, range(n), method="exact")
        assert result.statistic == u
        return result.pvalue

    u = mann_whitney.critical_u(m, n)
    assert p_value(u) < 1e-9 <= p_value(u + 1)


def test_mann_whitney_follows_the_papers_procedure():
    x, y = burning(75, seed=4)
    y += poured(x, 50, seconds=30) + 0.3 * np.isin(x, (4, 30))

    def rejected(tested, others, values):
        chosen = [*others, tested]
        reference, test = paper_errors(x[chosen], values[chosen])
        u = stats.mannwhitneyu(reference, test, method="asymptotic").statistic
        return u <= mann_whitney.critical_u(len(reference), len(test))

    corrected, start, in_a_row, starts, masses = y.copy(), 0, 0, [], []
    for i in range(len(x)):
        stage = range(start, i + 1)
        if len(stage) == 10:
            odd = [k for k in stage if rejected(k, [j for j in stage if j != k], y)]
            rest = [k for k in stage if k not in odd]
            corrected[odd] = line_at(x[rest], y[rest], x[odd])
        elif len(stage) > 10:
            before = list(stage[-17:-1])
            in_a_row = in_a_row + 1 if rejected(i, before, corrected) else 0
            if in_a_row:
                corrected[i] = line_at(x[before], corrected[before], x[i])
            if in_a_row == 5:
                start, in_a_row = i - 4, 0
                corrected[start:] = y[start:]
                starts.append(start)
        masses.append(line_at(x[start : i + 1], corrected[start : i + 1], x[i]) if i else y[0])

    estimator = PublishedEstimator(MannWhitney(least_outlier_sd=0))
    rows = [estimator.update(*reading).estimates[0] for reading in zip(x, y, strict=True)]
    assert starts
    assert [row.mass_kg for row in rows] == pytest.approx(masses)


def test_mann_whitney_needs_its_noise_floor():
    x, y = burning(1500)
    plain, floored = MannWhitney(least_outlier_sd=0), MannWhitney()
    feed(plain, x, y)
    assert feed(floored, x, y) == []
    assert len(outliers(floored)) < 0.01 * len(x)
    assert len(outliers(plain)) > 0.2 * len(x)


def test_mann_whitney_takes_four_outliers_for_a_peak_and_five_for_a_change():
    x, y = burning(300, noise_kg=0.004)
    y[100:104] += 0.3
    y[200:] += 0.3
    method = MannWhitney()
    assert feed(method, x, y) == [200]
    assert {100, 101, 102, 103} <= set(outliers(method))
    assert not set(range(200, 205)) & set(outliers(method))


def test_the_held_out_errors_are_those_of_the_separate_fits():
    x, y = uneven(30)
    plain = [(y[i] - line_at(np.delete(x, i), np.delete(y, i), x[i])) ** 2 for i in range(30)]
    assert held_out_errors(x, y) == pytest.approx(plain)


def test_parametric_follows_the_papers_limits_and_so_raises_false_changes():
    x, y = burning(600, seed=1)
    kept, warned, starts, e_min, s_min = [], [], [], math.inf, math.inf
    for i in range(len(x)):
        window = [*kept[-29:], i]
        if len(window) == 30:
            errors = held_out_errors(x[window], y[window])
            e, s = errors.mean(), errors.std(ddof=1)
            e_min, s_min = min(e_min, e), min(s_min, s)
            if e + s > e_min + 2 * s_min:
                warned.append(i)
                if len(warned) > 1 and e + s > e_min + 3 * s_min:
                    starts.append(warned[0])
                    kept, warned, e_min, s_min = warned, [], math.inf, math.inf
                continue
        kept, warned = window, []
    assert starts
    assert feed(Parametric(), x, y) == starts


def test_a_stage_starts_from_the_last_prediction_of_the_one_before():
    x, y = burning(42, seed=2, noise_kg=0.001)
    y += poured(x, 40)
    method = Parametric()
    assert feed(method, x, y) == [40]
    kept = np.setdiff1d(range(40), outliers(method))
    seed_kg = np.polyval(np.polyfit(x[kept], y[kept], 2), 39)
    expected_kg = line_at(x[39:], np.array([seed_kg, *y[40:]]), 41)
    assert method.predict(41).fit.mass_kg == pytest.approx(expected_kg, rel=1e-9)


@pytest.mark.parametrize("step", [0.0, 0.3, 0.4, 0.8])
def test_adwin_splits_where_the_papers_bound_is_most_exceeded(step):
    values = np.random.default_rng(0).uniform(0, 0.2, 200) + step * (np.arange(200) >= 140)
    excesses = [1.0]
    for n1 in range(1, 200):
        m = 1 / (1 / n1 + 1 / (200 - n1))
        bound = math.sqrt(1 / (2 * m) * math.log(4 * 200 / 0.3))
        excesses.append(abs(values[:n1].mean() - values[n1:].mean()) / bound)
    assert adwin.best_split(5000 * values, 5000) == np.argmax(excesses) == 140 * (step > 0.3)


def test_the_lag_difference_is_that_of_the_moving_average():
    _, y = burning(40)
    average = np.convolve(y, np.ones(3) / 3, "valid")
    assert lag_difference(y) == pytest.approx(average[-1] - average[-11])


def test_lag_difference_fits_a_parabola_to_the_stage_without_its_peaks():
    x, y = burning(500, noise_kg=0.004)
    y += poured(x, 100) + 0.4 * np.isin(x, (300, 301, 302))
    method = LagDifference()
    assert feed(method, x, y) == [100, 120]
    assert {300, 301, 302} <= set(outliers(method))
    kept = np.setdiff1d(range(120, 500), outliers(method))
    parabola = np.polyfit(x[kept] - 499, y[kept], 2)
    assert method.predict(499).fit[:2] == pytest.approx((parabola[2], parabola[1]))


def test_lag_difference_carries_a_refills_first_points_on_the_slope_it_has_learned():
    x, y = burning(302, noise_kg=0.001)
    method = LagDifference()
    feed(method, x, y + poured(x, 100, kg=4) + poured(x, 300, kg=8))
    assert method.predict(301).fit.mass_kg == pytest.approx(y[301] + 4 + 2 * 0.2, abs=0.03)


def test_a_long_parabola_gives_way_to_a_change_of_load():
    x, y = burning(1500)
    method = PublishedEstimator(LagDifference())
    y -= 0.002 * np.maximum(x - 1200, 0)
    rows = [method.update(*reading).estimates[0] for reading in zip(x, y, strict=True)]
    assert rows[-1].flow_kg_h == pytest.approx(14.4, rel=0.1)


@pytest.mark.parametrize("ahead", [0, 4])
def test_the_baselines_are_their_formulas(ahead):
    x, y = burning(120)
    at = 119 - ahead
    expected_kg = {
        MovingAverage: y[-10:].mean(),
        Window50: np.polyval(np.polyfit(x[-50:], y[-50:], 2), at),
        LowQuantile: np.quantile(y[-40:], 0.05, method="inverted_cdf"),
    }
    for kind, mass_kg in expected_kg.items():
        method = kind()
        feed(method, x, y)
        assert method.predict(at).fit.mass_kg == pytest.approx(mass_kg, rel=1e-9)


def test_running_sums_give_the_direct_fit_of_any_window():
    x, y = uneven(1500)
    x, y = 2 * x + 1.7e9, 2500 * (y + poured(x, 700))
    y[900:1100] = 0  # exactly on a line, and far from where the sums began
    points, rng = Points(), np.random.default_rng(1)
    sums = RunningSums(points)
    for newest in range(len(x)):
        points.take(x[newest], y[newest])
        last = max(newest - int(rng.integers(20)), 0)
        first = max(last - int(rng.choice([0, 4, 59, 59])), 0)
        window = slice(first, last + 1)
        direct = fit_polynomial(x[window], y[window], 1, x[last], 5.0)
        assert sums.slope(first, last, 5.0) == pytest.approx(direct[1:], rel=1e-5, abs=1e-5)
        assert sums.mean_kg(first, last) == pytest.approx(y[window].mean(), abs=1e-6)


def test_fast_readings_are_averaged_and_a_jittery_poll_is_not():
    fast, jittery = MovingAverage(), MovingAverage()
    feed(fast, np.arange(100) / 10, np.arange(100) % 2.0)
    assert fast.points.newest == 10
    assert fast.points.readings_kg.span(2, 10) == pytest.approx(0.5)
    feed(jittery, np.arange(100) + np.random.default_rng(0).uniform(-0.2, 0.2, 100), np.ones(100))
    assert jittery.points.newest == 99


def test_a_jam_in_a_warming_fit_does_not_replace_the_held_flow():
    x, y = burning(260)
    y[200:207] += 0.5  # long enough to pass for a change, so the next stage starts with it
    estimator = PublishedEstimator(MannWhitney())
    rows = [estimator.update(*reading).estimates[0] for reading in zip(x, y, strict=True)]
    assert [row.flow_kg_h for row in rows[150:]] == pytest.approx([7.2] * 110, abs=1)
