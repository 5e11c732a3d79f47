"""The states of a hopper, the one table of transitions between them, and their events."""

import math
from enum import Enum, auto

from detectors.massflow.base import SECONDS_PER_HOUR, Stage
from detectors.results import Finding


class State(Enum):
    WARMING = auto()
    BURNING = auto()
    STANDING = auto()  # nothing flows, and the screws have yet to tell why
    STOPPED = auto()
    BLOCKED = auto()
    DISTURBED = auto()
    REFILLING = auto()
    FROZEN = auto()
    RESUMED = auto()  # stands for the state that a disturbance, a refill or a freeze interrupted


class Trigger(Enum):
    FLOWS = auto()
    FLOW_CHANGES = auto()
    FLOW_ENDS = auto()
    SCREW_STANDS = auto()  # or none is known, or the hopper is empty
    SCREW_TURNS = auto()
    LEAVES_LINE = auto()
    RISES = auto()
    SETTLES = auto()
    REJOINS_LINE = auto()
    FREEZES = auto()
    THAWS = auto()


S, T = State, Trigger
FEEDING = (S.WARMING, S.BURNING, S.STANDING, S.STOPPED, S.BLOCKED)
UPSET = (S.DISTURBED, S.REFILLING)

# From which states, on what, to which state, and the event that is journalled.
_TABLE: tuple[tuple[tuple[State, ...], Trigger, State, str], ...] = (
    ((S.WARMING,), T.FLOWS, S.BURNING, ""),
    ((S.WARMING,), T.SCREW_STANDS, S.STOPPED, ""),
    ((S.BURNING,), T.FLOW_CHANGES, S.BURNING, "flow_change"),
    ((S.BURNING,), T.FLOW_ENDS, S.STANDING, ""),
    ((S.BURNING, S.STANDING, S.BLOCKED), T.SCREW_STANDS, S.STOPPED, "flow_stop"),
    ((S.WARMING, S.BURNING, S.STANDING, S.STOPPED), T.SCREW_TURNS, S.BLOCKED, "blockage"),
    ((S.STANDING, S.STOPPED, S.BLOCKED), T.FLOWS, S.BURNING, "flow_change"),
    (FEEDING, T.LEAVES_LINE, S.DISTURBED, ""),
    ((*FEEDING, S.DISTURBED), T.RISES, S.REFILLING, "refill_start"),
    ((S.DISTURBED,), T.SETTLES, S.RESUMED, "disturbance"),
    ((S.DISTURBED,), T.REJOINS_LINE, S.RESUMED, ""),
    ((S.REFILLING,), T.SETTLES, S.RESUMED, "refill_end"),
    ((*FEEDING, *UPSET), T.FREEZES, S.FROZEN, ""),
    ((S.FROZEN,), T.THAWS, S.RESUMED, ""),
)
_TRANSITIONS = {(old, on): (new, event) for olds, on, new, event in _TABLE for old in olds}

_STAGES = {
    S.WARMING: Stage.UNKNOWN,
    S.BURNING: Stage.BURNING,
    S.STANDING: Stage.STOPPED,
    S.STOPPED: Stage.STOPPED,
    S.BLOCKED: Stage.BLOCKED,
    S.DISTURBED: Stage.DISTURBED,
    S.REFILLING: Stage.REFILLING,
    S.FROZEN: Stage.UNKNOWN,
}


class Machine:
    def __init__(self) -> None:
        self.findings: list[Finding] = []
        self.enter(S.WARMING)

    def enter(self, state: State) -> None:
        self.state, self.stage, self.upset = state, _STAGES[state], state in UPSET
        if state in FEEDING:  # the others interrupt these
            self.feeding = state
            self.warming, self.burning = state is S.WARMING, state is S.BURNING

    def fire(self, on: Trigger, time_s: float, onset_s: float = math.inf, detail: str = "") -> None:
        """A trigger that the table does not list for the present state does nothing."""
        if (transition := _TRANSITIONS.get((self.state, on))) is None:
            return
        state, event = transition
        self.enter(self.feeding if state is S.RESUMED else state)
        if event:
            self.findings.append(Finding(min(onset_s, time_s), time_s, event, detail))


def mass_text(kg: float, unit: str = "kg") -> str:
    return f"{abs(kg):.0f} {unit}" if abs(kg) >= 100 else f"{abs(kg):.3g} {unit}"


def flow_text(kg_s: float) -> str:
    return mass_text(max(kg_s, 0.0) * SECONDS_PER_HOUR, "kg/h")
