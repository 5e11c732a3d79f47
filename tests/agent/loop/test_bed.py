"""The bed's condition in the loop: its alarm, its load, its reference and its gaps."""

import json
import logging
from pathlib import Path

import numpy as np
import pytest

from agent.config.assemble import assemble
from agent.control.messages import Relearn, SetReference
from agent.errors import InputError
from agent.loop.bed import reference_from_rows
from agent.loop.settings import PressureSettings
from agent.loop.step import COLUMNS, Inputs, Order
from drivers.readings import Block, Reading
from drivers.simulated.bed import Bed
from tests.support import configure

AIR = '[signals.air]\nhost = "x"\naddress = 0\ntype = "int16"\n'
WITH_LOAD = 'load = "air", reference_s = 240'


class Plant:
    """A simulated bed and its air-flow meter, under a monitor that steps once a second."""

    def __init__(self, folder, keys="reference_s = 120", rate_hz=50, seed=1):
        text = f'[daqs.riser]\ndevice = "x"\nrate_hz = {rate_hz}\n'
        text += f'channels = [{{ name = "dp", {keys} }}]\n' + (AIR if '"air"' in keys else "")
        self.config, self.rate_hz = configure(folder, text), rate_hz
        self.monitor, self.bed = assemble(self.config), Bed(rate_hz, seed)
        self.noise, self.now_s, self.events, self.rows = np.random.default_rng(seed), 0, [], []

    def run(self, seconds, *, air=True, meter=None, blocks=lambda t, p: [Block(t, p)], order=None):
        """Returns the condition at each step."""
        conditions = []
        for _ in range(seconds):
            self.now_s += 1
            times_s = self.now_s - 1 + np.arange(1, self.rate_hz + 1) / self.rate_hz
            inputs = Inputs(blocks={"dp": blocks(times_s, self.bed.samples(self.rate_hz))})
            flow = (60 * self.bed.load if meter is None else meter) + self.noise.normal(0, 0.2)
            inputs.readings = {"air": [Reading(self.now_s, flow)] if air else []}
            inputs.orders, inputs.unix_s = [Order(order, "ada")] if order else [], 1e9 + self.now_s
            self.last = self.monitor.step(self.now_s, inputs)
            self.events += self.last.events
            self.rows += self.last.rows
            self.state = self.last.snapshot.pressures[0]
            conditions.append(self.state.condition)
        return conditions

    def order(self, command):
        self.run(1, order=command)
        return self.last.replies[0]

    def visit(self, *loads, seconds=80):
        conditions = []
        for load in loads:
            self.bed.set_load(load)
            conditions += self.run(seconds)
        return conditions

    def restart(self, config=None):
        saved = json.loads(json.dumps(self.monitor.save(self.now_s)))
        self.monitor = assemble(config or self.config)
        self.monitor.restore(saved, self.now_s, 0.0)

    def alarms(self):
        return {alarm.kind: alarm.priority for alarm in self.last.snapshot.alarms if alarm.active}

    def raised(self):
        return [event.detector for event in self.events if event.kind == "alarm_raised"]

    def journal(self, kind):
        return [e.detail for e in self.events if e.kind == kind and e.channel == "dp"]


@pytest.fixture
def faded(tmp_path):
    plant = Plant(tmp_path)
    assert set(plant.run(120)) == {"learning"}
    assert plant.run(30)[-1] == "normal"
    plant.bed.defluidize(30)
    assert plant.run(70)[-1] == "fading"
    return plant


@pytest.fixture
def loaded(tmp_path):
    plant = Plant(tmp_path, WITH_LOAD)
    assert plant.visit(1.0, 1.25, 0.75, 1.0, seconds=70)[-1] == "normal"
    return plant


def test_a_fading_bed_s_alarm_stands_through_a_restart_until_it_recovers(faded):
    assert set(faded.run(150)) == {"fading"}
    assert faded.alarms() == {"bed_fading": "high"}
    assert faded.state.fluctuation_share == pytest.approx(0.35, abs=0.08)
    faded.restart()
    assert set(faded.run(40)) == {"unknown", "fading"}
    assert faded.state.reference_age_s == pytest.approx(faded.now_s - 121, abs=2)
    assert faded.raised().count("bed_fading") == 1
    assert "bed_fading" in faded.alarms()
    faded.bed.recover()
    assert faded.run(60)[-1] == "normal"
    assert "bed_fading" not in faded.alarms()


