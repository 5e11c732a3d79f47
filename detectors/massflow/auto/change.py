"""Tells a lasting change of a value from its everyday wander."""

import math

from detectors.massflow.auto import assumptions as rig

FOLLOW_S = 120.0
SETTLES_S = 45.0  # after a change, while the new value is still being measured
CHANGE_SDS = 4.5  # of the everyday wander
FIRST_WANDER, WANDER_S = 0.05, 3000.0
RISE_DWELL_S = 5.0
FALL_DWELL_S = 11.0  # a fall may yet turn out to be a stop
CLEAR_SDS = 4.0


class ChangeWatch:
    def __init__(self) -> None:
        self.reference = 0.0  # the value of the last minutes
        self.before = 0.0  # the same, before the last change
        self.suspect_s: float | None = None  # since when the value has been far from it
        self._wander = FIRST_WANDER**2  # the relative variance around the reference
        self._settled_s = -math.inf

    def start(self, time_s: float, value: float) -> None:
        self.before, self.reference = self.reference, value
        self.suspect_s, self._settled_s = None, time_s + SETTLES_S

    def update(self, time_s: float, dt_s: float, value: float, sd: float) -> bool:
        """Returns whether the value has changed."""
        clear, apart = value > CLEAR_SDS * sd, abs(value - self.reference)
        share = max(rig.CHANGE_SHARE, CHANGE_SDS * math.sqrt(self._wander))
        if time_s < self._settled_s and clear:
            self.reference = value
        elif apart > max(share * self.reference, 2 * sd):
            self.suspect_s = time_s if self.suspect_s is None else self.suspect_s
            dwell_s = FALL_DWELL_S if value < self.reference else RISE_DWELL_S
            if time_s - self.suspect_s >= dwell_s and clear and apart > 2.5 * sd:
                self.start(time_s, value)
                return True
        else:
            self.suspect_s = None
            if clear and self.reference > 0:
                stray = min(apart / self.reference, 1.0)
                self._wander += min(dt_s / WANDER_S, 0.1) * (stray * stray - self._wander)
                self.reference += min(dt_s / FOLLOW_S, 0.5) * (value - self.reference)
        return False
