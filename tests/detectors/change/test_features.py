import numpy as np
import pytest
from scipy.signal import welch

from detectors.change.features import FeatureTracker, spectrum


def tracking(rate_hz, wave, seconds=4):
    tracker, times_s = FeatureTracker(rate_hz), np.arange(seconds * rate_hz) / rate_hz
    tracker.extend(times_s, wave(times_s))
    return tracker


def tone(hz):
    return lambda times_s: 1500 + 50 * np.sin(2 * np.pi * hz * times_s)


@pytest.mark.parametrize(
    ("rate_hz", "hz", "share"),
    [(10, 1.25, 0), (10, 3.125, 1), (200, 7, 2), (5000, 9, 2), (5000, 30, 3)],
)
def test_features_of_a_tone(rate_hz, hz, share):
    features = tracking(rate_hz, tone(hz)).features
    assert features[:3] == pytest.approx((1500, 50 / np.sqrt(2), hz))
    assert features[3:] == pytest.approx(np.eye(4)[share].tolist(), abs=1e-9)


def test_a_flat_signal_has_finite_features():
    features = tracking(100, lambda times_s: np.full(len(times_s), 0.1)).features
    assert features == (0.1, 0, 0, 0, 0, 0, 0)


def test_features_follow_the_signal_in_short_steps():
    tracker = tracking(100, tone(3))
    for times_s in np.split(4 + np.arange(150) / 100, 15):
        tracker.extend(times_s, tone(9)(times_s))
        latest = tracker.features
    assert latest.mean_hz == pytest.approx(9)


def test_no_features_span_a_gap():
    assert FeatureTracker(100).features is None
    tracker = tracking(100, tone(3))
    tracker.gap()
    assert tracker.features is None
    tracker.extend(10 + np.arange(50) / 100, np.ones(50))
    assert tracker.features is None
    tracker.extend(10.5 + np.arange(50) / 100, np.ones(50))
    assert tracker.features.mean == 1


@pytest.mark.parametrize(("count", "rate_hz"), [(5000, 200), (301, 200), (1000, 33.3), (100, 2)])
def test_spectrum_matches_scipy(count, rate_hz):
    values = 1500 + np.random.default_rng(0).normal(size=count)
    size = min(count, max(round(4 * rate_hz), 32))
    np.testing.assert_allclose(spectrum(values, rate_hz), welch(values, rate_hz, nperseg=size))


def test_too_few_samples_have_an_empty_spectrum():
    assert [len(part) for part in spectrum(np.ones(1), 100)] == [0, 0]
