"""How far from the expected mass a point may lie, and what the peaks beyond that are like."""

import math

from detectors.massflow.auto.display import Display
from detectors.massflow.auto.noise import Variance
from detectors.massflow.auto.shake import Shake

NOISE_SDS = 3.6  # loses 3 good points in 10,000
SHAKEN_SDS = 2.5  # of noise and shake together: room for a screw that changes its speed
DISPLAY_STEPS = 1.2

FIRST_PEAK_GATES = 35.0  # how large peaks are taken to be before any has been seen
PEAK_MARGIN, PEAK_KEPT = 1.5, 0.995
CLEAR_PEAK_GATES = 3.0
RINGING = 0.25  # a peak of which more is left a point later has been smoothed
LONGEST_TAIL_S = 10.0

REJECTED_POINTS = 20
MOST_REJECTED = 0.35  # more than jams explain: the gate is too narrow
LONGEST_PEAK_POINTS = 6


class Gate:
    def __init__(self, scatter: Variance, display: Display, shake: Shake) -> None:
        self.scatter = scatter  # of the points around the expected mass
        self.tail_s = 0.0  # how long a transmitter's smoothing draws a peak out
        self._display, self._shake = display, shake
        self._peak_kg = self._ringing = self._rejected_share = 0.0

    def square_kg2(self, mass_variance: float = 0.0) -> float:
        variance, least_kg = self.scatter.kg2 + mass_variance, self._display.least_kg
        return max(
            NOISE_SDS * NOISE_SDS * variance,
            SHAKEN_SDS * SHAKEN_SDS * (variance + self._shake.variance_kg2),
            DISPLAY_STEPS * DISPLAY_STEPS * least_kg * least_kg,
        )

    @property
    def kg(self) -> float:
        return math.sqrt(self.square_kg2())

    @property
    def beyond_peaks_kg(self) -> float:
        """A point that is further off than this is no jam."""
        return max(PEAK_MARGIN * self._peak_kg, FIRST_PEAK_GATES * self.kg)

    def passed(self, square_kg2: float) -> None:
        self.scatter.learn(square_kg2)
        self._rejected_share *= 1 - 1 / REJECTED_POINTS

    def saw_peak(self, points: int, size_kg: float, left_share: float, pace_s: float) -> None:
        """`left_share` is what the first point back in the gate kept of the last one outside."""
        self._peak_kg = max(PEAK_KEPT * self._peak_kg, min(size_kg, self.beyond_peaks_kg))
        if size_kg > CLEAR_PEAK_GATES * self.kg:
            self._ringing += 0.2 * (min(max(left_share, -0.9), 0.9) - self._ringing)
            decay_s = -pace_s / math.log(self._ringing) if self._ringing > RINGING else 0.0
            self.tail_s = min(2 * decay_s, LONGEST_TAIL_S)
        for _ in range(min(points, LONGEST_PEAK_POINTS)):
            self._rejected_share += (1 - self._rejected_share) / REJECTED_POINTS
            if self._rejected_share > MOST_REJECTED:
                self.scatter.raise_to(1.5 * self.scatter.kg2)
