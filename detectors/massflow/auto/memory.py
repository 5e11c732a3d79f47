"""What is carried over a restart. The time between is then a gap in the readings like any other.

Each part names what it has learned in `LEARNED`.
"""

import math
from collections.abc import Mapping
from typing import Any

from detectors.massflow.auto.line import Checkpoint
from detectors.massflow.auto.states import State
from detectors.massflow.auto.tracker import Tracker

VERSION = 1  # raise it when a part's `LEARNED` changes: what was learned is then learned again
_PARTS = ("bank", "gate", "feeder", "speed", "tones", "screws", "level_effect")


def save(tracker: Tracker, time_s: float) -> dict[str, Any]:
    line = tracker.excursion.line if tracker.excursion else tracker.bank.checkpoint()
    line = line.moved(time_s, tracker.speed.travel_s(time_s))
    saved = {"version": VERSION, "state": tracker.machine.feeding.name, "line": list(line[2:])}
    for name in _PARTS:
        part = getattr(tracker, name)
        saved[name] = {key: getattr(part, key) for key in part.LEARNED}
    return (
        saved if tracker.machine.feeding is not State.WARMING and math.isfinite(sum(line)) else {}
    )


def restore(tracker: Tracker, saved: Mapping[str, Any], saved_s: float) -> None:
    """`saved_s` is the time of the save on the clock of the readings to come."""
    tracker.machine.enter(State[saved["state"]])
    tracker.tones.predict(saved_s, tracker.speed.travel_s(saved_s))
    for name in _PARTS:
        part = getattr(tracker, name)
        for key in part.LEARNED:
            setattr(part, key, type(getattr(part, key))(saved[name][key]))
    line = Checkpoint(saved_s, 0.0, *saved["line"])
    tracker.start([line.point], line)
    tracker.feeder.begin(saved_s)
