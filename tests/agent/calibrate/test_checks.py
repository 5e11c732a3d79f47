"""The stated uncertainties must hold on simulated scales whose true error is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from agent.calibrate import advice, span
from agent.calibrate.catch import Catch
from agent.calibrate.comparison import Comparison
from agent.calibrate.sampler import Sample
from agent.errors import AgentError
from agent.values import Stage
from benchmarks.calibration import SCALES, catch_tests, span_check
from tests.support import SCALE, configure


@pytest.mark.parametrize("scale", ["calm", "sway", "stick-slip", "coarse"])
def test_the_span_error_lies_within_its_uncertainty(scale):
    results = [span_check(SCALES[scale], seed) for seed in range(25)]
    assert sum(result.significant for result in results) <= 3
    assert np.median([result.uncertainty for result in results]) < 0.025


def test_a_real_span_error_is_found():
    result = span_check(SCALES["calm"], 1, span_error=0.01)
    assert result.significant
    assert result.error == pytest.approx(0.01, abs=result.uncertainty)


@pytest.mark.parametrize("scale", ["calm", "sway"])
def test_the_totals_error_lies_within_its_uncertainty(scale):
    results = catch_tests(SCALES[scale], seed=1, count=10)
    assert sum(result.significant for result in results) <= 1
    assert min(result.uncertainty for result in results) < (0.015 if scale == "calm" else 0.06)


def test_a_peak_does_not_move_a_level():
    readings_kg = 8 + np.random.default_rng(0).normal(0, 0.004, 12)
    readings_kg[5] += 0.3
    assert span.level(np.arange(12.0), readings_kg).kg == pytest.approx(8, abs=0.004)


def samples(totals_kg, speed=40.0):
    state = {"flow_kg_h": 7.2, "flow_sd_kg_h": 0.1, "noise_kg": 0.0, "stage": Stage.BURNING}
    return [
        Sample(10.0 * index, SimpleNamespace(total_kg=kg, speed=speed, **state))
        for index, kg in enumerate(totals_kg)
    ]


def test_a_catch_is_timed_between_readings_and_gives_the_feed_factor():
    test = Catch(samples([0, 0.02, 0.04, 0.06]), 5, 27)
    assert test.counted_kg == pytest.approx(0.044)
    assert test.feed_factor(0.044) == pytest.approx(7.2 / 40)
    assert Catch(samples([0, 0.02], speed=None), 0, 10).feed_factor(0.02) is None


def test_a_total_that_is_reset_ends_a_catch_test():
    with pytest.raises(AgentError, match="reset"):
        Catch(samples([5, 5.02, 0, 0.02]), 5, 27)


def test_the_pasted_lines_make_the_scale_right_and_keep_its_empty_level(tmp_path):
    rest = 'unit = "g"\noffset = 500\n'
    old = configure(tmp_path, f"{SCALE}{rest}factor = 2\nempty_kg = 1.5\n").scales["line1"]
    lines = advice.correction("line1", old, Comparison(5.1, 5.0, {"": 0.01}))
    pasted = "\n".join(line for line in lines if " = " in line)
    new = configure(tmp_path, f"{SCALE}{rest}{pasted}").scales["line1"]
    was, now = old.coding(), new.coding()
    assert now.factor / was.factor == pytest.approx(5.0 / 5.1, rel=1e-5)
    empty_counts = (old.empty_kg - was.offset) / was.factor
    assert empty_counts * now.factor + now.offset == pytest.approx(new.empty_kg, rel=1e-5)


def test_a_loop_is_corrected_at_its_upper_end(tmp_path):
    loop = 'profile = "custom"\naddress = 0\ntype = "uint16"\nat_4ma = 10\nat_20ma = 112\n'
    scale = configure(tmp_path, SCALE.replace('profile = "laumas"\n', loop)).scales["line1"]
    *_, line = advice.correction("line1", scale, Comparison(5.1, 5.0, {"": 0.01}))
    assert line == "  at_20ma = 110"


@pytest.mark.parametrize("ratio", [10.1, 0.001, 2.2, 0.454, 22.0])
def test_a_wrong_unit_is_not_mended_with_a_factor(tmp_path, ratio):
    scale = configure(tmp_path, SCALE).scales["line1"]
    text = "".join(advice.correction("line1", scale, Comparison(5 * ratio, 5, {"": 0.01})))
    assert ("`decimals`" in text, "factor =" in text) == (True, False)


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("weight --kg 0", 2, "above 0"),
        ("weight --kg nan", 2, "above 0"),
        ("weight line2 --kg 5", 2, "did you mean 'line1'"),
        ("catch --tolerance-kg inf", 2, "give a number"),
        ("catch", 1, "no agent runs"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(tmp_path, cfbmon, arguments, status, cause):
    configure(tmp_path, SCALE)
    outcome = cfbmon("calibrate", *arguments.split(), "-c", tmp_path / "rig.toml")
    assert (outcome.status, cause in outcome.err) == (status, True)
