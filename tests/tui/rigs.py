"""Live agents of any shape, whose devices are made up in place of being polled."""

import threading
import time
from contextlib import ExitStack

import numpy as np

from agent.config.assemble import assemble
from agent.config.load import load_config
from agent.control.client import Client
from agent.live.desk import Desk
from agent.live.devices import Devices
from agent.live.runner import Runner
from agent.live.timing import Stop
from agent.loop.step import Inputs
from drivers.readings import Block, LinkHealth, Reading

RATE_HZ = 50
NOWHERE = 'host = "127.0.0.1"\nport = 9\n'  # never connected to


class MadeUpDevices(Devices):
    def __init__(self, config, flows_kg_h, pressures, signals, clock):
        super().__init__(config, clock)
        self.flows_kg_h, self.pressures, self.signals = flows_kg_h, pressures, signals
        self.lost = {}  # each link that is down, with why
        self.stuck = {}  # each channel that repeats a value, with it
        self.running = threading.Event()  # cleared, it stalls the loop
        self.running.set()
        self._rng, self._samples = np.random.default_rng(0), 0

    def start(self):
        pass

    stop = start

    def links(self):
        names = [*self.flows_kg_h, *self.signals, *["daq"] * bool(self.pressures)]
        return {
            name: LinkHealth(address="made up", up=not problem, problem=problem, registers=(7, 255))
            for name in names
            for problem in [self.lost.get(name, "")]
        }

    def gather(self):
        self.running.wait()
        return self.at(self._clock() - 0.05)

    def at(self, now_s):
        noise = self._rng.standard_normal
        values = {n: q * (2 - now_s / 3600 + 2e-5 * noise()) for n, q in self.flows_kg_h.items()}
        values |= {name: 850 + noise() for name in self.signals} | self.stuck
        times_s = np.arange(self._samples, int(now_s * RATE_HZ)) / RATE_HZ
        self._samples += len(times_s)
        blocks = {n: [Block(times_s, 1500 + 40 * noise(len(times_s)))] for n in self.pressures}
        return Inputs(
            readings={n: [Reading(now_s, v)] for n, v in values.items() if n not in self.lost},
            blocks=blocks if len(times_s) and "daq" not in self.lost else {},
            link_problems=dict(self.lost),
        )


class Agent(ExitStack):
    """Runs from its creation until it is closed."""

    def __init__(self, folder, flows_kg_h=None, pressures=(), signals=(), unit="Pa", **options):
        super().__init__()
        flows_kg_h, history_s = flows_kg_h or {}, options.get("history_s", 90)
        step_s, keys = options.get("step_s", 0.25), options.get("keys", {})  # further, by channel
        text = _configuration(flows_kg_h, pressures, signals, unit, step_s, keys)
        (folder / "rig.toml").write_text(text + options.get("more", ""))
        config = load_config(folder / "rig.toml")
        runner = self.enter_context(Runner(config, assemble(config)))
        self.devices = MadeUpDevices(config, flows_kg_h, pressures, signals, runner.clock)
        runner.devices = self.devices
        for second in range(1, history_s):
            inputs = self.devices.at(float(second))
            inputs.unix_s = time.time() - history_s + second
            runner.step(float(second), inputs)
        self.enter_context(Desk(runner).open())
        stop = Stop()
        loop = threading.Thread(target=runner.run, args=(stop,))
        loop.start()
        for ending in (loop.join, stop.set, self.devices.running.set):
            self.callback(ending)
        runner.stepped.wait(30)
        self.client = Client(config.data_dir)


def _configuration(scales, pressures, signals, unit, step_s, keys):
    sections = [f'data_dir = "data"\nstep_s = {step_s}\nalarm_grace_s = 0\n']
    sections.append("[alarms.overrun]\non_delay_s = 3600\n")  # the machine may be busy
    for number, name in enumerate(scales, 1):
        coding = 'profile = "laumas"\ndecimals = 3\nunit = "kg"\n'
        sections.append(f'[scales."{name}"]\n{NOWHERE}unit_id = {number}\n{coding}')
        sections += keys.get(name, [])
    for number, name in enumerate(signals, 100):
        coding = f'address = 0\ntype = "int16"\nunit = "{unit}"\n'
        sections.append(f'[signals."{name}"]\n{NOWHERE}unit_id = {number}\n{coding}')
        sections += keys.get(name, [])
    if pressures:
        port = f'device = "none.tty"\nprotocol = "text"\nrate_hz = {RATE_HZ}\n'
        sections.append(f"[daqs.daq]\n{port}")
    for name in pressures:
        sections += [
            f'[[daqs.daq.channels]]\nname = "{name}"\nunit = "{unit}"',
            *keys.get(name, []),
        ]
    return "\n".join(sections) + "\n"
