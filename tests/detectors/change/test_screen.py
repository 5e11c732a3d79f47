import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.change.pressure_auto import PressureAuto
from detectors.change.screen import Screen
from drivers.simulated.bed import Bed

RATES_HZ = [10, 200, 2000]


def screened(values, rate_hz, block):
    screen, times_s = Screen(rate_hz), np.arange(len(values)) / rate_hz
    stretches = []
    for at in range(0, len(values), block):
        stretches += screen.extend(times_s[at : at + block], values[at : at + block])
    return stretches + screen.flush()


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda values: np.full(len(values), values[0]), "sensor stuck at"),
        (np.zeros_like, "sensor stuck at 0"),
        (lambda values: np.minimum(values, 1510), "sensor clipped at 1510"),
        (lambda values: np.maximum(values - 100, 1380), "sensor clipped at 1380"),
        (lambda values: np.clip(5 * values - 6000, 1350, 1650), "sensor clipped at 1"),
    ],
)
def test_a_fault_is_cut_out_and_is_no_change(rate_hz, spoil, fault):
    values = Bed(rate_hz, seed=2).samples(120 * rate_hz)
    spoiled = slice(round(60.3 * rate_hz), 90 * rate_hz)
    values[spoiled] = spoil(values[spoiled])
    stretches, detector = screened(values, rate_hz, rate_hz), PressureAuto(rate_hz)
    for stretch in stretches:
        if stretch.fault:
            assert stretch.fault.startswith(fault)
            detector.gap()
        else:
            assert detector.extend(stretch.times_s, stretch.values) == []
    bad_s = np.concatenate([stretch.times_s for stretch in stretches if stretch.fault])
    assert 60.2 < bad_s[0] < (60.31 if "stuck" in fault else 61.5)
    assert bad_s[-1] < 95.1
    assert len(bad_s) > 28 * rate_hz


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize(
    "sensor",
    [
        pytest.param(lambda values, hz: values, id="fine"),
        pytest.param(lambda values, hz: np.round(values / 10), id="coarse"),
        pytest.param(lambda values, hz: np.round(values / 80), id="three levels"),
        pytest.param(lambda values, hz: values * 1e-9, id="quiet"),
        pytest.param(lambda values, hz: np.repeat(values[:: hz // 5], hz // 5), id="slow updates"),
        pytest.param(
            lambda values, hz: np.sin(np.arange(len(values)) * 2 * np.pi * 3 / hz).round(3),
            id="test tone",
        ),
    ],
)
def test_a_live_sensor_is_trusted(rate_hz, sensor):
    values = sensor(Bed(rate_hz, seed=2).samples(120 * rate_hz), rate_hz)
    assert {stretch.fault for stretch in screened(values, rate_hz, rate_hz)} == {""}


def test_a_sensor_that_is_dead_from_the_start_is_stuck():
    assert {stretch.fault for stretch in screened(np.zeros(1000), 100, 10)} == {"sensor stuck at 0"}


def test_only_a_doubtful_tail_is_held_back():
    screen, values = Screen(100), np.random.default_rng(0).normal(size=1000)
    (stretch,) = screen.extend(np.arange(1000) / 100, values)
    assert len(stretch.values) == 1000
    assert screen.extend(10 + np.arange(5) / 100, np.ones(5)) == []
    (stretch,) = screen.flush()
    assert (len(stretch.values), stretch.fault) == (5, "")


@given(
    st.lists(st.tuples(st.sampled_from([-9, 0, 0.01, 1, 2, 9]), st.integers(1, 40)), max_size=30),
    st.integers(1, 100),
)
def test_every_sample_comes_out_once_and_in_order(runs, block):
    values = np.array([value for value, length in runs for _ in range(length)], dtype=float)
    stretches = screened(values, 10, block)
    assert all(len(stretch.values) for stretch in stretches)
    assert [value for stretch in stretches for value in stretch.values] == list(values)
    times_s = [time_s for stretch in stretches for time_s in stretch.times_s]
    assert times_s == list(np.arange(len(values)) / 10)


def test_a_coarse_transmitter_that_jitters_in_its_last_digit_is_not_clipped():
    rng = np.random.default_rng(0)
    jitter = np.linspace(0, 0.004, 3000) + rng.normal(0, 0.0004, 3000)
    values = (2.1 - 0.025 * (rng.random(3000) < 0.15) + jitter).round(3)
    assert {stretch.fault for stretch in screened(values, 10, 10)} == {""}
