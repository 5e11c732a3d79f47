"""A loop that takes a changed configuration."""

import re

import numpy as np
import pytest

from agent.config.assemble import assemble, carry_over
from agent.control.messages import Acknowledge, StartPeriod
from agent.loop.step import Inputs
from drivers.readings import Block, Reading
from tests.support import SCALE, configure

SIGNAL = '[signals.o2]\nhost = "127.0.0.1"\nport = 7\naddress = 0\ntype = "int16"\n'
DAQ = '[daqs.box]\ndevice = "/dev/x"\nrate_hz = 100\n[[daqs.box.channels]]\nname = "dp"\n'
SECOND = SCALE.replace("line1", "line2") + "unit_id = 2\n"
RIG = SCALE + SIGNAL + DAQ


def everything(loop):
    rng, inputs = np.random.default_rng(int(loop.now_s)), loop.weigh()
    inputs.readings["o2"] = [Reading(loop.now_s, rng.normal(6, 0.1))]
    inputs.blocks = {"dp": [Block(loop.now_s + np.arange(-99, 1) / 100, rng.normal(900, 40, 100))]}
    return inputs


@pytest.fixture
def reload(tmp_path):
    def reload(loop, text):
        old, loop.config = loop.config, configure(tmp_path, text)
        loop.monitor = carry_over(loop.monitor, old, assemble(loop.config), loop.config, loop.now_s)

    return reload


def test_new_limits_act_and_change_no_number(make_loop, reload):
    loop, untouched = make_loop(RIG), make_loop(RIG)
    for each in (loop, untouched):
        each.run(150, everything)
        each.order(StartPeriod("A"), everything)
    reload(loop, f"{SCALE}flow_low_kg_h = 9\n{SIGNAL}high = 5\n{DAQ}low = 1000")
    for each in (loop, untouched):
        each.run(30, everything)
    assert loop.rows == untouched.rows
    assert (loop.snapshot.heartbeat, loop.snapshot.period) == (181, "A")
    assert {alarm[0] for alarm in loop.alarms()} == {"flow_low", "value_high", "value_low"}


def test_an_alarm_keeps_its_state_and_takes_its_new_priority(make_loop, reload):
    loop = make_loop(SCALE + "low_kg = 60\n")
    loop.run(60)
    loop.order(Acknowledge())
    reload(loop, SCALE + 'low_kg = 60\n[alarms.hopper_low]\npriority = "high"')
    (alarm,) = loop.run(10).alarms
    assert (alarm.state, alarm.priority) == ("acknowledged", "high")


@pytest.mark.parametrize("key", ['method = "window-50"', "poll_s = 0.9", "min_refill_kg = 1"])
def test_a_line_whose_estimator_must_go_keeps_its_total(make_loop, reload, key):
    loop = make_loop(SCALE)
    totals = [loop.run(100).scales[0].total_kg]
    reload(loop, SCALE + key)
    for _ in range(100):
        totals.append(loop.run(1).scales[0].total_kg)
        loop.monitor.save(loop.now_s)
    assert (totals == sorted(totals), totals[-1]) == (True, pytest.approx(0.4, abs=0.01))
    assert (loop.snapshot.scales[0].quality, loop.alarms()) == ("good", [])


@pytest.mark.parametrize("factor", [0.995, 1.02, 0.1])
def test_a_corrected_span_is_neither_fuel_nor_a_refill(make_loop, reload, factor):
    loop = make_loop(SCALE)
    loop.run(100)
    reload(loop, f"{SCALE}factor = {factor}")
    loop.run(100, lambda loop: Inputs({"line1": [Reading(loop.now_s, factor * loop.mass_kg)]}))
    assert loop.monitor.feeds["line1"].total.kg == pytest.approx(0.2 + 0.2 * factor, abs=0.01)
    (event,) = (event for event in loop.events if not event.detector)
    outage_s, kg = map(float, re.findall(r"([\d.]+) (?:s;|kg counted)", event.detail))
    assert (event.kind, kg) == (
        "bridged",
        pytest.approx(0.002 * factor * outage_s, abs=0.001 * factor),
    )


@pytest.mark.parametrize(
    ("name", "more", "speed"), [("a", "", 40), ("b", "", None), ("a", "factor = 0.01", None)]
)
def test_a_new_estimator_has_the_last_speed_unless_its_signal_or_scaling_has_changed(
    make_loop, reload, name, more, speed
):
    signals = "".join(SIGNAL.replace("o2", each) + "poll_s = 60\n" for each in "ba")
    loop = make_loop(f'{SCALE}speed = "a"\n{signals}')
    loop.step(lambda _: Inputs({"a": [Reading(0.5, 40)]}))
    loop.run(20)
    reload(loop, f'{SCALE}speed = "{name}"\nmax_flow_kg_h = 30\n{signals}{more}')
    loop.run(2)
    assert loop.rows[-1].values.speed == speed


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("new_signal", ["percent", "rpm"])
def test_a_feed_factor_is_not_carried_to_another_speed_or_unit_that_the_plc_writes(
    make_loop, reload, restarted, new_signal
):
    def inputs(loop):
        speeds = {name: [Reading(loop.now_s, speed)] for name in ("rpm", "percent")}
        noisy_kg = round(rng.normal(loop.mass_kg, 0.01), 3)
        return Inputs({"line1": [Reading(loop.now_s, noisy_kg)], **speeds})

    signals = '[signals.rpm]\nsource = "plc"\n[signals.percent]\nsource = "plc"\n[plc.server]\n'
    before, after = (f'{SCALE}speed = "{name}"\n{signals}' for name in ("rpm", new_signal))
    if new_signal == "rpm":
        after = after.replace("[signals.rpm]", '[signals.rpm]\nunit = "%"')
    rng, loop, speed = np.random.default_rng(1), make_loop(before), 80.0
    assert loop.run(300, inputs).scales[0].feed_factor == pytest.approx(7.2 / 80, rel=0.05)
    speed = 40.0
    if restarted:
        old, loop = loop, make_loop(after)
        loop.mass_kg = old.mass_kg
        loop.monitor.restore(old.monitor.save(old.now_s), 0, 0.0)
    else:
        reload(loop, after)
    lines = [loop.step(inputs).scales[0] for _ in range(200)]
    assert min(line.flow_kg_h for line in lines if line.quality == "good") > 5
    assert lines[-1].feed_factor == pytest.approx(7.2 / 40, rel=0.05)


