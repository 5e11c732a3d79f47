"""How old a channel's data is, and what that does to its quality."""

from collections.abc import Iterable

from agent.values import Quality
from drivers.readings import Fault, FaultKind, Reading

_MISSES_TO_INVALID = 3


class Freshness:
    """Counts missed polls by the clock, so that a driver that hangs cannot look healthy.

    `slack_s` is how long an answer may take.
    """

    def __init__(self, poll_s: float = 1.0, slack_s: float = 0.5) -> None:
        self._held_after_s = poll_s + slack_s
        self.invalid_after_s = _MISSES_TO_INVALID * poll_s + slack_s
        self._heard_s, self._answered = 0.0, False
        self._valid_s: float | None = None
        self.fault = ""  # what the device reported last in place of a value
        self.alarm = "device_fault"  # the kind of alarm for that fault

    def retime(self, other: Freshness) -> None:
        """Take the other's time limits, and keep the times of the latest readings."""
        self._held_after_s, self.invalid_after_s = other._held_after_s, other.invalid_after_s

    def wait_from(self, time_s: float) -> None:
        """Count the device's silence only from then."""
        self._heard_s = time_s

    def hear(self, time_s: float) -> None:
        """Note that the device has answered, whether or not its data is valid."""
        self._heard_s, self._answered = time_s, True

    def judge(self, time_s: float, fault: str, alarm: str = "device_fault") -> None:
        self.fault, self.alarm = str(fault), alarm
        if not fault:
            self._valid_s = time_s
        elif Fault.of(fault).kind is FaultKind.RESCALED:
            self.alarm = "rescaled"

    @property
    def rescaled(self) -> bool:
        return bool(self.fault) and self.alarm == "rescaled"

    def valid(self, readings: Iterable[Reading]) -> list[tuple[float, float]]:
        """Note each reading as an answer, and return the times and values of the valid ones."""
        samples = []
        for time_s, value, fault in readings:
            self._heard_s, self._answered = time_s, True
            self.judge(time_s, fault)
            if value is not None:
                samples.append((time_s, value))
        return samples

    def age_s(self, now_s: float) -> float | None:
        return None if self._valid_s is None else max(0.0, now_s - self._valid_s)

    def lost(self, now_s: float) -> bool:
        return now_s - self._heard_s > self.invalid_after_s

    def answers(self, now_s: float) -> bool:
        return self._answered and not self.lost(now_s)

    def quality(self, now_s: float, when_fresh: Quality = Quality.GOOD) -> Quality:
        age_s = self.age_s(now_s)
        if age_s is None or self.fault or self.lost(now_s):
            return Quality.INVALID
        late = age_s > self._held_after_s
        return Quality.HELD if late and when_fresh is Quality.GOOD else when_fresh
