"""The rules for a PLC, in the simulated one and in the Structured Text of the manual."""

import re
from pathlib import Path
from random import Random

import blark
import numpy as np
import pytest

from drivers.simulated.feed_control import Feedback, FeedControl, Mode, Tuning

BLOCK = (Path(__file__).parents[3] / "docs/operating/FeedControl.st").read_text()
FUNCTIONS = {"SEL": lambda g, a, b: b if g else a, "LIMIT": lambda a, x, b: min(max(x, a), b)}
TUNING = Tuning(nominal_factor=0.2)
WELL = Feedback(8.0, 1, 1, False, 0, feed_factor=0.0, factor_quality=0, response_s=20.0)


class Loop:
    """A screw whose true factor is 0.16 and not 0.2, and a flow that is known at once."""

    def __init__(self):
        self.control, self.heartbeat = FeedControl(TUNING), 0

    def run(self, seconds, setpoint_kg_h=8.0, *, beating=True, answering=True, **changes):
        speeds = []
        for _ in range(seconds):
            self.heartbeat += beating
            feedback = WELL._replace(flow_kg_h=0.16 * self.control.speed, heartbeat=self.heartbeat)
            feedback = feedback._replace(**changes) if answering else None
            speeds.append(self.control.step(setpoint_kg_h, 1.0, feedback))
        return speeds


@pytest.fixture
def settled():
    loop = Loop()
    assert loop.run(3000)[-1] == pytest.approx(50)
    return loop


def test_the_gain_follows_the_response_time():
    quick, slow = (Loop().run(3, response_s=seconds)[-1] - 40 for seconds in (20, 200))
    assert quick == pytest.approx(10 * slow, rel=0.02)


@pytest.mark.parametrize(("quality", "mode"), [(0, 0), (2, 2), (3, 0), (4, 0)])
def test_only_a_good_flow_is_acted_on_but_the_set_point_always_is(settled, quality, mode):
    assert settled.run(60, quality=quality, flow_kg_h=1.0)[-1] == pytest.approx(50)
    assert settled.run(1, 4.0, quality=quality) == pytest.approx([25])
    assert settled.control.mode == mode


@pytest.mark.parametrize("shown_kg_h", [8.0, 10.0, 12.0])
def test_an_estimate_that_follows_a_step_early_or_late_moves_no_trim(settled, shown_kg_h):
    speeds = settled.run(10, 12.0, flow_kg_h=shown_kg_h, response_s=100)
    assert speeds[-1] == pytest.approx(75, rel=0.002)


def test_a_heartbeat_that_stands_ends_the_trimming(settled):
    speeds = settled.run(60, beating=False, flow_kg_h=4.0)
    assert speeds[2] == speeds[-1] < 52
    assert settled.control.mode is Mode.VOLUMETRIC


def test_a_block_left_over_from_before_a_power_cut_is_never_acted_on():
    assert set(Loop().run(10, beating=False, flow_kg_h=1.0)) == {40}


def test_the_fallback_uses_the_feed_factor_and_the_return_is_bumpless():
    loop = Loop()
    loop.run(2, feed_factor=0.16, factor_quality=1)
    assert loop.run(5, answering=False) == pytest.approx([50] * 5)
    assert loop.run(5) == pytest.approx([50] * 5)
    assert loop.control.mode is Mode.GRAVIMETRIC


def test_a_factor_that_the_agent_remembers_serves_while_it_warms_up():
    assert Loop().run(3, quality=3, feed_factor=0.16, factor_quality=2)[-1] == pytest.approx(50)


@pytest.mark.parametrize("arch", [{"stage": 5}, {"arching": True}])
def test_the_feed_is_not_raised_against_an_arch(settled, arch):
    assert settled.run(15, flow_kg_h=0.0)[-1] == 60
    starved = {"flow_kg_h": 0.0, "feed_factor": 0.01, "factor_quality": 1}
    assert max(settled.run(60, **starved, **arch) + settled.run(5, answering=False)) < 51


def test_a_drive_at_its_limit_winds_nothing_up(settled):
    assert set(settled.run(300, 30.0, factor_quality=1, feed_factor=0.16)[1:]) == {100}
    assert settled.run(1, factor_quality=1, feed_factor=0.16, flow_kg_h=8.0)[0] < 55


