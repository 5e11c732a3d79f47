"""The simulated PLC holds a screw on its set-point, through the real agent process over Modbus."""

import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest

from agent.demo.rig_file import rig_file
from drivers.simulated.bench import Bench, BenchSettings
from drivers.simulated.feed_control import Mode
from drivers.simulated.rig import Rig
from tests.support import eventually, free_port

PACE = 10  # of the hopper against the clock, so that a few seconds' readings give the flow


@pytest.fixture
def bench(tmp_path):
    rig, port = Rig(pressure_hz=20), free_port()
    rig.hoppers["line1"].change(noise_kg=0.0005, flow_wander=0, refill_below_kg=None)
    with Bench(rig, BenchSettings(folder=tmp_path, speed=PACE, agent_port=port)) as bench:
        text = rig_file(bench, port).replace("[scales.line1]", "[scales.line1]\npoll_s = 0.2")
        (tmp_path / "rig.toml").write_text(f"step_s = 0.2\n{text}")
        control = bench.controller.control
        control.tuning = replace(control.tuning, min_integral_s=2)
        bench.act("line1 quiet")
        yield bench


@contextmanager
def agent(bench):
    command = [sys.executable, "-m", "agent.cli", "run", "-c", bench.settings.folder / "rig.toml"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def test_a_step_and_a_change_of_fuel_are_corrected_and_the_agent_can_be_lost(bench):
    plc = bench.controller

    def off():
        """The true flow against the set-point, as a share."""
        return abs(PACE * bench.rig.truth["line1"].flow_kg_h / plc.setpoint_kg_h - 1)

    def worst_off(seconds):
        return max(time.sleep(0.05) or off() for _ in range(20 * seconds))

    def settled():
        return plc.control.mode is Mode.GRAVIMETRIC and worst_off(1) < 0.03

    with agent(bench):
        bench.go()
        eventually(settled, 60)
        bench.act("line1 setpoint 90")
        eventually(settled)
        speed = plc.control.speed

        bench.act("line1 fuel 0.8 1")
        eventually(lambda: off() > 0.1)
        eventually(settled, 60)
        assert plc.control.speed > 1.2 * speed

    eventually(lambda: plc.control.mode is Mode.VOLUMETRIC)
    assert worst_off(1) < 0.06, "the fallback must use the new fuel's feed factor"

    with agent(bench):
        offs = []
        eventually(lambda: offs.append(off()) or plc.control.mode is Mode.GRAVIMETRIC, 60)
        assert max(*offs, worst_off(3)) < 0.08, "the return must be bumpless"
