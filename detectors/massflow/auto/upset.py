"""A time in which the points cannot be followed: a refill, a hand, a tare, or a gap."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto.line import Checkpoint, Point
from detectors.massflow.base import Reason
from detectors.massflow.units import mass_text
from detectors.results import Finding

ABRUPT_SHARE = 0.85  # a weight is all there at once; a pour is not
CALM_SHARE = 0.7  # of the points, the others being peaks


class Sizes(NamedTuple):
    band_kg: float  # how far from the mass a calm reading may lie
    refill_kg: float  # the least that a refill or a hand does to the reading
    flow_kg_s: float  # the usual one


class Upset:
    """Offsets are from `line`, whose flow is held, and are positive when the scale shows more."""

    def __init__(self, line: Checkpoint, reason: Reason, onset_s: float = math.inf) -> None:
        self.line, self.reason, self.onset_s = line, reason, onset_s  # or its first point's time
        self.points: deque[Point] = deque(maxlen=400)
        self.age_s = self.highest_kg = self.lowest_kg = 0.0
        # These leave peaks out: the offset now, its highest, and its largest fall from that.
        self.offset_kg = self.risen_kg = self._fallen_kg = 0.0
        self.mass_kg = line.mass_kg
        self._early_kg = 0.0
        self._by_contact = False

    @property
    def farthest_kg(self) -> float:
        return max(self.highest_kg, self.lowest_kg, key=abs)

    @property
    def abrupt(self) -> bool:
        return abs(self._early_kg) > ABRUPT_SHARE * abs(self.offset_kg)

    def offset_of(self, point: Point) -> float:
        return point.kg - self.line.mass_at(point.travel_s)

    def add(self, point: Point) -> None:
        points, offset_kg = self.points, self.offset_of(point)
        points.append(point)
        self.onset_s = min(self.onset_s, point.time_s)
        self.age_s = point.time_s - self.onset_s
        if self.age_s <= rig.PEAK_S / 2:
            self._early_kg = offset_kg
        self.lowest_kg = min(self.lowest_kg, offset_kg)
        self.highest_kg = max(self.highest_kg, offset_kg)
        if len(points) > 2:
            offset_kg = median((self.offset_of(points[-3]), self.offset_of(points[-2]), offset_kg))
            self.risen_kg = max(self.risen_kg, offset_kg)
            self._fallen_kg = max(self._fallen_kg, self.risen_kg - offset_kg)
        self.offset_kg, self.mass_kg = offset_kg, self.line.mass_at(point.travel_s) + offset_kg

    def classify(self, sizes: Sizes, contact: bool, min_refill_kg: float | None) -> list[Finding]:
        """Set `reason` by the points so far. Returns the start of a refill."""
        was_kg, last = self.line.mass_kg, self.points[-1]
        self._by_contact = self._by_contact or contact
        if self.reason is Reason.REFILL:
            return []
        if contact or self._is_refill(sizes, min_refill_kg):
            self.reason = Reason.REFILL
            return [Finding(self.onset_s, last.time_s, "refill_start", f"at {mass_text(was_kg)}")]
        # No hopper weighs far less than empty, though a scale may be zeroed with fuel on it.
        least_kg = min(was_kg, 0) - max(sizes.refill_kg, abs(was_kg) / 4)
        if max(self.mass_kg, last.kg) < least_kg:
            self.reason = Reason.IMPLAUSIBLE
        elif self.reason is Reason.IMPLAUSIBLE and self.mass_kg >= least_kg:
            self.reason = Reason.DISTURBED
        return []

    def can_have_burned(self, point: Point, flow_kg_s: float, band_kg: float) -> bool:
        """Whether at most this flow explains that weight. An outage is timed to a second."""
        most_kg = flow_kg_s * (point.time_s - self.line.time_s + 1)
        return -band_kg <= self.line.mass_kg - point.kg <= most_kg + band_kg

    def calm_points(self, sizes: Sizes, contact: bool) -> list[Point]:
        """The latest points but for peaks, if they have run beside the line for long enough."""
        seconds, flow_kg_s = self._calm_needed(sizes, contact)
        if not (points := self._last(seconds)):
            return []
        offsets, half = [self.offset_of(point) for point in points], len(points) // 2
        level_kg, slack_kg = median(offsets), 0.6 * flow_kg_s * rig.PAUSE_S
        near = [abs(offset - level_kg) < sizes.band_kg + slack_kg for offset in offsets]
        slope_kg = abs(median(offsets[-half:]) - median(offsets[:half]))
        calm = near[0] and near[-1] and sum(near) >= CALM_SHARE * len(points)
        if not calm or slope_kg > sizes.band_kg / 2 + slack_kg:
            return []
        points = [point for point, kept in zip(points, near, strict=True) if kept]
        slow = self.reason is Reason.REFILL and seconds > 2 * rig.PAUSE_S
        return points[len(points) // 3 :] if slow else points  # the first may be of the pour

    def sd_after(self, jump_kg: float, sizes: Sizes, driven: bool) -> float:
        """How well the held factor is known, if the points run beside the line at this offset."""
        line, changed_kg_s = self.line, 0.0
        if self.reason is Reason.REFILL:
            changed_kg_s = rig.LEVEL_SHARE * line.factor_kg_s
        elif self.reason is Reason.GAP and not driven:
            # A flow that changed halfway through the gap has changed by twice its mean error.
            missed_kg = max(abs(jump_kg) - sizes.band_kg / 4 - sizes.flow_kg_s, 0.0)
            turned_s = max(self.points[-1].travel_s - line.travel_s, rig.GAP_S)
            changed_kg_s = min(2 * missed_kg / turned_s, line.factor_kg_s or math.inf)
        return math.hypot(line.sd_kg_s, rig.DRIFT_SHARE * line.factor_kg_s, changed_kg_s)

    def outcome(self, start: Point, now_s: float, sizes: Sizes) -> list[Finding]:
        """What it did, for the journal, if the scale has weighed rightly since `start`."""
        jump_kg, seconds = self.offset_of(start), max(start.time_s - self.onset_s, 0.0)
        jump, back = mass_text(jump_kg), abs(jump_kg) < self._near_kg(sizes)
        if self.reason is Reason.REFILL:
            detail = f"{jump if jump_kg > sizes.band_kg else 'nothing'} added in {seconds:.0f} s"
            return [Finding(self.onset_s + seconds, now_s, "refill_end", detail)]
        if self.reason in (Reason.GAP, Reason.SPEED) or (back and self.age_s < rig.PAUSE_S):
            return []
        if back:
            way = "pressed down" if self.farthest_kg > 0 else "lifted"
            detail = f"{way} by up to {mass_text(self.farthest_kg)} and let go"
        elif self._is_zeroed(sizes):
            detail = f"the scale was zeroed at {jump}"
        else:
            way = "rose" if jump_kg > 0 else "fell"
            detail = f"the weight {way} by {jump}, which is not counted as burned"
        return [Finding(self.onset_s, now_s, "disturbance", detail)]

    def _is_refill(self, sizes: Sizes, min_refill_kg: float | None) -> bool:
        """A pour shows by going on rising, and a bucketful by staying longer than a lean."""
        pours = not self.abrupt and self._fallen_kg < 2 * sizes.refill_kg
        least_kg = min_refill_kg or sizes.refill_kg / (2 if pours else 1)
        rises = min(self.offset_of(self.points[-1]), self.offset_kg) > least_kg
        rises = rises and self.mass_kg > self.line.mass_kg + least_kg / 4  # or the feeder stands
        if not rises or self.lowest_kg < -sizes.refill_kg or self._is_zeroed(sizes):
            return False
        if pours and self.reason is not Reason.GAP:
            return True
        seconds = rig.PEAK_S if self.reason is Reason.GAP else rig.LEAN_S
        return min(map(self.offset_of, self._last(seconds)), default=0.0) > least_kg

    def _calm_needed(self, sizes: Sizes, contact: bool) -> tuple[float, float]:
        """For how long the points must be calm, and how far their flow may be from the line's."""
        (band_kg, refill_kg, flow_kg_s), moment_s = sizes, rig.PEAK_S / 2
        poured = self.reason is Reason.REFILL and self._fallen_kg < 4 * refill_kg
        if self._by_contact:
            return rig.HANDLING_S if contact else rig.PEAK_S, flow_kg_s
        if self.reason is Reason.GAP and self.can_have_burned(
            self.points[-1], 2 * flow_kg_s, band_kg
        ):
            return moment_s, flow_kg_s
        if abs(self.offset_kg) < self._near_kg(sizes) and not poured:  # whatever it was has let go
            return (moment_s, flow_kg_s) if self.age_s < rig.PAUSE_S else (rig.PAUSE_S, 0.0)
        if abs(self.farthest_kg) > refill_kg and not poured:  # a hand, which may rest a while
            return rig.LEAN_S, rig.CHANGE_SHARE * flow_kg_s
        # The slower a pour, the longer it takes to tell that it has ended.
        pours = not self.abrupt and self.offset_kg > 0
        shows_s = pours and self.age_s * (band_kg + flow_kg_s * rig.PAUSE_S) / self.offset_kg
        return min(max(rig.PAUSE_S, 4 * shows_s), rig.HANDLING_S), flow_kg_s

    def _near_kg(self, sizes: Sizes) -> float:
        """How far from the line the mass may have strayed by itself."""
        seconds = self.points[-1].time_s - self.line.time_s
        return sizes.band_kg + sizes.flow_kg_s * (1 + rig.DRIFT_SHARE * seconds)

    def _last(self, seconds: float) -> list[Point]:
        """The fewest of the latest points that span so long, but at least three; or none."""
        points = list(self.points)
        for first in range(len(points) - 3, -1, -1):
            if points[-1].time_s - points[first].time_s >= seconds:
                return points[first:]
        return []

    def _is_zeroed(self, sizes: Sizes) -> bool:
        last = self.points[-1]
        near_kg = 2 * (sizes.band_kg + sizes.flow_kg_s * (last.time_s - self.line.time_s))
        return abs(last.kg) < near_kg < abs(self.line.mass_kg)
