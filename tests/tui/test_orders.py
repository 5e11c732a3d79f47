"""The keys that make the agent do something."""

import re

import pytest

from agent.values import AlarmState, Quality
from tests.tui.driving import watching
from tests.tui.rigs import Agent

MARKUP = "[bold]x[/] [/]"


@pytest.fixture
def agent(tmp_path):
    with Agent(tmp_path, {"coal": 7.2, "bark": 5}, ["riser"], unit=MARKUP) as agent:
        yield agent


def journalled(agent, kind):
    return [(e.channel, e.detail) for e in agent.client.journal() if e.kind == kind]


def alarm_states(agent):
    return {alarm.subject: alarm.state for alarm in agent.client.status().snapshot.alarms}


async def test_alarms_are_acknowledged_shelved_and_unshelved(agent):
    agent.devices.lost = {"coal": MARKUP, "bark": "no answer"}
    async with watching(agent.client) as user:
        await user.sees("▲ HIGH .*Device lost", r"\+1 more", "Check its power and cable")
        await user.presses("6", "down")
        await user.sees("▸ ▲ high +bark", re.escape(MARKUP[:8]))
        await user.presses("a")
        await user.sees("✓ Device lost on bark: acknowledged")
        assert alarm_states(agent) == {"coal": "unacknowledged", "bark": "acknowledged"}

        await user.presses("1", "s")
        await user.sees("Device lost on coal")
        await user.types("0")
        await user.sees("give a number from 0.1 to 1440")
        await user.presses("backspace")
        await user.types("2,5")
        await user.until(lambda: alarm_states(agent)["coal"] is AlarmState.SHELVED)
        assert 90 < agent.client.status().snapshot.alarms[-1].shelved_for_s <= 150

        await user.presses("6")
        await user.sees(r"shelved, \d+ (s|min) left")
        await user.presses("u")
        await user.sees("off the shelf\\?")
        await user.presses("enter")
        await user.sees("taken off the shelf")
        await user.presses("A")
        await user.until(lambda: set(alarm_states(agent).values()) == {"acknowledged"})


async def test_a_note_stays_text_and_can_be_read_in_full(agent):
    async with watching(agent.client) as user:
        await user.sees("coal")
        await user.presses("3")
        await user.sees(re.escape(f"Waveform, {MARKUP}"))
        await user.presses("6", "n", "enter")
        await user.sees("write something")
        await user.types(f"q {MARKUP}")
        await user.sees("note added", "note +q " + re.escape(MARKUP))
        assert journalled(agent, "note") == [("", f"q {MARKUP}")]
        await user.presses("tab", "enter")
        await user.sees("┃ +note, at .*by", "┃ +q " + re.escape(MARKUP))


async def test_a_total_is_reset_only_after_a_yes(agent):
    async with watching(agent.client) as user:
        await user.sees("bark")
        await user.presses("2", "right", "t")
        await user.sees("The total of bark")
        await user.presses("enter", "n", "t", "escape")
        assert journalled(agent, "total_reset") == []
        await user.presses("t", "y")
        await user.sees("bark: total reset")
        coal, bark = agent.client.status().snapshot.scales
        assert bark.total_kg < 0.05 < coal.total_kg


async def test_a_loop_check_is_confirmed_unmistakable_and_can_be_ended(agent):
    async with watching(agent.client) as user:
        await user.sees("bark")
        await user.presses("l", "down", "enter")
        await user.types("12,5")
        await user.types("600")
        await user.sees("PLC reads 12.5 kg/h for bark")
        assert journalled(agent, "loop_check") == []
        await user.presses("y")
        await user.sees("TEST: the PLC gets 12.5 kg/h for bark", "TEST VALUE")
        bark = agent.client.status().snapshot.scales[1]
        assert (bark.quality, bark.flow_kg_h) == (Quality.TEST, 12.5)
        await user.presses("8", "pagedown", "pagedown", "pagedown")
        await user.sees("bark +flow_kg_h +12.5 +TEST")
        await user.presses("e")
        await user.until(lambda: "TEST" not in user.text)


async def test_a_waveform_is_captured_and_a_baseline_relearned(agent):
    async with watching(agent.client) as user:
        await user.sees("riser")
        await user.presses("3")
        await user.sees("auto .*watching")
        await user.presses("w")
        await user.sees("riser: waveform kept")
        await user.presses("b")
        await user.sees("Is the bed healthy now?")
        await user.presses("y")
        await user.sees("✓ riser: learning")
        await user.sees("auto +-- .*learning")
        await user.presses("a", "r")  # the second is a key of the demo alone
        await user.sees("✗ there is nothing to acknowledge")


async def test_a_reading_that_truly_stands_is_accepted(tmp_path):
    with Agent(tmp_path, signals=["oven"]) as agent:
        async with watching(agent.client) as user:
            await user.sees("oven")
            await user.presses("c")
            await user.sees("no rescaled or frozen reading waits")
            agent.devices.stuck["oven"] = 851.0
            await user.sees("HIGH +oven: Reading frozen")
            await user.presses("c")
            await user.sees("Accept the reading?")
            await user.presses("y")
            await user.sees("OVER +oven: Reading frozen", "oven")
        assert agent.client.status().snapshot.signals[0].quality == "good"