@pytest.mark.parametrize("before", ["auto", "window-50"])
@pytest.mark.parametrize("after", ["auto", "window-50"])
def test_a_new_estimator_does_not_make_a_frozen_scale_good(make_loop, reload, before, after):
    def noisy(loop):
        return Inputs({"line1": [Reading(loop.now_s, round(rng.normal(loop.mass_kg, 0.003), 3))]})

    def frozen(loop):
        return Inputs({"line1": [Reading(loop.now_s, 49.6)]})

    rng, loop = np.random.default_rng(1), make_loop(f'{SCALE}method = "{before}"')
    loop.run(200, noisy)
    loop.run(60, frozen)
    reload(loop, f'{SCALE}method = "{after}"\nmax_flow_kg_h = 30')
    assert "good" not in {loop.step(frozen).scales[0].quality for _ in range(150)}
    assert [event.kind for event in loop.events if event.detector == "frozen"] == ["alarm_raised"]
    assert loop.run(150, noisy).scales[0].quality == "good"
    assert loop.monitor.feeds["line1"].total.kg == pytest.approx(50 - loop.mass_kg, abs=0.03)


def test_a_new_device_has_time_to_answer_and_a_line_that_returns_has_its_total(make_loop, reload):
    loop = make_loop(SCALE + SECOND)
    loop.run(100)
    reload(loop, SCALE)
    assert [line.name for line in loop.run(50).scales] == ["line1"]
    reload(loop, SCALE + SECOND)
    line = loop.step(lambda loop: Inputs({"line1": [Reading(loop.now_s, loop.mass_kg)]})).scales[1]
    assert (line.total_kg, loop.alarms()) == (pytest.approx(0.2, abs=0.01), [])


def test_an_alarm_that_is_enabled_again_needs_acknowledging(make_loop, reload):
    loop = make_loop(SCALE + "low_kg = 60\n[alarms.hopper_low]\nenabled = false")
    loop.run(60)
    reload(loop, SCALE + "low_kg = 60\n")
    loop.run(1)
    assert loop.alarms() == [("hopper_low", "line1", "unacknowledged")]
    assert [event.kind for event in loop.events].count("alarm_raised") == 1


@pytest.mark.parametrize("keys", ["delay_s = 4", "delay_s = 10\nfactor = 1.01"])
def test_the_rows_that_a_delay_holds_back_outlast_a_reload(make_loop, reload, keys):
    loop = make_loop(SCALE + "delay_s = 10")
    loop.run(60)
    reload(loop, SCALE + keys)
    loop.run(60)
    times_s = [row.values[0] for row in loop.rows if row.table == "estimates"]
    assert times_s[:100] == [second + 0.75 for second in range(100)]


def test_a_new_timeout_acts(make_loop, reload):
    loop = make_loop(SCALE + "timeout_s = 0.5")
    loop.run(60)
    reload(loop, SCALE + "timeout_s = 5")
    assert loop.run(4, None).scales[0].quality == "good"


def test_a_new_highest_flow_acts(make_loop, reload):
    loop = make_loop(SCALE)
    loop.run(60)
    reload(loop, SCALE + "max_flow_kg_h = 5")
    (line,) = loop.run(60).scales
    assert (line.flow_kg_h, line.reason) == (pytest.approx(5), "limit")


@pytest.mark.parametrize(("least_kg", "refills"), [(1, 1), (4, 0)])
def test_a_new_least_refill_acts(make_loop, reload, least_kg, refills):
    loop = make_loop(SCALE + f"min_refill_kg = {5 - least_kg}")
    loop.run(120)
    reload(loop, SCALE + f"min_refill_kg = {least_kg}")
    loop.run(60)
    for _ in range(10):
        loop.mass_kg += 0.2
        loop.run(1)
    loop.run(60)
    assert [event.kind for event in loop.events].count("refill_start") == refills


def test_the_end_of_an_alarm_is_journalled_even_if_it_was_disabled_meanwhile(make_loop, reload):
    loop = make_loop(SCALE + "low_kg = 60\n")
    loop.run(60)
    reload(loop, SCALE + "low_kg = 6\n[alarms.hopper_low]\nenabled = false")
    loop.run(10)
    assert [event.kind for event in loop.events] == ["alarm_raised", "alarm_cleared"]
