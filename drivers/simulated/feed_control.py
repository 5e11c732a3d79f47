"""The simulated PLC's control law. A test holds it equal to docs/operating/FeedControl.st.

The speed is the set-point over a nominal feed factor, times a trim that integrates the deviation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

from drivers.modbus import words

_GOOD, _HELD = 1, 2
_BURNING, _BLOCKED = 1, 5
_ARCHING_BIT = 6
_UNKNOWN_RESPONSE_S = 60.0
_STEADY_S = 300.0  # far longer than an arch takes to be noticed


class Mode(IntEnum):
    VOLUMETRIC = 0
    GRAVIMETRIC = 1
    HOLDING = 2


class Feedback(NamedTuple):
    """What the PLC has read from the agent."""

    flow_kg_h: float
    quality: int
    stage: int
    arching: bool
    heartbeat: int
    feed_factor: float
    factor_quality: int
    response_s: float

    @classmethod
    def from_registers(cls, scale: Sequence[int], feeder: Sequence[int]) -> Self:
        """From a line's two blocks, by the addresses in the manual."""
        return cls(
            flow_kg_h=words.decode(scale[0:2], "float32"),
            quality=scale[8],
            stage=scale[9],
            arching=bool(scale[11] >> _ARCHING_BIT & 1),
            heartbeat=scale[19],
            feed_factor=words.decode(feeder[0:2], "float32"),
            factor_quality=feeder[6],
            response_s=words.decode(feeder[8:10], "float32"),
        )


@dataclass(frozen=True, kw_only=True)
class Tuning:
    nominal_factor: float  # kg/h for one unit of speed
    max_speed: float = 100.0
    min_trim: float = 0.6
    max_trim: float = 1.5
    gain_alone: float = 0.4  # the integral time is the estimate's response time over the gain
    gain_with_speed: float = 2.0
    min_integral_s: float = 8.0
    timeout_s: float = 3.0


class FeedControl:
    def __init__(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self.speed = 0.0
        self.mode = Mode.VOLUMETRIC
        self.trim = self._steady_trim = 1.0
        self._heartbeat: int | None = None
        self._silent_s = math.inf
        self._fallback_factor = self._lagged_kg_h = 0.0

    def step(self, setpoint_kg_h: float, cycle_s: float, feedback: Feedback | None) -> float:
        """Returns the speed. `feedback` is None if the read failed."""
        tuning, self.mode = self.tuning, Mode.VOLUMETRIC
        if self._alive(cycle_s, feedback) and feedback:
            self._follow(setpoint_kg_h, cycle_s, feedback)
        if self.mode is Mode.VOLUMETRIC:
            self._lagged_kg_h = setpoint_kg_h
            if self._fallback_factor > 0:
                self.trim = tuning.nominal_factor / self._fallback_factor
        self.trim = _limit(tuning.min_trim, self.trim, tuning.max_trim)
        self.speed = _limit(0, self.trim * setpoint_kg_h / tuning.nominal_factor, tuning.max_speed)
        return self.speed

    def _alive(self, cycle_s: float, feedback: Feedback | None) -> bool:
        """A first heartbeat proves nothing: it may be one left over from before a power cut."""
        self._silent_s += cycle_s
        if feedback:
            if self._heartbeat not in (None, feedback.heartbeat):
                self._silent_s = 0.0
            self._heartbeat = feedback.heartbeat
        return self._silent_s <= self.tuning.timeout_s

    def _follow(self, setpoint_kg_h: float, cycle_s: float, feedback: Feedback) -> None:
        modes = {_GOOD: Mode.GRAVIMETRIC, _HELD: Mode.HOLDING}
        tuning, self.mode = self.tuning, modes.get(feedback.quality, Mode.VOLUMETRIC)
        measured, has_speed = self.mode is Mode.GRAVIMETRIC, feedback.factor_quality == _GOOD
        if has_speed or (feedback.factor_quality == _HELD and not measured):
            self._fallback_factor = feedback.feed_factor
        elif measured:  # without a speed, the trim is newer than any old feed factor
            self._fallback_factor = 0.0

        # Without a speed, the estimate shows a new set-point late, by an uncertain time.
        # So any flow between the lagged set-point and the new one is no deviation.
        lag_s = feedback.response_s if feedback.response_s > 0 else _UNKNOWN_RESPONSE_S
        if has_speed:
            self._lagged_kg_h = setpoint_kg_h
        elif measured:
            self._lagged_kg_h += (setpoint_kg_h - self._lagged_kg_h) * min(cycle_s / lag_s, 1)

        if feedback.arching or feedback.stage == _BLOCKED:
            self.trim = min(self.trim, self._steady_trim)  # undo what was added against the arch
            self._fallback_factor = 0.0
        elif measured and feedback.stage == _BURNING and setpoint_kg_h > 0:
            gain = tuning.gain_with_speed if has_speed else tuning.gain_alone
            low_kg_h, high_kg_h = sorted((self._lagged_kg_h, setpoint_kg_h))
            short_kg_h = _limit(low_kg_h, feedback.flow_kg_h, high_kg_h) - feedback.flow_kg_h
            deviation = max(short_kg_h / high_kg_h, -1)
            if deviation < 0 or self.speed < tuning.max_speed:
                self.trim *= 1 + deviation * cycle_s / max(lag_s / gain, tuning.min_integral_s)
            self._steady_trim += (self.trim - self._steady_trim) * min(cycle_s / _STEADY_S, 1)


def _limit(low: float, value: float, high: float) -> float:
    return max(low, min(value, high))
