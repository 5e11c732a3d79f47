"""Whether all is well, for the UI's banner and `status --check` alike."""

from enum import IntEnum
from typing import Any

from agent.fields import REASONS, USABLE, channel_states
from agent.forward.state import ForwardState
from agent.values import Condition, Priority, Quality, Reason, ScaleState, Stage, Status


class Verdict(IntEnum):
    """The exit codes that Nagios and its relatives expect."""

    OK = 0
    WARNING = 1
    CRITICAL = 2


def is_weighed(state: object) -> bool:
    """Whether this is a scale whose readings come and are believed, whatever its flow is."""
    unread = (Reason.NONE, Reason.SILENT, Reason.FAULT, Reason.RESCALED, Reason.FROZEN)
    return isinstance(state, ScaleState) and state.reason not in unread and not state.fault


def doubts(status: Status) -> list[str]:
    """What is amiss even if no alarm is active: it may be in its delay, shelved or switched off."""
    snapshot = status.snapshot
    states = [state for _, state in channel_states(snapshot)]
    beds = [bed for bed in snapshot.pressures if bed.quality in USABLE]
    excused = _refilling(status) + [bed.name for bed in beds]  # a bed's condition tells
    excused += [signal.name for signal in snapshot.signals if signal.formula]  # its inputs tell
    unwell = [
        f"{bed.name} is {bed.condition if bed.condition.abnormal else 'not judged'}"
        + f": {bed.condition_detail}" * bool(bed.condition_detail)
        for bed in sorted(beds, key=lambda bed: list(Condition).index(bed.condition))
        if bed.condition.abnormal or bed.condition is Condition.UNKNOWN
    ]
    invalid = [state for state in states if state.quality is Quality.INVALID]
    held = [state for state in states if state.quality is Quality.HELD]
    named = {
        "no data from": [s.name for s in invalid if not is_weighed(s)],
        "no flow from": [_with_reason(s) for s in invalid if is_weighed(s)],
        "warming up:": [s.name for s in states if s.quality is Quality.WARMING],
        "link down:": [name for name, link in status.links.items() if not link.up],
        "blocked:": [s.name for s in snapshot.scales if s.stage is Stage.BLOCKED],
        "abnormal:": [som.name for som in snapshot.soms if som.abnormal],
        "held:": [_with_reason(s) for s in held if s.name not in excused],
    }
    return unwell + _listed(named)


def passing_states(status: Status) -> list[str]:
    """Normal states, such as a refill, in which a value is not good or a bed is not judged."""
    snapshot = status.snapshot
    named = {
        "held for a refill:": _refilling(status),
        "learning the healthy bed:": [
            bed.name for bed in snapshot.pressures if bed.condition is Condition.LEARNING
        ],
        "no gas:": [bed.name for bed in snapshot.pressures if bed.condition is Condition.IDLE],
        "held through a spike or a gap:": [
            bed.name
            for bed in snapshot.pressures
            if bed.quality is Quality.HELD and bed.condition is Condition.NORMAL
        ],
    }
    return _listed(named)


def forwarding_problems(forwarder: ForwardState | None) -> list[str]:
    if forwarder is None:
        return []
    failing = [f"{out.name}: {out.problem}" for out in forwarder.outputs if out.problem]
    return [forwarder.problem, *failing] if forwarder.problem else failing


def check(status: Status, forwarder: ForwardState | None = None) -> tuple[Verdict, list[str]]:
    """The verdict and its reasons, the worst first. Acknowledging an alarm changes neither."""
    if status.stalled:
        return Verdict.CRITICAL, ["the loop has stalled"]
    snapshot = status.snapshot
    alarms = [alarm for alarm in snapshot.alarms if alarm.active]
    reasons = [
        *(f"{alarm.subject}: {alarm.message}" for alarm in alarms),
        *doubts(status),
        *(f"loop check on {s.name}" for s in snapshot.scales if s.quality is Quality.TEST),
        *filter(None, [status.config_differs]),
        *forwarding_problems(forwarder),
    ]
    if any(alarm.priority is Priority.HIGH for alarm in alarms):
        return Verdict.CRITICAL, reasons
    return (Verdict.WARNING, reasons) if reasons else (Verdict.OK, passing_states(status))


def _refilling(status: Status) -> list[str]:
    return [
        scale.name
        for scale in status.snapshot.scales
        if scale.quality is Quality.HELD and scale.stage is Stage.REFILLING
    ]


def _with_reason(state: Any) -> str:
    why = REASONS[getattr(state, "reason", Reason.NONE)]
    return f"{state.name} ({why})" if why else str(state.name)


def _listed(named: dict[str, list[str]]) -> list[str]:
    return [f"{words} {', '.join(names)}" for words, names in named.items() if names]
