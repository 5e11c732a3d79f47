"""Points that have left the line which the mass was following, and what they do next."""

from collections import deque
from statistics import median

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto.line import Checkpoint, Line, Point, fit_line

MOST_POINTS = 700
ABRUPT_S, ABRUPT_SHARE = 1.5, 0.85  # a weight is all there at once; a pour is not
CALM_SHARE = 0.7  # of the points, the others being peaks
STRAIGHT_SHARE = 0.85
FEWEST_POINTS = 3


class Excursion:
    """Offsets are from `line`, and are positive when the scale shows more."""

    def __init__(self, onset_s: float, line: Checkpoint, unseen_s: float = 0.0) -> None:
        self.onset_s, self.line = onset_s, line
        self.unseen_s = unseen_s  # without readings
        self.told = False  # a contact has said that this is a refill
        self.points: deque[Point] = deque(maxlen=MOST_POINTS)
        self.age_s = self.highest_kg = self.lowest_kg = 0.0
        self.offset_kg = 0.0  # of the latest points, but for a peak
        self.reversed_kg = 0.0  # the most that it has come down from its highest
        self._early_kg = self._top_kg = 0.0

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
        self.age_s = point.time_s - self.onset_s
        if self.age_s <= ABRUPT_S:
            self._early_kg = offset_kg
        self.lowest_kg = min(self.lowest_kg, offset_kg)
        self.highest_kg = max(self.highest_kg, offset_kg)
        if len(points) >= FEWEST_POINTS:
            offset_kg = median((self.offset_of(points[-3]), self.offset_of(points[-2]), offset_kg))
            self._top_kg = max(self._top_kg, offset_kg)
            self.reversed_kg = max(self.reversed_kg, self._top_kg - offset_kg)
        self.offset_kg = offset_kg

    def skip(self, unseen_s: float, speed: float) -> None:
        """Over a gap, the line falls only for as long as an unmeasured flow is counted."""
        self.unseen_s += unseen_s
        if (beyond_s := unseen_s - rig.UNSEEN_S) > 0:
            self.line = self.line._replace(travel_s=self.line.travel_s + beyond_s * speed)

    def near(self, band_kg: float) -> list[Point]:
        """The points that are no peaks, if all have about one offset."""
        return [p for p in self.points if abs(self.offset_of(p) - self.offset_kg) <= band_kg]

    def last(self, seconds: float, fewest: int = FEWEST_POINTS) -> list[Point]:
        """The fewest of the latest points that span so long; none if there are too few."""
        points = list(self.points)
        for first in range(len(points) - fewest, -1, -1):
            if points[-1].time_s - points[first].time_s >= seconds:
                return points[first:]
        return []

    def new_line(self, seconds: float, band_kg: float, most_scatter_kg: float) -> Line | None:
        """The line of the last so many seconds, if they lie on one that does not rise."""
        points = self.last(seconds, fewest=6)
        points = points[:: 1 + len(points) // 60]
        line = fit_line(points, band_kg) if points else None
        if line is None or len(line.inliers) < STRAIGHT_SHARE * len(points):
            return None
        calm = line.scatter_kg < most_scatter_kg
        return line if calm and line.flow_kg_s > -2 * line.flow_sd_kg_s else None

    def calm_points(self, seconds: float, band_kg: float, flow_kg_s: float) -> list[Point]:
        """Those of the last so many seconds, if they run beside the line. They omit peaks.

        Over a pause's length, the flow may differ from the line's by `flow_kg_s`.
        """
        if not (points := self.last(seconds)):
            return []
        offsets = [self.offset_of(point) for point in points]
        level_kg, half, slack_kg = median(offsets), len(points) // 2, flow_kg_s * rig.PAUSE_S / 2
        near = [abs(offset - level_kg) < band_kg + 1.2 * slack_kg for offset in offsets]
        if not (near[0] and near[-1] and sum(near) >= CALM_SHARE * len(points)):
            return []
        if abs(median(offsets[-half:]) - median(offsets[:half])) > band_kg / 2 + 1.3 * slack_kg:
            return []
        return [point for point, calm in zip(points, near, strict=True) if calm]
