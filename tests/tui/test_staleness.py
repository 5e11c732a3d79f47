"""A number that cannot be trusted never looks fresh."""

import re
import threading

from agent.control.client import Client
from tests.tui.driving import watching
from tests.tui.rigs import Agent

LIVE_FIGURES = r"± \d|\d min *│|burning|normal|All is well|✓"


async def test_all_is_calm_until_a_device_is_lost(tmp_path):
    with Agent(tmp_path, {"coal": 7.2}, ["riser"], history_s=640) as agent:
        async with watching(agent.client) as user:
            await user.sees("✓ All is well", "burning", "normal")
            assert user.coloured == ""
            agent.devices.lost["coal"] = "no answer"
            shown = await user.sees("NO DATA", "last valid reading", "✗ coal DOWN", "Device lost")
            assert "±" not in shown
            assert "NO DATA" in user.coloured


async def test_a_stalled_loop_turns_everything_stale(tmp_path):
    with Agent(tmp_path, {"coal": 7.2}, ["riser"]) as agent:
        async with watching(agent.client) as user:
            await user.sees("burning")
            agent.devices.running.clear()
            shown = await user.sees("LOOP STALLED", "(?s)STALE.*STALE")
            assert not re.search(LIVE_FIGURES.removesuffix("|✓"), shown)
            agent.devices.running.set()
            await user.sees("burning")


async def test_it_waits_for_an_agent_loses_it_and_finds_another(tmp_path):
    async with watching(Client(tmp_path / "data")) as user:
        await user.sees("NO AGENT", "cfbmon run")
        with Agent(tmp_path, {"coal": 7.2, "bark": 5}, ["riser"]):
            await user.sees("burning")
            await user.presses("2", "right")
            await user.sees(r"bark +flow \d")
        for key in "12345678":
            await user.presses(key)
            assert not re.search(LIVE_FIGURES, await user.sees("NO AGENT for", "reconnecting"))
        await user.presses("n")
        await user.sees("out of reach, so nothing was done")
        with Agent(tmp_path, {"peat": 300}, history_s=60):
            await user.presses("2")
            await user.sees(r"peat +flow (29\d|30\d) ±", "[⠁-⣿]{3}")
            await user.presses("3")
            await user.sees("no pressure channel")


async def test_a_frozen_agent_is_noticed_and_calls_do_not_pile_up(tmp_path):
    class Freezing(Client):
        thawed, calls = threading.Event(), []

        def _ask(self, request, *more):
            self.calls.append(type(request))
            self.thawed.wait()
            return super()._ask(request, *more)

    with Agent(tmp_path, {"coal": 7.2, "bark": 5}) as agent:
        client = Freezing(agent.client.data_dir)
        client.thawed.set()
        async with watching(client) as user:
            await user.sees("burning")
            client.thawed.clear()
            client.calls.clear()
            await user.presses("2", "right", "+", "+", "1")
            await user.sees("NO AGENT for ([3-9]|\\d\\d) s", "does not answer", "STALE")
            assert len(client.calls) == len(set(client.calls))
            client.thawed.set()
            await user.sees("burning")
