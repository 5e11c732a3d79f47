"""A change of the settings converts what was learned, or drops it and says so."""

import pytest

from agent.control.messages import Acknowledge, Relearn
from tests.agent.loop.plant import Plant, train_map
from tests.support import SCALE


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    train_map(folder)
    return folder


def plant_with(folder, **trouble):
    plant = Plant(folder, seed=1)
    plant.run(150)
    plant.world |= trouble
    plant.run(60)
    return plant


def lost(plant):
    return [event.detail for event in plant.events if event.kind == "state_lost"]


def test_the_bed_s_reference_follows_a_new_scale_and_still_shows_a_fade(folder):
    plant = plant_with(folder)
    plant.reload(gain=2.0)
    plant.run(50)
    assert plant.snapshot.pressures[0].fluctuation_share == pytest.approx(1, abs=0.02)
    plant.world["swing_pa"] = 25
    plant.run(60)
    assert plant.standing() == {("bed_fading", "dp")}


def test_the_feed_factor_follows_a_new_span_and_a_new_factor_of_the_speed(folder):
    plant = plant_with(folder)
    plant.restart(5, span=1.1, rpm=2.0)
    (line,) = plant.step().snapshot.scales
    assert line.feed_factor == pytest.approx(36 / 40 * 1.1 / 2, rel=0.02)
    assert lost(plant) == []


@pytest.mark.parametrize(
    ("trouble", "kind", "row"),
    [
        ({"swing_pa": 25}, "bed_fading", "pressure/dp"),
        ({"flow_kg_h": 12}, "bridging", "scale/line"),
    ],
)
def test_a_fault_is_not_learned_as_normal_when_its_reference_is_lost(folder, trouble, kind, row):
    plant, name = plant_with(folder, **trouble), row.partition("/")[2]
    plant.step(Acknowledge())
    del plant.saved[row]
    for _ in range(2):
        plant.restart(5, killed=True)
        plant.run(130)
        assert (kind, name) in plant.standing()
    assert f"run `cfbmon relearn {name}`" in lost(plant)[0]
    plant.step(Relearn(name))
    plant.run(30)
    assert (kind, name) not in plant.standing()


def test_a_value_in_the_deadband_does_not_end_its_alarm_after_a_restart(folder):
    plant = plant_with(folder, oxygen=3)
    plant.world["oxygen"] = 4.25
    plant.restart(5)
    plant.run(40)
    assert plant.standing() == {("value_low", "oxygen")}


def test_a_new_span_does_not_make_a_moved_decimal_point_right(folder):
    plant = plant_with(folder, decimal_point=10)
    plant.reload(span=1.01)
    assert {plant.step().snapshot.scales[0].quality for _ in range(60)} == {"invalid"}


def test_a_line_that_was_left_out_has_its_own_outage(make_loop):
    other = SCALE.replace("line1", "line2")
    first, without, again = make_loop(SCALE), make_loop(other), make_loop(SCALE)
    total_kg = first.run(200).scales[0].total_kg
    without.monitor.restore(first.monitor.save(200, final=True), 0, 10.0)
    without.run(290)
    again.monitor.restore(without.monitor.save(290, final=True), 0, 10.0)
    again.mass_kg = first.mass_kg + 5  # refilled, so only the time tells what has burned
    again.run(60)
    assert again.monitor.feeds["line1"].total.kg == pytest.approx(total_kg + 0.002 * 370, abs=0.01)


def test_a_restart_just_after_another_loses_nothing_that_was_learned(folder):
    plant = plant_with(folder, flow_kg_h=12)
    for _ in range(3):
        plant.restart(2)
        plant.step()
    plant.run(30)
    assert (lost(plant), ("bridging", "line") in plant.standing()) == ([], True)


def test_a_load_cell_that_comes_back_gives_no_good_flow_of_zero(folder):
    plant = plant_with(folder, reads_kg=-70)
    plant.restart(2)
    plant.run(60)
    plant.world.clear()
    lines = [plant.step().snapshot.scales[0] for _ in range(90)]
    assert min(line.flow_kg_h for line in lines if line.quality != "invalid") > 30
    assert lines[-1].quality == "good"
