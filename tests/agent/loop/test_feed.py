import pytest

from agent.control.messages import LoopCheck, Note, Relearn, ResetTotal
from agent.loop.step import Inputs
from detectors.massflow.auto import AutoEstimator
from drivers.readings import Reading
from drivers.simulated.hopper import Hopper, HopperSettings
from tests.support import SCALE

TWO_SCALES = SCALE + SCALE.replace("line1", "line2") + "unit_id = 2\n"


def test_two_missed_polls_are_held_the_third_is_invalid_and_it_recovers(make_loop):
    loop = make_loop(SCALE)
    assert loop.step().scales[0].quality == "invalid"
    assert loop.run(1).scales[0].quality == "warming"
    line = loop.run(60).scales[0]
    assert (line.quality, line.flow_kg_h) == ("good", pytest.approx(7.2, rel=0.01))
    assert line.time_to_empty_s == pytest.approx(loop.mass_kg / 0.002, rel=0.01)

    # The polls fall 0.75 s after each step, and may take 0.6 s to be answered.
    silent = [loop.step() for _ in range(5)]
    assert [s.scales[0].quality for s in silent] == ["good", "held", "held", "invalid", "invalid"]
    assert [s.heartbeat for s in silent] == [63, 64, 65, 66, 67]
    assert (silent[-1].scales[0].age_s, silent[-1].scales[0].time_to_empty_s) == (5.25, None)
    line = loop.run(3).scales[0]
    assert (line.quality, line.flow_kg_h) == ("good", pytest.approx(7.2, rel=0.01))


def test_a_lost_scale_gives_one_alarm_with_the_drivers_reason(make_loop):
    loop = make_loop(SCALE + "low_kg = 60\nflow_low_kg_h = 1")
    loop.run(60)
    assert loop.alarms() == [("hopper_low", "line1", "unacknowledged")]
    loop.run(120, lambda _: Inputs(link_problems={"line1": "nothing came"}))
    assert loop.alarms() == [
        ("device_lost", "line1", "unacknowledged"),
        ("hopper_low", "line1", "suppressed"),
    ]
    assert loop.snapshot.alarms[0].detail == "nothing came"


def test_a_scales_fault_is_invalid_at_once_and_an_alarm_if_it_lasts(make_loop):
    def overloaded(loop):
        return Inputs({"line1": [Reading(loop.now_s, None, "overload")]})

    loop = make_loop(SCALE)
    loop.run(60)
    assert (loop.step(overloaded).scales[0].quality, loop.alarms()) == ("invalid", [])
    loop.run(10, overloaded)
    assert loop.alarms() == [("device_fault", "line1", "unacknowledged")]
    assert loop.rows[-1] == ("readings", "line1", (71, None, "overload"))


@pytest.mark.parametrize(
    ("setting", "alarm"),
    [
        ("flow_low_kg_h = 8", "flow_low"),
        ("flow_high_kg_h = 7", "flow_high"),
        ("empty_kg = 49.5", "running_empty"),
    ],
)
def test_each_limit_has_its_alarm(make_loop, setting, alarm):
    loop = make_loop(SCALE + setting)
    loop.run(90)
    assert loop.alarms() == [(alarm, "line1", "unacknowledged")]


def test_a_hopper_that_has_run_empty_keeps_its_warning_and_is_no_blockage(make_loop):
    def with_tare(loop):
        return Inputs({"line1": [Reading(loop.now_s, 20 + hopper.advance(1).reading_kg)]})

    hopper = Hopper(HopperSettings(start_kg=1.5, refill_below_kg=None), seed=1)
    loop = make_loop(SCALE + "empty_kg = 20")
    assert loop.run(1100, with_tare).scales[0].flow_kg_h == hopper.mass_kg == 0
    assert [(event.detector, event.kind) for event in loop.events if "alarm" in event.kind] == [
        ("running_empty", "alarm_raised")
    ]
    hopper.refill(5, 20)
    loop.run(120, with_tare)
    assert loop.alarms() == [("running_empty", "line1", "returned")]


def test_a_refill_is_held_and_an_overlong_one_is_an_alarm(make_loop):
    def pouring(loop):
        loop.mass_kg += 0.1
        return loop.weigh()

    loop = make_loop(SCALE + "max_refill_s = 30")
    loop.run(120)
    line = loop.run(20, pouring).scales[0]
    assert (line.quality, line.stage, loop.alarms()) == ("held", "refilling", [])
    assert line.flow_kg_h == pytest.approx(7.2, rel=0.05)
    loop.run(25, pouring)
    assert loop.alarms() == [("long_refill", "line1", "unacknowledged")]


