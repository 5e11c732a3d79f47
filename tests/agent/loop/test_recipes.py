"""The manual's recipes, run as they are printed."""

import re
from pathlib import Path

import numpy as np
import pytest

from agent.loop.step import Inputs
from drivers.readings import Block, Reading
from tests.support import SCALE

PAGE = (Path(__file__).parents[3] / "docs/operating/formulas.md").read_text()
MEASURED = {"oxygen": 6.0, "air": 60.0, "bed_temp": 850.0}
BY_HAND = {
    "power": 33.711,  # 0.002 kg/s of a fuel with 17,100 - 244.3 kJ/kg
    "mix": 25.0,  # 2.4 of 9.6 kg/h
    "lambda": 1.4013,  # of 20.95 parts of oxygen, 14.95 are used
    "inventory": 4.8037,  # 1500 Pa on 0.031416 m² carry 47.124 N
    "velocity": 2.1814,  # 0.016667 m³/s expand 4.1118 times, and pass through 0.031416 m²
}


def test_each_recipe_gives_what_a_calculation_by_hand_does(make_loop):
    rig = SCALE + SCALE.replace("line1", "line2") + "unit_id = 2\n"
    rig += '[daqs.riser]\ndevice = "x"\nrate_hz = 100\nchannels = [{ name = "bed_dp" }]\n'
    rig += "".join(f'[signals.{name}]\nsource = "plc"\n' for name in MEASURED) + "[plc.server]\n"
    loop = make_loop(rig + re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    rng = np.random.default_rng(0)

    def inputs(loop):
        values = MEASURED | {"line1": loop.mass_kg, "line2": loop.mass_kg / 3}
        noise = rng.normal(0, 40, 100)
        block = Block(loop.now_s + np.arange(-99, 1) / 100, 1500 + noise - noise.mean())
        readings = {name: [Reading(loop.now_s, value)] for name, value in values.items()}
        return Inputs(readings, {"bed_dp": [block]})

    results = {s.name: s.value for s in loop.run(120, inputs).signals if s.formula}
    assert results == pytest.approx(BY_HAND, rel=1e-4)
    assert {signal.quality for signal in loop.snapshot.signals} == {"good"}
    printed = re.findall(r"(?m)^\| `(\w+)` \|.*\| ([\d.]+) \|$", PAGE)
    assert {name: float(text) for name, text in printed} == pytest.approx(BY_HAND, rel=4e-4)
