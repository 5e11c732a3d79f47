"""Sample times, from made-up arrivals: no port, no thread, no waiting."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.daq.protocol import OutOfStepError, Run
from drivers.daq.timeline import Timeline

START_S = 1000.0


def feed(timeline, rate_hz, reads_s, *, start_s=START_S, delay_s=0.003):
    """Each read brings all that was sampled until a little before it. A value is its true time."""
    random, taken = np.random.default_rng(0), 0
    for read_s in reads_s:
        due = int((read_s - random.exponential(delay_s)) * rate_hz)
        true_s = start_s + np.arange(taken + 1, due + 1) / rate_hz
        timeline.add([Run(true_s[:, None])] if len(true_s) else [], start_s + read_s)
        taken = max(taken, due)


def every(step_s, until_s):
    return np.arange(step_s, until_s, step_s)


def results(timeline):
    stretches = timeline.take()
    times_s = np.concatenate([stretch.times_s() for stretch in stretches])
    true_s = np.concatenate([stretch.values[:, 0] for stretch in stretches])
    assert (np.diff(times_s) > 0).all()
    return times_s, true_s, [stretch.values[0, 0] for stretch in stretches if stretch.after_gap]


def test_times_are_even_and_true_despite_jitter():
    timeline = Timeline(5000)
    feed(timeline, 5000, every(0.1, 60), delay_s=0.01)
    times_s, true_s, gaps = results(timeline)
    assert np.abs(times_s - true_s).max() < 0.01
    assert np.abs(np.diff(times_s) * 5000 - 1).max() < 0.01
    assert (gaps, timeline.lost) == ([], 0)


def test_a_clock_error_does_not_pile_up_over_an_hour():
    timeline, rate_hz = Timeline(200), 200 * (1 + 300e-6)  # a second in this hour
    feed(timeline, rate_hz, every(1.0, 3600))
    times_s, true_s, gaps = results(timeline)
    assert np.abs(times_s - true_s).max() < 0.015
    assert timeline.clock.rate_hz == pytest.approx(rate_hz, rel=100e-6)
    assert gaps == []


@pytest.mark.parametrize("read_s", [0.1, 0.25, 1.0])
@pytest.mark.parametrize("rate_hz", [20, 500, 900, 980, 1030, 2000, 20_000])
def test_times_are_true_when_the_rate_is_not_the_configured_one(rate_hz, read_s):
    timeline = Timeline(1000)
    feed(timeline, rate_hz, every(read_s, 20))
    times_s, true_s, gaps = results(timeline)
    assert np.abs(times_s - true_s).max() < 0.07 + 1 / rate_hz
    assert timeline.clock.rate_hz == pytest.approx(rate_hz, rel=0.005)
    assert (gaps, timeline.lost) == ([], 0)


def test_a_stalled_reader_that_loses_nothing_leaves_no_trace():
    timeline = Timeline(1000)
    reads_s = every(0.1, 20)
    feed(timeline, 1000, reads_s[(reads_s < 8) | (reads_s > 12)])
    times_s, true_s, gaps = results(timeline)
    assert np.abs(times_s - true_s).max() < 0.01
    assert gaps == []


def test_a_backlog_that_comes_in_parts_is_no_gap():
    timeline = Timeline(1000)
    feed(timeline, 1000, every(0.1, 5.05), delay_s=0)
    sent = len(results(timeline)[0])
    for arrival_s, end in ((7.0, 5600), (7.1, 6400), (7.2, 7200)):
        true_s = START_S + np.arange(sent + 1, end + 1) / 1000
        timeline.add([Run(true_s[:, None])], START_S + arrival_s)
        sent = end
    times_s, true_s, gaps = results(timeline)
    assert np.abs(times_s - true_s).max() < 0.01
    assert gaps == []


def test_a_reader_that_stays_behind_a_full_port_for_a_while_sees_no_gap():
    timeline = Timeline(1000)
    for tenth in range(1, 101):
        behind_s = min(0.5, max(8 - tenth / 10, 0) / 2) if tenth > 50 else 0
        true_s = START_S + np.arange(100 * tenth - 99, 100 * tenth + 1) / 1000
        timeline.add([Run(true_s[:, None])], true_s[-1] + behind_s, backlogged=behind_s > 0)
    times_s, true_s, gaps = results(timeline)
    assert np.abs(times_s - true_s).max() < 0.05
    assert gaps == []


@pytest.mark.parametrize("silence_s", [0.3, 1.5, 3600])
def test_samples_lost_in_a_silence_are_counted_from_the_clock(silence_s):
    timeline = Timeline(1000)
    feed(timeline, 1000, every(0.1, 5.05))
    timeline.add([], START_S + 5)
    feed(timeline, 1000, every(0.1, 5), start_s=START_S + 5 + silence_s)
    times_s, true_s, gaps = results(timeline)
    assert np.abs(times_s - true_s).max() < 0.015
    assert gaps == [pytest.approx(START_S + 5.001 + silence_s)]
    assert timeline.lost == pytest.approx(1000 * silence_s, abs=15)


def test_the_batch_with_an_overflow_somewhere_inside_is_thrown_away():
    timeline = Timeline(1000)
    feed(timeline, 1000, every(0.1, 5.05))
    timeline.add([Run(np.full((300, 1), -1.0))], START_S + 9)
    feed(timeline, 1000, every(0.1, 3), start_s=START_S + 9)
    times_s, true_s, gaps = results(timeline)
    assert np.abs(times_s - true_s).max() < 0.015
    assert len(gaps) == 1
    assert timeline.lost == pytest.approx(4000, abs=15)


def test_the_backlog_after_an_overflow_does_not_set_the_rate():
    timeline = Timeline(1000)
    feed(timeline, 1000, every(0.1, 5.05))
    for part in range(8):  # the device kept its last two seconds
        true_s = START_S + 9 + 0.35 * part + np.arange(1, 351) / 1000
        timeline.add([Run(true_s[:, None])], START_S + 11.1 + 0.1 * part)
    feed(timeline, 1000, every(0.1, 3), start_s=START_S + 11.8)
    times_s, true_s, gaps = results(timeline)
    assert np.abs(times_s - true_s).max() < 0.015
    assert len(gaps) == 1
    assert timeline.lost == pytest.approx(4350, abs=15)


def test_a_stream_without_sync_marks_is_not_trusted_after_a_loss():
    timeline = Timeline(1000, self_synchronising=False)
    feed(timeline, 1000, every(0.1, 5.05))
    with pytest.raises(OutOfStepError):
        feed(timeline, 1000, every(0.1, 3), start_s=START_S + 6)
    timeline.interrupt()
    assert results(timeline)[1].max() <= START_S + 5


@pytest.mark.parametrize("rate_hz", [300, 800, 970, 1030, 1200, 4000])
def test_a_change_of_rate_is_followed(rate_hz):
    timeline = Timeline(1000)
    feed(timeline, 1000, every(0.1, 70.05))
    feed(timeline, rate_hz, every(0.1, 70), start_s=START_S + 70)
    times_s, true_s, _ = results(timeline)
    assert np.abs(times_s - true_s).max() < 0.3
    assert np.abs(times_s - true_s)[true_s > START_S + 80].max() < 0.03
    assert timeline.clock.rate_hz == pytest.approx(rate_hz, rel=0.001)
    assert timeline.gaps <= 1


@pytest.mark.parametrize(("lost", "gaps"), [(1, 0), (3, 0), (4, 1), (50, 1)])
def test_a_known_loss_leaves_its_hole_and_is_a_gap_if_it_matters(lost, gaps):
    timeline = Timeline(1000)
    feed(timeline, 1000, every(0.1, 5.05), delay_s=0)
    last_s = results(timeline)[0][-1]
    timeline.add([Run(np.zeros((100 - lost, 1)), lost)], START_S + 5.1)
    assert results(timeline)[0][0] - last_s == pytest.approx((lost + 1) / 1000, rel=0.02)
    assert (timeline.lost, timeline.gaps) == (lost, gaps)


def test_a_counter_cannot_send_time_into_the_future():
    timeline = Timeline(1000)
    feed(timeline, 1000, every(0.1, 5.05))
    timeline.add([Run(np.zeros((100, 1)), 10**8)], START_S + 5.1)
    feed(timeline, 1000, every(0.1, 2), start_s=START_S + 5.1)
    assert results(timeline)[0][-1] < START_S + 7.1
    assert timeline.lost < 20


RUNS = st.lists(st.tuples(st.integers(1, 3000), st.none() | st.integers(0, 5000)), max_size=3)


@given(st.lists(st.tuples(st.floats(0, 3), RUNS), max_size=40), st.booleans())
def test_times_rise_and_are_never_ahead_of_the_clock_whatever_arrives(batches, synchronising):
    timeline, now_s, times_s = Timeline(1000, synchronising), START_S, [np.zeros(1)]
    for wait_s, runs in batches:
        now_s += wait_s
        with suppress(OutOfStepError):
            timeline.add([Run(np.zeros((count, 1)), lost) for count, lost in runs], now_s)
        times_s += [stretch.times_s() for stretch in timeline.take()]
        assert times_s[-1][-1] <= now_s + 0.1
    assert (np.diff(np.concatenate(times_s)) > 0).all()
