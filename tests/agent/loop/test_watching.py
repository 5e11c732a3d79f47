"""Pressure channels, signals and maps in the loop."""

import numpy as np
import pytest

from agent.control.messages import Capture, Relearn
from agent.loop.step import Inputs
from agent.som.model_file import save_model
from detectors.som.scoring import Scorer
from detectors.som.training import train
from drivers.readings import Block, Reading
from drivers.simulated.bed import Bed
from drivers.simulated.rig import Rig
from tests.support import SCALE

RATE_HZ = 200


def daq(*channels):
    return f'[daqs.riser]\ndevice = "x"\nrate_hz = {RATE_HZ}\nchannels = [{", ".join(channels)}]\n'


def signal(name, more=""):
    return f'[signals.{name}]\nhost = "x"\naddress = 0\ntype = "int16"\n{more}\n'


def sampling(bed, change=lambda values: values, **flags):
    def inputs(loop):
        times_s = loop.now_s - 1 + np.arange(1, RATE_HZ + 1) / RATE_HZ
        return Inputs(
            blocks={
                name: [Block(times_s, change(bed.samples(RATE_HZ)), **flags)]
                for name in loop.monitor.pressures
            }
        )

    return inputs


def stored_seconds(loop):
    return [round(row.values[1]) for row in loop.rows if row.table == "waveforms"]


def test_a_bed_change_is_counted_alarmed_and_kept_for_30_s_either_side(make_loop):
    loop, bed = make_loop(daq('{ name = "dp" }')), Bed(RATE_HZ, seed=1)
    state = loop.run(200, sampling(bed)).pressures[0]
    assert (state.quality, state.mean, state.changes) == ("good", pytest.approx(1500, abs=40), 0)
    bed.scale(3.0)
    assert loop.run(55, sampling(bed)).pressures[0].changes == 1
    assert loop.alarms() == [("bed_change", "dp", "unacknowledged")]
    change, seconds = loop.snapshot.pressures[0].last_change, stored_seconds(loop)
    assert seconds == list(range(seconds[0], seconds[-1] + 1))
    assert seconds[0] - 1 <= change.time_s - 30
    assert seconds[-1] >= change.detected_s + 30 - 1
    assert len(seconds) < 75


def test_captures_on_demand_that_overlap_store_each_sample_once(make_loop):
    loop, inputs = make_loop(daq('{ name = "dp" }')), sampling(Bed(RATE_HZ))
    loop.run(99, inputs)
    for _ in range(2):
        loop.order(Capture("dp"), inputs)
        loop.run(39, inputs)
    assert stored_seconds(loop) == list(range(70, 171))


@pytest.mark.parametrize(
    ("trouble", "alarm"),
    [
        (lambda bed: None, "device_lost"),
        (lambda bed: sampling(bed, lambda values: np.full(len(values), 1500.0)), "device_fault"),
        (lambda bed: sampling(bed, lambda values: values * 0, fault="loop broken"), "device_fault"),
    ],
)
def test_a_gap_or_a_faulty_sensor_is_bad_quality_and_never_a_bed_change(make_loop, trouble, alarm):
    loop, bed = make_loop(daq('{ name = "dp" }')), Bed(RATE_HZ, seed=2)
    loop.run(120, sampling(bed))
    assert loop.run(30, trouble(bed)).pressures[0].quality == "invalid"
    assert [kind for kind, *_ in loop.alarms()] == [alarm]
    assert loop.step(sampling(bed, after_gap=True)).pressures[0].quality != "good"
    state = loop.run(60, sampling(bed)).pressures[0]
    assert (state.quality, state.changes) == ("good", 0)


def test_a_lost_daq_or_unit_is_one_alarm_for_all_its_values(make_loop):
    loop = make_loop(daq('{ name = "a" }', '{ name = "b" }') + signal("c") + signal("d"))
    loop.run(30, None)
    assert sorted(subject for _, subject, _ in loop.alarms()) == ["riser", "x:502 unit 1"]