def test_the_structured_text_parses_and_a_broken_one_does_not():
    blark.parse_source_code(BLOCK).transform()
    with pytest.raises(Exception, match=r"(?i)unexpected|no terminal"):
        blark.parse_source_code("FUNCTION_BLOCK F IF A THEN B := 1; END_FUNCTION_BLOCK").transform()


def as_python(text, real=float):
    """The block's variables and its body. It is so plain that swapping words is enough."""
    declared, _, body = re.sub(r"(?s)\s*\(\*.*?\*\)", "", text).rpartition("END_VAR")
    initial = re.findall(r"(\w+) : \w+(?: := (\S+))?;", declared)
    swaps = {
        r"END_\w+;?": "",
        r"(?<![:<>])=": "==",
        ":=": "=",
        "<>": "!=",
        r"\bELSIF\b": "elif",
        r"\bELSE\b": "else:",
        " THEN": ":",
        r"\b(IF|AND|OR|MIN|MAX)\b": lambda word: word[0].lower(),
    }
    for pattern, python in swaps.items():
        body = re.sub(pattern, python, body)
    body = re.sub(r"\d+\.\d+(E\d+)?", r"REAL(\g<0>)", body)
    variables = {name: real(value or 0) for name, value in initial}
    return variables | {"REAL": real}, compile(body, "block", "exec")


def test_the_structured_text_has_the_law_of_the_simulated_plc():
    block, body = as_python(BLOCK)
    declared = set(block)
    names = ["FlowKgH", "Quality", "Stage", "Arching", "Heartbeat", "FeedFactor", "FactorQuality"]
    block["NominalFactor"] = TUNING.nominal_factor
    control, rng, heartbeat, seen = FeedControl(TUNING), Random(1), 7, set()
    for _ in range(1500):
        setpoint_kg_h, beating = rng.choice([0, 5, 8, 8, 30]), rng.random() < 0.85
        feedback = Feedback(
            flow_kg_h=setpoint_kg_h * rng.choice([0, 0.8, 1, 1.2, 3]),
            quality=rng.choice([0, 1, 1, 1, 1, 2, 3, 4]),
            stage=rng.choice([1, 1, 1, 1, 2, 4, 5]),
            arching=rng.random() < 0.1,
            heartbeat=0,
            feed_factor=rng.choice([0, 0.05, 0.18, 0.25]),
            factor_quality=rng.randrange(4),
            response_s=rng.choice([-1, 0.1, 20, 200]),
        )
        for _ in range(rng.randrange(1, 12)):
            heartbeat += beating
            feedback = feedback._replace(heartbeat=heartbeat)
            cycle_s, read_ok = rng.choice([0.25, 1.0]), rng.random() < 0.97
            block |= dict(zip([*names, "ResponseS"], feedback, strict=True))
            block |= {"SetpointKgH": setpoint_kg_h, "CycleS": cycle_s, "ReadOk": read_ok}
            exec(body, FUNCTIONS, block)
            control.step(setpoint_kg_h, cycle_s, feedback if read_ok else None)
            ours = control.speed, control.trim, control.mode
            assert (block["Speed"], block["Trim"], block["Mode"]) == pytest.approx(ours)
            seen |= {("mode", control.mode), ("trim", control.trim), ("speed", control.speed)}
    assert {("mode", 0), ("mode", 2), ("trim", 0.6), ("trim", 1.5), ("speed", 100)} <= seen
    assert set(block) == declared


@pytest.mark.parametrize("cycle_s", [0.0005, 0.001, 0.03])
@pytest.mark.parametrize("off", [-0.003, 0.003])
def test_in_32_bits_a_fast_scan_trims_as_a_slow_one_does_in_64(cycle_s, off):
    def moves(real, cycle_s):
        block, body = as_python(BLOCK, real)
        reals = {"SetpointKgH": 8, "FlowKgH": 8 * (1 + off), "NominalFactor": 0.2, "ResponseS": 60}
        reals |= {"CycleS": cycle_s, "Trim": 1.01, "LaggedKgH": 8}
        block |= {name: real(value) for name, value in reals.items()}
        block |= {"ReadOk": True, "Quality": 1, "Stage": 1}
        for scan in range(round(10 / cycle_s)):
            block["Heartbeat"] = scan
            exec(body, FUNCTIONS, block)
        assert {type(block[name]) for name in ("Trim", "SteadyTrim", "LaggedKgH")} == {real}
        return block["Trim"] - real(1.01), block["SteadyTrim"] - 1

    assert moves(np.float32, cycle_s) == pytest.approx(moves(float, 0.25), rel=0.05)
