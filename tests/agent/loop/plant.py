"""A whole rig on an injected clock, with a trouble for each kind of alarm."""

import json

import numpy as np

from agent.config.assemble import assemble, carry_over
from agent.loop.step import Inputs, Order
from agent.som.model_file import save_model
from detectors.som.settings import TrainSettings
from detectors.som.training import train
from drivers.readings import Block, Reading
from tests.support import configure

RATE_HZ, FLOW_KG_H, RPM = 40, 36.0, 40.0
MODBUS = 'host = "127.0.0.1"\nport = 7\naddress = 0\ntype = "float32"\n'
SETTINGS = {"span": 1.0, "poll_s": 1.0, "delay_s": 0, "rpm": 1.0, "gain": 1.0, "unit": "Pa"}
RIG = f"""
[scales.line]
{MODBUS}factor = {{span}}
poll_s = {{poll_s}}
delay_s = {{delay_s}}
speed = "screw"
refill = "valve"
flow_low_kg_h = 30
flow_high_kg_h = 45
low_kg = 12
max_refill_s = 30
[signals.screw]
{MODBUS}unit_id = 2
factor = {{rpm}}
[signals.valve]
{MODBUS}unit_id = 3
[signals.oxygen]
{MODBUS}unit_id = 4
factor = {{span}}
poll_s = 5
low = 4
high = 8
deadband = 0.5
detectors = []
[signals.a]
{MODBUS}unit_id = 5
detectors = []
[signals.b]
{MODBUS}unit_id = 6
detectors = []
[soms.map]
model = "map.som"
[daqs.riser]
device = "x"
rate_hz = {RATE_HZ}
[[daqs.riser.channels]]
name = "dp"
unit = "{{unit}}"
scale = {{gain}}
reference_s = 90
detectors = []
{{limits}}
"""


def train_map(folder):
    rng = np.random.default_rng(0)
    slow = np.convolve(rng.normal(0, 1, 1299), np.ones(100) / 10, "valid")
    rows = np.column_stack([slow, slow]) + rng.normal(0, 0.1, (1200, 2))
    settings = TrainSettings(target="a.value", limit=3.0, horizon_rows=5)
    model = train(["a.value", "b.value"], np.arange(1200.0), rows, settings).model
    save_model(model, folder / "map.som")


class Plant:
    """`world` says how things truly are; a test changes it, and interrupts the agent."""

    def __init__(self, folder, seed, limits=""):
        self.folder, self.settings = folder, SETTINGS | {"limits": limits}
        self.config = configure(folder, RIG.format(**self.settings))
        self.monitor, self.saved = assemble(self.config), {}
        self.rng = np.random.default_rng(seed)
        self.world, self.shown = {}, {}
        self.time_s = self.start_s = 0
        self.mass_kg, self.burned_kg, self.events = 30.0, 0.0, []
        # After a reboot nobody knows how long the feeder ran, unless the scale can tell.
        self.unseen_kg, self._weighed_kg, self._rebooted = 0.0, 0.0, False

    @property
    def flow_kg_h(self):
        return self.world.get("flow_kg_h", FLOW_KG_H)

    def step(self, order=None):
        inputs = self._pass_a_second()
        inputs.orders = [Order(order, "test")] if order else []
        now_s = self.time_s - self.start_s
        step = self.monitor.step(now_s, inputs)
        self.snapshot, self.replies = step.snapshot, step.replies
        self.events += step.events
        if step.snapshot.scales[0].quality == "good":
            self.unseen_kg += self._rebooted * (self.burned_kg - self._weighed_kg)
            self._weighed_kg, self._rebooted = self.burned_kg, False
        if step.events or now_s % 4 == 0:  # as the running agent does
            self._save(final=False)
        return step

    def run(self, seconds):
        for _ in range(seconds):
            self.step()

    def standing(self):
        return {(alarm.kind, alarm.subject) for alarm in self.snapshot.alarms if alarm.active}

    def restart(self, down_s, *, killed=False, rebooted=False, **changes):
        if not killed:
            self._save(final=True)
        self._rebooted |= rebooted
        for _ in range(down_s):
            self._pass_a_second()
        self.settings |= changes
        self.config = configure(self.folder, RIG.format(**self.settings))
        self.monitor, self.start_s = assemble(self.config), self.time_s
        outage_s = None if rebooted else self.time_s - self.saved_s
        self.monitor.restore(json.loads(json.dumps(self.saved)), 0.0, outage_s)

    def reload(self, **changes):
        self.settings |= changes
        old, self.config = self.config, configure(self.folder, RIG.format(**self.settings))
        now_s = self.time_s - self.start_s
        self.monitor = carry_over(self.monitor, old, assemble(self.config), self.config, now_s)

    def _save(self, *, final):
        self.saved |= self.monitor.save(self.time_s - self.start_s, final=final)
        self.saved_s = self.time_s

    def _pass_a_second(self):
        self.time_s += 1
        now_s, world, settings = self.time_s - self.start_s, self.world, self.settings
        self.burned_kg += self.flow_kg_h / 3600
        self.mass_kg += world.get("poured_kg", 0.0) - self.flow_kg_h / 3600
        noise = self.rng.normal(0, 1, 4)
        weight_kg = world.get("reads_kg", self.mass_kg) + 0.002 * noise[0]
        values = {
            "line": weight_kg * world.get("decimal_point", 1),
            "screw": world.get("rpm", RPM),
            "valve": world.get("valve", 0),
            "oxygen": world.get("oxygen", 6) + 0.05 * noise[1],
            "a": world.get("a", 0) + 0.1 * noise[2],
            "b": world.get("b", 0) + 0.1 * noise[3],
        }
        self.shown |= {name: x for name, x in values.items() if world.get(name + "!") != "frozen"}
        factors = {"line": settings["span"], "oxygen": settings["span"], "screw": settings["rpm"]}
        readings = {}
        for name, value in self.shown.items():
            failure = world.get(name + "!")
            if failure != "silent" and (name != "oxygen" or self.time_s % 5 == 0):
                good = Reading(now_s, value * factors.get(name, 1))
                readings[name] = [Reading(now_s, None, "overload") if failure == "fault" else good]
        times_s = now_s - 1 + np.arange(1, RATE_HZ + 1) / RATE_HZ
        wave_pa = world.get("swing_pa", 50) * np.sin(2 * np.pi * world.get("hz", 4) * times_s)
        pressures_pa = settings["gain"] * self.rng.normal(1500 + wave_pa, 2)
        inputs = Inputs(readings, {"dp": [Block(times_s, pressures_pa)]})
        inputs.conditions.present |= dict.fromkeys(world.get("found", ()), "")
        return inputs
