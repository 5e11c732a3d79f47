"""Says, from the bank's estimate, whether the feeder runs, has changed, stands or is blocked."""

import math

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto.bank import Bank
from detectors.massflow.auto.change import CLEAR_SDS, ChangeWatch
from detectors.massflow.auto.screws import Screws
from detectors.massflow.auto.speed import Speed
from detectors.massflow.auto.states import Machine, State, Trigger, flow_text

FIRST_FLOW_S = 4.0, 15.0  # the least age for it, and the longest that it must have been steady
FIRST_UPDATES = 8  # fewer cannot tell how noisy they are
FIRST_VERDICT_S = 240.0  # on a rig whose flow never stands out of the noise
STOPPED_SHARE = 0.35  # of the usual factor, which a stopped one is surely below
FIRST_STOPPED_SHARE = 0.08  # a first flow may have been the scale's own, as in stick-slip
STOP_DWELL_S = 5.0
STIRRING_SDS, STILL_S = 5.0, 120.0  # of a standing feeder's deviation, as it was over this time
LISTEN_S = 15.0, 28.0, 60.0  # to the screws: if plainly heard, if heard or gone, and otherwise
# The factor may be stepping while its deviation is this large, and larger than of late.
STEPPING_SHARE, STEPPING_PROBABILITY = 0.05, 0.12
RECOVERED_SHARE = 0.75  # of the usual factor, at which bridging is over
BRIDGING_PATIENCE = 8.0  # how much more slowly a bridging screw's factor becomes the usual one


