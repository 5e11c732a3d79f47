"""One bed with several taps, and their raw pressure through a period."""

import json
import random

import numpy as np
import pytest

from agent.config.assemble import assemble, carry_over
from agent.control.messages import Acknowledge, Capture, Relearn, StartPeriod, StopPeriod
from agent.loop.step import Inputs, Order
from agent.registers.image import build_image
from drivers.readings import Block, Reading
from drivers.simulated.bed import Bed
from tests.support import configure

TAPS, RATE_HZ = ("low", "mid", "top"), 50
RIG = """
[signals.air]
host = "x"
address = 0
type = "int16"
[signals.velocity]
formula = "air / 30"
[daqs.riser]
device = "x"
rate_hz = 50
""" + "".join(
    f'[[daqs.riser.channels]]\nname = "{tap}"\nbed = "riser"\nload = "velocity"\nreference_s = 90\n'
    for tap in TAPS
)


class Plant:
    def __init__(self, folder):
        self.config = configure(folder, RIG)
        self.monitor, self.now_s, self.events, self.rows = assemble(self.config), 0, [], []
        self.beds = {tap: Bed(RATE_HZ, seed) for seed, tap in enumerate(TAPS)}
        self.noise = np.random.default_rng(0)

    def run(self, seconds, order=None, taps=TAPS):
        for _ in range(seconds):
            self.now_s += 1
            times_s = self.now_s - 1.3 + np.arange(1, RATE_HZ + 1) / RATE_HZ
            air = self.noise.normal(60 * self.beds["low"].load, 0.2)
            inputs = Inputs(
                {"air": [Reading(self.now_s, air)]},
                {tap: [Block(times_s, self.beds[tap].samples(RATE_HZ))] for tap in taps},
                orders=[Order(order, "ada")] if order else [],
            )
            self.snapshot, rows, events, replies = self.monitor.step(self.now_s, inputs)
            self.events += events
            self.rows += rows
        return replies[0] if order else [tap.condition for tap in self.snapshot.pressures]

    def restart(self):
        saved = json.loads(json.dumps(self.monitor.save(self.now_s)))
        self.monitor = assemble(self.config)
        self.monitor.restore(saved, self.now_s, 0.0)

    def reload(self):
        config = self.config
        self.monitor = carry_over(self.monitor, config, assemble(config), config, self.now_s)

    def alarm(self, kind="bed_fading"):
        (alarm,) = (alarm for alarm in self.snapshot.alarms if alarm.kind == kind)
        return alarm


@pytest.fixture
def plant(tmp_path):
    plant = Plant(tmp_path)
    assert plant.run(130) == ["normal"] * 3
    assert plant.snapshot.pressures[0].load == pytest.approx(2, abs=0.05)
    return plant


def test_a_fade_raises_one_alarm_that_names_the_taps_and_one_order_relearns_them(plant):
    for bed in plant.beds.values():
        bed.defluidize(20)
    assert plant.run(70) == ["fading"] * 3
    raised = [(e.detector, e.channel) for e in plant.events if e.kind == "alarm_raised"]
    assert sorted(raised) == [("bed_change", "riser"), ("bed_fading", "riser")]
    for alarm in plant.snapshot.alarms:
        assert sorted(alarm.taps) == list(TAPS)
        assert all(tap in alarm.detail for tap in TAPS)
    assert "last seen fading" in plant.run(1, Relearn("riser", extend=True)).error
    plant.run(10, taps=())
    assert plant.alarm().state == "suppressed"
    assert plant.run(1, Relearn("riser")).result.count(": learning") == 3
    assert plant.run(10) == ["learning"] * 3
    assert not plant.alarm().active


def test_a_blocked_tap_does_not_hide_a_real_fade(plant):
    plant.beds["mid"].defluidize(10)
    plant.run(120)
    plant.run(1, Acknowledge())
    assert [build_image(plant.snapshot, "ABCD")[1011 + 20 * k] for k in range(3)] == [0, 8, 0]
    plant.restart()
    plant.run(30)
    assert (plant.alarm().state, plant.alarm().taps) == ("acknowledged", ("mid",))
    plant.beds["top"].defluidize(10)
    plant.run(60)
    assert (plant.alarm().state, plant.alarm().taps) == ("unacknowledged", ("mid", "top"))
    (spread,) = (event for event in plant.events if event.kind == "alarm_spread")
    assert spread.detail.endswith("also top")


def test_all_taps_are_extended_to_a_new_load(plant):
    assert "needs a load outside it" in plant.run(1, Relearn("riser", extend=True)).error
    for bed in plant.beds.values():
        bed.set_load(1.5)
    plant.run(40)
    assert plant.run(1, Relearn("riser", extend=True)).result.count("extending") == 3
    assert "did you mean 'riser'" in plant.run(1, Relearn("risr")).error


@pytest.mark.parametrize("seed", range(4))
def test_a_recorded_period_has_each_sample_once_whatever_else_happens(tmp_path, seed):
    plant, rng, wanted, records = Plant(tmp_path), random.Random(seed), set(), False
    for k in range(25):
        what = rng.choice(["record", "record", "start", "stop", "restart", "reload"])
        if what in ("restart", "reload"):
            getattr(plant, what)()
        else:
            order = StopPeriod() if what == "stop" else StartPeriod(f"p{k}", what == "record")
            wanted |= {plant.now_s + 1, plant.now_s + 2} if records else set()
            plant.run(1, order)
            records = what == "record"
        seconds = rng.randrange(1, 5)
        wanted |= set(range(plant.now_s + 1, plant.now_s + seconds + 1) if records else ())
        plant.run(seconds)
        assert plant.snapshot.period_records == records

    def stored(tap):
        rows = (row for row in plant.rows if row[:2] == ("waveforms", tap))
        return sorted(round(row.values[1] + 0.3) for row in rows)  # the step that each came in

    assert [stored(tap) for tap in TAPS] == [sorted(wanted)] * 3
    plant.run(1, Capture("riser"))
    assert stored("top") == sorted({*stored("top"), plant.now_s})
