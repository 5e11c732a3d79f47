"""How much is sent at a time, as learned from the line and the broker."""

import math

_ROUND_ROWS = (16, 1024)
_ROUND_S = 1.0  # what a round should take at most, and so the longest that a status waits
_LIMIT_KEPT_S = 3600.0


class Pace:
    def __init__(self) -> None:
        self.round_rows = _ROUND_ROWS[0]  # sent before waiting for the receipts
        self._largest_taken = 0
        self._limit_bytes, self._limit_until_s = math.inf, math.inf

    def message_bytes(self, now_s: float) -> float:
        if now_s >= self._limit_until_s:
            self._limit_bytes = math.inf
        return self._limit_bytes

    def round_took(self, seconds: float) -> None:
        factor = 0.25 if seconds > _ROUND_S else 2 if seconds < _ROUND_S / 2 else 1
        self.round_rows = min(max(int(self.round_rows * factor), _ROUND_ROWS[0]), _ROUND_ROWS[1])

    def taken(self, message_bytes: int) -> None:
        self._largest_taken = max(self._largest_taken, message_bytes)

    def failed(self, message_bytes: int, now_s: float) -> None:
        """Some brokers have an unannounced size limit, and disconnect on a larger message."""
        self.round_rows = _ROUND_ROWS[0]
        if message_bytes > self._largest_taken:
            self._limit_bytes = max(self._largest_taken, message_bytes / 2)
            self._limit_until_s = now_s + _LIMIT_KEPT_S
