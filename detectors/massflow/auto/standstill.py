"""Tells a blockage from a stop by listening to the screws, and goes on listening."""

from detectors.massflow.auto import wording
from detectors.massflow.auto.screws import Screws
from detectors.results import Finding

SHORTEST_LISTEN_S = 15.0  # enough if the screws are plainly heard
LISTEN_S = 28.0
RETHINK_S = 60.0


class Standstill:
    def __init__(self, screws: Screws, onset_s: float, before_kg_s: float) -> None:
        self.blocked: bool | None = None  # until the first verdict
        self._screws, self._onset_s = screws, onset_s
        self._detail = f"no flow, after {wording.kg_h(before_kg_s)}"
        self._judged_s = onset_s

    def listen(self, time_s: float, seen_s: float, certain: bool, empty: bool) -> Finding | None:
        """`seen_s` is since when the readings have been calm; `certain`, that nothing flows."""
        if self.blocked is not None:
            return self._rethink(time_s, empty)
        since_s = max(self._onset_s, seen_s)
        turning, sure = self._screws.turning(since_s)
        blocked = turning and not empty
        needed_s = LISTEN_S
        if not certain or not (turning or sure or empty):
            needed_s = RETHINK_S
        elif blocked and sure:
            needed_s = SHORTEST_LISTEN_S
        if time_s - since_s < needed_s:
            return None
        return self._declare(self._onset_s, time_s, blocked, empty)

    def _rethink(self, time_s: float, empty: bool) -> Finding | None:
        """Someone may have stopped the screws of a blocked hopper, or started them in vain."""
        if time_s - self._judged_s < RETHINK_S:
            return None
        self._judged_s = time_s
        turning, sure = self._screws.turning(time_s - 2 * RETHINK_S)
        blocked = turning and not empty
        if sure and blocked != self.blocked:
            return self._declare(time_s - RETHINK_S, time_s, blocked, empty)
        return None

    def _declare(self, onset_s: float, time_s: float, blocked: bool, empty: bool) -> Finding:
        self.blocked, self._judged_s = blocked, time_s + RETHINK_S / 2
        if blocked:
            return Finding(onset_s, time_s, "blockage", f"{self._detail}; the screws still turn")
        detail = f"{self._detail}; the hopper is empty" if empty else self._detail
        return Finding(onset_s, time_s, "flow_stop", detail)
