"""The one owner of the total: the fuel burned, from the weighings that can be trusted."""

import math
from dataclasses import dataclass

from detectors.massflow.units import mass_text, time_text
from detectors.results import Finding

HOLD_S = 600.0  # a flow that nobody has measured is held and counted for no longer
UNKNOWN_OUTAGE_S = 3600.0  # the most that an outage of unknown length is taken to have lasted
OUTAGE_KINDS = ("bridged", "uncounted", "unseen_refill")  # of its findings

_FLOW_MARGIN = 1.6  # a feeder may have run this much faster than it was seen to
_LUMP_S = 40.0  # of flow: what a lump or a slip of the scale may put between two weighings
_ZERO_DRIFT_SHARE = 0.001  # of the weight: what a scale may drift overnight


@dataclass(slots=True)
class Weighing:
    """A moment at which the scale could be trusted."""

    time_s: float
    mass_kg: float  # NaN once the readings have changed their meaning
    flow_kg_s: float
    total_kg: float
    highest_kg_s: float  # of the good flows, of late
    timed: bool = True  # False once an outage of unknown length has come after it


class Ledger:
    """Between two good estimates the total gains the mass lost, so no error of flow adds up.

    Any other time is an interruption, whatever its cause. It is settled at the first good estimate
    after it, by the one rule of `_settle`. That may take back what was counted meanwhile. `kg`
    then stands until the difference has burned, as it never falls.

    >>> ledger = Ledger()
    >>> ledger.weigh(0, mass_kg=10.0, flow_kg_s=0.002)
    >>> ledger.weigh(100, 9.8, 0.002)
    >>> ledger.interrupt(touched=True)  # someone adds 5 kg
    >>> ledger.weigh(150, 14.7, 0.002)
    >>> round(ledger.kg, 6)
    0.3
    """

    def __init__(self) -> None:
        self.kg = self.uncounted_kg = 0.0  # burned; and lost in outages, but not burned
        self.time_s = -math.inf  # of the latest entry
        self.last: Weighing | None = None
        self.findings: list[Finding] = []  # about outages, for whoever journals them
        self._held_kg = self._held_kg_s = 0.0  # burned since `last` at the held flow, and that flow
        self._interrupted = self._touched = False
        self._resumed: tuple[float, float, float | None] | None = None

    def weigh(self, time_s: float, mass_kg: float, flow_kg_s: float, band_kg: float = 0.0) -> None:
        """Take a good estimate. `band_kg` is how far noise may take a reading from the mass."""
        last = self.last or Weighing(time_s, mass_kg, 0.0, self.kg, 0.0)
        if not (flow_kg_s or last.highest_kg_s) and _is_short(last, time_s):
            # Only a first flow can say whether what has left so far can have burned.
            if last.mass_kg - mass_kg > band_kg:
                self.hold(time_s, None)
                return
            if mass_kg > last.mass_kg + band_kg:
                last.mass_kg = mass_kg
            mass_kg = last.mass_kg
        if self._interrupted:
            for then in filter(None, (self._resumed, (time_s, mass_kg, None))):
                last = self._settle(last, *then, flow_kg_s, band_kg)
            self._interrupted, self._resumed = False, None
        last.total_kg = total_kg = last.total_kg + last.mass_kg - mass_kg
        if flow_kg_s:
            faded_kg_s = last.highest_kg_s / (1 + abs(time_s - last.time_s) / UNKNOWN_OUTAGE_S)
            last.highest_kg_s = faded_kg_s if faded_kg_s > flow_kg_s else flow_kg_s
        self.time_s = last.time_s = time_s
        self._held_kg_s = last.flow_kg_s = flow_kg_s
        self.last, last.mass_kg, last.timed = last, mass_kg, True
        total_kg -= 0.0 if flow_kg_s else band_kg  # or noise would make it creep at a standstill
        if total_kg > self.kg:
            self.kg = total_kg

    def hold(self, time_s: float, flow_kg_s: float | None, mass_kg: float | None = None) -> None:
        """Take an estimate that is not good, with its mean flow since the last entry, if any.

        Until it is settled, the total goes on at that flow while the hopper is touched. Otherwise
        it follows the mass if that is given, or stands.
        """
        before_s, self.time_s, self._interrupted = self.time_s, time_s, True
        if (last := self.last) is None or not _is_short(last, time_s):
            self._held_kg *= self._touched
            return
        most_kg_s = _FLOW_MARGIN * last.highest_kg_s
        if flow_kg_s is not None:
            self._held_kg_s = flow_kg_s if mass_kg is None else min(flow_kg_s, most_kg_s)
        self._held_kg += self._held_kg_s * (time_s - before_s)
        if self._touched:
            self.kg = max(self.kg, last.total_kg + self._held_kg)
        elif mass_kg is not None and not self._resumed and last.mass_kg > mass_kg:
            burned_kg = min(last.mass_kg - mass_kg, most_kg_s * (time_s - last.time_s))
            self.kg = max(self.kg, last.total_kg + burned_kg)

    def interrupt(self, *, touched: bool = False) -> None:
        """The readings are lost, or `touched`: seen to be moved by something else than the flow."""
        self._interrupted, self._resumed, self._touched = True, None, self._touched or touched
        if touched and not (self.last and self.last.highest_kg_s):  # no flow is known to count
            self.close()

    def resume(self, time_s: float, mass_kg: float, change_kg_s: float | None = None) -> None:
        """The scale has weighed rightly since then, though no flow may be good yet.

        `change_kg_s` is how far the flow then was above the held one, if that is known.
        """
        if self.last is None:
            self.last, self.time_s = Weighing(time_s, mass_kg, 0.0, self.kg, 0.0), time_s
            self._interrupted = True
        elif time_s > self.last.time_s and not (self._resumed and change_kg_s is None):
            self._interrupted, self._resumed = True, (time_s, mass_kg, change_kg_s)

    def add(self, burned_kg: float, mass_kg: float | None = None) -> None:
        """Take fuel that a method has counted by itself, and the mass after it if that is good."""
        self.kg = max(self.kg, (self.last.total_kg if self.last else self.kg) + burned_kg)
        self._held_kg -= burned_kg * self._interrupted
        if last := self.last:
            last.mass_kg = last.mass_kg - burned_kg if mass_kg is None else mass_kg
            last.total_kg += burned_kg

    def close(self) -> None:
        """Let the total stand as it is: nothing that is still to be settled will change it."""
        if self.last and not self._interrupted:
            self.last.total_kg = self.kg
        else:
            self.last = None
        self._held_kg, self._held_kg_s, self._touched, self._resumed = 0.0, 0.0, False, None

    def forget_mass(self) -> None:
        """The scale's span or zero has changed, so no later mass compares with the last one."""
        if self.last:
            self.last.mass_kg = math.nan
        self.interrupt()

    def restore(self, total_kg: float, last: Weighing | None) -> None:
        """Go on from an earlier total and its last weighing, whose time is on today's clock.

        What has been counted since the start stays, as a slow disk may make this late.
        """
        own = self.last if self.last and self.last.highest_kg_s else None
        if own and last:
            bridged = Ledger()._settle(last, own.time_s, own.mass_kg, None, own.flow_kg_s, 0.0)
            total_kg = max(total_kg, bridged.total_kg - own.total_kg)
        self.kg += total_kg
        self.last = own or last
        if own:
            own.total_kg += total_kg
        elif last:
            self.time_s, self._held_kg_s, self._interrupted = last.time_s, last.flow_kg_s, True

    def _settle(
        self,
        last: Weighing,
        time_s: float,
        mass_kg: float,
        change_kg_s: float | None,
        flow_kg_s: float,
        band_kg: float,
    ) -> Weighing:
        """Count the mass lost if nobody was seen at the hopper, and the feeder can have burned it.

        Otherwise count the mean of the flows before and after. Nobody knows how long a feeder ran
        that was unseen for over `HOLD_S`, so then count nothing.
        """
        seconds, lost_kg, by_flow_kg = time_s - last.time_s, last.mass_kg - mass_kg, self._held_kg
        if _is_short(last, time_s):
            change_kg_s = flow_kg_s - self._held_kg_s if change_kg_s is None else change_kg_s
            by_flow_kg += self._held_kg_s * (time_s - self.time_s) + change_kg_s * seconds / 2
            by_flow_kg = flow_kg_s * seconds if math.isnan(lost_kg) else max(by_flow_kg, 0.0)
        burned = not self._touched and _can_have_burned(last, seconds, lost_kg, flow_kg_s, band_kg)
        if not (self._touched or abs(lost_kg) <= band_kg + _ZERO_DRIFT_SHARE * abs(mass_kg)):
            self._journal(last, time_s, lost_kg, None if burned else by_flow_kg)
        if burned and not _is_short(last, time_s):
            lost_kg = lost_kg if lost_kg > band_kg else 0.0  # the scale's drift
        self.time_s, self._held_kg, self._held_kg_s, self._touched = time_s, 0.0, flow_kg_s, False
        total_kg = last.total_kg + (lost_kg if burned else by_flow_kg)
        return Weighing(time_s, mass_kg, flow_kg_s, total_kg, last.highest_kg_s)

    def _journal(
        self, last: Weighing, time_s: float, lost_kg: float, by_flow_kg: float | None
    ) -> None:
        """`by_flow_kg` is what was counted in place of the mass lost, if that could not be."""
        outage = (
            f"an outage of {time_text(time_s - last.time_s) if last.timed else 'unknown length'}"
        )
        counted = "what burned meanwhile is not counted"
        if by_flow_kg:
            counted = f"{mass_text(by_flow_kg)} counted as burned"
        if by_flow_kg is None:
            if _is_short(last, time_s) or lost_kg < 0:
                return
            kind, detail = "bridged", f"{mass_text(lost_kg)} left during {outage}, and is counted"
        elif math.isnan(lost_kg):
            kind = "bridged" if _is_short(last, time_s) else "uncounted"
            detail = f"the scale's settings changed, which left the flow with {outage}; {counted}"
        elif lost_kg < 0:
            added = mass_text(by_flow_kg - lost_kg)
            kind, detail = "unseen_refill", f"{added} added during {outage}; {counted}"
        else:
            self.uncounted_kg += (gone_kg := lost_kg - by_flow_kg)
            kind, detail = (
                "uncounted",
                f"{mass_text(gone_kg)} left the hopper unobserved and is not counted",
            )
        self.findings.append(Finding(time_s, time_s, kind, detail))


def _is_short(last: Weighing, time_s: float) -> bool:
    return last.timed and time_s - last.time_s <= HOLD_S


def _can_have_burned(
    last: Weighing, seconds: float, lost_kg: float, flow_kg_s: float, band_kg: float
) -> bool:
    """After a long outage, a large loss must fit a feeder that ran all the time.

    Otherwise someone may have stopped the rig and emptied the hopper.
    """
    most_kg_s = _FLOW_MARGIN * max(last.highest_kg_s, flow_kg_s)
    room_kg = band_kg + _LUMP_S * most_kg_s
    most_kg = room_kg + most_kg_s * (min(seconds, HOLD_S) if last.timed else UNKNOWN_OUTAGE_S)
    steady_kg = max(last.flow_kg_s, flow_kg_s) * seconds * last.timed
    ran_on = steady_kg / _FLOW_MARGIN < lost_kg < steady_kg * _FLOW_MARGIN
    return ran_on or -room_kg <= lost_kg <= most_kg
