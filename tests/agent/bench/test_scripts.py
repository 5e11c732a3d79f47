"""A script's words, its timing and its verdict. No port is opened, and no process started."""

import random
import typing
from contextlib import suppress
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.bench import BenchRun
from agent.bench.expectation import Watch, parse_expectation
from agent.bench.player import Player
from agent.bench.script import choose, parse_script
from agent.config.assemble import assemble
from agent.demo.rig_file import rig_file
from agent.errors import InputError
from agent.loop.step import Inputs
from agent.values import ScaleState
from drivers.simulated.rig import Rig
from tests.support import configure


class StillAgent:
    def __init__(self, snapshot=None):
        self.snapshot, self.note, self.crash = lambda: snapshot, lambda _: None, lambda: ""


def new_stand(folder="unused", **options):
    stand = BenchRun(folder, rig=Rig(pressure_hz=20), port=1, plc_port=1, **options).stand
    stand.agent = stand.agent and StillAgent()
    return stand


def play(text, until_s=1e3, only=(), stand=None):
    stand, echoed = stand or new_stand(), []
    rig = stand.bench.rig

    def tick():
        rig.advance_to(rig.time_s + 0.5)
        return rig.time_s < until_s

    scenarios = choose(parse_script(text, stand), only)
    return Player(stand, tick, echoed.append).play(scenarios), echoed


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("expect line1.quality is good", "begin with the time"),
        ("-1 line1 refill", "begin with the time"),
        ("5 line1 refil", "did you mean 'line1 refill'"),
        ("5 line1 refill 0", "above 0"),
        ("5 expct line1.quality is good", "follows `expect` or `wait`"),
        ("5 expect", "no quantity ''"),
        ("5 expect line1.qualty is good", "did you mean 'line1.quality'"),
        ("5 expect line3.quality is good", "no quantity"),
        ("5 expect line1.quality is not god", "did you mean 'good'"),
        ("5 expect line1.quality above 1", "one of: is, is not"),
        ("5 expect line1.alarms lacks blokage", "did you mean 'blockage'"),
        ("5 expect line1.alarms is not blockage", "use `has` or `lacks`"),
        ("5 expect line1.flow_kg_h between 9 6", "lower number first"),
        ("5 expect line1.flow_kg_h between 6 and 9", "two numbers"),
        ("5 expect line1.flow_kg_h is not nan", "no number"),
        ("5 expect line1.flow_kg_h above 6,5", "no number"),
        ("5 expect line1.fault is not x withn 5", "one value"),
        ("5 expect line1.stage is burning for 5 for 6", "one value"),
        ("5 expect line1.stage is burning for 10s", "no unit"),
        ("5 expect line1.stage is burning within -1", "above 0"),
        ("5 expect change of line1.stage is burning", "needs a number"),
        ("5 expect change of line1.speed below 1 within 9", "never fail"),
        ("5 wait line1.stage is burning", "how long to wait"),
        ("[two words]", "one word"),
        ("[first]", "already"),
    ],
)
def test_a_mistyped_script_is_refused_with_its_line_and_nothing_starts(
    cfbmon, tmp_path, line, complaint
):
    (tmp_path / "script").write_text(f"# fine\r\n[first]\n0 line1 refill\n{line}\n")
    flags = ("--agent", "--dir", tmp_path / "rig", "--port", 0, "--plc-port", 0, "--seconds", 0)
    status, _, err = cfbmon("simulate", "--script", tmp_path / "script", *flags)
    assert (status, "script, line 4: " in err, (tmp_path / "rig").exists()) == (2, True, False)
    assert complaint in err


@pytest.mark.parametrize("line", ["agent kill", "link freeze", "expect line1.quality is good"])
def test_what_needs_the_agent_says_so(line):
    with pytest.raises(InputError, match="--agent"):
        parse_script(f"1 {line}", new_stand(agent=False))


def test_an_empty_host_is_not_taken_for_every_address():
    with pytest.raises(InputError, match="host is empty"):
        new_stand(host="")


def test_any_words_are_played_or_refused():
    words = "expect wait change of is not has between above within for none 1 2 1e999 ' # [a] \0"
    words += " true.line1.speed line1.alarms line1.reason agent.running good line1 refill"

    @given(st.lists(st.sampled_from(words.split()), max_size=7), st.booleans())
    def check(chosen, expects):
        with suppress(InputError):
            text = " ".join(["0", *["expect", "true.line1.speed", "is"] * expects, *chosen])
            ElementTree.fromstring(play(text, until_s=5)[0].junit("\0<"))

    check()


