"""Makes stored history quickly, with the loop's own step and the store's own recorder."""

import random
from contextlib import closing
from types import SimpleNamespace

from agent.config.assemble import assemble
from agent.config.load import load_config
from agent.loop.step import Inputs, Order
from agent.store import upkeep
from agent.store.file import read_state
from agent.store.recorder import Batch, ChannelInfo, Recorder
from agent.store.schema import FILE_NAME
from agent.values import Event
from drivers.readings import Reading
from drivers.simulated.rig import Rig

START_UNIX_S = 1_772_366_400.0  # 2026-03-01 12:00 UTC

SCALE = """
[scales.line1]
host = "127.0.0.1"
profile = "laumas"
decimals = 3
"""
OTHERS = """
[daqs.riser]
device = "daq"
protocol = "text"
rate_hz = 100
channels = [{ name = "bed_dp", unit = "Pa" }]

[signals.oxygen]
host = "127.0.0.1"
port = 503
address = 0
type = "int16"
unit = "%"
"""
FEEDER = """
[scales.line1]
host = "127.0.0.1"
profile = "laumas"
decimals = 3
speed = "screw"

[daqs.riser]
device = "daq"
protocol = "text"
rate_hz = 100
channels = [{ name = "bed_dp", unit = "Pa", load = "gas", reference_s = 120 }]

[signals.screw]
source = "plc"
unit = "rpm"
detectors = []

[signals.gas]
source = "plc"
unit = "m3/h"
detectors = []

[plc.server]
"""


class History:
    """A simulated rig that goes on between the agent's runs. Scripts' times are the run's own."""

    def __init__(self, folder, text=SCALE, seed=0):
        self.path = folder / "rig.toml"
        self.path.write_text(text)
        self.config = load_config(self.path)
        self.config.data_dir.mkdir(exist_ok=True)
        self.database = self.config.data_dir / FILE_NAME
        self.rig = Rig(seed, pressure_hz=100.0)
        self.hopper = self.rig.hoppers["line1"]
        self.soms = {}
        self._stopped_s = 0.0
        self._random = random.Random(seed)

    def run(self, seconds, script=(), silent=(), faulty=()):
        """A script gives (time, command, who) or (time, function). Line 1 may fail at times."""
        monitor, began_s = assemble(self.config), self.rig.time_s
        monitor.soms |= self.soms
        monitor.restore(read_state(self.database), 0.0, began_s - self._stopped_s)
        batch = Batch(0.0, 0.0, events=[Event(0.0, 0.0, "", "", "agent_start")])
        with closing(Recorder(self.database, 1.0, self._channels())) as recorder:
            for now_s in range(1, seconds + 1):
                due = [entry[1:] for entry in script if entry[0] == now_s]
                for (action,) in (entry for entry in due if len(entry) == 1):
                    action()
                inputs = self._inputs(began_s, now_s)
                inputs.orders = [Order(*entry) for entry in due if len(entry) == 2]
                if now_s in faulty:
                    inputs.readings["line1"] = [Reading(now_s - 0.2, None, "overload")]
                if now_s in silent:
                    del inputs.readings["line1"]
                step = monitor.step(float(now_s), inputs, last=now_s == seconds)
                batch.rows += step.rows
                batch.events += step.events
                if now_s % 3600 == 0 or now_s == seconds:
                    batch.time_s, batch.unix_s = now_s, START_UNIX_S + began_s + now_s
                    batch.state = monitor.save(now_s, final=True)
                    recorder.write([batch])
                    batch = Batch(0.0, 0.0)
            upkeep.average_minutes(recorder.db, None)
        self._stopped_s = self.rig.time_s
        return self

    def rest(self, seconds):
        """The agent is off, and the rig goes on."""
        self.rig.run_until(self.rig.time_s + seconds)
        return self

    def _inputs(self, began_s, now_s):
        if not self.config.daqs:
            self.rig.advance_to(began_s + now_s)
            blocks = {}
        else:
            _, blocks = self.rig.run_until(began_s + now_s)
        written = {"screw": self.rig.truth["line1"].speed_reading, "gas": 60 * self.rig.bed.load}
        return Inputs(
            {  # answers come a little before the step, and unevenly
                name: [Reading(now_s - self._random.uniform(0.15, 0.25), value)]
                for name, value in (self.rig.measure() | written).items()
            },
            {name: [b._replace(times_s=b.times_s - began_s)] for name, (b,) in blocks.items()},
        )

    def _channels(self):
        config = self.config
        pressures = (channel for daq in config.daqs.values() for channel in daq.channels)
        return [
            *(ChannelInfo(n, "scale", "kg", input=s.speed or "") for n, s in config.scales.items()),
            *(ChannelInfo(c.name, "pressure", "Pa", input=c.load or "") for c in pressures),
            *(ChannelInfo(name, "signal", signal.unit) for name, signal in config.signals.items()),
            *(ChannelInfo(name, "som", "") for name in self.soms),
        ]


def age_out(database, keep_s):
    """Retention, as the agent does it: only so much running time keeps its raw rows."""
    with closing(Recorder(database, 1.0, [])) as recorder:
        limits = SimpleNamespace(raw_days=keep_s / 86400, minutes_days=365)  # shorter than allowed
        for _ in range(20):
            upkeep.trim_by_age(recorder.db, limits)
