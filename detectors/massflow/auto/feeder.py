"""Says, from the bank's estimate, whether the feeder runs, has changed, stands or is blocked."""

import math

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto.bank import Bank
from detectors.massflow.auto.change import CLEAR_SDS, ChangeWatch
from detectors.massflow.auto.line import Checkpoint
from detectors.massflow.auto.screws import Screws
from detectors.massflow.auto.speed import Speed
from detectors.massflow.base import Stage
from detectors.massflow.units import flow_text
from detectors.results import Finding

FIRST_FLOW_S = 4.0, 15.0  # the least age for it, and the longest that it must have been steady
FIRST_UPDATES = 8  # fewer cannot tell how noisy they are
STOP_DWELL_S = 5.0
LISTEN_S = 15.0, 28.0, 60.0  # to the screws: if plainly heard, if heard or gone, and otherwise
STEPPING = 0.05, 0.12  # a deviation of this share, and this probability of a step, raise a doubt
BRIDGING_PATIENCE = 8.0  # how much more slowly a bridging screw's factor becomes the usual one


class Feeder:
    LEARNED = ("usual_kg_s", "bridging", "_ran_s")

    def __init__(self, bank: Bank, speed: Speed, screws: Screws, findings: list[Finding]) -> None:
        self.stage = Stage.UNKNOWN
        self.delivers: bool | None = None  # whether a turning screw moves fuel, once that is known
        self.usual_kg_s = 0.0  # the highest factor that has lasted, of late
        self.changing = self.noisy = self.bridging = False
        self.started_s = self.flowed_s = -math.inf
        self._bank, self._speed, self._screws, self._findings = bank, speed, screws, findings
        self._flow = ChangeWatch()
        self._time_s = self._heard_s = math.nan
        self._age_s = self._steady_s = self._ran_s = 0.0  # for which the screw has turned
        self._steady_kg_s = self._still_kg_s = self._quiet_kg = self._onset_s = 0.0
        self._updates = 0
        self._ended_s: float | None = None  # since when the factor has seemed to be 0
        self._announced = True  # the journal has been told why nothing flows

    @property
    def burning(self) -> bool:
        return self.stage is Stage.BURNING

    @property
    def established(self) -> bool:
        """Whether the feeder has run for long enough to judge other flows by its own."""
        return self._ran_s > rig.ESTABLISHED_S

    @property
    def highest_kg_s(self) -> float:
        """The highest factor that is believed without the balance's word."""
        return self.usual_kg_s * (rig.HIGHEST_SHARE if self.established else rig.LEAP_SHARE)

    @property
    def slight_kg_s(self) -> float:
        """A factor below this passes for none. Until one is known, only the hopper's size tells."""
        if self.usual_kg_s:
            return rig.STOPPED_SHARE * self.usual_kg_s
        little_kg_s = abs(self._bank.mass_kg) / rig.LONGEST_FILLING_S / self._speed.usual
        return max(little_kg_s, self._still_kg_s)

    @property
    def creep_kg_s(self) -> float:
        """A slower fall of a hopper whose screw stands is the scale's drift."""
        return self.slight_kg_s * self._speed.usual / 6

    def restart(self, since_s: float, now_s: float) -> None:
        """The bank has restarted, on what the scale has shown since then."""
        self.started_s, self._time_s = since_s, now_s
        self._age_s = self._steady_s = 0.0

    def resume(self, stage: Stage, line: Checkpoint) -> None:
        """Go on as before the agent's restart."""
        self.stage, self.delivers = stage, line.factor_kg_s > CLEAR_SDS * line.sd_kg_s
        self._announced = stage is not Stage.BURNING
        self._flow.start(line.time_s, line.factor_kg_s * self._speed.relative)

    def forget_stage(self) -> None:
        self.stage, self.delivers, self._updates = Stage.UNKNOWN, None, 0

    def confirm(self, time_s: float, onset_s: float, factor: float, sd: float) -> None:
        """The balance has seen this factor since the onset, or that none can be told from 0."""
        if factor and not self.burning:
            self._start(time_s, onset_s, factor)
        elif self.delivers is None:
            self.delivers = False
        self.usual_kg_s = self.usual_kg_s and max(self.usual_kg_s, factor)
        self._still_kg_s, self._quiet_kg = 0.0 if factor else 5 * sd, 0.0

    def learn(self, dt_s: float) -> None:
        """The bank's factor is good, and has been for so long since the last call."""
        factor, usual = self._bank.factor_kg_s, self.usual_kg_s
        if not self.burning or factor <= 0:
            return
        self._ran_s += dt_s
        memory_s = rig.USUAL_S * (BRIDGING_PATIENCE if self.bridging else 1)
        if not self.established or factor > usual:
            memory_s = rig.HANDLING_S / 2
        self.usual_kg_s += (min(dt_s / memory_s, 1.0) if usual else 1.0) * (factor - usual)
        factor += 0.0 if self.bridging else 2 * self._bank.factor_sd_kg_s
        fallen = factor < rig.BRIDGING_SHARES[self.bridging] * usual
        self.bridging = fallen and self._speed.in_use and self.established

    def update(self, time_s: float, band_kg: float) -> None:
        dt_s = min(time_s - self._time_s, rig.GAP_S) if time_s > self._time_s else 0.0
        self._time_s, factor, sd = time_s, self._bank.factor_kg_s, self._bank.factor_sd_kg_s
        if self._speed.standing:
            self.changing = self.noisy = False
            self._ended_s = None
            self._enter(Stage.STOPPED, time_s, "the screw stands")
            return
        self._age_s += dt_s
        if not self.burning and (self.delivers or self._flows(dt_s, factor, sd)):
            self._start(time_s, time_s if self._speed.in_use else self._bank.step_onset_s(), factor)
        if self.burning:
            self._burn(time_s, dt_s, factor, sd)
        if not self.burning:
            self._stand(time_s, factor, sd, band_kg)

    def _start(self, time_s: float, onset_s: float, factor: float) -> None:
        flow_kg_s = factor * self._speed.relative
        if self.stage is not Stage.UNKNOWN:
            detail = f"from no flow to about {flow_text(flow_kg_s)}"
            self._findings.append(Finding(min(onset_s, time_s), time_s, "flow_change", detail))
        if self.delivers is None and self.usual_kg_s:  # as before a long stop of the agent
            self.usual_kg_s = max(self.usual_kg_s, factor)
        self._flow.start(time_s, flow_kg_s)
        self.stage, self.delivers, self._ended_s, self._announced = Stage.BURNING, True, None, False

    def _flows(self, dt_s: float, factor: float, sd: float) -> bool:
        if self.usual_kg_s and self.delivers is not None:
            return factor > CLEAR_SDS * sd
        # At first a part of the screws' shake may pass for a flow, but not for long.
        age_s, (least_s, longest_s) = self._age_s, FIRST_FLOW_S
        self._steady_s += dt_s
        if abs(factor - self._steady_kg_s) > rig.CHANGE_SHARE * factor:
            self._steady_kg_s, self._steady_s = factor, 0.0
        steady = age_s >= least_s and self._steady_s >= min(age_s / 2, longest_s)
        self._updates += 1
        share = min(max(rig.KNOWN_SHARE, age_s / rig.ESTABLISHED_S / 8), rig.USABLE_SHARE)
        enough = self._updates >= FIRST_UPDATES or age_s >= 2 * rig.GAP_S  # as for a slow gateway
        return steady and enough and sd < share * factor

    def _burn(self, time_s: float, dt_s: float, factor: float, sd: float) -> None:
        speed, usual, self.flowed_s = self._speed, self.usual_kg_s, time_s
        if factor < 2 * sd and factor + 2 * sd < self.slight_kg_s:
            if self._ended_s is None:
                self._ended_s, self._onset_s = time_s, self._bank.step_onset_s()
            self.changing = True
            if time_s - self._ended_s >= STOP_DWELL_S:
                self.stage, self._heard_s = Stage.STOPPED, time_s
                self.delivers = self.bridging = False
            return

        self._ended_s, suspect_s = None, self._flow.suspect_s
        if self._flow.update(time_s, dt_s, factor * speed.relative, sd * speed.relative):
            onset_s = min(
                suspect_s or time_s, time_s if speed.in_use else self._bank.step_onset_s()
            )
            onset_s = self.started_s if self._age_s < rig.PATIENCE_S else onset_s
            flows = map(flow_text, (self._flow.before, self._flow.reference))
            detail = "from {} to about {}".format(*flows)
            self._findings.append(Finding(onset_s, time_s, "flow_change", detail))
        # A first flow may have been the scale's own, so it is no measure for later ones.
        scale = max(factor, self._flow.reference / speed.relative, usual / 4)
        scale = scale if self.established else factor
        self.changing = sd > STEPPING[0] * scale and self._bank.step_probability > STEPPING[1]
        self.noisy = sd > rig.USABLE_SHARE * scale or factor < -2 * sd

    def _stand(self, time_s: float, factor: float, sd: float, band_kg: float) -> None:
        speed = self._speed
        if self._ended_s is None:  # the screw has only just started
            self._ended_s = self._onset_s = time_s
        self.noisy = self.delivers is None and self._age_s < rig.HANDLING_S
        if self.delivers is None or not self._quiet_kg:
            self._quiet_kg = band_kg
        # A first start shows as new noise sooner than as a flow.
        self.noisy = self.noisy or (not self.usual_kg_s and band_kg > 2 * self._quiet_kg > 0)
        self.changing = factor + 2 * sd > self.slight_kg_s or factor > 2.5 * sd
        if self.changing or self.noisy:
            return
        self.delivers, turning, due = False, True, time_s - self._ended_s >= STOP_DWELL_S
        if not speed.in_use:
            if (
                self._announced
                and time_s - self._heard_s < LISTEN_S[-1]
                and self.stage is not Stage.UNKNOWN
            ):
                return
            since_s = max(self._onset_s, self.started_s, time_s - 2 * LISTEN_S[-1])
            turning, sure = self._screws.turning(since_s)
            needed_s = LISTEN_S[0 if turning and sure else 1 if turning or sure else 2]
            due = time_s - since_s >= needed_s and (sure or not self._announced)
            self._heard_s = time_s
        after = f", after {flow_text(self._flow.reference)}" if self._flow.reference else ""
        onset_s = time_s if self._announced else self._onset_s
        if abs(self._bank.mass_kg) < band_kg + rig.EMPTY_S * self.usual_kg_s * speed.usual:
            self._enter(Stage.STOPPED, onset_s, f"no flow{after}; the hopper is empty")
        elif due and turning:
            self._enter(Stage.BLOCKED, onset_s, f"no flow{after}; the screws still turn")
        elif due or self.stage is Stage.UNKNOWN:
            self._enter(Stage.STOPPED, onset_s, f"no flow{after}")
        else:
            self.changing = speed.in_use

    def _enter(self, stage: Stage, onset_s: float, detail: str) -> None:
        """Stopped or blocked. A feeder that has never run has not stopped, which is no news."""
        news = stage is not self.stage or not self._announced
        if news and (stage is Stage.BLOCKED or self.stage is not Stage.UNKNOWN):
            kind = "blockage" if stage is Stage.BLOCKED else "flow_stop"
            self._findings.append(Finding(min(onset_s, self._time_s), self._time_s, kind, detail))
        self.stage, self._announced = stage, True
