"""Stands before the bank: says which points it may have, and gives them to it as block means."""

import math
from collections.abc import Sequence

from detectors.massflow.auto.bank import Bank
from detectors.massflow.auto.line import Checkpoint, Point
from detectors.massflow.auto.speed import Speed
from detectors.massflow.base import make

GATE_SDS = 4.0
GATE_STEPS = 1.5  # of the display, whose last digit may flicker
MOST_SPREADS = 2.0  # the bank takes the start of a refill for a burst, which must not open the gate
HURRY_SDS = 2.5  # a block whose mean innovation is this large is closed early
MOST_GAIN = 0.5
LEARNED_POINTS = 80
SHORTEST_PACE_S, LONGEST_PACE_S = 0.5, 8.0
STEADY_S = 2000.0  # between steps: so steady a feeder needs few updates for each response time
UPDATES_A_RESPONSE = 8
WANTED_SD_SHARE, PACE_GAIN = 0.12, 0.04  # a flow that is less sure for long is averaged for longer
FIRST_UPDATES = 6  # at one pace, before it may be doubled


class Gate:
    LEARNED = ("spread_kg2", "interval_s", "_ratio", "_learned", "_pace_s")

    def __init__(self, bank: Bank) -> None:
        self.spread_kg2 = 0.0  # of the points around the mass, with any sway
        self.step_kg = 0.0  # of the display
        self.interval_s = 1.0  # between points
        self._usual_kg_s, self._usual_speed = 0.0, 1.0  # as the bank takes them
        self._driven = False
        self.bank, self._pace_s = bank, SHORTEST_PACE_S
        self._least_pace_s = SHORTEST_PACE_S
        self._ratio = 2.0  # of a point's innovation variance to a block's
        self._learned = self._paced = 0
        self._block: list[Point] = []
        self._due_s = self._surprise_kg = 0.0  # of the block: its end, and its innovations' sum

    @property
    def band_kg(self) -> float:
        """How far from the mass a calm reading may lie."""
        return max(GATE_SDS * math.sqrt(self.spread_kg2), GATE_STEPS * self.step_kg)

    @property
    def pending_kg(self) -> float:
        """About what the block so far will do to the mass."""
        bank = self.bank
        return min(bank.mass_gain, MOST_GAIN) * self._surprise_kg * self.interval_s / bank.pace_s

    def set_display(self, step_kg: float, kg: float) -> None:
        """Rounding has a variance of a twelfth of the step's square, and a mean has less."""
        self.step_kg = step_kg or 1e-9 * abs(kg) or 1e-15
        self.bank.least_level_kg2 = max(step_kg**2 / 48, (1e-9 * kg) ** 2, 1e-30)

    def forget(self, spread_kg2: float) -> None:
        """Know nothing of the noise but this."""
        self.spread_kg2, self._ratio, self._learned = spread_kg2, 2.0, 0
        self.bank.forget()

    def test(self, point: Point, usual_flow_kg_s: float) -> tuple[float, float]:
        """Equation (13): the point's innovation, and the largest that is no surprise that way.

        Besides the noise, it allows for a flow that has just stopped or doubled.
        """
        bank = self.bank
        travel_s = point.travel_s - bank.travel_s
        lost_kg, unsure_kg = bank.factor_kg_s * travel_s, bank.factor_sd_kg_s * travel_s
        innovation_kg = point.kg - bank.mass_kg - bank.sway_kg + lost_kg
        if innovation_kg < 0:
            lost_kg = usual_flow_kg_s * (point.time_s - bank.time_s)
        variance_kg2 = min(self._ratio * bank.innovation_kg2, MOST_SPREADS * self.spread_kg2)
        variance_kg2 += unsure_kg * unsure_kg
        limit_kg = math.sqrt(GATE_SDS * GATE_SDS * variance_kg2 + lost_kg * lost_kg)
        least_kg = GATE_STEPS * self.step_kg
        return innovation_kg, limit_kg if limit_kg > least_kg else least_kg

    def add(self, point: Point, usual_kg_s: float, speed: Speed) -> bool:
        """Returns whether the point completed a block, and so updated the bank."""
        self._usual_kg_s, self._usual_speed = usual_kg_s, 0.0 if speed.standing else speed.usual
        self._driven = speed.in_use
        bank, block, (time_s, kg, travel_s) = self.bank, self._block, point
        spread_kg = kg - bank.mass_kg + bank.factor_kg_s * (travel_s - bank.travel_s)
        innovation_kg = spread_kg - bank.sway_kg
        self._learned += self._learned < LEARNED_POINTS
        # Each is cut off at the gate, so that one wild point cannot teach much.
        gain, most = 1 / (self._learned + 2) if self._usual_speed else 0.0, GATE_SDS * GATE_SDS
        ratio = innovation_kg * innovation_kg / bank.innovation_kg2
        self._ratio += gain * (min(ratio, most * self._ratio) - self._ratio)
        most_kg2 = most * (self.spread_kg2 + bank.least_level_kg2)
        self.spread_kg2 += gain * (min(spread_kg * spread_kg, most_kg2) - self.spread_kg2)

        block.append(point)
        self._surprise_kg += innovation_kg
        count = len(block)
        calm_kg2 = HURRY_SDS * HURRY_SDS * count * self._ratio * bank.innovation_kg2
        if time_s < self._due_s and (count == 1 or self._surprise_kg**2 <= calm_kg2):
            return False
        self.close_block()
        return True

    def close_block(self) -> None:
        bank, block = self.bank, self._block
        if not (count := len(block)):
            return
        mean = make(Point, [sum(column) / count for column in zip(*block, strict=True)])
        weight = count * self.interval_s / bank.pace_s
        bank.update(
            mean, 1 if weight > 0.8 else weight, self._usual_kg_s, self._usual_speed, self._driven
        )
        self._block, self._surprise_kg, self._ratio = [], 0.0, max(self._ratio, 0.5)
        if self._usual_speed:
            self._choose_pace()
        self._due_s = block[-1].time_s + bank.pace_s - self.interval_s / 2

    def restart(
        self, points: Sequence[Point], line: Checkpoint, usual_kg_s: float, speed: Speed
    ) -> None:
        """Start the bank at the first of these points, with the line's factor. Give it them all."""
        self._block, self._surprise_kg = [], 0.0
        self.bank.pace_s = max(self._pace_s, self.interval_s)
        self.bank.restart(points[0], line.factor_kg_s, line.sd_kg_s, line.level_kg2)
        self._due_s = points[0].time_s + self.bank.pace_s - 1.5 * self.interval_s
        for point in points[:-1]:
            self.add(point, usual_kg_s, speed)
        self._due_s = -math.inf
        self.add(points[-1], usual_kg_s, speed)

    def _choose_pace(self) -> None:
        """Half the time in which a third of the flow shows through the noise: no need to hurry."""
        bank, pace_s = self.bank, self._pace_s
        self._paced += 1
        factor = max(self._usual_kg_s, abs(bank.factor_kg_s))
        if self._usual_kg_s:
            excess = min(bank.factor_sd_kg_s / (WANTED_SD_SHARE * factor), 2.0) - 1
            least_s = self._least_pace_s * (1 + PACE_GAIN * excess)
            self._least_pace_s = min(max(least_s, SHORTEST_PACE_S), LONGEST_PACE_S)
        if self._paced >= FIRST_UPDATES:
            flow_kg_s = factor * self._usual_speed
            noise = math.sqrt(self.spread_kg2 * self.interval_s)
            shows_s = (10 * noise / flow_kg_s) ** (2 / 3) if flow_kg_s else math.inf
            wanted_s = max(min(shows_s, LONGEST_PACE_S) / 2, self._least_pace_s)
            if bank.step_every_s > STEADY_S and not bank.driven:
                wanted_s = max(wanted_s, min(bank.response_s / UPDATES_A_RESPONSE, LONGEST_PACE_S))
            if not 0.75 * pace_s < wanted_s < 1.3 * pace_s:
                self._pace_s, self._paced = min(wanted_s, 2 * pace_s), 0
        bank.pace_s = (round(self._pace_s / self.interval_s) or 1) * self.interval_s
