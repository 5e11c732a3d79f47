"""How much is sent at a time, as learned from the line and the broker."""

import math

_ROUND_ROWS = (16, 1024)
_ROUND_S = 1.0  # what a round should take at most, and so the longest that a status waits
_LIMIT_KEPT_S = (30.0, 3600.0)  # at least, and at most


class Pace:
    def __init__(self) -> None:
        self.round_rows = _ROUND_ROWS[0]  # sent before waiting for the receipts

    def round_took(self, seconds: float) -> None:
        factor = 0.25 if seconds > _ROUND_S else 2 if seconds < _ROUND_S / 2 else 1
        self.round_rows = min(max(int(self.round_rows * factor), _ROUND_ROWS[0]), _ROUND_ROWS[1])


class SizeLimit:
    """A limit on the payload that the broker has not announced.

    One hang-up may be chance, so it only makes pages smaller. After a second, what cannot be split
    is held back too, for as long again as the hang-ups have lasted. It is then tried anew, since
    the limit may have been raised, or never have been there.
    """

    def __init__(self) -> None:
        self._taken_bytes = 0
        self._page_bytes, self._page_until_s = math.inf, -math.inf
        self._failed_bytes, self._failed_until_s = math.inf, -math.inf
        self._first_failure_s: float | None = None

    def suits(self, payload_bytes: int, now_s: float) -> bool:
        """Whether a page need not be split."""
        return payload_bytes <= self._page_bytes or now_s >= self._page_until_s

    def allows(self, payload_bytes: int, now_s: float) -> bool:
        return payload_bytes < self._failed_bytes or now_s >= self._failed_until_s

    def taken(self, largest_bytes: int) -> None:
        """The largest that the present connection has carried."""
        self._taken_bytes = largest_bytes
        if largest_bytes >= self._failed_bytes:
            self._failed_bytes, self._failed_until_s = math.inf, -math.inf
            self._first_failure_s, self._page_until_s = None, -math.inf

    def refused(self, payload_bytes: float, now_s: float) -> None:
        if payload_bytes > self._taken_bytes:
            self._page_bytes = max(self._taken_bytes, payload_bytes / 2)
            self._page_until_s = now_s + _LIMIT_KEPT_S[1]

    def hung_up(self, payload_bytes: int, now_s: float) -> None:
        self._failed_bytes = min(self._failed_bytes, payload_bytes)
        self.refused(self._failed_bytes, now_s)
        if self._first_failure_s is None:
            self._first_failure_s = now_s
        else:
            least_s, most_s = _LIMIT_KEPT_S
            self._failed_until_s = now_s + min(max(now_s - self._first_failure_s, least_s), most_s)
