"""A run of points outside the gate: a peak, a refill, a disturbance or a sharp change of flow.

Which it is shows only with time. A peak comes back within seconds. A refill keeps rising. The
others end on a new straight line, which may meet the old one (the flow changed) or not.
"""

import math
from collections import deque
from itertools import pairwise

from detectors.massflow.auto.gate import Gate
from detectors.massflow.auto.line import Line, Point, fit_line, is_straight

PEAK_S = 2.9  # jams last up to 3 s, so their points span less than this
PEAK_RUN_S = 6.5  # they may follow one another
SMALL_RISE_S = 7.7  # a rise that is no larger than a peak must last longer still
REFILL_GATES = 3.0  # the least rise that is a refill
SUDDEN_S, SUDDEN_SHARE = 1.4, 0.8  # a load that is nearly all there this soon was not poured
SPARSE_S = 2.0

# How long the points must lie on a line, after each thing that may have happened.
GAP_S = 2.0
KINK_S = 4.0
STEP_S = 6.0
POUR_S = 10.4  # longer than the pause to fetch a second bucket
GLIDE_S = 12.0  # longer than a scoop
ODD_FLOW_S = 15.0
LEAN_S = 25.0
RESTLESS_S = 30.0  # the scatter of a line this long is taken for the new noise
PATIENCE_S = 120.0  # by then it need not be straight
WILD_S = 60.0  # scatter worth so much of the flow is a fault or a person, not the new noise
WILD_PATIENCE_S = 3600.0

FAST_FLOWS = 3.0  # a fall this many times the usual flow may be a scoop
OTHER_FLOW_SDS, OTHER_FLOW_SHARE = 3.5, 0.1
RISING_SDS = 2.5
GLIDE_MARGIN = 1.3
ON_LINE_SHARE = 0.6
FEWEST_POINTS, FEWEST_RESTLESS, MOST_POINTS = 3, 8, 64


