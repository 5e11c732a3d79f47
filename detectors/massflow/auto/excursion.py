"""A run of points outside the gate: a peak, a refill, a disturbance or a sharp change of flow.

Which it is shows only with time. A peak comes back within seconds. A refill keeps rising. The
others end on a new straight line, which may meet the old one (the flow changed) or not.
"""

import math
from collections import deque

from detectors.massflow.auto.line import Line, Point, fit_line, is_straight

PEAK_S = 3.4  # jams last up to 3 s
PEAK_RUN_S = 6.5  # and may follow one another
REFILL_GATES = 3.0  # the least rise that is a refill
SUDDEN_S, SUDDEN_SHARE = 1.4, 0.8  # a load that is nearly all there this soon was not poured

# How long the points must lie on a line, after each thing that may have happened.
KINK_S = 4.0
GAP_S = 2.0
STEP_S = 6.0
POUR_S = 10.4  # longer than the pause to fetch a second bucket
FAST_FALL_S = 15.0  # longer than a scoop
LEAN_S = 25.0
RESTLESS_S = 45.0  # after this, the restlessness is taken for the new noise

FAST_FLOWS = 3.0  # a fall this many times the usual flow may be a scoop
ON_LINE_SHARE = 0.7
MOST_POINTS = 64


class Excursion:
    def __init__(
        self,
        left: Point,
        flow_kg_s: float,
        gate_kg: float,
        noise_kg: float,
        after_gap: bool,
        tail_s: float,
    ) -> None:
        """`left` is the last trusted mass, from which the old line goes on at `flow_kg_s`."""
        self.left, self.flow_kg_s, self.after_gap = left, flow_kg_s, after_gap
        self.gate_kg, self.noise_kg = gate_kg, noise_kg
        self.tail_s = tail_s
        self.points: deque[Point] = deque(maxlen=MOST_POINTS)
        self.onset_s = math.inf
        self.pouring = False
        self.farthest_kg = 0.0
        self.bridged_s = 0.0  # spent in gaps since the onset

    def add(self, point: Point) -> None:
        self.onset_s = min(self.onset_s, point.time_s)
        self.points.append(point)
        self.farthest_kg = max(self.farthest_kg, point.kg - self.old_line(point.time_s), key=abs)

    def bridge(self, gap_s: float) -> None:
        self.bridged_s += gap_s

    def old_line(self, time_s: float) -> float:
        return self.left.kg - self.flow_kg_s * (time_s - self.left.time_s)

    @property
    def age_s(self) -> float:
        return self.points[-1].time_s - self.onset_s

    @property
    def may_be_peaks(self) -> bool:
        return not self.pouring and (
            self.age_s < PEAK_RUN_S + 2 * self.tail_s or len(self.points) < 3
        )

    @property
    def risen_kg(self) -> float:
        """How far the mass has surely risen: peaks point up, so the lower of the last two."""
        return min(self.points[-1].kg, self.points[-min(2, len(self.points))].kg) - self.left.kg

    def is_rising(self) -> bool:
        """Whether it has climbed bit by bit, as poured fuel does, and stayed up."""
        if len(self.points) < 3 or self.risen_kg < REFILL_GATES * self.gate_kg:
            return False
        early_s = max(p.time_s for p in self.points if p.time_s <= self._early_s)
        floor_kg = min(p.kg for p in self.points if p.time_s >= early_s) - self.left.kg
        return self.after_gap or -self.gate_kg < floor_kg < SUDDEN_SHARE * self.risen_kg

    @property
    def _early_s(self) -> float:
        return self.points[0].time_s + SUDDEN_S + self.tail_s

    def meets_old_line(self, line: Line) -> bool:
        """Whether the flow changed with no jump in mass, at most a few points before the onset."""
        before, after = (
            line.at(time_s) - self.old_line(time_s)
            for time_s in (self.left.time_s - KINK_S, self.onset_s)
        )
        return before * after <= 0 or min(abs(before), abs(after)) < self.gate_kg

    def flow_differs(self, line: Line) -> bool:
        allowed = 3.5 * self.noise_kg / line.leverage_s + 0.1 * self.flow_kg_s
        return abs(line.flow_kg_s - self.flow_kg_s) > allowed

    def settled(self, usual_kg_s: float) -> Line | None:
        """The line that the mass now follows, once that is sure."""
        if self.pouring:
            return self._after_pour()
        if self.age_s >= RESTLESS_S and len(self.points) >= 8:
            if line := self._restless_line():
                return line
        for span_s in (GAP_S, KINK_S, STEP_S, FAST_FALL_S):
            line = self._line_over(span_s)
            if line and span_s >= self._span_needed(line, usual_kg_s):
                return line
        return None

    def _span_needed(self, line: Line, usual_kg_s: float) -> float:
        if self.risen_kg > REFILL_GATES * self.gate_kg and self.age_s < LEAN_S:
            return math.inf
        if line.flow_kg_s < -3 * self.noise_kg / line.leverage_s:
            return math.inf
        if not self.flow_differs(line):
            return GAP_S if self.after_gap else STEP_S
        if line.flow_kg_s > FAST_FLOWS * usual_kg_s:
            return FAST_FALL_S
        return KINK_S if self.meets_old_line(line) or self.after_gap else FAST_FALL_S

    def _after_pour(self) -> Line | None:
        """A slow pour needs a longer look before it can be told from none."""
        rate_kg_s = max(self.farthest_kg, self.gate_kg) / max(self.age_s, POUR_S)
        span_s = min(max(POUR_S, 4 * self.gate_kg / rate_kg_s), RESTLESS_S)
        line = self._line_over(span_s)
        if line and self.flow_differs(line):
            line = self._line_over(RESTLESS_S * 2 / 3 if span_s > POUR_S else 1.5 * span_s)
            line = line if line and is_straight(line) else None
        if line is None and self.age_s >= RESTLESS_S:
            line = self._restless_line()
            if (
                line
                and abs(line.flow_kg_s - self.flow_kg_s)
                > rate_kg_s / 4 + FAST_FLOWS * self.flow_kg_s
            ):
                return None
            if line and line.scatter_kg < self.gate_kg / 2 and self.flow_differs(line):
                return None
        if line is None:
            return None
        noise_kg = max(self.noise_kg, line.scatter_kg)
        return line if line.flow_kg_s > -2 * noise_kg / line.leverage_s else None

    def _restless_line(self) -> Line | None:
        """A line through points that scatter more than the gate allows."""
        points = self._last(RESTLESS_S * 2 / 3, 8)
        line = fit_line(points, self.gate_kg, widen=True)
        if line is None or len(points) < 8 or line.inliers[-1] is not points[-1]:
            return None
        return line if is_straight(line) or self.age_s > 3 * RESTLESS_S else None

    def _last(self, span_s: float, fewest: int) -> list[Point]:
        """The fewest latest points that cover the span, or all if they do not."""
        points = list(self.points)
        inside = sum(point.time_s > points[-1].time_s - span_s for point in points)
        return points[-max(inside + 1, fewest) :]

    def _line_over(self, span_s: float) -> Line | None:
        points = self._last(span_s + self.tail_s, 3)
        if (
            points[-1].time_s - points[0].time_s < span_s + self.tail_s
            and len(points) < MOST_POINTS
        ):
            return None
        line = fit_line(points, self.gate_kg)
        if line is None or len(line.inliers) < ON_LINE_SHARE * len(points):
            return None
        return line if line.inliers[0] is points[0] and line.inliers[-1] is points[-1] else None
