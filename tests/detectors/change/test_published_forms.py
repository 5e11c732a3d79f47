"""Each fast form against a plain transcription of its paper's formulas."""

import math
import random

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.distance import mahalanobis

from detectors.change.adwin import Adwin
from detectors.change.base import SeriesDetector
from detectors.change.decimated import Decimated, low_pass
from detectors.change.density_ratio import DensityRatio, density_ratios
from detectors.change.martingale import RIDGE, Martingale
from detectors.change.quantile_index import QuantileIndex
from detectors.change.shewhart import Shewhart
from detectors.change.window import Moments


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape)


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_quantile_index(cumulative, side, sign):
    values = sign * (noise(500) + np.arange(500) / 80)
    detector = QuantileIndex(
        window=40, reference=200, cumulative=cumulative, side=side, min_distance=1000
    )
    for end, value in enumerate(values, 1):
        detector.update(end, value)
        if end >= 40:
            earlier, test = sign * values[: end - 40], sign * values[end - 40 : end]
            reference = np.append(earlier[:200] if cumulative else earlier[-200:], test)
            ranked = np.sort(test)
            inside = (reference > ranked[math.floor(0.9 * 40)]) & (reference <= ranked[-1])
            assert detector.indices[sign] == 1 + np.flatnonzero(inside)[0]


def test_the_quantile_index_needs_its_mirror_band_to_see_a_fall():
    values = np.random.default_rng(1).uniform(size=2000) - 0.3 * (np.arange(2000) >= 1200)
    times = np.arange(2000.0)
    assert QuantileIndex().extend(times, values) == []
    (found,) = QuantileIndex(side="both").extend(times, values)
    assert "fell" in found.detail


@pytest.mark.parametrize("statistic", ["moving-sd", "cumulative-mean"])
def test_shewhart(statistic):
    values = noise(700)
    values[450:] = 4 * values[450:] + 5
    if statistic == "moving-sd":
        points = np.diff([values[end - 20 : end].std(ddof=1) for end in range(20, 701)])
        centre, sigma = points[:200].mean(), points[:200].std(ddof=1)
    else:
        points = values.cumsum() / np.arange(1, 701)
        centre, sigma = values[:200].mean(), values[:200].std(ddof=1) / math.sqrt(200)

    def out_of_control(end):
        latest = points[end - 50 : end] - centre
        widened = math.hypot(latest.mean(), latest.std(ddof=1)) > 1.5 * sigma
        return np.mean(np.abs(latest) > 3 * sigma) > 0.1 and widened

    end = next(end for end in range(250, len(points)) if out_of_control(end))
    detector = Shewhart(statistic=statistic, window=20, learn=200, span=50)
    assert detector.extend(np.arange(700.0), values)[0].detected_s == end - 1 + 700 - len(points)


def plain_ulsif(test, reference, width, penalty):
    def kernels(x):
        return np.array([math.exp(-((x - centre) ** 2) / (2 * width**2)) for centre in test])

    gram = np.mean([np.outer(kernels(x), kernels(x)) for x in reference], axis=0)
    target = np.mean([kernels(x) for x in test], axis=0)
    weights = np.maximum(np.linalg.inv(gram + penalty * np.eye(len(test))) @ target, 0)
    return np.array([weights @ kernels(x) for x in test])


def test_density_ratio():
    values = noise(80) * 3 + np.repeat([0, 2], [60, 20])
    detector = DensityRatio(window=20, reference=60, threshold=1e6)
    detector.extend(np.arange(80.0), values)
    ratios = plain_ulsif(values[60:], values[:60], values.std(), 0.1)
    assert detector.score == pytest.approx(np.log(ratios).sum())


def test_the_fitted_ratio_follows_the_true_one():
    test, reference = noise(2, 2000) + np.array([[0.5], [0.0]])
    fitted = density_ratios(test, reference, test[:50], 1.0, 0.1)
    assert np.median(np.abs(np.log(fitted) - (0.5 * test - 0.125))) < 0.15


