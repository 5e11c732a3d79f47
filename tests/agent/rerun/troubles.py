"""A simulated rig with random troubles, through the live agent's step and store, on no clock."""

import random
from collections import deque
from contextlib import contextmanager

from agent.config.assemble import assemble
from agent.config.changes import stored_text
from agent.config.load import read_config
from agent.control import messages
from agent.live.runner import Change, Runner
from agent.loop.step import Inputs, Order
from drivers.readings import Fault, FaultKind, Reading
from drivers.simulated.rig import Rig
from tests.support import eventually

START_S = 1_772_366_400.0
USUAL = {"step_s": 1.0, "delay_s": 0, "low_kg": 12, "factor": 1, "lhv": 17.8, "more": ""}
# Nothing is ever connected to.
CONFIG = """step_s = {step_s}
[links.rack]
host = "rig.invalid"
type = "float32"
[constants]
lhv = {lhv}
[scales.line1]
device = "tty"
profile = "laumas"
decimals = 3
speed = "screw"
low_kg = {low_kg}
delay_s = {delay_s}
[signals.screw]
link = "rack"
address = 0
[signals.air]
link = "rack"
address = 2
unit = "m3/h"
factor = {factor}
high = 60.1
[signals.power]
formula = "line1.flow_kg_h * lhv / 3.6 + line1.total_kg"
low = 30
[signals.bubbling]
formula = "bed_dp.sd * bed_dp.fluctuation_share"
[signals.level]
formula = "bed_dp.mean"
[daqs.riser]
device = "daq"
rate_hz = 100
channels = [{{ name = "bed_dp", load = "air", reference_s = 30, sd_high = 1, bed = "bottom" }}]
{more}
"""
RELOADS = {
    "delay_s": (0, 3),
    "low_kg": (5, 7.95, 12),
    "factor": (1, 2),
    "lhv": (17.8, 25),
    "more": ("", '[signals.twice]\nformula = "2 * air"', "[alarms.hopper_low]\nenabled = false"),
}
ORDERS = (
    messages.Acknowledge(),
    messages.Shelve("hopper_low", "line1", 15),
    messages.Note("a note"),
    messages.ResetTotal("line1"),
    messages.LoopCheck("line1", 5, 6),
    messages.Relearn("air"),
    messages.Relearn("bottom"),
    messages.Accept("line1"),
    messages.Capture("bed_dp"),
    messages.StartPeriod("point", record=True),
    messages.StopPeriod(),
)
ACTIONS = ("line1 refill", "line1 load", "line1 start", "line1 lean", "line1 jam", "bed level")
OUTAGES = ("line1", "screw", "air", "bed_dp")


def write_config(path, **changed):
    path.write_text(CONFIG.format_map(USUAL | changed))
    return read_config(path)


class Troubles:
    """`rate` is how often each kind of trouble comes, for each step."""

    def __init__(self, folder, seed=0, rate=0.01, **settings):
        self.path, self.settings, self.rate = folder / "rig.toml", USUAL | settings, rate
        self.rng, self.rig = random.Random(seed), Rig(seed, 100.0)
        self.rig.actions()["line1 quiet"].do()  # so that its flow is soon good
        self.db, self.clock_s = folder / "data/cfbmon.db", START_S
        self._until_s = {}  # by trouble and channel

    @contextmanager
    def running(self):
        """Without a last step, leaving it is like a kill."""
        file = write_config(self.path, **self.settings)
        self.runner = Runner(file.config, assemble(file.config))
        self.runner.describe(stored_text(file))
        self.now_s, self._missed, self._start_s = 0.0, 0, self.rig.time_s
        self._coming = {name: deque() for name in OUTAGES[:3]}
        with self.runner:
            eventually(lambda: self.runner.store.saved is not None)
            yield self.runner
        self.rig.run_until(self.rig.time_s + 5)

    def run(self, seconds, *, killed=False):
        with self.running():
            self.steps(seconds)
            if not killed:
                self.stop()

    def steps(self, seconds):
        step_s, until_s = self.settings["step_s"], self.now_s + seconds
        while self.now_s < until_s:
            missed = self.rng.randint(1, 4) * self._happens()
            self._missed += missed
            self.now_s = round((round(self.now_s / step_s) + 1 + missed) * step_s, 6)
            if self._happens():
                key = self.rng.choice(list(RELOADS))
                self.reload(**{key: self.rng.choice(RELOADS[key])})
            if self._happens(4):
                self.order(self.rng.choice(ORDERS))
            if self._happens():
                self.rig.actions()[self.rng.choice(ACTIONS)].do()
            self.clock_s += self._happens(0.3) * self.rng.choice([-3600, 86400])
            self.runner.step(self.now_s, self._inputs())

    def stop(self):
        self.now_s += 0.6 * self.settings["step_s"]
        self.runner.step(self.now_s, self._inputs(), last=True)

    def order(self, command):
        self.runner.order(Order(command, "ada"))

    def reload(self, **changed):
        """At the step that `now_s` names."""
        self.settings |= changed
        file = write_config(self.path, **self.settings)
        text = stored_text(file)
        self.runner.change(Change(file.config, assemble(file.config), text, str(changed), "ada"))
        self.runner._make_changes(self.now_s)

    def _happens(self, times=1):
        return self.rng.random() < times * self.rate

    def _lasts(self, *trouble):
        if self._happens(0.3):
            self._until_s[trouble] = self.rig.time_s + self.rng.uniform(1, 20)
        return self.rig.time_s < self._until_s.get(trouble, 0)

    def _inputs(self):
        rng, now_s = self.rng, self.now_s
        shown, blocks = self.rig.run_until(self._start_s + now_s)
        values = {name: shown[name][0].value for name in ("line1", "air")}
        values["air"] *= self.settings["factor"]
        values["screw"] = self.rig.truth["line1"].speed_reading
        inputs = Inputs({}, {}, {}, missed_steps=self._missed)
        inputs.unix_s = self.clock_s + self.rig.time_s + rng.uniform(0, 0.01)
        for name, coming in self._coming.items():
            # A step that begins late takes readings from after its own time.
            read_s = now_s + self.settings["step_s"] * (0.1 if self._happens(3) else -0.25)
            if self._lasts("outage", name):
                inputs.link_problems[name] = f"{name} does not answer"
            elif self._lasts("fault", name):
                kind = rng.choice(list(FaultKind))
                coming.append(Reading(read_s, None, Fault(kind, f"a fault of kind {kind}")))
            else:
                coming.append(Reading(read_s, values[name]))
            if not self._happens(5):  # or else they come late
                inputs.readings[name] = [coming.popleft() for _ in range(len(coming))]
        (block,) = blocks["bed_dp"]
        block = block._replace(times_s=block.times_s - self._start_s, after_gap=self._happens())
        if self._lasts("stuck"):
            block = block._replace(values=0 * block.values + 1500)
        if self._lasts("fault", "bed_dp"):
            block = block._replace(fault="the loop is broken")
        if not self._lasts("outage", "bed_dp") and not self._happens(5):
            inputs.blocks["bed_dp"] = [block]
        if self._lasts("plc"):
            inputs.conditions.present["plc_lost", "plc.server"] = f"no poll by {now_s:.0f} s"
        elif self._lasts("no plc yet"):
            inputs.conditions.unknown["plc.server"] = ""
        return inputs
