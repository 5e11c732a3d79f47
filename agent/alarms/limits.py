"""Limits with a deadband."""

_DEFAULT_DEADBAND = 0.02  # of the span between two limits, or of a single limit


class Limits:
    """Once past a limit, a value must come back inside it by the deadband."""

    def __init__(self, low: float | None, high: float | None, deadband: float | None = None):
        self._side = ""
        self.set(low, high, deadband)

    def set(self, low: float | None, high: float | None, deadband: float | None = None) -> None:
        self._low, self._high = low, high
        span = abs((high or 0.0) - (low or 0.0))
        self._deadband = _DEFAULT_DEADBAND * span if deadband is None else deadband

    def judge(self, value: float) -> tuple[str, float] | None:
        """Which limit the value has passed, "low" or "high", and that limit's value."""
        low, high, side, self._side = self._low, self._high, self._side, ""
        if low is not None and value < low + self._deadband * (side == "low"):
            self._side = "low"
            return "low", low
        if high is not None and value > high - self._deadband * (side == "high"):
            self._side = "high"
            return "high", high
        return None

    def rules_out(self, side: str, value: float) -> bool:
        """Whether the value is inside that limit by the deadband, wherever it has come from."""
        if side == "low":
            return self._low is None or value >= self._low + self._deadband
        return self._high is None or value <= self._high - self._deadband
