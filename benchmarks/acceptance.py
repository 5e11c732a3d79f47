"""The acceptance suite on an injected clock: sound PLCs must pass it, and faulty ones fail.

python -m benchmarks.acceptance [--seeds N] [--first SEED] [--sound | --show PLC]
"""

import argparse
import functools
import math
import tempfile
import tomllib
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import tomli_w

from agent.bench.player import Player
from agent.bench.script import acceptance_suite, choose, parse_script
from agent.bench.stand import Stand
from agent.config.assemble import assemble
from agent.config.load import load_config
from agent.demo.rig_file import rig_file
from agent.loop.step import Inputs, Order
from agent.registers.image import build_image
from benchmarks.mass_flow_accuracy import header, row
from drivers.modbus.bus import BusError, Failure
from drivers.modbus.frames import Request
from drivers.modbus.responder import read_only
from drivers.readings import Reading
from drivers.simulated.bench import Bench, BenchSettings
from drivers.simulated.feed_control import FeedControl
from drivers.simulated.relay import Relay
from drivers.simulated.rig import Rig

SCAN_S, SCANS_A_STEP = 0.25, 4
INVALID, GOOD, HELD, WARMING, TEST = range(5)
BURNING, BLOCKED = 1, 5


class SteppedAgent:
    """The agent's own loop and registers for line 1, with no process, thread or socket."""

    def __init__(self, rig, config):
        self.rig, self.config, self.plugged_in = rig, config, True
        self.monitor = self.latest = self.saved = None
        self.orders, self.started_s = [], 0.0

    def start(self):
        self.monitor, self.started_s = assemble(self.config), self.rig.time_s
        if self.saved:
            state, saved_s = self.saved
            self.monitor.restore(state, 0.0, self.rig.time_s - saved_s)

    def kill(self):
        self.saved = self.monitor.save(self.latest.time_s), self.rig.time_s
        self.monitor = self.latest = None

    stop = kill

    def step(self):
        if self.monitor:
            now_s, truth = self.rig.time_s - self.started_s, self.rig.truth["line1"]
            values = {"screw": truth.speed_reading, "refill": float(truth.refilling)}
            values |= {"line1": truth.reading_kg} if self.plugged_in else {}
            readings = {name: [Reading(now_s, value)] for name, value in values.items()}
            inputs, self.orders = Inputs(readings, orders=self.orders), []
            self.latest = self.monitor.step(now_s, inputs).snapshot
            self.image = build_image(self.latest, "ABCD")

    def answer(self, request):
        if not self.latest:
            raise ConnectionResetError
        return read_only(request, self.image)

    def command(self, command):
        self.orders.append(Order(command, "bench"))

    def snapshot(self):
        return self.latest

    def note(self, text):
        pass

    def crash(self):
        return ""


class DirectBus:
    """For the simulated PLC, in place of a connection. The agent has the speed from the drive."""

    def __init__(self, relay):
        self.relay = relay

    def read(self, link, function, address, count):
        try:
            return self.relay(Request(function, address, count)) or self.unanswered()
        except OSError as error:
            raise BusError(Failure.UNREACHABLE, "no agent") from error

    def unanswered(self):
        raise BusError(Failure.SILENT, "no answer")

    def write(self, link, address, words):
        pass


class StillWaitingError(Exception):
    """The PLC's scan does not get past its read."""


class WaitingBus(DirectBus):
    def unanswered(self):
        raise StillWaitingError


class SplittingBus(DirectBus):
    def read(self, link, function, address, count):
        read, cut = super().read, 108 - address
        if not 0 < cut < count:
            return read(link, function, address, count)
        return read(link, function, address, cut) + read(link, function, 108, count - cut)


class PlainControl:
    """Another sound program: a slow PI on a ramped set-point, with a nominal fallback."""

    def __init__(self, tuning):
        self.factor, self.mode = tuning.nominal_factor, None
        self.ramped_kg_h, self.integral, self.heartbeat, self.silent_s = 7.2, 0.0, None, math.inf

    def step(self, setpoint_kg_h, cycle_s, feedback):
        self.ramped_kg_h += max(-cycle_s / 2, min(setpoint_kg_h - self.ramped_kg_h, cycle_s / 2))
        self.ramped_kg_h = min(self.ramped_kg_h, 100 * self.factor)
        beats = feedback and feedback.heartbeat != self.heartbeat
        self.silent_s = 0 if beats else self.silent_s + cycle_s
        self.heartbeat, error = feedback.heartbeat if feedback else self.heartbeat, 0.0
        if not feedback or self.silent_s > 3 or feedback.quality not in (GOOD, HELD):
            self.integral = 0.0
        elif feedback.quality == GOOD and feedback.stage != BLOCKED:
            error = (self.ramped_kg_h - feedback.flow_kg_h) / self.factor
            self.integral = max(-20, min(self.integral + error * cycle_s / 40, 20))
        return max(0, min(self.ramped_kg_h / self.factor + self.integral + 0.1 * error, 100))