def plain_martingale(rows, window, growing):
    """The martingale and its threshold after each sample from the tenth."""
    chance = random.Random(0)
    embedded, strangeness, bets = [], [], []
    for end in range(1, len(rows) + 1):
        seen, earlier = rows[:end][-window:], np.array(embedded[-window:])
        sd = seen.std(axis=0, ddof=1) if end > 1 else np.ones(rows.shape[1])
        embedded.append(np.exp(-((seen[-1] - seen.mean(axis=0)) ** 2) / (2 * sd**2)))
        metric = np.eye(rows.shape[1])
        if end > 1 and rows.shape[1] > 1:
            metric = np.linalg.inv(np.cov(earlier.T, bias=True) + RIDGE * metric)
        strangeness.append(
            mahalanobis(embedded[-1], earlier.mean(axis=0), metric) if end > 1 else 0
        )
        ranked, theta = np.array(strangeness[-window:]), 1 - chance.random()
        p = ((ranked > ranked[-1]).sum() + theta * (ranked == ranked[-1]).sum()) / len(ranked)
        if end >= 10:
            bets.append(0.8 * p ** (0.8 - 1))
            spread = np.mean(sd / rows[:10].std(axis=0, ddof=1))
            yield math.prod(bets if growing else bets[-window:]), 1e6 * 2.17 * spread


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("growing", [True, False])
def test_martingale(channels, growing):
    rows = noise(200, channels) * np.linspace(1, 3, 200)[:, None]
    detector = Martingale(channels, window=80, growing=growing, alpha=1e6, floor=1e-300, learn=10)
    states = []
    for time, row in enumerate(rows):
        detector.extend(np.array([time]), row[None])
        states.append((detector.score, detector.threshold))
    np.testing.assert_allclose(states[9:], list(plain_martingale(rows, 80, growing)), rtol=1e-6)


def test_the_martingale_depends_on_its_seed_alone():
    def score(seed):
        detector = Martingale(seed=seed)
        detector.extend(np.arange(100.0), noise(100))
        return detector.score

    assert score(1) == score(1) != score(2)


def test_the_floor_keeps_the_martingale_alert_after_a_quiet_spell():
    values = noise(6200) * np.repeat([1, 4], [6000, 200])
    times = np.arange(6200.0)
    assert Martingale(threshold=100, floor=1e-300).extend(times, values) == []
    (found,) = Martingale(threshold=100).extend(times, values)
    assert 5900 < found.onset_s < found.detected_s < 6050


def test_gaps_give_the_martingale_no_fresh_chances_to_err():
    detector = Martingale()
    for values in noise(40, 120):
        detector.gap()
        assert detector.extend(np.arange(120.0), values) == []


def test_the_martingale_copes_with_a_flat_and_a_copied_channel():
    live = noise(700) + 5 * (np.arange(700) >= 500)
    rows = np.column_stack([live, 2 * live, np.ones(700)])
    (found,) = Martingale(3, threshold=100).extend(np.arange(700.0), rows)
    assert 500 < found.detected_s < 550


def test_adwin():
    values = noise(200) + 6 * (np.arange(200) >= 150)

    def margins(end):
        window = values[:end][-100:]
        window, n = (window - window.min()) / np.ptp(window), len(window)
        for split in range(1, n):
            m = 1 / (1 / split + 1 / (n - split))
            cut = math.sqrt(math.log(4 * n / 0.3) / (2 * m))
            yield abs(window[:split].mean() - window[split:].mean()) / cut, end - n + split

    end = next(end for end in range(140, 200) if max(margins(end))[0] > 1)
    (found,) = Adwin(window=100).extend(np.arange(200.0), values)
    assert (found.onset_s, found.detected_s) == (max(margins(end))[1], end - 1)


class Recorder(SeriesDetector):
    def __init__(self):
        self.samples = []

    def relearn(self):
        self.samples.clear()

    def _take(self, time_s, value):
        self.samples.append((time_s, value))


@pytest.mark.parametrize("factor", [1, 8])
def test_decimation_is_filter_then_thin_then_difference(factor):
    values, recorder = noise(1000), Recorder()
    detector = Decimated(recorder, factor)
    for piece in np.array_split(np.arange(1000), 37):
        detector.extend(piece * 1.0, values[piece])
    taps = low_pass(factor)
    kept = np.arange(len(taps) - 1, 1000, factor)
    expected = np.column_stack([kept[1:], np.diff(signal.lfilter(taps, 1, values)[kept])])
    np.testing.assert_allclose(recorder.samples, expected, atol=1e-12)


def test_the_filter_passes_the_bubbles_and_stops_aliases():
    hz, gain = signal.freqz(low_pass(200), worN=20_000, fs=5000)
    assert np.abs(gain[hz < 7]).min() > 0.98
    assert np.abs(gain[hz > 13]).max() < 0.005


def test_moments_stay_exact_after_a_huge_spike_and_on_a_flat_stretch():
    values = np.concatenate([noise(50), [1e12], 1e6 + noise(100), np.full(30, 0.1)])
    moments = Moments(20)
    moments.append(values[0])
    for end in range(2, len(values) + 1):
        moments.append(values[end - 1])
        assert moments.sd == pytest.approx(values[:end][-20:].std(ddof=1), rel=1e-6)
        assert moments.mean == pytest.approx(values[:end][-20:].mean())
    assert moments.sd == 0