class Feeder:
    LEARNED = ("usual_kg_s", "established", "bridging", "_ran_s")

    def __init__(self, bank: Bank, speed: Speed, screws: Screws, machine: Machine) -> None:
        self.usual_kg_s = 0.0  # the highest factor that has lasted, of late
        self.established = False  # the feeder has run for long enough to judge others by that
        self.in_doubt = True
        self.bridging = False
        self.stirred = False  # just now, for the first time
        self._bank, self._speed, self._screws, self._machine = bank, speed, screws, machine
        self._factor, self._flow = ChangeWatch(), ChangeWatch()
        self._time_s = self.started_s = self._steady_s = self._heard_s = math.nan
        self._calm_since_s, self._ran_s = -math.inf, 0.0
        self._steady_kg_s, self._first_kg, self._updates = 0.0, -math.inf, 0
        self._ended_s: float | None = None  # since when the factor has seemed to be 0
        self._onset_s = 0.0  # of that
        self._still_sd_kg_s = 0.0

    def restart(self, time_s: float, ratio: float = 1.0) -> None:
        """The bank has restarted, with its factor times a ratio, through no doing of the feeder."""
        self._calm_since_s = self.started_s = self._steady_s = time_s
        self.stirred = False
        self._factor.reference *= ratio
        self._flow.reference *= ratio

    def begin(self, time_s: float) -> None:
        """Take the present flow as the one that later ones are compared with."""
        self._factor.start(time_s, self._bank.factor_kg_s)
        self._flow.start(time_s, self._bank.factor_kg_s * self._speed.relative)

    @property
    def steady(self) -> bool:
        return not self.in_doubt and self._factor.suspect_s is None

    def empty_kg(self, band_kg: float) -> float:
        return band_kg + rig.EMPTY_S * self.usual_kg_s * self._speed.usual

    def update(self, time_s: float, band_kg: float) -> None:
        bank, speed, machine = self._bank, self._speed, self._machine
        dt_s = time_s - self._time_s if time_s > self._time_s else 0.0
        self._time_s, factor, sd = time_s, bank.factor_kg_s, bank.factor_sd_kg_s
        if speed.standing:
            self.started_s, self.in_doubt = time_s, False
            if self.usual_kg_s or machine.state is State.WARMING:
                machine.fire(Trigger.SCREW_STANDS, time_s, time_s, "the screw stands")
            return
        if machine.state is State.BURNING:
            self._burn(time_s, dt_s, factor, sd, band_kg)
        elif self._flows(time_s, factor, sd):
            self._ended_s = None
            detail = f"from no flow to about {flow_text(factor * speed.relative)}"
            onset_s = time_s if speed.in_use else bank.step_onset_s()
            machine.fire(Trigger.FLOWS, time_s, onset_s, detail)
            self.begin(time_s)
            self.in_doubt = self._is_unsure(factor, sd)
            self.usual_kg_s = self.usual_kg_s or factor
        else:
            self._stand(time_s, dt_s, factor, sd, band_kg)

    def _flows(self, time_s: float, factor: float, sd: float) -> bool:
        if self.usual_kg_s and not self._machine.warming:
            return factor > CLEAR_SDS * sd
        # At first a part of the screws' shake may pass for a flow, but not for long.
        age_s, (least_s, longest_s) = time_s - self.started_s, FIRST_FLOW_S
        if abs(factor - self._steady_kg_s) > rig.CHANGE_SHARE * factor:
            self._steady_kg_s, self._steady_s = factor, time_s
        steady = age_s >= least_s and time_s - self._steady_s >= min(age_s / 2, longest_s)
        self._updates += 1
        if age_s > FIRST_VERDICT_S:
            return factor > CLEAR_SDS * sd
        share = max(rig.KNOWN_SHARE, age_s / FIRST_VERDICT_S / CLEAR_SDS)
        return steady and self._updates >= FIRST_UPDATES and sd < share * factor

    def _is_slight(self, factor: float) -> bool:
        return (
            factor < (STOPPED_SHARE if self.established else FIRST_STOPPED_SHARE) * self.usual_kg_s
        )

    def _is_unsure(self, factor: float, sd: float) -> bool:
        scale = max(factor, self._factor.reference, self.usual_kg_s / 4)
        scale = scale if self.established else factor  # a first flow may have been the scale's own
        if sd > STEPPING_SHARE * scale and self._bank.step_probability > STEPPING_PROBABILITY:
            return True
        return sd > rig.USABLE_SHARE * scale

    def _burn(self, time_s: float, dt_s: float, factor: float, sd: float, band_kg: float) -> None:
        speed, usual = self._speed, self.usual_kg_s
        if factor < 2 * sd and self._is_slight(factor + 2 * sd):
            if self._ended_s is None:
                self._ended_s, self._onset_s = time_s, self._bank.step_onset_s()
            self.in_doubt = True
            if time_s - self._ended_s >= STOP_DWELL_S and factor > -2 * sd:
                self.bridging, self._heard_s = False, time_s
                if speed.in_use:
                    speed.check_step(time_s, self._onset_s, 0.0)
                self._machine.fire(Trigger.FLOW_ENDS, time_s, self._onset_s)
                self._stand(time_s, dt_s, factor, sd, band_kg)
            return

        self._ended_s, relative = None, speed.relative
        if self._factor.update(time_s, dt_s, factor, sd) and speed.in_use and self.established:
            speed.check_step(time_s, self._bank.step_onset_s(), factor / self._factor.before)
        suspect_s = self._flow.suspect_s
        if self._flow.update(time_s, dt_s, factor * relative, sd * relative):
            onset_s = min(
                suspect_s or time_s, time_s if speed.in_use else self._bank.step_onset_s()
            )
            if time_s - self.started_s < 1.5 * rig.HANDLING_S and not speed.in_use:
                onset_s = self.started_s  # the bank was restarted on the new flow's line
            flows = map(flow_text, (self._flow.before, self._flow.reference))
            detail = "from {} to about {}".format(*flows)
            self._machine.fire(Trigger.FLOW_CHANGES, time_s, onset_s, detail)
        self.in_doubt = self._is_unsure(factor, sd) or factor < -2 * sd
        if not self.in_doubt:
            self._ran_s += dt_s
            self.established = self._ran_s > rig.ESTABLISHED_S
        if not (self.in_doubt and self.established):
            self._learn_usual(dt_s, self._factor.reference if self.established else max(factor, sd))
        share = RECOVERED_SHARE if self.bridging else rig.BRIDGING_SHARE
        fallen = factor + (0 if self.bridging else 2 * sd) < share * usual
        self.bridging = fallen and speed.in_use and self.established

    def _learn_usual(self, dt_s: float, factor: float) -> None:
        if not self.established or factor > self.usual_kg_s:
            memory_s = rig.HANDLING_S / 2
        else:
            memory_s = rig.USUAL_S * (BRIDGING_PATIENCE if self.bridging else 1)
        self.usual_kg_s += min(dt_s / memory_s, 1.0) * (factor - self.usual_kg_s)

    def _stand(self, time_s: float, dt_s: float, factor: float, sd: float, band_kg: float) -> None:
        machine, speed, usual = self._machine, self._speed, self.usual_kg_s
        if not usual:  # nothing has flowed yet, so only the hopper's size says what is little
            little_kg_s = abs(self._bank.mass_kg) / rig.LONGEST_FILLING_S / speed.relative
            age_s = time_s - self.started_s
            known = age_s > (rig.HANDLING_S if 2 * sd < little_kg_s else FIRST_VERDICT_S)
            self._first_kg = self._bank.mass_kg if age_s < rig.GAP_S else self._first_kg
            fell = self._first_kg - self._bank.mass_kg > band_kg + little_kg_s * age_s
            # A first start shows as new noise sooner than as a flow.
            still = self._still_sd_kg_s if machine.state is State.STOPPED else sd
            stirs = factor + 2 * sd > max(little_kg_s, STIRRING_SDS * still)
            self._still_sd_kg_s = still + min(dt_s / STILL_S, 1.0) * min(sd - still, still)
            self.stirred = stirs and not (self.in_doubt or speed.in_use)
            self.in_doubt = not known or factor > 3 * sd or fell or stirs
            if not self.in_doubt and abs(factor) < 1.5 * sd:
                machine.fire(Trigger.SCREW_STANDS, time_s)
            return
        self.in_doubt = not self._is_slight(factor + 2 * sd) or factor > 3 * sd
        if self._ended_s is None:  # the screw has only just started
            self._ended_s = self._onset_s = time_s
        if self.in_doubt:
            return

        if speed.in_use:
            turning = due = True
        else:
            since_s = max(self._onset_s, self._calm_since_s, time_s - 2 * LISTEN_S[-1])
            if machine.state is not State.STANDING and time_s - self._heard_s < LISTEN_S[-1]:
                return
            turning, sure = self._screws.turning(since_s)
            needed_s = LISTEN_S[0 if turning and sure else 1 if turning or sure else 2]
            due = time_s - since_s >= needed_s and (sure or machine.state is State.STANDING)
            self._heard_s = time_s
        detail = f"no flow, after {flow_text(self._flow.reference)}"
        onset_s = self._onset_s if machine.state is State.STANDING else time_s
        if abs(self._bank.mass_kg) < self.empty_kg(band_kg):
            machine.fire(Trigger.SCREW_STANDS, time_s, onset_s, f"{detail}; the hopper is empty")
        elif due and turning:
            machine.fire(Trigger.SCREW_TURNS, time_s, onset_s, f"{detail}; the screws still turn")
        elif due:
            machine.fire(Trigger.SCREW_STANDS, time_s, onset_s, detail)