def misreading(law, change):
    """That law, with `change(feedback, last, scans)` in place of the feedback."""

    class Misreading(law):
        last, scans = None, 0

        def step(self, setpoint_kg_h, cycle_s, feedback):
            self.last, self.scans = feedback or self.last, self.scans + 1
            seen = self.last and change(feedback, self.last, self.scans)
            return super().step(setpoint_kg_h, cycle_s, seen)

    return Misreading


def trusting(quality):
    def change(feedback, *_):
        trusted = feedback and feedback.quality == quality
        return feedback._replace(quality=GOOD, stage=BURNING) if trusted else feedback

    return change


def any_heartbeat(feedback, _, scans):
    return feedback and feedback._replace(heartbeat=scans)


def last_read(feedback, last, scans):
    return feedback or last._replace(heartbeat=-scans)


def no_blockage(feedback, *_):
    blocked = feedback and (feedback.stage == BLOCKED or feedback.arching)
    return feedback._replace(stage=BURNING, arching=False) if blocked else feedback


def unlimited(tuning):
    return FeedControl(replace(tuning, max_speed=math.inf))


SOUND = {"FeedControl": FeedControl, "A slow PI": PlainControl}
# What each does wrong, and the scenario that must find it.
MISREADINGS = {
    "2: goes on with its last read": (last_read, "dead-agent"),
    "2: ignores the heartbeat": (any_heartbeat, "frozen-heartbeat"),
    "3: acts on a flow that warms up": (trusting(WARMING), "start-up"),
    "3: acts on a held flow": (trusting(HELD), "refill"),
    "3: acts on an invalid flow": (trusting(INVALID), "pulled-cable"),
    "3: acts on a test value": (trusting(TEST), "loop-check"),
    "4: ignores a blockage": (no_blockage, "blockage"),
    "Never acts on the flow": (lambda *_: None, "new-fuel"),
}
# Each PLC's law and bus, and the scenario that it must fail.
PLCS = {name: (law, DirectBus, None) for name, law in SOUND.items()}
PLCS["1: reads the quality apart"] = FeedControl, SplittingBus, "one-request"
PLCS["2: has no timeout"] = FeedControl, WaitingBus, "no-answer"
PLCS |= {
    f"{fault}{suffix}": (misreading(law, change), DirectBus, scenario)
    for fault, (change, scenario) in MISREADINGS.items()
    for law, suffix in ((FeedControl, ""), (PlainControl, ", slow PI"))
}
PLCS["5: has no limit"] = unlimited, DirectBus, "limit"


def run_suite(plc, seed, only=(), echo=lambda _: None):
    """The verdict, and the seconds that it would have taken."""
    law, bus, _ = PLCS[plc]
    with tempfile.TemporaryDirectory() as folder:
        rig, path = Rig(seed, pressure_hz=20), Path(folder, "rig.toml")
        bench = Bench(rig, BenchSettings(folder=path.parent, agent_port=1, port=1))  # never served
        table = tomllib.loads(rig_file(bench, 1))
        signals = {name: table["signals"][name] for name in ("screw", "refill")}
        scales, plc = {"line1": table["scales"]["line1"]}, {"server": table["plc"]["server"]}
        table = {"scales": scales, "signals": signals, "plc": plc}
        path.write_text(tomli_w.dumps(table))
        agent = SteppedAgent(rig, load_config(path))
    relay, controller = Relay(agent.answer), bench.controller
    stand, link = Stand(bench, relay, agent, table), bus(relay)
    controller.control, controller.clock = law(controller.control.tuning), lambda: rig.time_s
    for action, state in (("line1 unplug", False), ("line1 restore", True)):
        plug = functools.partial(setattr, agent, "plugged_in", state)
        bench.actions[action] = bench.actions[action]._replace(do=plug)

    def tick():
        rig.advance_to(rig.time_s + SCAN_S)
        if round(rig.time_s / SCAN_S) % SCANS_A_STEP == 0:
            agent.step()
        with suppress(StillWaitingError):
            controller.scan(link)
        return True

    agent.start()
    player = Player(stand, tick, echo)
    return player.play(choose(parse_script(acceptance_suite(), stand), only)), player.now_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--sound", action="store_true", help="leave out the faulty PLCs")
    parser.add_argument("--show", choices=PLCS, help="echo one run of this PLC instead")
    given = parser.parse_args()
    if given.show:
        print(run_suite(given.show, given.first, echo=print)[0])
        return
    header("PLC", "Passes the suite", "Fails its scenario", "Longest run, min", "Fails others")
    for plc in SOUND if given.sound else PLCS:
        own = PLCS[plc][-1]
        runs = [run_suite(plc, given.first + seed) for seed in range(given.seeds)]
        failed = Counter(s for verdict, _ in runs for s in {f.scenario for f in verdict.failures})
        passed, longest_s = sum(verdict.passed for verdict, _ in runs), max(s for _, s in runs)
        found = str(failed.pop(own, 0)) if own else ""
        others = ", ".join(f"{name} {count}" for name, count in failed.items())
        row(plc, str(passed), found, f"{longest_s / 60:.1f}", others)


if __name__ == "__main__":
    main()
