"""The feed screw's speed as the model's input, and the checks that it tells the truth."""

import math
from collections import deque

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto.line import Point
from detectors.stillness import Stillness

USUAL_S = 600.0
DOUBLING_S = 5.0  # the usual speed rises no faster, so that one wild sample teaches little
MOVED_SHARE = 0.12  # a change of speed that the flow must follow
ONSET_MARGIN_S = 20.0  # how ill a step's onset is known
STUCK_STEPS, STUCK_S = 3, 1200.0  # fuel does not change this often
CREEP_SHARE = 0.05  # of the usual flow: a slower fall of a standing hopper is the scale's drift
STANDS_AFTER_S = 2.0  # the scale trails the screw
AGREED_S, RETRY_S = 30.0, 900.0  # before a speed that was contradicted is used again


class Speed:
    """Speeds are relative to the first one. Without a usable speed, the last one stays in force,
    and the factor then takes up every change of the flow.
    """

    LEARNED = ("relative", "usual", "unit", "in_use", "standing")

    def __init__(self) -> None:
        self.relative = self.usual = 1.0
        self.unit = 0.0  # the given speed that is a relative one of 1; 0 until the screw has turned
        self.given = self.in_use = self.standing = False
        self.fault = ""
        self.falls = False  # the weight does while the screw stands, but not for long yet
        self._stillness = Stillness()
        self._time_s, self._travel_s = math.nan, 0.0
        self._latest = self._faulty_at = 0.0
        self._contradicted_s: float | None = None
        self.stood_s = -math.inf  # since when
        self._agreed_s = self._moved_s = self._stood_at_kg = 0.0
        self._history: deque[tuple[float, float, float]] = deque(maxlen=40)  # time, speed, flow
        self._steps_s: deque[float] = deque(maxlen=STUCK_STEPS)

    @property
    def contradicted(self) -> bool:
        return self._contradicted_s is not None

    def travel_s(self, time_s: float) -> float:
        if self._time_s != self._time_s:
            self._time_s = time_s
        return self._travel_s + self.relative * (time_s - self._time_s)

    def update(self, time_s: float, speed: float | None, factor_kg_s: float) -> None:
        self.given = True
        if speed is None or not math.isfinite(speed):
            self._fall_back(time_s, "the speed is unknown")
            return
        self._stillness.update(time_s, speed)
        self._latest = speed = abs(speed)  # some drives count backwards
        least = rig.STANDING_SHARE * self.usual * self.unit
        if self._contradicted_s is not None and not self._faulty_at <= least < speed:
            return
        self._contradicted_s, standing = None, speed <= least
        known = self._travel_s > rig.HANDLING_S * self.usual  # the drive has run up
        if known and speed > rig.WILD_SHARE * self.usual * self.unit > 0:
            self._contradict(time_s, "the speed is far above its usual")
            return
        if standing and not self.standing:
            self.stood_s = time_s
        self.in_use, self.fault, self.standing = True, "", standing
        self.unit = self.unit or speed
        dt_s = self._advance(time_s)
        self.relative = 0.0 if standing else speed / self.unit
        if standing:
            return
        self.falls, gain = False, min(dt_s / USUAL_S, 1.0)
        most = self.usual * 2 ** min(dt_s / DOUBLING_S, 1.0) if known else math.inf
        self.usual = min(max(self.relative, self.usual + gain * (self.relative - self.usual)), most)
        if not self._history or time_s - self._history[-1][0] >= ONSET_MARGIN_S / 5:
            self._history.append((time_s, self.relative, self.relative * factor_kg_s))

    def check_standstill(self, point: Point, flow_kg_s: float, band_kg: float) -> None:
        """While the screw stands the weight must too. `flow_kg_s` is the usual flow."""
        time_s, kg, _ = point
        if self._moved_s - self.stood_s <= STANDS_AFTER_S:
            self._stood_at_kg, self._moved_s = kg, time_s
        creep_kg = CREEP_SHARE * flow_kg_s * (time_s - self._moved_s)
        self._stood_at_kg = max(self._stood_at_kg - creep_kg, kg - band_kg / 2)
        self._moved_s, lost_kg = time_s, self._stood_at_kg - kg - band_kg
        self.falls = lost_kg > STANDS_AFTER_S * flow_kg_s
        if lost_kg > rig.AFTERFLOW_S * flow_kg_s:
            self._contradict(time_s, "the speed is 0, but the weight falls")

    def weight_jumped(self, time_s: float) -> None:
        self.stood_s = time_s

    def check_step(self, time_s: float, onset_s: float, ratio: float) -> None:
        """The factor has stepped by this ratio. That may be the fuel's doing, or the speed's."""
        still = self._stillness
        if (speed := self._before_false_move(onset_s, ratio)) is not None:
            self._contradict(time_s, "the speed changed, but the flow did not")
            self.relative = speed
        elif still.frozen and still.still_s > time_s - onset_s + ONSET_MARGIN_S:
            self._contradict(time_s, "the flow changed, but the speed is frozen")
        elif ratio:
            self._steps_s.append(time_s)
            since_s = time_s - self._steps_s[0]
            if len(self._steps_s) == STUCK_STEPS and since_s < min(STUCK_S, still.still_s):
                self._contradict(time_s, "the flow keeps changing, but the speed does not")

    def check_agreement(self, time_s: float, flow_kg_s: float, factor_kg_s: float) -> None:
        """Lets a contradicted speed back in. Give a good flow, and the last good factor."""
        if self._contradicted_s is None:
            return
        expected_kg_s = factor_kg_s * self._latest
        if abs(flow_kg_s - expected_kg_s) > rig.CHANGE_SHARE * expected_kg_s:
            self._agreed_s = time_s
        agrees = time_s - self._agreed_s > AGREED_S or time_s - self._contradicted_s > RETRY_S
        if agrees and (self._latest != self._faulty_at or not flow_kg_s):
            self._contradicted_s = None
            self.usual = max(self.usual, self._latest / (self.unit or math.inf))

    def _before_false_move(self, onset_s: float, ratio: float) -> float | None:
        """The speed before a move that this step of the factor has only undone, if there was one.

        A controller that makes up for the fuel moves the speed too, but after the factor. Then the
        estimated flow never went the speed's way.
        """
        for margin_s, least_share in (ONSET_MARGIN_S, MOVED_SHARE), (3 * ONSET_MARGIN_S, 0.5):
            if not (earlier := [row for row in self._history if row[0] <= onset_s - margin_s]):
                continue
            _, speed, flow_kg_s = earlier[-1]
            share = self.relative / speed - 1
            flows = [flow for _, _, flow in self._history][len(earlier) - 1 :]
            led_kg_s = max(flows) - flow_kg_s if share > 0 else flow_kg_s - min(flows)
            undone = abs(ratio * (1 + share) - 1) < abs(share) / 2
            if abs(share) > least_share and undone and led_kg_s > MOVED_SHARE * flow_kg_s:
                return speed
        return None

    def _contradict(self, time_s: float, fault: str) -> None:
        self._contradicted_s = self._agreed_s = time_s
        self._faulty_at = self._latest
        self._steps_s.clear()
        self._fall_back(time_s, fault)

    def _fall_back(self, time_s: float, fault: str) -> None:
        self._advance(time_s)
        self.relative = self.relative or self.usual
        self.in_use = self.standing = self.falls = False
        self.fault = f"{fault}; the flow is from the weight alone"

    def _advance(self, time_s: float) -> float:
        self._travel_s = self.travel_s(time_s)
        dt_s, self._time_s = time_s - self._time_s, time_s
        return max(dt_s, 0.0)
