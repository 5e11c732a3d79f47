"""Follows the estimated flow, and says whether the feeder runs, has changed, stands or is blocked."""

import math

from detectors.massflow.auto import wording
from detectors.massflow.auto.bank import Bank
from detectors.massflow.auto.screws import Screws
from detectors.massflow.base import Stage
from detectors.results import Finding

KNOWN_SHARE = 0.1  # a flow is known when its standard deviation is below this share of it
FIRST_VERDICT_S = 240.0
FLOWING_SDS = 4.0
STOPPED_SDS = 2.0
STOPPED_SHARE = 0.35  # a stopped flow is surely below this share of the usual one
STOP_DWELL_S = 6.0
SHORTEST_LISTEN_S = 15.0
LISTEN_S = 28.0  # to the screws, to tell a blockage from a stop
RETHINK_S = 60.0

USUAL_S = 120.0
CHANGE_SHARE = 0.15
CHANGE_SDS = 4.5  # of the flow's everyday wander
CHANGE_DWELL_S = 5.0
CHANGE_SETTLES_S = 45.0
WANDER_S = 3000.0
DOUBT_SHARE = 0.12


class Feeder:
    def __init__(self, bank: Bank, screws: Screws, still: bool) -> None:
        self.stage = Stage.STOPPED if still else Stage.UNKNOWN
        self.usual_kg_s = 0.0  # the flow of the last minutes in which fuel flowed
        self.in_doubt = False  # the flow may be jumping just now
        self._bank, self._screws = bank, screws
        self._time_s = self._since_s = self._seen_since_s = bank.time_s
        self._stood_at_kg = bank.mass_kg
        self._calm_sd = math.inf
        self._wander = 0.05**2  # the flow's relative variance around the usual one
        self._settles_s = -math.inf
        self._suspect: tuple[float, float] | None = None  # first seen, and likely onset
        self._undecided_onset_s: float | None = None
        self._verdict_held_s = 0.0
        self._has_run = False

    @property
    def flowing(self) -> bool:
        return self.stage is Stage.BURNING or self.stage is Stage.UNKNOWN

    @property
    def settled_kg_s(self) -> float | None:
        """The flow from before, if the present one is too new to be trusted through a refill."""
        unsure = self.in_doubt or self._suspect is not None
        if (self.flowing and unsure) or self._undecided_onset_s is not None:
            return self.usual_kg_s
        return None

    def carry_on(self) -> None:
        """What looked like a change of flow was the start of a refill."""
        self.stage, self.in_doubt = Stage.BURNING, False
        self._suspect = self._undecided_onset_s = None

    def shift(self, kg: float, flow_factor: float, seen_since_s: float) -> None:
        """The mass jumped, and the flow with it, through no doing of the feeder's."""
        self._stood_at_kg += kg
        self._seen_since_s = seen_since_s
        self.usual_kg_s *= flow_factor

    def update(self, gate_kg: float, empty: bool) -> Finding | None:
        bank = self._bank
        dt, self._time_s = bank.time_s - self._time_s, bank.time_s
        flow, sd = bank.flow_kg_s, bank.flow_sd_kg_s
        self._calm_sd = min(sd, self._calm_sd * (1 + dt / USUAL_S)) or sd
        if self.stage is Stage.BURNING:
            self.in_doubt = sd > DOUBT_SHARE * max(flow, self.usual_kg_s) and sd > 2 * self._calm_sd
            if flow < STOPPED_SDS * sd and flow + 2 * sd < STOPPED_SHARE * self.usual_kg_s:
                return self._stopping()
            return self._burning(flow, sd, dt)
        if self.stage is Stage.UNKNOWN:
            return self._starting(flow, sd)
        if flow > FLOWING_SDS * sd and self._stood_at_kg - bank.mass_kg > gate_kg / 2:
            return self._resume(flow)
        self.in_doubt = flow > STOPPED_SHARE * self.usual_kg_s and flow > (
            sd if self._has_run else 3 * sd
        )
        self._stood_at_kg = max(self._stood_at_kg, bank.mass_kg - gate_kg / 4)
        return self._standing(dt, empty) if self._has_run else None

    def _starting(self, flow: float, sd: float) -> None:
        overdue = self._time_s - self._since_s > FIRST_VERDICT_S
        if sd < KNOWN_SHARE * flow or (overdue and flow > 3 * sd):
            self.stage, self.usual_kg_s, self._has_run = Stage.BURNING, flow, True
            self._settles_s = self._time_s + CHANGE_SETTLES_S
        elif abs(flow) < 1.5 * self._calm_sd or overdue:
            self.stage, self._stood_at_kg = Stage.STOPPED, self._bank.mass_kg

    def _suspected_for_s(self) -> tuple[float, float]:
        """How long something has seemed to be going on, and when it likely began."""
        first_s, onset_s = self._suspect or (self._time_s, self._time_s)
        self._suspect = first_s, min(self._bank.step_onset_s() or onset_s, first_s)
        return self._time_s - first_s, self._suspect[1]

    def _burning(self, flow: float, sd: float, dt: float) -> Finding | None:
        usual = self.usual_kg_s
        if self._time_s < self._settles_s and flow > FLOWING_SDS * sd:
            self.usual_kg_s = flow
            return None
        change = flow - usual
        least = usual * max(CHANGE_SHARE, CHANGE_SDS * math.sqrt(self._wander))
        if abs(change) < max(least, 2 * sd):
            self._suspect = None
            if not self.in_doubt:
                self._wander += min(dt / WANDER_S, 0.1) * ((change / usual) ** 2 - self._wander)
                self.usual_kg_s += min(dt / USUAL_S, 0.5) * change
            return None
        lasted_s, onset_s = self._suspected_for_s()
        if lasted_s < CHANGE_DWELL_S or self.in_doubt or flow < FLOWING_SDS * sd:
            return None
        self._suspect, self.usual_kg_s = None, flow
        self._settles_s = self._time_s + CHANGE_SETTLES_S
        detail = f"from {wording.kg_h(usual)} to about {wording.kg_h(flow)}"
        return Finding(onset_s, self._time_s, "flow_change", detail)

    def _stopping(self) -> None:
        lasted_s, onset_s = self._suspected_for_s()
        rising = self._bank.flow_kg_s < -STOPPED_SDS * self._bank.flow_sd_kg_s
        if lasted_s >= (RETHINK_S if rising else STOP_DWELL_S):
            self.stage, self._stood_at_kg = Stage.STOPPED, self._bank.mass_kg
            self._suspect, self._undecided_onset_s = None, onset_s

    def _standing(self, dt: float, empty: bool) -> Finding | None:
        """Tell a blockage from a stop, and change the verdict when the screws stop or start."""
        onset_s = self._undecided_onset_s
        if onset_s is None:
            self._verdict_held_s += dt
            if self._verdict_held_s < RETHINK_S:
                return None
            self._verdict_held_s, onset_s = 0.0, self._time_s - RETHINK_S
            blocked, sure = self._screws.turning(2 * RETHINK_S)
            blocked &= not empty
            if not sure or blocked == (self.stage is Stage.BLOCKED):
                return None
        else:
            heard_s = self._time_s - max(onset_s, self._seen_since_s)
            blocked, sure = (False, True) if empty else self._screws.turning(heard_s)
            if heard_s < (SHORTEST_LISTEN_S if sure else LISTEN_S):
                return None
            self._undecided_onset_s, self._verdict_held_s = None, 0.0
        self.stage = Stage.BLOCKED if blocked else Stage.STOPPED
        detail = f"no flow, after {wording.kg_h(self.usual_kg_s)}"
        if blocked:
            return Finding(onset_s, self._time_s, "blockage", f"{detail}; the screws still turn")
        return Finding(onset_s, self._time_s, "flow_stop", detail + "; the hopper is empty" * empty)

    def _resume(self, flow: float) -> Finding:
        self.stage, self.usual_kg_s, self._has_run = Stage.BURNING, flow, True
        self._settles_s, self._undecided_onset_s = self._time_s + CHANGE_SETTLES_S, None
        onset_s = self._bank.step_onset_s() or self._time_s
        detail = f"from no flow to about {wording.kg_h(flow)}"
        return Finding(onset_s, self._time_s, "flow_change", detail)
