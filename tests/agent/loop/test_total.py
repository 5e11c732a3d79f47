"""The total across outages, on a hopper that loses 2 g/s."""

import json

import numpy as np
import pytest

from agent.control.messages import ResetTotal
from agent.loop.step import Inputs
from agent.registers.image import build_image
from drivers.modbus import words
from drivers.readings import Reading
from tests.support import SCALE

RIG = SCALE + 'method = "window-50"\n'  # it starts cold after every restart


@pytest.fixture
def loop(make_loop):
    loop = make_loop(RIG)
    loop.run(100)
    return loop


@pytest.fixture
def restart(make_loop):
    def restart(old, off_s, *, known=True, added_kg=0.0):
        new = make_loop(RIG)
        new.mass_kg = old.mass_kg - 0.002 * off_s + added_kg
        new.monitor.restore(old.monitor.save(old.now_s), 0.0, off_s if known else None)
        return new

    return restart


def settled(loop):
    loop.run(100)
    return loop.monitor.feeds["line1"].total.kg, [e.kind for e in loop.events if not e.detector]


def test_many_quick_restarts_lose_nothing(loop, restart):
    for _ in range(24):
        loop = restart(loop, 10)
        loop.run(2)
    assert settled(loop) == (pytest.approx(50 - loop.mass_kg, abs=0.01), [])


def test_a_scale_that_returns_long_after_the_agent_loses_nothing(loop, restart):
    loop = restart(loop, 5)
    loop.run(210, None)
    assert settled(loop) == (pytest.approx(50 - loop.mass_kg, abs=0.01), [])


@pytest.mark.parametrize("known", [True, False])
def test_a_long_outage_is_counted_and_journalled_even_if_its_length_is_unknown(
    loop, restart, known
):
    loop = restart(restart(loop, 1800, known=known), 5)
    assert settled(loop) == (pytest.approx(50 - loop.mass_kg, abs=0.01), ["bridged"])


@pytest.mark.parametrize(("off_s", "known"), [(12 * 3600, True), (0, False)])
def test_a_hopper_that_was_emptied_by_hand_is_not_counted(loop, restart, off_s, known):
    loop = restart(loop, off_s, known=known, added_kg=0.002 * off_s - 20)
    assert settled(loop) == (pytest.approx(0.4, abs=0.01), ["uncounted"])


@pytest.mark.parametrize(("known", "total_kg"), [(True, 1.0), (False, 0.4)])
def test_a_refill_in_an_outage_is_journalled_and_the_flow_counts_if_the_time_is_known(
    loop, restart, known, total_kg
):
    loop = restart(loop, 300, known=known, added_kg=8)
    assert settled(loop) == (pytest.approx(total_kg, abs=0.01), ["unseen_refill"])
    assert loop.events[-1].detail.startswith("8 kg" if known else "7.")


@pytest.mark.parametrize(("moved_kg", "kinds"), [(0.01, []), (-0.01, []), (-1, ["uncounted"])])
def test_a_standing_hopper_may_drift_overnight_without_a_word(make_loop, moved_kg, kinds):
    def standing(kg):
        return lambda loop: Inputs({"line1": [Reading(loop.now_s, kg)]})

    old, new = make_loop(RIG), make_loop(RIG)
    old.run(100, standing(50))
    new.monitor.restore(old.monitor.save(old.now_s), 0.0, 12 * 3600)
    assert new.run(100, standing(50 + moved_kg)).scales[0].total_kg == 0
    assert [event.kind for event in new.events] == kinds


def test_a_reset_after_a_restart_starts_from_0(loop, restart):
    loop = restart(loop, 5)
    loop.order(ResetTotal("line1"))
    loop.monitor.save(loop.now_s)
    assert loop.snapshot.scales[0].total_kg == 0
    assert settled(loop) == (pytest.approx(0.2, abs=0.01), ["total_reset"])


def test_the_total_of_all_lines_is_their_sum(make_loop):
    loop = make_loop(RIG + RIG.replace("line1", "line2") + "unit_id = 2")
    loop.run(50)
    loop.order(ResetTotal("line2"))
    loop.run(48)
    loop.monitor.save(loop.now_s)
    image = build_image(loop.run(1), "ABCD")
    assert words.decode(image[26:28], "float32") == pytest.approx(0.2 + 0.1, abs=0.01)


def test_one_unusable_part_of_the_saved_state_does_not_take_the_total_with_it(loop, make_loop):
    state = loop.monitor.save(loop.now_s) | {"alarms": 7, "scale/line1": {"coding": 7}}
    new = make_loop(RIG)
    with pytest.raises(ValueError, match="Expected"):
        new.monitor.restore(state, 0, 5)
    assert new.step().scales[0].total_kg == pytest.approx(0.2, abs=0.02)


def test_a_total_in_numpy_floats_is_saved(make_loop):
    loop = make_loop(SCALE)
    loop.mass_kg = np.float64(loop.mass_kg)
    loop.run(100)
    state = json.loads(json.dumps(loop.monitor.save(loop.now_s)))
    assert state["total/line1"]["total_kg"] == pytest.approx(0.2, abs=0.01)
    assert state["scale/line1"]["memory"]["learned"]["tracker"]