def test_detectors_run_side_by_side_on_samples_features_and_several_channels(make_loop):
    both = '{ method = "martingale", threshold = 5, floor = 0.1, inputs = ["sd", "b.sd"] }'
    on_sd = '{ method = "auto", name = "on-sd", inputs = ["sd"] }'
    watched = f'{{ name = "a", detectors = ["auto", {on_sd}, {both}] }}'
    loop, bed = make_loop(daq(watched, '{ name = "b", detectors = [] }')), Bed(RATE_HZ, seed=3)
    loop.run(300, sampling(bed))
    bed.scale(4.0)
    loop.run(120, sampling(bed))
    found = {e.detector for e in loop.events if e.kind == "change" and e.detected_s > 300}
    assert found == {"auto", "on-sd", "martingale"}
    assert {row.channel for row in loop.rows if row.table == "scores"} == {f"a/{d}" for d in found}
    loop.order(Relearn("a"), sampling(bed))
    assert not any(detector.ready for detector in loop.snapshot.pressures[0].detectors)


def test_a_detector_that_throws_leaves_the_value_good(make_loop, monkeypatch):
    loop, bed = make_loop(daq('{ name = "dp" }')), Bed(RATE_HZ)
    loop.run(5, sampling(bed))
    monkeypatch.setattr(loop.monitor.pressures["dp"].watches._all[0].detector, "extend", None)
    assert loop.run(3, sampling(bed)).pressures[0].quality == "good"
    assert loop.alarms() == [("method_failed", "dp", "unacknowledged")]


def test_a_signal_has_limits_and_a_detector(make_loop):
    loop, noise = make_loop(signal("o2", "low = 4")), np.random.default_rng(0)
    for level in (6.0, 3.0):
        loop.run(
            50 if level < 4 else 200,
            lambda loop, x=level: Inputs({"o2": [Reading(loop.now_s, noise.normal(x, 0.1))]}),
        )
    assert [kind for kind, *_ in loop.alarms()] == ["value_low", "signal_change"]
    assert loop.snapshot.signals[0].last_change.time_s == pytest.approx(201, abs=1)


def test_a_detector_on_the_residual_finds_a_scale_that_gets_noisy(make_loop):
    loop = make_loop(SCALE + 'method = "window-50"\ndetectors = ["shewhart"]')
    noise = np.random.default_rng(0)
    for sd_kg in (0.002, 0.004):
        loop.run(
            900,
            lambda loop, sd=sd_kg: Inputs(
                {"line1": [Reading(loop.now_s, noise.normal(loop.mass_kg, sd))]}
            ),
        )
    assert 900 < min(event.detected_s for event in loop.events if event.kind == "change") < 1200


def test_a_live_map_scores_as_offline_names_the_cause_and_flags_a_lost_sensor(make_loop, tmp_path):
    noise = np.random.default_rng(0)
    rows = noise.normal(0, 1, (900, 1)) * [1, 2, -1] + noise.normal(0, 0.1, (900, 3))
    names = ["a.value", "b.value", "c.value"]
    model = train(names, np.arange(600.0), rows[:600]).model
    save_model(model, tmp_path / "m.som")
    signals = "".join(signal(n, f"unit_id = {k}\ndetectors = []") for k, n in enumerate("abc", 1))
    loop = make_loop(signals + '[soms.rig]\nmodel = "m.som"')

    def inputs(loop, present="abc"):
        row = zip("abc", rows[599 + int(loop.now_s)], strict=True)
        return Inputs({n: [Reading(loop.now_s, value)] for n, value in row if n in present})

    rows[700:, 1] += 15
    states = [loop.step(inputs).soms[0] for _ in range(200)]
    scorer = Scorer(model)
    offline = [scorer.update(time_s, row) for time_s, row in enumerate(rows[600:800], 1)]
    assert [(s.error, s.node, s.abnormal) for s in states] == [
        (s.error, s.node, s.abnormal) for s in offline
    ]
    assert loop.alarms() == [("abnormal", "rig", "unacknowledged")]
    assert loop.snapshot.alarms[0].detail.startswith("b.value")
    state = loop.run(10, lambda loop: inputs(loop, "ac")).soms[0]
    assert (state.quality, state.missing) == ("held", ("b.value",))
    assert loop.run(10, None).soms[0].quality == "invalid"


def test_a_healthy_hour_of_the_simulated_rig_raises_no_alarm(make_loop):
    scales = SCALE + SCALE.replace("line1", "line2") + "unit_id = 2\n"
    loop, rig = make_loop(scales + daq('{ name = "bed_dp" }')), Rig(seed=5, pressure_hz=RATE_HZ)
    loop.run(3600, lambda loop: Inputs(*rig.run_until(loop.now_s)))
    assert [event for event in loop.events if event.kind.startswith("alarm")] == []
    for line in loop.snapshot.scales:
        assert line.total_kg == pytest.approx(rig.truth[line.name].total_kg, rel=0.01)
