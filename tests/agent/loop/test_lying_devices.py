"""Readings that freeze, or that jump because a decimal point or unit was changed."""

import numpy as np
import pytest

from agent.control.messages import Accept
from agent.loop.rescaling import Rescaling
from agent.loop.step import Inputs
from drivers.readings import RESCALED, Reading
from tests.support import SCALE

SIGNAL = '[signals.x]\nhost = "127.0.0.1"\nport = 7\naddress = 0\ntype = "int16"\n'
LB = 2.20462262


def noisy(shown=lambda kg: kg, **others):
    """The hopper through a scale with 3 g of noise."""
    rng = np.random.default_rng(1)

    def inputs(loop):
        values = {"line1": round(shown(loop.mass_kg + rng.normal(0, 0.003)), 4), **others}
        return Inputs({name: [Reading(loop.now_s, value)] for name, value in values.items()})

    return inputs


def qualities(loop, seconds, inputs):
    return [loop.step(inputs).scales[0].quality for _ in range(seconds)]


@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize("method", ["mann-whitney", "moving-average", 'window-50"\ndelay_s = 5 #'])
def test_a_frozen_scale_is_held_alarmed_and_bridged_under_a_published_method(
    make_loop, method, zeros
):
    loop = make_loop(SCALE + f'method = "{method}"')
    before = loop.run(200, noisy()).scales[0]
    assert "good" not in qualities(loop, 120, noisy(lambda _: 0 if zeros else 49.6))[10:]
    line = loop.snapshot.scales[0]
    assert (line.quality, line.age_s > 115) == ("held", True)
    assert line.flow_kg_h == pytest.approx(before.flow_kg_h, rel=0.1)
    assert loop.alarms() == [("frozen", "line1", "unacknowledged")]
    line = loop.run(200, noisy()).scales[0]
    assert (line.quality, line.total_kg) == ("good", pytest.approx(50 - loop.mass_kg, rel=0.03))
    times_s = [row.values[0] for row in loop.rows if row.table == "estimates"]
    assert times_s == list(range(1, len(times_s) + 1))


@pytest.mark.parametrize("key", ["detect_frozen = false\n", 'speed = "x"\n'])
def test_a_scale_may_stand_if_its_screw_does_or_the_rule_is_off(make_loop, key):
    loop = make_loop(SCALE + 'method = "window-50"\n' + key + SIGNAL)
    loop.run(200, noisy(x=9))
    line = loop.run(120, noisy(lambda _: 49.6, x=0)).scales[0]
    assert (line.quality, line.flow_kg_h) == ("good", pytest.approx(0, abs=0.1))
    loop.run(2, noisy(lambda _: 49.6, x=9))
    assert "frozen" not in [alarm[0] for alarm in loop.alarms()]


def signal(value):
    return lambda loop: Inputs({"x": [Reading(loop.now_s, value())]})


def celsius(rng=np.random.default_rng(2)):  # noqa: B008
    return round(rng.normal(850, 0.8), 1)


def test_a_frozen_signal_is_invalid_ages_and_recovers(make_loop):
    loop = make_loop(SIGNAL + "low = 900")
    loop.run(100, signal(celsius))
    state = loop.run(40, signal(lambda: 850.1)).signals[0]
    assert (state.quality, state.age_s > 30, "850.1" in state.fault) == ("invalid", True, True)
    assert loop.alarms() == [("frozen", "x", "unacknowledged"), ("value_low", "x", "suppressed")]
    assert (loop.rows[-1].values[-1], np.isnan(loop.monitor.values()["x.value"])) == (
        "invalid",
        True,
    )
    assert loop.run(10, signal(celsius)).signals[0].quality == "good"
    assert ("frozen", "x", "returned") in loop.alarms()


@pytest.mark.parametrize(
    ("text", "before", "then"),
    [
        (SIGNAL, celsius, 0),
        (SIGNAL, lambda: 850, 850),
        (SCALE + 'speed = "x"\n' + SIGNAL, celsius, 850),
        ('[plc.server]\n[signals.x]\nsource = "plc"', celsius, 850),
    ],
    ids=["at 0", "never noisy", "a speed", "written by the PLC"],
)
def test_a_healthy_signal_may_stand(make_loop, text, before, then):
    loop = make_loop(text)
    loop.run(100, signal(before))
    assert {loop.step(signal(lambda: then)).signals[0].quality for _ in range(100)} == {"good"}


@pytest.mark.parametrize(
    "before",
    [np.random.default_rng(4).normal(32, 0.4, 200).round(), [31, 31, 31, 32, 31, 32, 32] * 30],
    ids=["where it has rested", "where it has only passed"],
)
def test_a_coarse_sensor_whose_steps_a_filter_has_blurred_may_rest(make_loop, before):
    loop, counts = make_loop(SIGNAL), np.append(before, [32] * 100)
    for value in np.convolve(counts, [0.9943, 0.0057], "valid").round(4):
        assert loop.step(signal(value.item)).signals[0].quality == "good"