def test_relearning_takes_the_bed_as_it_is_and_outranks_a_late_restore(faded):
    saved = faded.monitor.pressures["dp"].save()
    assert "reference for 2 min" in faded.order(Relearn("dp")).result
    faded.monitor.pressures["dp"].restore(saved)
    assert set(faded.run(110)) == {"learning"}
    assert faded.run(30)[-1] == "normal"
    assert "bed_fading" not in faded.alarms()


def test_a_reference_in_the_first_stored_format_is_read(tmp_path):
    plant = Plant(tmp_path, WITH_LOAD)
    saved = json.loads(Path(__file__).with_name("bed_state_1.json").read_text())
    plant.monitor.pressures["dp"].restore(saved)
    assert plant.run(40)[-1] == "normal"
    assert plant.state.load_range == pytest.approx((45, 75), abs=1)


def test_a_new_label_for_the_unit_leaves_the_reference_and_the_alarm(faded, tmp_path):
    faded.restart(Plant(tmp_path, 'unit = "hPa"').config)
    assert faded.run(60)[-1] == "fading"
    assert "bed_fading" in faded.alarms()


def test_a_reload_keeps_the_reference_and_the_baseline(faded):
    faded.run(60)
    faded.monitor.pressures["dp"].reconfigure(PressureSettings(sd_low=25, mean_hz_high=1))
    assert set(faded.run(8)) == {"fading"}
    assert faded.state.detectors[0].ready
    assert {"sd_low", "mean_hz_high", "bed_fading"} <= set(faded.alarms())


@pytest.mark.parametrize(
    ("event", "condition"),
    [(lambda bed: bed.scale(2), "rising"), (lambda bed: bed.shift_spectrum(0.6), "shifted")],
)
def test_each_direction_has_its_own_alarm(tmp_path, event, condition):
    plant = Plant(tmp_path)
    plant.run(130)
    event(plant.bed)
    assert plant.run(60)[-1] == condition
    assert plant.alarms()[f"bed_{condition}"] == "medium"


@pytest.mark.parametrize(
    "blocks",
    [
        pytest.param(lambda t, p: [], id="dead"),
        pytest.param(lambda t, p: [Block(t, np.full(len(p), 1500.0))], id="frozen"),
        pytest.param(lambda t, p: [Block(t, p, fault="loop broken")], id="faulty"),
        pytest.param(lambda t, p: [Block(t[:9], p[:9], after_gap=True)], id="mostly gaps"),
    ],
)
def test_a_failed_sensor_is_never_normal_and_does_not_clear_the_alarm(faded, blocks):
    faded.bed.recover()
    assert set(faded.run(60, blocks=blocks)[11:]) == {"unknown"}
    assert faded.state.fluctuation_share is None
    assert "bed_fading" in {alarm.kind for alarm in faded.last.snapshot.alarms}
    assert not [e for e in faded.events if (e.kind, e.detector) == ("alarm_cleared", "bed_fading")]
    assert faded.run(45)[-1] == "normal"


def test_load_moves_are_journalled_and_raise_nothing_but_a_fade_under_them_does(loaded):
    assert set(loaded.visit(0.8, 1.2, 0.9, seconds=60)) == {"normal"}
    assert loaded.raised() == []
    assert len([words for words in loaded.journal("load_change") if "load" in words]) == 6
    loaded.bed.agglomerate(100)
    assert set(loaded.visit(1.1, 0.8, 1.2, 0.9, 1.1, seconds=45)[130:]) == {"fading"}
    assert loaded.raised().count("bed_fading") == 1


def test_a_change_at_a_steady_load_is_still_a_change(loaded):
    loaded.run(60)
    loaded.bed.scale(2.5)
    loaded.run(20)
    assert loaded.journal("change")[0].startswith("amplitude up")


def test_a_lost_load_is_unknown(loaded):
    assert set(loaded.run(30, air=False)[4:]) == {"unknown"}
    assert (loaded.state.load, loaded.state.condition_detail) == (None, "no load signal from air")
    assert loaded.run(30)[-1] == "normal"


