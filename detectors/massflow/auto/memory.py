"""What is carried over a restart. Each part names what it has learned in `LEARNED`."""

import math
from collections.abc import Mapping
from typing import Any

from detectors.massflow.auto.line import Checkpoint
from detectors.massflow.auto.supervisor import Supervisor
from detectors.massflow.base import Reason, Rig, Stage
from detectors.massflow.ledger import HOLD_S, Ledger

_LASTING = ("feeder", "speed")  # what holds however long the agent was off
_PASSING = ("bank", "gate", "tones", "screws")


def save(supervisor: Supervisor, time_s: float) -> dict[str, Any]:
    tracker, upset = supervisor.tracker, supervisor.upset
    parts = {name: getattr(tracker, name) for name in (*_LASTING, *_PASSING)}
    saved: dict[str, Any] = {
        name: {key: getattr(part, key) for key in part.LEARNED} for name, part in parts.items()
    }
    saved["contact_stuck"] = supervisor.contact_stuck
    if supervisor.started and tracker.feeder.stage is not Stage.UNKNOWN:
        line = upset.line if upset else tracker.bank.checkpoint()
        line = line.moved(time_s, tracker.speed.travel_s(time_s))
        if math.isfinite(sum(line)):
            saved["line"], saved["state"] = list(line[2:]), tracker.feeder.stage.name
            saved["implausible"] = bool(upset and upset.reason is Reason.IMPLAUSIBLE)
    return {"factor": [tracker.speed.factor, tracker.speed.factor_sd], "tracker": saved}


def restore(supervisor: Supervisor, saved: Mapping[str, Any], outage_s: float | None) -> bool:
    """Take what lasts. Returns whether `resume` can go on with the rest."""
    speed, parts = supervisor.tracker.speed, saved.get("tracker") or {}
    speed.factor, speed.factor_sd = map(float, saved.get("factor", (0, 0)))
    supervisor.contact_stuck = bool(parts.get("contact_stuck"))
    _set(supervisor, parts, _LASTING)
    recent = outage_s is not None and 0 <= outage_s < HOLD_S
    if "line" not in parts or not (recent or parts.get("implausible")):
        return False
    resume(Supervisor(Rig(), Ledger(), []), saved, 0.0)  # so that unusable data fails now
    return True


def resume(supervisor: Supervisor, saved: Mapping[str, Any], saved_s: float) -> None:
    """`saved_s` is the time of the save on the clock of the readings to come."""
    parts, tracker = saved["tracker"], supervisor.tracker
    tracker.without_shake(saved_s, 0.0)
    _set(supervisor, parts, _PASSING)
    line = Checkpoint(saved_s, 0.0, *parts["line"])
    tracker.feeder.resume(Stage.__members__.get(parts["state"], Stage.STOPPED), line)
    supervisor.resume(line)
    if supervisor.upset and parts.get("implausible"):
        supervisor.upset.reason = Reason.IMPLAUSIBLE


def converted(
    saved: Mapping[str, Any], gain: float, shift_kg: float, speed_gain: float | None
) -> dict[str, Any]:
    """What lasts of `save`, for masses of gain × mass + shift and speeds of speed_gain × speed.

    With no `speed_gain` the speed is another one, and only the doubts last.
    """
    if not (parts := saved.get("tracker")):
        return {}
    feeder, speed = dict(parts.get("feeder", {})), dict(parts.get("speed", {}))
    lasting = {"contact_stuck": parts.get("contact_stuck")}
    if parts.get("implausible"):  # or a broken load cell would pass for an empty hopper
        mass_kg, factor, sd, *variances = parts["line"]
        line = [gain * mass_kg + shift_kg, gain * factor, gain * sd]
        line += [gain**2 * variance for variance in variances]
        lasting |= {name: parts.get(name, {}) for name in _PASSING}  # these soon adapt
        lasting |= {"line": line, "state": parts["state"], "implausible": True}
    if not speed_gain:
        return {"tracker": lasting | {"speed": {"contradiction": speed.get("contradiction", "")}}}
    feeder["usual_kg_s"] = gain * feeder.get("usual_kg_s", 0.0)
    speed["unit"] = speed_gain * speed.get("unit", 0.0)
    factor_and_sd = [x * gain / abs(speed_gain) for x in saved.get("factor", (0, 0))]
    return {"factor": factor_and_sd, "tracker": lasting | {"feeder": feeder, "speed": speed}}


def _set(supervisor: Supervisor, parts: Mapping[str, Any], names: tuple[str, ...]) -> None:
    for name in names:
        part, learned = getattr(supervisor.tracker, name), parts.get(name, {})
        for key in (key for key in part.LEARNED if key in learned):
            setattr(part, key, type(getattr(part, key))(learned[key]))
