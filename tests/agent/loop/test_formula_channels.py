"""Formulas in the loop, and lines that feed no fuel."""

import random

import numpy as np
import pytest

from agent.config.assemble import assemble, carry_over
from agent.control.messages import LoopCheck
from agent.errors import InputError
from agent.loop.step import Inputs
from agent.registers.image import build_image
from agent.som.model_file import save_model
from detectors.som.training import train
from drivers.modbus.words import decode
from drivers.readings import Reading
from tests.support import SCALE, configure

DAQ = '[daqs.box]\ndevice = "x"\nrate_hz = 50\nchannels = [{ name = "dp", load = "u" }]\n'
WORST_FIRST = ["invalid", "test", "warming", "held", "good"]


def signal(name, port=7):
    return f'[signals.{name}]\nhost = "127.0.0.1"\nport = {port}\naddress = 0\ntype = "int16"\n'


def formula(name, text):
    return f'[signals.{name}]\nformula = "{text}"\n'


def power(lhv=18):
    return f"[constants]\nlhv = {lhv}\n{SCALE}" + formula("power", "line1.flow_kg_h * lhv / 3.6")


def reading(**values):
    def inputs(loop):
        given = loop.weigh()
        given.readings |= {name: [Reading(loop.now_s, value)] for name, value in values.items()}
        return given

    return inputs


def states(loop):
    return {state.name: state for state in (*loop.snapshot.scales, *loop.snapshot.signals)}


def reload(loop, folder, text):
    old, loop.config = loop.config, configure(folder, text)
    loop.monitor = carry_over(loop.monitor, old, assemble(loop.config), loop.config, loop.now_s)


@pytest.mark.parametrize("seed", range(6))
def test_each_step_a_formula_has_its_inputs_value_worst_quality_and_greatest_age(make_loop, seed):
    rng, known, quotients = random.Random(seed), ["line1.flow_kg_h", "line1.total_kg", "a", "b"], {}
    for name in (f"f{k}" for k in range(8)):
        quotients[name] = rng.choice(known), rng.choice(known)
        known.append(name)
    sections = [formula(name, " / ".join(pair)) for name, pair in quotients.items()]
    sections += [signal("a"), signal("b", port=8)]
    rng.shuffle(sections)
    loop, silent, seen = make_loop(SCALE + "".join(sections)), set(), set()

    def inputs(loop):
        silent.symmetric_difference_update(n for n in ("line1", "a", "b") if rng.random() < 0.02)
        silent.difference_update([name for name in sorted(silent) if rng.random() < 0.15])
        given = reading(a=rng.uniform(1, 2), b=rng.choice([0, 2, 3, 4]))(loop)
        return Inputs({name: each for name, each in given.readings.items() if name not in silent})

    for _ in range(300):
        loop.step(inputs)
        now = states(loop)
        for name, pair in quotients.items():
            parts = [operand.partition(".") for operand in pair]
            x, y = (getattr(now[channel], quantity or "value") for channel, _, quantity in parts)
            own, given = now[name], [now[channel] for channel, *_ in parts]
            quality = min((each.quality for each in given), key=WORST_FIRST.index)
            ages_s = [each.age_s for each in given]
            assert own.quality == (quality if y else "invalid")
            assert own.age_s == (None if None in ages_s else max(ages_s))
            assert own.fault if own.quality == "invalid" else own.value == x / y
            seen.add(own.quality)
    assert seen >= {"good", "held", "invalid"}
    assert [s.name for s in loop.snapshot.signals] == list(loop.config.signals)
    assert not any(e.channel in quotients for e in loop.events)


def test_a_constant_changes_with_a_reload_and_the_journal_has_each_value(make_loop, tmp_path):
    loop = make_loop(power())
    assert loop.run(100).signals[0].value == pytest.approx(36, rel=1e-3)
    reload(loop, tmp_path, power() + 'label = "JI-1"\n')
    assert loop.run(1).signals[0].label == "JI-1"
    reload(loop, tmp_path, power(9.5))
    (state,) = loop.run(1).signals
    assert (state.value, state.quality) == (pytest.approx(19, rel=1e-3), "good")
    assert loop.snapshot.constants == {"lhv": 9.5}
    reload(loop, tmp_path, SCALE)
    loop.run(1)
    assert [(e.time_s, e.detector, e.detail) for e in loop.events if e.kind == "constant"] == [
        (1, "lhv", "lhv = 18"),
        (102, "lhv", "lhv = 9.5 (was 18)"),
        (103, "lhv", "lhv removed (was 9.5)"),
    ]


def test_a_lost_input_raises_its_own_alarm_alone_and_suppresses_the_limit(make_loop):
    loop = make_loop(power() + "low = 40\n")
    loop.run(100)
    assert loop.alarms() == [("value_low", "power", "unacknowledged")]
    assert loop.run(20, None).signals[0].fault == "no value from line1"
    assert loop.alarms() == [
        ("device_lost", "line1", "unacknowledged"),
        ("value_low", "power", "suppressed"),
    ]


def test_a_loop_check_shows_as_a_test_value(make_loop):
    loop = make_loop(power())
    loop.run(100)
    loop.order(LoopCheck("line1", 3.6, 10))
    (state,) = loop.run(1).signals
    assert (state.value, state.quality) == (pytest.approx(18), "test")