def test_no_gas_is_idle_even_if_the_sensor_then_stands_still(tmp_path):
    plant = Plant(tmp_path, WITH_LOAD + ", sd_low = 10")
    plant.bed.set_load(0, 1e-3)
    assert plant.run(100)[-1] == "idle"
    assert plant.visit(1.0, seconds=300)[-1] == "normal"
    assert plant.state.load_range == pytest.approx((60, 60), abs=1)
    plant.events.clear()
    plant.visit(0, seconds=12)
    assert set(plant.run(60, blocks=lambda t, p: [Block(t, p * 0)])) == {"idle"}
    assert plant.state.quality == "held"
    assert plant.visit(1.0)[-1] == "normal"
    assert plant.raised() == []


def test_a_meter_that_fails_to_zero_is_not_idle_and_leaves_the_alarm(loaded):
    loaded.bed.scale(0.4)
    loaded.run(100)
    assert set(loaded.run(60, meter=0)[2:]) == {"unknown"}
    assert loaded.state.condition_detail == "air reads no gas, but the pressure has not changed"
    assert "bed_fading" in loaded.alarms()
    assert loaded.visit(0, seconds=30)[-1] == "idle"
    assert "bed_fading" not in loaded.alarms()


def test_the_alarm_says_when_its_figure_is_old_or_the_bed_is_recovering(faded):
    def detail():
        return next(a.detail for a in faded.last.snapshot.alarms if a.kind == "bed_fading")

    faded.run(20, blocks=lambda t, p: [])
    assert detail().startswith("when last judged, fluctuation ")
    faded.bed.recover()
    details = [detail() for _ in range(60) if faded.run(1) == ["fading"]]
    assert details[0].startswith("fluctuation ")
    assert details[0].endswith("of the reference")
    assert details[-1].endswith("of the reference, recovering")
    assert faded.state.condition == "normal"


def test_a_bed_that_starts_later_than_its_set_point_raises_nothing(loaded):
    assert loaded.visit(0, seconds=30)[-1] == "idle"
    assert set(loaded.run(30, meter=60)[2:]) == {"unknown"}
    assert loaded.visit(1.0, seconds=70)[-1] == "normal"
    assert loaded.raised() == []


def test_a_new_load_says_so_and_can_be_added(loaded):
    assert "needs a load outside" in loaded.order(Relearn("dp", extend=True)).error
    assert loaded.visit(1.6)[-1] == "unknown"
    assert loaded.state.can_extend
    assert "outside the reference" in loaded.journal("reference")[-1]
    assert not loaded.order(Relearn("dp", extend=True)).error
    assert set(loaded.run(60)) == {"learning"}
    assert loaded.visit(1.0, 1.55, 1.4)[90:].count("normal") == 150
    assert loaded.state.load_range == pytest.approx((45, 96), abs=1)
    assert loaded.raised() == []


def test_a_fading_bed_cannot_be_extended_into_the_reference(loaded):
    loaded.bed.scale(0.4)
    loaded.run(50)
    loaded.visit(1.6, seconds=30)
    assert "bed_fading" in loaded.alarms()
    assert "last seen fading" in loaded.order(Relearn("dp", extend=True)).error


def stored(plant):
    rows = (dict(zip(COLUMNS["pressure"], r.values, strict=True)) for r in plant.rows
            if r.table == "pressure")  # fmt: skip
    return [(1e9 + r["time_s"], r["sd"], r["mean_hz"], r["load"], r["quality"]) for r in rows]


def test_a_stored_time_becomes_the_reference(loaded, tmp_path):
    reference = json.loads(json.dumps(reference_from_rows(stored(loaded))))
    other = Plant(tmp_path, WITH_LOAD, seed=2)
    other.bed.scale(0.4)
    other.visit(0.9, seconds=30)
    assert "from stored data" in other.order(SetReference("dp", reference)).result
    assert other.run(10)[-1] == "fading"
    assert "with a load signal" in Plant(tmp_path).order(SetReference("dp", reference)).error
    reference["reference"]["points"][0][1] = -1
    assert "positive numbers" in other.order(SetReference("dp", reference)).error
    with pytest.raises(InputError, match="a reference needs"):
        reference_from_rows(stored(loaded)[:30])
    with pytest.raises(InputError, match="a reference needs"):
        reference_from_rows([])


