from dataclasses import replace

import pytest

from agent.alarms.board import AlarmBoard, Conditions
from agent.alarms.limits import Limits
from agent.alarms.table import ALARMS
from agent.errors import InputError

KEY = ("hopper_low", "line1")  # 5 s on and off delay


class Panel:
    def __init__(self, grace_s=0, kinds=ALARMS):
        self.board, self.now_s, self.journal = AlarmBoard(kinds, grace_s), 0, []

    def run(self, seconds, *present, unknown=()):
        for _ in range(seconds):
            self.now_s += 1
            conditions = Conditions(dict.fromkeys(present, "2 kg"), dict.fromkeys(unknown, "line1"))
            self.journal += self.board.update(self.now_s, conditions)
        return self.state

    @property
    def state(self):
        return " ".join(alarm.state for alarm in self.board.alarms(self.now_s)) or "normal"

    def acknowledge(self, key=KEY):
        self.journal += self.board.acknowledge(self.now_s, key, "ada")
        return self.state

    def shelve(self, seconds):
        self.journal += self.board.shelve(self.now_s, KEY, seconds, "ada")
        return self.state


def test_acknowledged_then_cleared():
    panel = Panel()
    assert [panel.run(5, KEY), panel.run(1, KEY)] == ["normal", "unacknowledged"]
    assert [panel.acknowledge(), panel.run(5), panel.run(1)] == ["acknowledged"] * 2 + ["normal"]
    assert [(e.time_s, e.detected_s, e.kind, e.by) for e in panel.journal] == [
        (1, 6, "alarm_raised", ""),
        (6, 6, "alarm_acknowledged", "ada"),
        (7, 12, "alarm_cleared", ""),
    ]
    assert panel.journal[0].detail == "Hopper low: 2 kg"


def test_cleared_unseen_then_recurring_then_acknowledged():
    panel = Panel()
    states = [
        panel.run(6, KEY),
        panel.run(6),
        panel.run(6, KEY),
        panel.run(6),
        panel.acknowledge(None),
    ]
    assert states == ["unacknowledged", "returned", "unacknowledged", "returned", "normal"]
    with pytest.raises(InputError, match="nothing to acknowledge"):
        panel.acknowledge(None)


def test_a_chattering_condition_raises_nothing_and_clears_nothing():
    panel = Panel()
    assert {state for _ in range(9) for state in (panel.run(4, KEY), panel.run(1))} == {"normal"}
    panel.run(6, KEY)
    assert {s for _ in range(9) for s in (panel.run(4), panel.run(1, KEY))} == {"unacknowledged"}


def test_a_shelved_alarm_comes_back_in_time_if_it_still_stands():
    panel = Panel()
    panel.run(6, KEY)
    panel.acknowledge()
    assert [panel.shelve(60), panel.run(59, KEY)] == ["shelved", "shelved"]
    assert panel.board.alarms(panel.now_s)[0].shelved_for_s == 1
    assert panel.run(1, KEY) == "unacknowledged"
    assert [panel.shelve(60), panel.shelve(0)] == ["shelved", "unacknowledged"]
    assert [panel.shelve(60), panel.run(60)] == ["shelved", "normal"]


def test_the_grace_holds_back_all_but_what_cannot_be_settling():
    panel = Panel(grace_s=30)
    assert panel.run(29, KEY, ("storage", "agent")) == "unacknowledged"
    assert panel.run(1, KEY, ("storage", "agent")) == "unacknowledged unacknowledged"
    assert [alarm.kind for alarm in panel.board.alarms(30)] == ["storage", "hopper_low"]


def test_an_alarm_does_not_clear_just_because_its_value_is_unknown():
    panel = Panel()
    panel.run(6, KEY)
    assert panel.run(100, unknown=["line1"]) == "unacknowledged"


def test_a_disabled_alarm_is_out_of_service_and_not_journalled():
    panel = Panel(kinds=ALARMS | {KEY[0]: replace(ALARMS[KEY[0]], enabled=False)})
    assert [panel.run(6, KEY), panel.run(6), panel.journal] == ["out of service", "normal", []]


def test_states_survive_a_restart_and_the_shelf_counts_the_outage():
    old, other = Panel(), ("blockage", "line1")
    old.run(6, KEY, other)
    old.acknowledge(other)
    old.shelve(100)
    new = Panel(grace_s=10)
    new.board.restore(old.board.save(old.now_s), saved_at_s=-40)
    assert new.run(20, unknown=["line1"]) == "acknowledged shelved"
    assert new.run(39, KEY, other) == "acknowledged shelved"
    assert new.journal == []
    assert new.run(1, KEY, other) == "unacknowledged acknowledged"


def test_a_value_must_come_back_by_the_deadband():
    limits = Limits(4, 10, deadband=1)
    sides = [
        (limits.judge(value) or [""])[0] for value in (4.5, 3.9, 4.9, 5.1, 10.1, 9.1, 8.9, 9.9)
    ]
    assert sides == ["", "low", "low", "", "high", "high", "", ""]


@pytest.mark.parametrize("kind", ALARMS.values(), ids=ALARMS)
def test_each_alarm_fits_a_narrow_screen_and_a_register(kind):
    assert 0 < len(kind.message) <= 40
    assert 0 < len(kind.advice) <= 78
    assert 0 <= kind.bit <= 15