def test_a_gateway_that_falls_back_to_one_value_is_found_each_time(make_loop):
    loop = make_loop(SIGNAL)
    for _ in range(5):
        assert loop.run(60, signal(celsius)).signals[0].quality == "good"
        assert loop.run(30, signal(lambda: 20.0)).signals[0].quality == "invalid"


@pytest.mark.parametrize("ratio", [10, 0.1, 1000, LB, 1 / LB])
def test_a_rescaled_reading_is_never_good_and_its_return_loses_no_fuel(make_loop, ratio):
    loop = make_loop(SCALE)
    loop.run(200, noisy())
    assert "good" not in qualities(loop, 120, noisy(lambda kg: kg * ratio))
    line = loop.snapshot.scales[0]
    assert (line.quality, line.reading_kg) == ("invalid", pytest.approx(49.4 * ratio, rel=0.01))
    assert loop.alarms() == [("rescaled", "line1", "unacknowledged")]
    line = loop.run(120, noisy()).scales[0]
    assert (line.quality, line.total_kg) == ("good", pytest.approx(50 - loop.mass_kg, rel=0.02))
    assert sum(row.table == "estimates" for row in loop.rows) == 440


def restarted(make_loop, old, text=SCALE):
    new = make_loop(text)
    new.mass_kg = old.mass_kg - 0.06
    new.monitor.restore(old.monitor.save(old.now_s), 0, 30)
    return new


def test_the_fault_outlasts_a_restart_until_it_is_accepted_or_the_configuration_changes(make_loop):
    tenfold = noisy(lambda kg: 10 * kg)
    first = make_loop(SCALE)
    first.run(200, noisy())
    assert "no changed reading" in first.order(Accept("line1"), noisy()).error
    loop = restarted(make_loop, first)  # it is changed while the agent is off
    assert "good" not in qualities(loop, 100, tenfold)
    corrected = restarted(make_loop, loop, SCALE.replace("= 3", "= 4"))
    assert corrected.run(100, noisy()).scales[0].quality == "good"
    burned_kg = pytest.approx(50 - corrected.mass_kg, rel=0.03)
    assert corrected.monitor.feeds["line1"].total.kg == burned_kg
    loop = restarted(make_loop, loop)
    assert set(qualities(loop, 100, tenfold)) == {"invalid"}
    assert "multiplied by 10" in loop.order(Accept("line1"), tenfold).result
    line = loop.run(100, tenfold).scales[0]
    assert (line.quality, line.flow_kg_h) == ("good", pytest.approx(72, rel=0.05))
    assert loop.monitor.feeds["line1"].total.kg == pytest.approx(0.4 + 2, rel=0.05)


@pytest.mark.parametrize("frozen_before", [True, False])
def test_a_restart_does_not_make_a_frozen_signal_good(make_loop, frozen_before):
    loop, standing = make_loop(SIGNAL), signal(lambda: 850.1)
    loop.run(100, signal(celsius))
    loop.run(30 * frozen_before + 1, standing)
    loop = restarted(make_loop, loop, SIGNAL)
    seen = [loop.step(standing).signals[0].quality for _ in range(60)]
    assert set(seen[0 if frozen_before else 10 :]) == {"invalid"}
    assert loop.run(2, signal(celsius)).signals[0].quality == "good"


@pytest.mark.parametrize("method", ["auto", "window-50"])
def test_a_restart_does_not_make_a_frozen_scale_good(make_loop, method):
    rig, standing = f'{SCALE}method = "{method}"', noisy(lambda _: 49.6)
    loop = make_loop(rig)
    loop.run(200, noisy())
    loop.run(60, standing)
    loop = restarted(make_loop, loop, rig)
    assert "good" not in qualities(loop, 120, standing)
    assert loop.alarms() == [("frozen", "line1", "unacknowledged")]


@pytest.mark.parametrize("readings", [0, 2])
def test_zeros_right_after_a_restart_are_not_booked_as_fuel(make_loop, readings):
    rig = f'{SCALE}method = "window-50"\ndelay_s = 5'
    loop = make_loop(rig)
    loop.run(200, noisy())
    loop = restarted(make_loop, loop, rig)
    qualities(loop, readings, noisy())
    assert "good" not in qualities(
        loop, 30, lambda loop: Inputs({"line1": [Reading(loop.now_s, 0)]})
    )
    loop.run(100, noisy())
    assert loop.monitor.feeds["line1"].total.kg == pytest.approx(50 - loop.mass_kg, abs=0.03)
    assert not any("refill" in event.kind for event in loop.events)


