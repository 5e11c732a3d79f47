"""Test periods, the bed's reference and the past: live, read-only, and in a copied database."""

import time

import pytest

from agent.control import messages
from agent.control.archive import Archive
from agent.forward.state import ForwardState, OutputState
from agent.moments import local_time
from tests.agent.export.history import FEEDER, START_UNIX_S, History
from tests.tui.driving import watching
from tests.tui.rigs import Agent

CURVE = "[⠁-⣿]{3}"


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    with Agent(tmp_path_factory.mktemp("rig"), {"coal": 7.2}, ["riser"], history_s=400) as agent:
        yield agent


async def test_periods_are_started_ended_and_marked_where_the_trends_are(agent):
    async with watching(agent.client) as user:
        await user.sees("coal")
        await user.presses("S")
        await user.types("[b]a")
        await user.sees(r"Period \[b\]a, ", "E end period")
        await user.presses("E")
        await user.sees("ended")
        await user.presses("2", "-", "-", "<", "<")
        await user.sees("Trends end at", r"coal +flow 7\.\d", CURVE)
        end_unix_s = user.app.session.view.unix_s(user.app.session.end_s)
        assert 55 < time.time() - end_unix_s < 150
        await user.presses("M")
        await user.types("late")
        await user.presses("enter", "enter")
        await user.sees("period late marked, 60 s long")
        await user.presses("0")
        await user.until(lambda: "Trends end at" not in user.text)
    late, first = agent.client.periods()
    assert (late.name, first.name, first.running) == ("late", "[b]a", False)
    assert late.span == pytest.approx((end_unix_s - 60, end_unix_s), abs=2, rel=0)


async def test_the_healthy_bed_is_taken_from_a_past_time(agent):
    async with watching(agent.client) as user:
        await user.sees("learning the healthy bed")
        await user.presses("L")
        await user.sees("no bed is at a load outside its reference")
        await user.presses("3", "-", "B")
        await user.sees("When was the bed healthy?")
        await user.presses("enter", "enter")
        await user.sees("Replace the reference?")
        await user.presses("y")
        await user.sees("reference taken from stored data")
    assert agent.client.status().snapshot.pressures[0].reference_age_s < 100


async def test_a_read_only_view_gives_no_order_and_shows_the_forwarder(agent, monkeypatch):
    refused = OutputState(name="mqtt", address="broker:1883", problem="wrong password", waiting=7)
    monkeypatch.setattr(
        "tui.model.connection.read_state", lambda _: ForwardState(outputs=[refused])
    )
    monkeypatch.setattr(agent.client, "command", pytest.fail)
    async with watching(agent.client, read_only=True) as user:
        shown = await user.sees("read-only", "! forwarder failing")
        assert "note" not in shown
        await user.presses(*"AEn")
        await user.sees("✗ this is a read-only view")
        await user.presses("7")
        await user.sees("✗ mqtt +broker:1883 .*waiting 7", "wrong password")


async def test_a_copy_shows_each_moment_as_it_was(tmp_path):
    day = History(tmp_path, FEEDER)
    script = [
        (150, messages.StartPeriod("fade"), "jan"),
        (160, lambda: day.rig.bed.defluidize(10)),
        (260, messages.StopPeriod(), "jan"),
        (265, day.rig.bed.recover),
    ]
    day.run(380, script).rest(100).run(20)
    archive = Archive(day.database)
    async with watching(archive, archive=archive) as user:
        await user.sees("RECORDING cfbmon.db")
        await user.presses("3", "P")
        await user.sees("Go to a test period", "fade")
        await user.presses("enter")
        await user.sees("Alarm then.*: Bed fading", r"reference: fluctuation [2-5]\d %", CURVE)
        await user.presses("2", "g")
        await user.types(local_time(START_UNIX_S + 430))
        shown = await user.sees("NO DATA", CURVE)
        assert "±" not in shown.partition("╭")[0]
        for key in "145678":
            await user.presses(key)
            assert "All is well" not in await user.sees("RECORDING")
