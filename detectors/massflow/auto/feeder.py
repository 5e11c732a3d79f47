"""Says, from the estimated flow, whether the feeder runs, has changed, stands or is blocked."""

import math

from detectors.massflow.auto import wording
from detectors.massflow.auto.bank import Bank
from detectors.massflow.auto.screws import Screws
from detectors.massflow.auto.standstill import Standstill
from detectors.massflow.auto.usual import UsualFlow
from detectors.massflow.base import Stage
from detectors.results import Finding, Quality

KNOWN_SHARE = 0.1  # a first flow is good once its standard deviation is below this share of it
FIRST_VERDICT_S = 240.0  # on a rig that never gets there
FIRST_STOP_S = 15.0  # a second look, should something have misled the warm-up
FLOWING_SDS, STIRRING_SDS, STOPPED_SDS, STILL_SDS = 4.0, 3.0, 2.0, 1.5
STOPPED_SHARE = 0.35  # of the usual flow, which a stopped one is surely below
CERTAIN_SHARE = 0.3  # the same, for declaring it
PLAIN_SDS = 2.5  # a change this large is declared even while the new flow is in doubt
TRICKLE_GATES = 3.0  # so much lost is a flow, however ill it is known
DWELL_S = 5.0
FALL_DWELL_S = 11.0  # a fall may yet turn out to be a stop
RISING_DWELL_S = 60.0  # a rising mass is more likely a slow pour than a stop
POUR_LAG_S = 15.0  # a stop this long before a pour began was a real one

# The flow may be jumping when its standard deviation is this large, and larger than of late.
DOUBT_SHARE, DOUBT_FACTOR, CALM_S = 0.08, 2.0, 120.0
SETTLING_SHARE = 0.03  # stricter just after a change, when the shake has changed too
USELESS_SHARE = 0.2  # no flow is good that is known worse than this


