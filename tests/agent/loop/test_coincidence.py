"""Signals that change together share one alarm."""

import numpy as np

from agent.loop.step import Inputs
from drivers.readings import Reading

NAMES = ["a", "b", "c", "d"]
SIGNALS = "".join(f'[signals.{name}]\nhost = "x"\naddress = 0\ntype = "int16"\n' for name in NAMES)


def run(make_loop, seconds, steps_s):
    loop, noise = make_loop(SIGNALS), np.random.default_rng(0)

    def inputs(loop):
        levels = {name: 20.0 * (loop.now_s >= at_s) for name, at_s in steps_s.items()}
        return Inputs({n: [Reading(loop.now_s, noise.normal(levels.get(n, 0)))] for n in NAMES})

    loop.run(seconds, inputs)
    return loop, [event.channel for event in loop.events if event.kind == "alarm_raised"]


def test_a_start_up_is_one_alarm_that_names_every_signal(make_loop):
    loop, raised = run(make_loop, 200, {"a": 130, "b": 100, "c": 100, "d": 170})
    assert raised == ["b"]
    assert loop.snapshot.alarms[0].detail.endswith("; also c, a, d")
    assert [signal.changes for signal in loop.snapshot.signals] == [1, 1, 1, 1]
    assert sorted(event.channel for event in loop.events if event.kind == "change") == NAMES


def test_changes_minutes_apart_have_their_own_alarms(make_loop):
    assert run(make_loop, 260, {"a": 100, "b": 230})[1] == ["a", "b"]