@pytest.mark.parametrize("method", ["auto", "window-50"])
def test_a_true_stop_that_looks_frozen_can_be_accepted(make_loop, method):
    loop, standing = make_loop(f'{SCALE}method = "{method}"'), noisy(lambda _: 49.6)
    loop.run(200, noisy())
    loop.run(60, standing)
    assert "accepted" in loop.order(Accept("line1"), standing).result
    line = loop.run(120, standing).scales[0]
    assert (line.quality, line.flow_kg_h) == ("good", pytest.approx(0, abs=0.01))
    assert loop.alarms() == [("frozen", "line1", "returned")]


@pytest.mark.parametrize(
    ("fault", "alarm"), [("overload", "device_fault"), (f"{RESCALED} (register 13)", "rescaled")]
)
def test_of_a_devices_own_faults_only_a_changed_display_can_be_accepted(make_loop, fault, alarm):
    def faulty(loop):
        return Inputs({"line1": [Reading(loop.now_s, None, fault)]})

    loop = make_loop(SCALE)
    loop.run(60)
    loop.run(10, faulty)
    assert loop.alarms() == [(alarm, "line1", "unacknowledged")]
    reply = loop.order(Accept("line1"), faulty)
    assert fault in (reply.result if alarm == "rescaled" else reply.error)


def verdict(readings_kg, times_s=None):
    """The ratio that stands at the end, and how many readings were withheld."""
    rule, times_s = Rescaling(), range(len(readings_kg)) if times_s is None else times_s
    withheld = sum(
        not rule.believes(t, kg, 7.2) for t, kg in zip(times_s, readings_kg, strict=True)
    )
    return rule.ratio, withheld


def hopper(seed, start_kg=5.0, noise_kg=0.003):
    return start_kg - 0.002 * np.arange(400) + np.random.default_rng(seed).normal(0, noise_kg, 400)


@pytest.mark.parametrize("noise_kg", [0, 0.0003, 0.003, 0.02])
@pytest.mark.parametrize("ratio", [10, 0.1, 0.01, LB, 1 / LB, 1000 / LB])
def test_a_ratio_is_found_on_quiet_and_noisy_scales(ratio, noise_kg):
    for seed in range(8):
        kg = hopper(seed, 25, noise_kg)
        kg[200:] *= ratio
        assert verdict(kg.round(3)) == (pytest.approx(ratio), 200)


def test_a_ratio_is_found_past_a_peak_a_visit_to_the_menu_and_other_choices_on_the_way():
    kg = hopper(1)
    kg[200:] *= 10
    peaked, jammed, frozen, zeroed, cycled = cases = [kg.copy() for _ in range(5)]
    jammed[201:204] += 4
    peaked[[199, 200]] += 0.4, 4
    frozen[120:200], zeroed[120:200] = kg[119], 0
    cycled[200:203] *= 10
    assert [verdict(each.round(3))[0] for each in cases] == [10] * 5
    assert verdict(np.delete(kg, range(120, 200)), [*range(120), *range(200, 400)])[0] == 10


@pytest.mark.parametrize("ratio", [10, 0.1, LB, 1 / LB])
@pytest.mark.parametrize("at", [203, 212, 228])
def test_a_ratio_is_found_in_the_middle_of_a_refill_that_pauses(ratio, at):
    kg = hopper(2) + np.interp(np.arange(400), [200, 215, 220, 230], [0, 2, 2, 4])
    kg[at:] *= ratio
    assert verdict(kg.round(3))[0] == pytest.approx(ratio)


def test_a_pour_that_passes_a_ratio_on_its_way_is_no_fault():
    kg = hopper(1, start_kg=2.4)
    kg[200:] += np.interp(np.arange(200), range(6), [1.15, 2.41, 3.3, 4.0, 4.9, 4.95])
    assert verdict(kg.round(3))[0] == 1


@pytest.mark.parametrize("ratio", [10, LB, 0.1, 1 / LB, 0.001, 0])
def test_a_bucket_scoop_or_tare_that_happens_to_hit_a_ratio_is_no_fault(ratio):
    for seed in range(20):
        kg = hopper(seed)
        kg[200:] += (ratio - 1) * 4.6
        found, withheld = verdict(kg.round(3))
        assert (found, withheld <= 150) == (1, True)


def test_refills_of_any_size_and_speed_are_no_fault_and_seldom_withheld():
    rng, withheld = np.random.default_rng(3), []
    for seed in range(200):
        kg = hopper(seed, rng.uniform(0.45, 6))
        kg += np.interp(
            np.arange(400), [200, 200 + rng.choice([1, 2, 5, 30])], [0, rng.uniform(1, 40)]
        )
        found, count = verdict(kg.round(3))
        withheld.append(count)
        assert found == 1
    assert np.mean(withheld) < 1.5
