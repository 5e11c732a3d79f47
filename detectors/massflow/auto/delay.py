"""Holds estimates back, and improves each with a later one."""

from collections import deque

from detectors.massflow.base import SECONDS_PER_HOUR, Estimate, Stage
from detectors.results import Quality

# A filtered flow trails the true one by at least this, so it suits the earlier moment better.
MOST_LEAD_S = 15.0

Row = tuple[Estimate, float, float]  # with the screw's relative speed and its travel


class Delay:
    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._waiting: deque[Row] = deque()
        self._improved: deque[Estimate] = deque()

    def push(self, latest: Estimate, speed: float, travel_s: float) -> list[Estimate]:
        """Returns the estimates that are now due."""
        waiting, improved, due = self._waiting, self._improved, []
        waiting.append((latest, speed, travel_s))
        while latest.time_s - waiting[0][0].time_s >= min(self._delay_s, MOST_LEAD_S):
            improved.append(_improve(waiting.popleft(), waiting[-1]))
        while improved and latest.time_s - improved[0].time_s >= self._delay_s:
            due.append(improved.popleft())
        return due

    def flush(self) -> list[Estimate]:
        due = [*self._improved, *(_improve(row, self._waiting[-1]) for row in self._waiting)]
        self._improved.clear()
        self._waiting.clear()
        return due


def _improve(early: Row, late: Row) -> Estimate:
    (row, speed, travel_s), (later, later_speed, later_travel_s) = early, late
    calm = all(e.stage is Stage.BURNING and e.quality is Quality.GOOD for e in (row, later))
    if not (calm and later_speed) or later.time_s - row.time_s > 2 * MOST_LEAD_S:
        return row
    factor, sd = later.flow_kg_h / later_speed, later.flow_sd_kg_h / later_speed
    row = row._replace(flow_kg_h=factor * speed, flow_sd_kg_h=sd * speed)
    burned_kg = factor * (later_travel_s - travel_s) / SECONDS_PER_HOUR
    if abs(row.mass_kg - later.mass_kg - burned_kg) > burned_kg:  # something else came between
        return row
    return row._replace(mass_kg=(row.mass_kg + later.mass_kg + burned_kg) / 2)
