import pytest

from agent.control.messages import (
    Calibration,
    MarkPeriod,
    Note,
    RemovePeriod,
    StartPeriod,
    StopPeriod,
)
from tests.support import SCALE


def journal(loop):
    return [(event.time_s, event.kind, event.detail) for event in loop.events if event.by == "ada"]


def test_a_start_ends_the_running_period_and_one_marked_afterwards_does_not(make_loop):
    loop = make_loop(SCALE)
    loop.order(StartPeriod(" 60 %\n"))
    assert loop.order(StartPeriod("80 %")).result == "period 60 % ended; period 80 % started"
    loop.order(MarkPeriod("warm-up", -600, 1))
    assert (loop.snapshot.period, loop.snapshot.period_since_s) == ("80 %", 2)
    loop.order(StopPeriod())
    assert loop.snapshot.period == ""
    assert journal(loop) == [
        *((1, "period_start", "60 %"), (2, "period_stop", "60 %"), (2, "period_start", "80 %")),
        *((-600, "period_start", "warm-up"), (1, "period_stop", "warm-up")),
        (4, "period_stop", "80 %"),
    ]


def test_a_period_runs_on_after_a_restart_until_it_is_removed(make_loop):
    old, new = make_loop(SCALE), make_loop(SCALE)
    old.order(StartPeriod("A"))
    new.monitor.restore(old.monitor.save(1), 0, None)
    assert (new.step().period, new.snapshot.period_since_s) == ("A", None)
    new.order(RemovePeriod("A"))
    assert "no period is running" in new.order(StopPeriod()).error


def test_the_journal_says_which_period_records_and_when_a_note_was_meant(make_loop):
    loop = make_loop(SCALE)
    for command in (StartPeriod("A", record=True), StartPeriod("B"), Note("ash", -90), Note("now")):
        loop.order(command)
    assert [(e.time_s, e.detected_s, e.detector, e.kind) for e in loop.events if e.by] == [
        *((1, 1, "record", "period_start"), (2, 2, "", "period_stop"), (2, 2, "", "period_start")),
        *((-90, 3, "", "note"), (4, 4, "", "note")),
    ]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (StartPeriod("A"), "is running"),
        (StartPeriod("\t"), "needs a name"),
        (MarkPeriod("B", 1, 0), "must end after"),
        (MarkPeriod("B", 0, 60), "not in the future"),
        (Note("ash", 60), "in the future"),
        (Calibration("line9", "span 0.2 % high"), "no scale called"),
    ],
)
def test_a_wrong_order_changes_nothing(make_loop, command, cause):
    loop = make_loop(SCALE)
    loop.order(StartPeriod("A"))
    assert cause in loop.order(command).error
    assert (loop.snapshot.period, len(journal(loop))) == ("A", 1)
