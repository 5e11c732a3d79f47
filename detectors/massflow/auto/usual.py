"""The flow of the last minutes, and how far the flow may stray from it before that is news."""

import math

USUAL_S = 120.0
SETTLES_S = 45.0  # after a change, while the new flow is still being measured
CHANGE_SHARE = 0.15
CHANGE_SDS = 4.5  # of the everyday wander
FIRST_WANDER, WANDER_S = 0.05, 3000.0


class UsualFlow:
    def __init__(self) -> None:
        self.kg_s = self._before_kg_s = 0.0
        self._wander = FIRST_WANDER**2  # the flow's relative variance around the usual one
        self._settled_s = -math.inf

    def jump_to(self, time_s: float, flow_kg_s: float) -> None:
        self._before_kg_s = self.kg_s
        self.kg_s, self._settled_s = flow_kg_s, time_s + SETTLES_S

    def is_settling(self, time_s: float) -> bool:
        return time_s < self._settled_s

    def before_fall(self, time_s: float) -> float:
        """The flow to judge a stop by: a change that is still settling may have been its start."""
        return max(self.kg_s, self._before_kg_s) if self.is_settling(time_s) else self.kg_s

    def is_far_from(self, flow_kg_s: float, sd_kg_s: float) -> bool:
        share = max(CHANGE_SHARE, CHANGE_SDS * math.sqrt(self._wander))
        return abs(flow_kg_s - self.kg_s) > max(share * self.kg_s, 2 * sd_kg_s)

    def follow(self, flow_kg_s: float, dt_s: float) -> None:
        if flow_kg_s > 0:
            stray = min(flow_kg_s / self.kg_s - 1, 1.0)
            self._wander += min(dt_s / WANDER_S, 0.1) * (stray * stray - self._wander)
            self.kg_s += min(dt_s / USUAL_S, 0.5) * (flow_kg_s - self.kg_s)