def test_a_gap_each_second_leaves_the_mean_fresh_and_the_bed_judged(tmp_path):
    plant = Plant(tmp_path, "reference_s = 60, high = 1800", rate_hz=100)
    plant.run(70)
    plant.bed.step_level(600)
    gappy = {"blocks": lambda t, p: [Block(t[5:], p[5:], after_gap=True)]}
    assert set(plant.run(45, **gappy)) == {"normal"}
    assert plant.state.mean == pytest.approx(2100, abs=60)
    assert "value_high" in plant.alarms()


def test_a_detector_on_features_does_not_compare_across_an_outage(tmp_path):
    plant = Plant(tmp_path, 'detectors = [{ method = "auto", inputs = ["mean"] }]')
    plant.run(100)
    plant.run(20, blocks=lambda t, p: [])
    plant.bed.step_level(600)
    plant.run(1, blocks=lambda t, p: [Block(t, p, after_gap=True)])
    plant.run(60)
    assert plant.journal("change") == []
    plant.bed.step_level(600)
    plant.run(20)
    assert len(plant.journal("change")) == 1


def test_the_mean_from_before_an_outage_is_not_served_as_fresh(tmp_path):
    plant = Plant(tmp_path, rate_hz=10)
    plant.run(10)
    plant.run(20, blocks=lambda t, p: [])
    plant.bed.step_level(600)
    plant.run(1, blocks=lambda t, p: [Block(t, p, after_gap=True)])
    assert plant.state.quality == "warming"
    plant.run(4)
    assert (plant.state.quality, plant.state.mean) == ("good", pytest.approx(2100, abs=60))


def test_a_daq_at_a_tenth_of_a_hertz_is_good(tmp_path):
    plant, noise = Plant(tmp_path, rate_hz=0.1), np.random.default_rng(0)
    for second in range(1, 700):
        blocks = [] if second % 10 else [Block(np.array([second]), noise.normal(1500, 40, 1))]
        snapshot = plant.monitor.step(second, Inputs(blocks={"dp": blocks})).snapshot
        assert not snapshot.alarms
        assert second < 330 or snapshot.pressures[0].quality == "good"


@pytest.mark.parametrize("method", ["auto", "shewhart", "martingale", "adwin", "quantile-index"])
def test_the_score_reaches_1_at_a_finding_and_at_no_other_time(tmp_path, method):
    plant = Plant(tmp_path, f'detectors = ["{method}"]')
    plant.run(150)
    plant.bed.add_particles()
    plant.run(70)
    place = COLUMNS["pressure"].index("score")
    full = [r.values[0] for r in plant.rows if r.table == "pressure" and r.values[place] >= 1]
    found = {np.ceil(event.detected_s) for event in plant.events if event.kind == "change"}
    assert len(full) == len(found) > 0
    assert full == pytest.approx(sorted(found), abs=1)


def test_a_detector_s_traceback_is_logged(tmp_path, monkeypatch, caplog):
    plant = Plant(tmp_path)
    monkeypatch.setattr(plant.monitor.pressures["dp"].watches._all[0].detector, "extend", None)
    with caplog.at_level(logging.ERROR):
        plant.run(1)
    assert "dp/auto failed" in caplog.text
    assert "Traceback" in caplog.text


def test_a_faded_bed_cannot_extend_the_healthy_reference(loaded):
    loaded.bed.defluidize(30)
    assert loaded.run(70)[-1] == "fading"
    assert loaded.visit(0.4)[-1] == "unknown"
    assert "last seen fading" in loaded.order(Relearn("dp", extend=True)).error


@pytest.mark.parametrize(
    ("key", "condition"), [("fluctuation_tolerance", "normal"), ("frequency_tolerance", "fading")]
)
def test_each_tolerance_is_for_its_own_quantity(tmp_path, key, condition):
    plant = Plant(tmp_path, f"reference_s = 120, {key} = 0.8")
    plant.run(150)
    plant.bed.scale(0.5)
    assert plant.run(70)[-1] == condition