def test_a_watch_agrees_with_the_plain_meaning_of_within_and_for():
    rng, kinds, results = random.Random(0), new_stand().kinds, set()
    for _ in range(2000):
        within, lasting = rng.randrange(5), rng.randrange(5)
        samples = rng.choices([1.0, 3.0, None, "none"], [12, 2, 1, 1], k=10)
        text = f"line1.speed below 2{f' within {within}' * bool(within)}"
        watch = Watch(parse_expectation(text + f" for {lasting}" * bool(lasting), kinds), 0)
        for time_s, sample in enumerate(samples):
            if watch.held is None:
                watch.take(time_s, sample)
        plain = any(set(samples[at : at + lasting + 1]) == {1.0} for at in range(within + 1))
        assert watch.held == plain, (text, lasting, samples)
        results.add(plain)
    assert results == {True, False}


def test_every_quantity_can_be_read_and_is_of_its_kind(tmp_path):
    stand = new_stand(tmp_path, loop=True)
    monitor = assemble(configure(tmp_path, rig_file(stand.bench, 1)))
    for second in range(1, 40):
        snapshot = monitor.step(second, Inputs(*stand.bench.rig.run_until(second))).snapshot
    stand.agent = StillAgent(snapshot)
    values = stand.look(list(stand.kinds))
    for name, (form, words) in stand.kinds.items():
        wanted = {"number": float, "word": str, "list": frozenset}[form]
        assert isinstance(values[name], wanted) or values[name] == "none", name
        assert form != "word" or not words or values[name] in words, name
    assert {f"line2.{field}" for field in typing.get_type_hints(ScaleState)} < set(values)
    assert (values["line2.alarms"], values["screw.alarms"]) == ("none", {"device_lost"})


@pytest.mark.parametrize("test", ["quality is not good", "alarms lacks blockage", "fault is none"])
def test_nothing_holds_of_an_agent_that_does_not_answer(test):
    verdict, _ = play(f"0 expect line1.{test} within 2\n0 expect agent.running is false")
    assert [outcome.line for outcome in verdict.failures] == [1]
    assert "no answer from the agent" in verdict.failures[0].seen


def test_a_wait_puts_off_later_lines_and_a_scenario_counts_from_its_own_start():
    verdict, echoed = play("""
        4 line1 start
        0 line1 refill 1 9.8
        1 wait true.line1.refilling is false within 20
        [next]
        2 line1 stop
        2 expect true.line1.flow_kg_h is 0 for 3""")
    times_s = {line.split()[3]: float(line.split()[0]) for line in echoed if " s  line1" in line}
    assert (verdict.passed, times_s) == (True, {"refill": 0, "start:": 13.5, "stop:": 15.5})


FAILING = """
    0 line1 load 2
    [a]
    0 expect change of true.line1.speed between -1 1 for 20  # keep <still>
    5 line1 stop
    6 expect true.line1.speed is 0
    [b]
    0 wait true.line1.refilling is true within 3
    0 expect true.line1.speed is 0
"""


def test_a_failure_says_what_was_seen_and_when_and_only_a_failed_wait_ends_the_script():
    verdict, _ = play(FAILING)
    assert [(o.line, o.result, o.seen) for o in verdict.outcomes] == [
        (4, "FAIL", "the change was -80 at 5.5 s, and -80 to 0 since 0.0 s"),
        (6, "ok", "0 at 6.5 s"),
        (8, "FAIL", "by 9.5 s it had been false from 7.0 s"),
        (9, "not run", "line 8 waited in vain"),
    ]
    assert str(verdict).endswith("FAILED: 1 of 4 expectations held, 2 failed, 1 not run")
    root = ElementTree.fromstring(verdict.junit())
    counts = [[suite.get(key) for key in ("name", "tests", "failures", "errors")] for suite in root]
    assert counts == [["a", "2", "1", "0"], ["b", "2", "1", "1"]]
    assert "(keep <still>)" in root.find(".//failure").text


def test_a_script_that_is_cut_short_has_not_passed():
    verdict, _ = play(FAILING, until_s=2)
    assert (verdict.passed, [o.result for o in verdict.outcomes]) == (False, ["not run"] * 4)


def test_one_scenario_runs_alone_after_the_lines_before_the_first():
    verdict, echoed = play(FAILING, only=["b"])
    assert ({o.scenario for o in verdict.outcomes}, "line1 load 2" in echoed[0]) == ({"b"}, True)
    with pytest.raises(InputError, match="no scenario 'c'"):
        play(FAILING, only=["c"])
