"""The journal tells of the alarms what the alarm board showed at the time."""

import copy
import random
from contextlib import closing

import pytest

from agent.alarms.board import AlarmBoard, Conditions
from agent.alarms.table import ALARMS
from agent.control.archive import Archive
from agent.loop.step import Row
from agent.store.episodes import episodes
from agent.store.reader import Span
from agent.store.recorder import Batch, ChannelInfo, Recorder, RunInfo
from agent.values import Event
from tests.agent.export.history import START_UNIX_S
from tests.agent.reports.test_run_page import rows_of

KEY = "bed_fading", "riser"
TAPS = ("dp", "dp 1", "dp 10")
SIGNALS = """[links.rack]
label = "rack"
[signals.o2]
link = "rack"
[signals.twice]
formula = "2  * o2"
label = "AI-2"
"""


@pytest.mark.parametrize("seed", range(20))
def test_an_episode_stands_and_waits_for_an_answer_just_when_its_alarm_does(seed):
    rng, journal, taps, raised = random.Random(seed), [], [], 0
    board = AlarmBoard(ALARMS, 0)

    def update(now_s):
        found = Conditions({KEY: ", ".join(taps)} if taps else {})
        found.taps[KEY] = dict.fromkeys(taps, KEY[0])
        return board.update(now_s, found)

    for now_s in range(0, 3000, 20):
        was_active = any(alarm.active for alarm in board.alarms(now_s))
        if (chance := rng.random()) < 0.3:
            taps = rng.sample(TAPS, rng.randrange(4))
        elif chance < 0.5 and any(alarm.needs_acknowledging for alarm in board.alarms(now_s)):
            journal += board.acknowledge(now_s, None, "ada")
        elif chance < 0.6 and taps and was_active:  # disabled by one reload, enabled by the next
            for enabled in (False, True):
                kinds = ALARMS | {KEY[0]: copy.replace(ALARMS[KEY[0]], enabled=enabled)}
                old, board = board, AlarmBoard(kinds, 0)
                board.take_over(old)
                journal += [Event(now_s, now_s, "", "", "reload"), *update(now_s)]
        journal += update(now_s)
        waiting = [alarm.needs_acknowledging for alarm in board.alarms(now_s) if alarm.active]
        raised += bool(waiting) and not was_active
        told = episodes(journal, Span(0, now_s))
        assert [not e.latest.acknowledged for e in told if not e.cleared] == waiting
        assert len(told) == raised


def test_an_alarm_whose_end_was_lost_is_not_taken_for_the_next_one():
    raised = [
        Event(onset_s, at_s, *KEY[::-1], "alarm_raised") for onset_s, at_s in ((1, 1), (52, 60))
    ]
    later = Event(500, 500, *KEY[::-1], "alarm_raised")
    journal = [raised[0], Event(50, 50, "", "", "agent_start"), raised[1], later]
    assert [e.cleared and e.cleared.kind for e in episodes(journal, Span())] == [
        "lost",
        "lost",
        None,
    ]


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A fade spreads, and one tap recovers. Then its alarm is disabled for a while."""
    path = tmp_path_factory.mktemp("day") / "day.db"
    channels = [ChannelInfo(tap, "pressure", "Pa", bed="riser") for tap in TAPS]
    channels += [ChannelInfo(name, "signal", "%") for name in ("o2", "twice")]
    fading = {"dp": (), "dp 1": range(30, 200), "dp 10": range(10, 50)}
    journal = [
        (10, "raised", "Bed fading: dp 10: weak"),
        (20, "acknowledged", "Bed fading"),
        (30, "spread", "Bed fading: dp 10: weak; also dp 1"),
        (40, "acknowledged", "Bed fading"),
        (120, "raised", "Bed fading: dp 1: weak"),
    ]
    events = [Event(t, t, *KEY[::-1], f"alarm_{what}", words, "ada") for t, what, words in journal]
    events.insert(4, Event(120, 120, "", "", "reload"))
    with closing(Recorder(path, 1.0, [])) as recorder:
        for start_s, keys in ((0, ""), (60, "enabled = false"), (120, 'priority = "low"')):
            info = RunInfo("", "", f"{SIGNALS}[alarms.bed_fading]\n{keys}")
            recorder.describe(channels, info, *[start_s] * bool(start_s))
            rows = [
                Row("pressure", tap, (t, 1500, 40, 4, *[0] * 5, "good", condition, 1, 1))
                for t in range(start_s, start_s + 60)
                for tap in TAPS
                for condition in ["fading" if t in fading[tap] else "normal"]
            ]
            own = [event for event in events if 0 <= event.time_s - start_s < 60]
            recorder.write([Batch(start_s + 60, START_UNIX_S + start_s + 60, rows, own)])
    return path


def test_a_copy_shows_each_alarm_and_label_as_it_was(day):
    archive, shown = Archive(day), []
    for time_s in (15, 25, 35, 55, 70, 130):
        archive.at_unix_s = START_UNIX_S + time_s
        snapshot = archive.status().snapshot
        shown.append([(a.state, a.priority, a.since_s, *a.taps) for a in snapshot.alarms])
    assert shown == [
        [("unacknowledged", "high", 10, "dp 10")],
        [("acknowledged", "high", 10, "dp 10")],
        [("unacknowledged", "high", 10, "dp 1", "dp 10")],
        [("acknowledged", "high", 10, "dp 1")],
        [],
        [("unacknowledged", "low", 10, "dp 1")],
    ]
    assert [(s.label, s.formula) for s in snapshot.signals] == [("rack", ""), ("AI-2", "2 * o2")]


def test_the_report_has_one_alarm_with_each_time_that_it_called_again(day, cfbmon, tmp_path):
    page = tmp_path / "r.html"
    assert cfbmon("report", "--db", day, "-o", page).status == 0
    rows = rows_of(page)
    assert ["Alarms", "1 (1 not acknowledged): Bed fading on riser"] in rows
    assert [(row[3], row[4][:3]) for row in rows if row[1:2] == ["riser"]] == [
        ("not cleared", "ada"),
        ("spread to a further tap", "ada"),
        ("enabled again", "no"),
    ]
    assert "Formula: 2 * o2" in page.read_text()
