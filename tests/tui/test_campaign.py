"""A large rig on a test day: many signals, a bed with three taps, and a line of limestone."""

import sqlite3
from contextlib import closing

import pytest
from msgspec import structs

from agent.control.archive import Archive
from agent.moments import local_time
from agent.values import Quality, Reason, Stage
from tests.agent.export.history import START_UNIX_S, History
from tests.tui.driving import watching
from tests.tui.rigs import Agent
from tui.drawing.readouts import readout
from tui.model.view import View

CURVE = "[⠁-⣿]{3}"
TAPS = ["low", "cyclone", "mid", "top"]
KEYS = {
    "lime": ["fuel = false"],
    "t57": ['label = "[b]TI-57"'],
    **{tap: ['bed = "riser"'] for tap in ("low", "mid", "top")},
}
POWER = '[signals.power]\nformula = "coal.flow_kg_h * 5"\nunit = "kW"\n'


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    flows, signals = {"coal": 7.2, "lime": 1.0}, [f"t{n}" for n in range(59)]
    folder, options = tmp_path_factory.mktemp("rig"), {"step_s": 1, "history_s": 80}
    with Agent(folder, flows, TAPS, signals, keys=KEYS, more=POWER, **options) as agent:
        yield agent


async def test_sixty_signals_are_found_by_label_and_laid_over_each_other(agent):
    async with watching(agent.client) as user:
        await user.sees(r"All fuel  7\.\d+ ", r"lime +[\d.]+ +kg/h +feeding", "Bed's fluctuation")
        await user.presses("4")
        await user.sees("1 of 60", r"t7 +8\d\d\.\d +Pa", "t0, Pa", CURVE)
        await user.presses("space", "/")
        await user.types("ti-57")
        await user.sees(r"▸ B  t57 +\[b\]TI-57", "Trends, Pa", "A t0 +B t57", "[⠁-⣿]A", "[⠁-⣿]B")
        await user.presses("space", "end")
        await user.sees("own range", r"C power 3\d\.\d+ to 3\d\.\d+ kW", r"= coal.flow_kg_h \* 5")
        await user.presses("backspace")
        assert "A t0" not in await user.sees("power, kW")


async def test_a_bed_s_taps_stand_side_by_side_and_are_relearned_together(agent):
    async with watching(agent.client) as user:
        await user.sees("coal")
        await user.presses("3", "right")
        await user.sees(r"(?s)Taps of riser.* A  low .*▸ B  mid .* C  top ", "Fluctuation, Pa")
        await user.presses("b")
        await user.sees("riser +all its taps", "mid +this tap alone")
        await user.presses("enter")
        await user.sees("Is the bed healthy now?")
        await user.presses("y")
        await user.sees("✓ low: learning")
        await user.presses("B", "enter")
        await user.sees("When was the bed healthy?")
        await user.presses("enter", "enter")
        await user.sees("Replace the reference?")
        await user.presses("y")
        await user.sees("✓ low: reference taken")
        await user.presses("left", "left")
        assert "Taps of" not in await user.sees("cyclone +fluctuation", "Waveform")
    relearned = [event.channel for event in agent.client.journal() if event.kind == "relearn"]
    assert relearned[::-1] == ["low", "mid", "top"] * 2


async def test_a_recorded_period_is_started_after_a_word_on_its_cap(agent):
    async with watching(agent.client) as user:
        await user.sees("coal")
        await user.presses("R")
        await user.sees("recorded_mb")
        await user.types("A")
        await user.sees("Period A, .*with raw pressure")
    assert agent.client.status().snapshot.period_records


@pytest.mark.parametrize(
    ("quality", "stage", "reason", "verdict", "remark"),
    [
        ("held", "refilling", "refill", "HELD refilling", "being refilled"),
        ("held", "burning", "imbalance", "HELD imbalance", "disagrees with the weight"),
        ("invalid", "burning", "noisy", "INVALID noisy", "too noisy"),
        ("invalid", "unknown", "silent", "NO DATA 9 s", "last valid reading 9 s ago"),
    ],
)
def test_a_flow_that_is_not_good_says_why(agent, quality, stage, reason, verdict, remark):
    status = agent.client.status()
    now = {"quality": Quality(quality), "stage": Stage(stage), "reason": Reason(reason)}
    shown = readout(structs.replace(status.snapshot.scales[0], age_s=9, **now), View(status))
    assert (shown.verdict[0], remark in shown.remark) == (verdict, True)


async def test_going_to_a_time_tells_why_the_flow_was_not_good_then(tmp_path):
    day = History(tmp_path)
    day.run(200)
    with closing(sqlite3.connect(day.database)) as db, db:
        db.execute("""UPDATE estimates SET reason = CASE WHEN time_s BETWEEN 100 AND 120.5 THEN
            'speed' WHEN time_s BETWEEN 150 AND 160.5 THEN 'refill' ELSE '' END""")
    archive = Archive(day.database)
    async with watching(archive, archive=archive) as user:
        await user.sees("RECORDING")
        await user.presses("2")
        await user.sees(r"Not good: \S+ the hopper is being refilled, (9|10) s +\S+ speed, (19|20)")
        await user.presses("g")
        await user.types(local_time(START_UNIX_S + 110))
        assert "refill" not in await user.sees(r"Not good: \S+ the scale does not confirm")