@pytest.mark.parametrize("bad", ["throws", "nan"])
def test_a_method_that_fails_is_restarted_and_the_other_line_goes_on(make_loop, monkeypatch, bad):
    loop = make_loop(TWO_SCALES)
    before_kg = loop.run(60).scales[0].total_kg
    estimator = loop.monitor.feeds["line1"]._estimation.estimator

    def update(time_s, reading_kg):
        good = AutoEstimator.update(estimator, time_s, reading_kg)
        spoilt = [estimate._replace(flow_kg_h=float("nan")) for estimate in good.estimates]
        return 1 / 0 if bad == "throws" else good._replace(estimates=spoilt)

    monkeypatch.setattr(estimator, "update", update)
    first, second = loop.run(1).scales
    assert (first.quality, first.reason, second.quality) == ("invalid", "fault", "good")
    assert before_kg <= first.total_kg <= second.total_kg
    assert loop.alarms() == [("method_failed", "line1", "unacknowledged")]
    first, second = loop.run(60).scales
    assert (first.quality, first.total_kg) == ("good", pytest.approx(second.total_kg, abs=0.003))


def test_with_a_delay_the_age_includes_it_and_estimates_from_before_a_gap_are_not_good(make_loop):
    loop = make_loop(SCALE + 'method = "window-50"\ndelay_s = 10')
    line = loop.run(120).scales[0]
    assert (line.quality, line.age_s) == ("good", 10.25)
    loop.run(100, None)
    assert loop.run(2).scales[0].quality == "warming"


def test_a_loop_check_is_flagged_ends_by_itself_and_leaves_the_record_true(make_loop):
    loop = make_loop(SCALE)
    loop.run(60)
    assert loop.order(LoopCheck("line1", 12.5, 10)).result == "line1: sending 12.5 kg/h for 10 s"
    line = loop.run(9).scales[0]
    assert (line.quality, line.flow_kg_h, line.test_left_s) == ("test", 12.5, 1)
    assert loop.rows[-1].values.flow_kg_h == pytest.approx(7.2, rel=0.01)
    assert loop.run(1).scales[0].quality == "good"
    assert [event.by for event in loop.events if event.kind == "loop_check"] == ["ada", ""]


def test_orders_are_journalled_and_a_wrong_one_is_refused(make_loop):
    loop = make_loop(SCALE)
    loop.run(100)
    loop.order(Note("wet fuel\x1b[2J"))
    loop.order(ResetTotal("line1"))
    assert loop.snapshot.scales[0].total_kg == 0
    assert [(e.kind, e.by) for e in loop.events] == [("note", "ada"), ("total_reset", "ada")]
    assert loop.events[0].detail == "wet fuel [2J"
    assert "did you mean 'line1'" in loop.order(ResetTotal("line")).error
    assert "no channel with detectors" in loop.order(Relearn("line9")).error


def restarted(make_loop, old, state, outage_s, scooped_kg=0.0):
    new = make_loop(SCALE)
    new.mass_kg = old.mass_kg - 0.002 * outage_s - scooped_kg
    new.monitor.restore(state, 0.0, outage_s)
    return new


def test_after_a_kill_the_total_neither_falls_nor_misses_the_outage(make_loop):
    old = make_loop(SCALE)
    old.run(100)
    state = old.monitor.save(old.now_s)
    shown_kg = old.run(20).scales[0].total_kg  # killed before the next save
    new = restarted(make_loop, old, state, 30)
    totals = [shown_kg]
    for _ in range(100):
        totals.append(new.run(1).scales[0].total_kg)
        new.monitor.save(new.now_s)
    assert totals == sorted(totals)
    assert totals[-1] == pytest.approx(50 - new.mass_kg, abs=0.004)


def test_fuel_taken_out_while_the_agent_was_off_is_reported_and_not_counted(make_loop):
    old = make_loop(SCALE)
    old.run(100)
    new = restarted(make_loop, old, old.monitor.save(old.now_s, final=True), 30, scooped_kg=5)
    new.run(100)
    new.monitor.save(new.now_s)
    assert new.run(1).scales[0].total_kg == pytest.approx(0.4 + 0.06, abs=0.01)
    (event,) = (event for event in new.events if event.kind == "uncounted")
    assert float(event.detail.split()[0]) == pytest.approx(5, abs=0.01)
