"""What every change detector promises, whatever its method."""

import math
import pickle
from functools import cache, partial

import numpy as np
import pytest

from detectors.change.methods import METHODS, pressure_detector, signal_detector

RATE_HZ = 50
SIGNAL_FORMS = {
    **{name: partial(signal_detector, name) for name in METHODS},
    # At the published α, chance gives an alarm after one start in seven.
    "martingale": partial(signal_detector, "martingale", alpha=30),
    "cumulative": partial(signal_detector, "quantile-index", cumulative=True, side="both"),
    "cumulative-mean": partial(signal_detector, "shewhart", statistic="cumulative-mean"),
    "fixed-window": partial(signal_detector, "martingale", growing=False, window=500, threshold=50),
}
FORMS = SIGNAL_FORMS | {
    f"pressure-{name}": partial(pressure_detector, name, RATE_HZ) for name in METHODS
}
every_form = pytest.mark.parametrize("form", FORMS)


def quiet_count(form):
    return 1200 if form in SIGNAL_FORMS else 3600


def stream(form):
    """Noise, and then a change that every method can see."""
    count = quiet_count(form)
    values = np.random.default_rng(3).normal(size=count + count // 4)
    values[count:] = 5 * values[count:] + 20 * (form in SIGNAL_FORMS)
    return np.arange(len(values)) / RATE_HZ, values


def when(findings):
    return [(found.onset_s, found.detected_s) for found in findings]


@cache
def usual_findings(form):
    return FORMS[form]().extend(*stream(form))


@every_form
def test_it_finds_a_plain_change_and_nothing_before(form):
    first = usual_findings(form)[0]
    assert quiet_count(form) / RATE_HZ <= first.detected_s
    assert 0 <= first.onset_s <= first.detected_s
    assert first.kind == "change"
    assert first.detail


@every_form
def test_how_the_stream_is_cut_does_not_matter(form):
    times_s, values = stream(form)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(values), 400))  # some pieces are empty
    detector, found = FORMS[form](), []
    assert not detector.ready
    for piece in zip(np.split(times_s, cuts), np.split(values, cuts), strict=True):
        found += detector.extend(*piece)
        assert math.isfinite(detector.score)
        assert 0 < detector.threshold < math.inf
    assert found == usual_findings(form)


@every_form
@pytest.mark.parametrize(("gain", "offset"), [(1e-5, 1.0), (1e4, -3e6)])
def test_units_do_not_matter(form, gain, offset):
    times_s, values = stream(form)
    found = FORMS[form]().extend(times_s, gain * values + offset)
    assert when(found) == when(usual_findings(form))


@every_form
@pytest.mark.parametrize("level", [0.0, 1013.1])
def test_flat_input_is_no_change(form, level):
    count, detector = quiet_count(form), FORMS[form]()
    assert detector.extend(np.arange(count) / RATE_HZ, np.full(count, level)) == []
    assert 0 <= detector.score < detector.threshold


@every_form
def test_a_jump_across_a_gap_is_no_change(form):
    times_s, values = (column[: quiet_count(form)] for column in stream(form))
    detector = FORMS[form]()
    found = detector.extend(times_s, values)
    assert detector.ready
    detector.gap()
    assert found + detector.extend(times_s[:600] + 500, values[:600] + 1000) == []


@every_form
def test_after_relearning_the_new_state_is_normal(form):
    times_s, values = (column[: quiet_count(form)] for column in stream(form))
    detector = FORMS[form]()
    detector.extend(times_s, values)
    detector.relearn()
    assert not detector.ready
    assert detector.extend(times_s + 500, 5 * values + 20) == []
    assert detector.ready


@every_form
def test_memory_stops_growing(form):
    count = 3000 if form in SIGNAL_FORMS else 7000
    detector, sizes = FORMS[form](), []
    for turn in range(2):
        values = np.random.default_rng(turn + 3).normal(size=count)
        detector.extend((turn * count + np.arange(count)) / RATE_HZ, values)
        sizes.append(len(pickle.dumps(detector)))
    assert sizes[1] <= sizes[0] + 500


def test_update_takes_one_sample():
    detector = signal_detector("auto")
    found = [f for sample in zip(*stream("auto"), strict=True) for f in detector.update(*sample)]
    assert found == usual_findings("auto")