class Feeder:
    def __init__(self, bank: Bank, screws: Screws, still: bool) -> None:
        self.usual = UsualFlow()
        self._bank, self._screws = bank, screws
        self._time_s = self._first_s = self._seen_s = bank.time_s
        self._burned_s = self._resumed_s = -math.inf
        self._calm_sd_kg_s = math.inf
        self._enter(Stage.STOPPED if still else Stage.UNKNOWN)

    @property
    def quality(self) -> Quality:
        if self.stage is Stage.UNKNOWN:
            return Quality.WARMING
        return Quality.HELD if self.in_doubt else Quality.GOOD

    def update(self, gate_kg: float, empty: bool) -> Finding | None:
        """Call after each change of the bank."""
        bank, finding = self._bank, None
        dt_s, self._time_s = max(bank.time_s - self._time_s, 0.0), bank.time_s
        flow, sd = bank.flow_kg_s, bank.flow_sd_kg_s
        self._calm_sd_kg_s = min(sd, self._calm_sd_kg_s * (1 + dt_s / CALM_S))
        if self.stage is Stage.BURNING:
            self._burned_s, self.in_doubt = self._time_s, self._is_jumping(flow, sd)
            finding = self._burning(flow, sd, dt_s)
            # A member may be sure and wrong for a few seconds, so a far flow must first last.
            self.in_doubt |= self._suspect is not None or self._time_s <= self._resumed_s + DWELL_S
        elif self.stage is Stage.UNKNOWN:
            self._starting(flow, sd)
        else:
            finding = self._standing(flow, sd, gate_kg, empty)
        return finding

    def carry_on(self, pour_onset_s: float) -> float:
        """Forget a fall of the flow that was really the start of a pour; returns the flow."""
        if pour_onset_s > self._burned_s + POUR_LAG_S:
            return 0.0
        self._enter(Stage.BURNING)
        return self.usual.kg_s

    def shift(self, kg: float, flow_factor: float, calm_since_s: float) -> None:
        """The mass jumped, and the flow with it, through no doing of the feeder's."""
        self._stood_at_kg += kg
        self._seen_s = calm_since_s
        self.usual.kg_s *= flow_factor

    def _enter(self, stage: Stage) -> None:
        self.stage, self.flowing = stage, stage in (Stage.BURNING, Stage.UNKNOWN)
        self.in_doubt = False
        self._stood_at_kg = self._bank.mass_kg
        self._suspect: tuple[float, float] | None = None  # when first seen, and the likely onset
        self._standstill: Standstill | None = None

    def _run_at(self, flow: float, sd: float) -> None:
        self._enter(Stage.BURNING)
        self.usual.jump_to(self._time_s, flow)
        self._burned_s, self.in_doubt = self._time_s, self._is_jumping(flow, sd)

    def _is_jumping(self, flow: float, sd: float) -> bool:
        scale_kg_s = max(flow, self.usual.kg_s)
        share = SETTLING_SHARE if self.usual.is_settling(self._time_s) else DOUBT_SHARE
        least_kg_s = max(share * scale_kg_s, DOUBT_FACTOR * self._calm_sd_kg_s)
        return sd > min(least_kg_s, USELESS_SHARE * scale_kg_s)

    def _starting(self, flow: float, sd: float) -> None:
        age_s = self._time_s - self._first_s
        overdue = age_s > FIRST_VERDICT_S
        if sd < KNOWN_SHARE * flow or (overdue and flow > STIRRING_SDS * sd):
            self._run_at(flow, sd)
        elif overdue or (age_s > FIRST_STOP_S and abs(flow) < STILL_SDS * self._calm_sd_kg_s):
            self._enter(Stage.STOPPED)

    def _burning(self, flow: float, sd: float, dt_s: float) -> Finding | None:
        usual, time_s = self.usual, self._time_s
        if flow < STOPPED_SDS * sd and flow + 2 * sd < STOPPED_SHARE * usual.before_fall(time_s):
            onset_s = self._suspect_for(RISING_DWELL_S if flow < -STOPPED_SDS * sd else DWELL_S)
            if onset_s is not None:
                self._enter(Stage.STOPPED)
                usual.kg_s = usual.before_fall(time_s)
                self._standstill = Standstill(self._screws, onset_s, usual.kg_s)
        elif usual.is_settling(time_s) and flow > FLOWING_SDS * sd:
            usual.kg_s = flow
        elif usual.is_far_from(flow, sd):
            onset_s = self._suspect_for(FALL_DWELL_S if flow < usual.kg_s else DWELL_S)
            plain = not self.in_doubt or abs(flow - usual.kg_s) > PLAIN_SDS * sd
            if onset_s is not None and plain and flow > FLOWING_SDS * sd:
                return self._change(onset_s, wording.kg_h(usual.kg_s), flow, sd)
        else:
            self._suspect = None
            if not self.in_doubt:
                usual.follow(flow, dt_s)
        return None

    def _suspect_for(self, dwell_s: float) -> float | None:
        """The likely onset of what seems to be going on, once it has seemed so for long enough."""
        first_s, onset_s = self._suspect or (self._time_s, self._time_s)
        if (likely_s := self._bank.step_onset_s()) <= first_s:
            onset_s = likely_s
        self._suspect = first_s, onset_s
        return onset_s if self._time_s - first_s >= dwell_s else None

    def _standing(self, flow: float, sd: float, gate_kg: float, empty: bool) -> Finding | None:
        mass_kg, usual_kg_s = self._bank.mass_kg, self.usual.kg_s
        lost_gates = (self._stood_at_kg - mass_kg) / gate_kg
        if (flow > FLOWING_SDS * sd and lost_gates > 0.5) or (
            flow > sd and lost_gates > TRICKLE_GATES
        ):
            finding = self._change(self._bank.step_onset_s(), "no flow", flow, sd)
            self._resumed_s, self.in_doubt = self._time_s, True
            return finding
        self._stood_at_kg = max(self._stood_at_kg, mass_kg - gate_kg / 4)
        least_kg_s = max(STOPPED_SHARE * usual_kg_s, sd) if usual_kg_s else STIRRING_SDS * sd
        self.in_doubt = flow > least_kg_s
        if self._standstill is None:  # it has stood from the start
            return None
        certain = abs(flow) + 2 * sd < CERTAIN_SHARE * usual_kg_s
        verdict = self._standstill.listen(self._time_s, self._seen_s, certain, empty)
        self.stage = Stage.BLOCKED if self._standstill.blocked else Stage.STOPPED
        return verdict

    def _change(self, onset_s: float, before: str, flow: float, sd: float) -> Finding:
        self._run_at(flow, sd)
        detail = f"from {before} to about {wording.kg_h(flow)}"
        return Finding(onset_s, self._time_s, "flow_change", detail)