def test_a_result_that_is_not_plausible_is_invalid(make_loop):
    loop = make_loop(signal("o2") + formula("lambda", "21 / (21 - o2)") + "plausible = [1, 10]")
    assert loop.run(1, reading(o2=7)).signals[1].value == 1.5
    state = loop.run(1, reading(o2=22)).signals[1]
    assert (state.quality, state.fault) == ("invalid", "-21.00 is not plausible")


def test_a_slow_input_gives_one_row_for_each_reading(make_loop):
    loop = make_loop(signal("a") + "poll_s = 10\n" + formula("f", "2 * a") + formula("k", "pi"))
    for _ in range(3):
        loop.run(1, reading(a=1.0))
        loop.run(9, None)
    assert [row.values[:2] for row in loop.rows if row.channel == "f"] == [(1, 2), (11, 2), (21, 2)]
    assert sum(row.channel == "k" for row in loop.rows) == 30


def test_detectors_watch_a_formula_and_are_not_surprised_by_a_new_constant(make_loop, tmp_path):
    text = signal("a") + "detectors = []\n" + formula("f", "k * a") + 'detectors = ["auto"]\n'
    loop, rng = make_loop("[constants]\nk = 1\n" + text), random.Random(1)
    for level, k in ((5, 3), (5, 3), (8, 3)):
        assert not any(event.kind == "change" for event in loop.events)
        for _ in range(200):
            loop.step(reading(a=rng.gauss(level, 0.1)))
        reload(loop, tmp_path, f"[constants]\nk = {k}\n" + text)
    assert {event.channel for event in loop.events if event.kind == "change"} == {"f"}


def test_a_formula_as_a_speed_gives_what_the_signal_itself_would(make_loop):
    scale = SCALE + 'speed = "{}"\n'
    direct = make_loop(scale.format("rpm") + signal("rpm"))
    through = make_loop(scale.format("f") + formula("f", "rpm") + signal("rpm"))
    for loop in (direct, through):
        loop.run(150, reading(rpm=30.0))
        loop.run(10)
    estimates = [[r for r in loop.rows if r.table == "estimates"] for loop in (direct, through)]
    assert estimates[0][:150] == estimates[1][:150]
    assert through.snapshot.scales[0].speed is estimates[1][-1].values[12] is None
    assert any(row.values[9] for row in estimates[0])  # a feed factor


@pytest.mark.parametrize(
    ("text", "refusal"),
    [
        (formula("f", "2 * line1.flow"), "signals.f.formula: at character 5, there is no"),
        (formula("f", "1+" * 250 + "1"), "signals.f.formula: it has 501 characters"),
        (formula("f", "f + 1"), "signals.f.formula: it needs itself"),
        (
            formula("x", "g") + formula("f", "g") + formula("g", "h") + formula("h", "f"),
            "signals.f.formula: it needs g, which needs h, which needs f;",
        ),
        (DAQ + formula("u", "dp.mean"), "signals.u.formula: it needs dp, which needs u;"),
        ('speed = "f"\n' + formula("f", "line1.mass_kg"), "it needs line1, which needs f;"),
        (formula("f", "1") + "address = 3", "signals.f.address: a formula has no such key"),
        (formula("f", "1") + "plausible = [2, 1]", "signals.f.plausible: give the lowest"),
        (formula("f", "1") + 'detectors = ["none"]', "signals.f.detectors"),
        ('[signals.f]\nformla = "1"', "did you mean 'formula'"),
        ("[signals.f]\nformula = 1", "give text in quotes"),
        ('[constants]\nlhv = "17"', "constants.lhv: "),
        ("[constants]\nlhv = nan", "constants.lhv: "),
        ("[constants]\nline1 = 1", "constants.line1: 'line1' is the name of a channel too"),
        (DAQ.replace('load = "u"', 'bed = "dp"'), r"channels\[0\].bed: 'dp' is the name of a"),
    ],
)
def test_a_wrong_formula_is_refused_with_its_place(tmp_path, text, refusal):
    with pytest.raises(InputError, match=refusal):
        assemble(configure(tmp_path, SCALE + text))


def test_lines_that_feed_no_fuel_are_in_no_sum(make_loop):
    lime = SCALE.replace("line1", "lime") + "unit_id = 2\nfuel = false\n"
    loop = make_loop(SCALE + lime)
    loop.run(100)
    loop.run(10, lambda loop: Inputs({"line1": loop.weigh().readings["line1"]}))
    fuel, other = loop.snapshot.scales
    image = build_image(loop.snapshot, "ABCD")
    sums = [decode(image[at : at + 2], "float32", "ABCD") for at in (20, 24, 26)]
    assert sums == pytest.approx([fuel.flow_kg_h, fuel.mass_kg, fuel.total_kg])
    assert (image[28], other.quality, other.fuel) == (1, "invalid", False)
    assert build_image(make_loop(lime).run(100), "ABCD")[28] == 0


def test_a_map_scores_a_formula(make_loop, tmp_path):
    a = np.random.default_rng(0).uniform(1, 2, 600)
    model = train(["a.value", "f.value"], np.arange(600.0), np.column_stack([a, 2 * a])).model
    save_model(model, tmp_path / "m.som")
    rig = signal("a") + formula("f", "k * a") + '[soms.map]\nmodel = "m.som"\n[constants]\n'
    maps = [make_loop(f"{rig}k = {k}").run(30, reading(a=1.5)).soms[0] for k in (2, 5)]
    assert [(som.quality, som.abnormal) for som in maps] == [("good", False), ("good", True)]
