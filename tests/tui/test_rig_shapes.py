"""Rigs unlike the demo's."""

import re

import numpy as np
import pytest

from tests.tui.driving import LARGE, watching
from tests.tui.rigs import Agent


def long_name(kind, number):
    return f"north boiler house, {kind} ".replace(",", "").ljust(38, "x") + f"{number:02}"


async def test_sixteen_scales_and_eight_pressures_fit_both_sizes(tmp_path):
    flows = {long_name("hopper", n): q for n, q in enumerate(np.geomspace(0.002, 20000, 16))}
    pressures = [long_name("riser", n) for n in range(8)]
    with Agent(tmp_path, flows, pressures, step_s=1, history_s=50) as agent:
        async with watching(agent.client) as user:
            shown = await user.sees(r"x00 +0\.00\d\d\d +kg/h", r"x15 +\d{5} +kg/h")
            assert len(re.findall(r"x\d\d +[\d.]+ +(kg/h|Pa)", shown)) == 24
            await user.pilot.resize_terminal(*LARGE)
            await user.sees(*flows, *pressures, "empty in")


async def test_what_cannot_fit_scrolls(tmp_path):
    with Agent(tmp_path, {f"line{n}": 5 for n in range(32)}, ["riser"], history_s=2) as agent:
        async with watching(agent.client) as user:
            # The banner may name the channel too, so look for its row.
            assert "│ riser" not in await user.sees("line31", "0 lines above, 3 below")
            await user.presses("pagedown")
            await user.sees("│ riser", "0 below")


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        ({"flows_kg_h": {"coal": 7.2}}, ["burning", "Mass, kg", "no pressure", "no other signals"]),
        ({"signals": ["heat"]}, ["heat", "no scale", "no pressure", r"heat +8\d\d\.\d +Pa"]),
    ],
)
async def test_screens_without_channels_take_no_tab_and_say_so(tmp_path, channels, expected):
    with Agent(tmp_path, **channels) as agent:
        async with watching(agent.client) as user:
            own = "4 Signals" if "signals" in channels else "2 Feed"
            await user.sees(f"1 Overview  {own}  6 Alarms  7 Devices   ")
            for key, pattern in zip(
                "123458", [*expected, "No map", r"Add \[plc.server\]"], strict=True
            ):
                await user.presses(key)
                await user.sees(pattern)
            await user.presses("w")
            await user.sees("✗ this rig has no pressure channel")
