"""Holds estimates back, and improves each with a later one."""

from collections import deque

from detectors.massflow.base import SECONDS_PER_HOUR, Estimate, Stage
from detectors.results import Quality

# A filtered flow trails the true one by at least this, so it suits the earlier moment better.
MOST_LEAD_S = 15.0


class Delay:
    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._waiting: deque[Estimate] = deque()
        self._improved: deque[Estimate] = deque()

    def push(self, latest: Estimate) -> list[Estimate]:
        """Returns the estimates that are now due."""
        waiting, improved = self._waiting, self._improved
        waiting.append(latest)
        while waiting and latest.time_s - waiting[0].time_s >= min(self._delay_s, MOST_LEAD_S):
            improved.append(_improve(waiting.popleft(), latest))
        due = []
        while improved and latest.time_s - improved[0].time_s >= self._delay_s:
            due.append(improved.popleft())
        return due

    def flush(self) -> list[Estimate]:
        due = [*self._improved, *(_improve(row, self._waiting[-1]) for row in self._waiting)]
        self._improved.clear()
        self._waiting.clear()
        return due


def _improve(row: Estimate, later: Estimate) -> Estimate:
    lead_s = later.time_s - row.time_s
    calm = all(e.stage is Stage.BURNING and e.quality is Quality.GOOD for e in (row, later))
    if not calm or lead_s > 2 * MOST_LEAD_S:
        return row
    row = row._replace(flow_kg_h=later.flow_kg_h, flow_sd_kg_h=later.flow_sd_kg_h)
    burned_kg = later.flow_kg_h * lead_s / SECONDS_PER_HOUR
    if abs(row.mass_kg - later.mass_kg - burned_kg) > burned_kg:  # something else came between
        return row
    return row._replace(mass_kg=(row.mass_kg + later.mass_kg + burned_kg) / 2)
