"""The shipped suite passes sound PLCs and finds each broken rule, on the injected clock."""

import pytest

from benchmarks.acceptance import PLCS, SOUND, run_suite

FAULTY = {name: scenario for name, (*_, scenario) in PLCS.items() if scenario}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("plc", SOUND)
def test_a_sound_plc_passes_within_20_minutes(plc, seed):
    verdict, seconds = run_suite(plc, seed)
    assert verdict.passed, str(verdict)
    assert seconds < 20 * 60


@pytest.mark.parametrize("scenario", sorted(set(FAULTY.values())))
def test_a_scenario_alone_passes_a_sound_plc_and_fails_those_that_break_its_rule(scenario):
    verdict, _ = run_suite("FeedControl", 0, [scenario])
    assert verdict.passed, str(verdict)
    for plc in (name for name, own in FAULTY.items() if own == scenario):
        failures = run_suite(plc, 0, [scenario])[0].failures
        assert failures, plc
        assert "true." in failures[0].text, "it must fail for what it did, and not for the agent"


def test_each_rule_has_a_plc_that_breaks_it():
    assert {name[0] for name in FAULTY} >= set("12345")
