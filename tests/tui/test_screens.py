"""Each screen, against the demo's agent and its simulated devices."""

import re
import time

import pytest

from agent.control.client import Client
from agent.control.messages import Inject
from agent.demo import show
from tests.tui.driving import LARGE, SMALL, watching
from tui.widgets.chart import Chart

CURVE = "[⠁-⣿]{3}"
SCREENS = {
    "1": [
        r"line1 ─+ burning",
        r"± 0\.\d+",
        "kg/h",
        "mass",
        "total",
        r"\d+ min",
        "normal",
        "All lines",
        CURVE,
    ],
    "2": [r"flow \d\.\d+ ± ", "Mass, kg", "× peak", "Flow, kg/h", "spectrum, g", r"\d+ rpm", CURVE],
    "3": [
        "Waveform, Pa",
        r"-2(\.0)? s",
        "20 Hz",
        "% of reference",
        r"fluctuation \d+ %, frequency \d+ %.* learned .* ago",
        "╌╌╌",
        r"auto +[\d.]+ +[\d.]+ +━*·",
    ],
    "4": [r"oxygen +\d\.\d+ +%", r"power +fuel power +\d\d\.\d+ +kW", "oxygen, %", CURVE],
    "5": ["Map and trajectory", "(?s)●.*●", "░", r"oxygen.value +[\d.]+ +[\d.]+", "╌╌╌"],
    "6": ["Alarms", "line2 +refill end", "agent start"],
    "7": [r"line1 +✓ up +127.0.0.1:\d+ unit 1 +\d+\.\d", "hex( +[0-9A-F]{4}){8}", "jitter p99"],
    "8": [r"polled by 127.0.0.1 [\d.]+ s ago", r"order_check +123.456 +42F6 E979", "Push +✓ up"],
}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(show, "SCRIPT", ())
        patch.setattr(show, "_USUAL_PORT", 0)
        with show.running_demo(tmp_path_factory.mktemp("demo"), seed=0) as (_, config):
            yield Client(config.data_dir)


@pytest.mark.parametrize("size", [SMALL, LARGE])
async def test_every_screen_shows_its_facts_whole(client, size):
    async with watching(client, size) as user:
        for key, patterns in SCREENS.items():
            await user.presses(key)
            shown = await user.sees(*patterns, "8 PLC", r"\? help  q quit")
            corners = [shown.count(corner) for corner in "╭╮╰╯"]
            assert len(set(corners)) == 1, shown


async def test_the_feed_screen_marks_a_refill_and_zooms_to_the_spectrogram(client):
    async with watching(client) as user:
        await user.sees("line2")
        await user.presses("2", "right")
        await user.sees("line2 +flow", "▲ refill", "held")
        await user.presses("z", "z")
        assert "Mass, kg" not in await user.sees("spectrogram", "███")
        await user.presses("z", "z", "z")
        await user.sees("Mass, kg", "Flow, kg/h")


async def test_trends_reach_from_a_minute_to_a_month(client):
    async with watching(client) as user:
        await user.sees("line1")
        await user.presses("2", *"---")
        await user.sees(r"\+- 1 min", r"\d\d:\d\d:\d\d +\d\d:\d\d:\d\d", CURVE)
        await user.presses(*"+" * 11)
        await user.sees(r"\+- 30 days", r"\w+ \d\d +\w+ \d\d")


async def test_every_screen_survives_any_size(client):
    async with watching(client, (30, 8)) as user:
        await user.sees("Overview")
        for key in SCREENS:
            await user.presses(key)
            await user.until(
                lambda: not any(map(user.app.session.fetcher.problem, ("trends", "som_map")))
            )
        await user.pilot.resize_terminal(*LARGE)
        await user.presses("2")
        shown = await user.sees("spectrogram", "Mass, kg", CURVE, r"╯\n")
        await user.pilot.resize_terminal(*SMALL)
        await user.until(lambda: "spectrogram" not in user.text and re.search("g ─*╮", user.text))
        assert "method auto" in shown


async def test_charts_are_drawn_once_a_second_and_only_while_shown(client, monkeypatch):
    drawn_s = []
    async with watching(client) as user:
        await user.presses("4")
        await user.sees("oxygen, %", CURVE, "extremes")
        await user.until(lambda: not user.app.session.fetcher.problem("journal"))
        monkeypatch.setattr(Chart, "show", lambda *_: drawn_s.append(time.monotonic()))
        await user.until(lambda: len(drawn_s) >= 4)
        assert drawn_s[-1] - drawn_s[-3] >= 1.5
        await user.presses("7")
        count, start_s = len(drawn_s), user.app.session.view.now_s
        await user.until(lambda: user.app.session.view.now_s > start_s + 2)
        assert len(drawn_s) == count


async def test_help_names_the_keys(client):
    async with watching(client) as user:
        await user.sees("line1")
        await user.presses("?")
        await user.sees("Acknowledge the alarm", "Loop check", "r refill")
        await user.presses("end")
        await user.sees("▼ low")
        await user.presses("escape")
        await user.sees("Links")


async def test_a_pulled_cable_is_explained_and_the_map_goes_on_without_it(client):
    try:
        async with watching(client) as user:
            await user.sees("line2")
            await user.presses("i")
            await user.sees("Make it happen")
            await user.types("instr unpl")
            await user.sees("Device lost", "✗ oxygen DOWN", "oxygen +--", "PARTIAL")
            await user.presses("7", "down", "down")
            await user.sees("Last error, .* ago: .*refused", r"\(old\)")
            await user.presses("5")
            await user.sees("oxygen.value +-- .*missing")
            await user.presses("m")
            await user.sees(r"oxygen.value +\d")
    finally:
        client.command(Inject("instruments restore"))