class Excursion:
    def __init__(self, left: Point, flow_kg_s: float, gate: Gate, noise_kg: float) -> None:
        """`left` is the last trusted mass, from which the old line goes on at `flow_kg_s`."""
        self.left, self.flow_kg_s, self.noise_kg = left, flow_kg_s, noise_kg
        self.gate_kg, self._beyond_peaks_kg = gate.kg, gate.beyond_peaks_kg
        self._tail_s = gate.tail_s
        self.points: deque[Point] = deque(maxlen=MOST_POINTS)
        self.onset_s = math.inf
        self.gap_s = 0.0  # the time without readings, in which its cause may hide
        self.later_gaps_s = 0.0  # that since the onset
        self.farthest_kg = 0.0  # from the old line
        self.lasting = False  # it is no peak, so the readings tell the mass
        self.pouring = False
        self._top = left

    def add(self, point: Point, gap_s: float) -> None:
        if not self.points:
            self.onset_s, self.gap_s = min(self.onset_s, point.time_s), gap_s
        else:
            self.later_gaps_s += gap_s
            if gap_s > POUR_S:  # anything may have happened, so no line may span it
                self.gap_s += gap_s
                self.points.clear()
        self.points.append(point)
        self.farthest_kg = max(self.farthest_kg, self.offset_kg(point), key=abs)
        if self.left.kg + self.risen_kg > self._top.kg + self.gate_kg:
            self._top = Point(point.time_s, self.left.kg + self.risen_kg)
        self.lasting = (
            self.lasting
            or not self._may_be_peaks(PEAK_RUN_S)
            or (self._is_large(point) and (len(self.points) > 1 or self.gap_s > 0))
            or (self.age_s >= PEAK_S and self._is_rising())
        )

    def offset_kg(self, point: Point) -> float:
        """How far a point is above the old line."""
        return point.kg - self.left.kg + self.flow_kg_s * (point.time_s - self.left.time_s)

    @property
    def age_s(self) -> float:
        return self.points[-1].time_s - self.onset_s

    @property
    def risen_kg(self) -> float:
        """How far the mass has surely risen: peaks point up, so the lower of the last two."""
        return min(self.points[-1].kg, self.points[-min(2, len(self.points))].kg) - self.left.kg

    @property
    def beyond_peaks(self) -> bool:
        return abs(self.farthest_kg) > self._beyond_peaks_kg

    @property
    def was_peak(self) -> bool:
        """Whether to think no more of it, if the next point is back in the gate."""
        return not self.pouring and (self._may_be_peaks(PEAK_RUN_S) or not self.beyond_peaks)

    def is_refill(self) -> bool:
        wait_s = PEAK_RUN_S if self._is_large(self.points[-1]) else SMALL_RISE_S
        return not self._may_be_peaks(wait_s) and self._is_rising()

    def meets_old_line(self, line: Line) -> bool:
        """Whether the flow changed with no jump in mass, at most a few points before the onset."""
        before, after = (
            self.offset_kg(Point(time_s, line.at(time_s)))
            for time_s in (self.left.time_s - KINK_S, self.onset_s)
        )
        return before * after <= 0 or min(abs(before), abs(after)) < self.gate_kg

    def glides_to(self, line: Line) -> bool:
        """Whether the mass fell all the way at flows between the old one and the line's."""
        least, most = sorted((self.flow_kg_s, line.flow_kg_s))
        return len(self.points) < MOST_POINTS and all(
            least * (b.time_s - a.time_s) - self.gate_kg
            < a.kg - b.kg
            < GLIDE_MARGIN * most * (b.time_s - a.time_s) + self.gate_kg
            for a, b in pairwise([self.left, *self.points])
        )

    def flow_differs(self, line: Line) -> bool:
        allowed = OTHER_FLOW_SDS * self._flow_sd(line) + OTHER_FLOW_SHARE * self.flow_kg_s
        return abs(line.flow_kg_s - self.flow_kg_s) > allowed

    def settled(self, usual_kg_s: float) -> Line | None:
        """The line that the mass now follows, once that is sure."""
        if self.pouring:
            line = self._after_pour() or self._restless_line(self._top.time_s, usual_kg_s)
            return line if line and not self._rises(line) else None
        for span_s in (GAP_S, KINK_S, STEP_S, ODD_FLOW_S):
            line = self._line_over(span_s)
            if line and span_s >= self._span_needed(line, usual_kg_s):
                return line
        return self._restless_line(self.onset_s, usual_kg_s)

    def _may_be_peaks(self, longest_s: float) -> bool:
        return self.age_s < longest_s + 2 * self._tail_s or len(self.points) < FEWEST_POINTS

    def _is_large(self, point: Point) -> bool:
        return abs(self.offset_kg(point)) > self._beyond_peaks_kg

    def _is_rising(self) -> bool:
        """Whether it has climbed bit by bit, as poured fuel does, and stayed up."""
        points, risen_kg = self.points, self.risen_kg
        if len(points) < FEWEST_POINTS or risen_kg < REFILL_GATES * self.gate_kg:
            return False
        if points[-1].time_s - points[-2].time_s > SPARSE_S:  # too sparse to wait for one more
            risen_kg = points[-1].kg - self.left.kg
        early = sum(p.time_s <= points[0].time_s + SUDDEN_S + self._tail_s for p in points)
        floor_kg = min(point.kg for point in list(points)[early - 1 :]) - self.left.kg
        return self.gap_s > 0 or -self.gate_kg < floor_kg < SUDDEN_SHARE * risen_kg

    def _flow_sd(self, line: Line) -> float:
        return max(self.noise_kg, line.scatter_kg) / line.leverage_s

    def _rises(self, line: Line) -> bool:
        span_s = line.inliers[-1].time_s - line.inliers[0].time_s
        beyond_gate = max(self.gate_kg / 2, 2 * line.scatter_kg) / span_s
        return -line.flow_kg_s > min(RISING_SDS * self._flow_sd(line), beyond_gate)

    def _span_needed(self, line: Line, usual_kg_s: float) -> float:
        may_be_lean = self.risen_kg > self.gate_kg and self.age_s < LEAN_S
        if may_be_lean or self._rises(line):
            return math.inf
        if not self.flow_differs(line):
            return GAP_S if self.gap_s else STEP_S
        plausible = line.flow_kg_s <= FAST_FLOWS * usual_kg_s + 3 * self._flow_sd(line)
        if self.age_s >= GLIDE_S and self.glides_to(line):
            return KINK_S
        return KINK_S if plausible and (self.gap_s or self.meets_old_line(line)) else ODD_FLOW_S

    def _after_pour(self) -> Line | None:
        """A slow pour needs a longer look before it can be told from none."""
        rate_kg_s = max(self.farthest_kg, self.gate_kg) / max(self.age_s, POUR_S)
        span_s = min(max(POUR_S, 4 * self.gate_kg / rate_kg_s), 1.5 * RESTLESS_S)
        line = self._line_over(span_s)
        if line is None or not self.flow_differs(line):
            return line
        line = self._line_over(max(span_s, RESTLESS_S) if span_s > POUR_S else ODD_FLOW_S)
        return line if line and is_straight(line) else None

    def _restless_line(self, since_s: float, usual_kg_s: float) -> Line | None:
        """A line through points that scatter more than the gate allows."""
        waited_s = self.points[-1].time_s - since_s
        if waited_s < 1.5 * RESTLESS_S or len(self.points) < FEWEST_RESTLESS:
            return None
        points = self._last(RESTLESS_S, FEWEST_RESTLESS)
        line = fit_line(points, self.gate_kg, widen=True)
        if line is None or line.inliers[-1] is not points[-1]:
            return None
        flow_kg_s = max(usual_kg_s, line.flow_kg_s - 2 * OTHER_FLOW_SDS * self._flow_sd(line))
        wild = usual_kg_s > 0 and line.scatter_kg > max(WILD_S * flow_kg_s, self.gate_kg)
        if wild and waited_s < WILD_PATIENCE_S:
            return None
        return line if waited_s > PATIENCE_S or is_straight(line) else None

    def _last(self, span_s: float, fewest: int) -> list[Point]:
        """The fewest latest points that cover the span, or all if they do not."""
        points = list(self.points)
        inside = sum(point.time_s > points[-1].time_s - span_s for point in points)
        return points[-max(inside + 1, fewest) :]

    def _line_over(self, span_s: float) -> Line | None:
        span_s += self._tail_s
        if self.points[-1].time_s - self.points[0].time_s < span_s:
            return None
        points = self._last(span_s, FEWEST_POINTS)
        line = fit_line(points, self.gate_kg)
        if line is None or len(line.inliers) < ON_LINE_SHARE * len(points):
            return None
        return line if line.inliers[0] is points[0] and line.inliers[-1] is points[-1] else None
