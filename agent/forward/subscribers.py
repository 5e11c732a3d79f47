"""Whether rows that reached nobody wait for a subscriber. Each stream has its own answer.

A broker drops a message that has no subscriber, and under MQTT 5 it may say so.

| The stream's subscriber | Its rows |
|---|---|
| Was there, and is missing | Wait for `subscriber_wait_s`. Then the backlog is counted as lost |
| Is not known yet | Wait for `_FIRST_WAIT_S`, and while another stream's is missing |
| There is none | Pass, as neither sent nor lost: a broker's own rules may be what takes them |
"""

import logging
from enum import Enum, auto

_FIRST_WAIT_S = 150.0  # clients commonly pause for up to two minutes before they reconnect
_LATE_S = 5.0  # a subscriber that is away for less is no problem yet

log = logging.getLogger(__name__)


class Unheard(Enum):
    """What becomes of rows that reached nobody."""

    WAIT = auto()
    LOST = auto()
    UNWANTED = auto()


class Subscribers:
    """`subscribed` says of each topic that is known whether it has a subscriber, and is saved."""

    def __init__(self, subscribed: dict[str, bool], wait_s: float) -> None:
        self._subscribed, self._wait_s = subscribed, wait_s
        self._unheard_since_s: dict[str, float] = {}

    def connected(self) -> None:
        """Nobody could subscribe while the broker was away, so each wait begins anew."""
        self._unheard_since_s.clear()

    def is_awaited(self, topic: str, now_s: float) -> bool:
        since_s = self._unheard_since_s.get(topic)
        return since_s is not None and now_s - since_s < self._wait_s

    def heard(self, topic: str) -> None:
        self._subscribed[topic] = True
        self._unheard_since_s.pop(topic, None)

    def unheard(self, topic: str, now_s: float) -> Unheard:
        if self._subscribed.get(topic) is False:
            return Unheard.UNWANTED
        waited_s = now_s - self._unheard_since_s.setdefault(topic, now_s)
        if topic in self._subscribed:
            return Unheard.WAIT if waited_s < self._wait_s else Unheard.LOST
        another_missing = any(map(self._subscribed.get, self._unheard_since_s))
        if waited_s < self._wait_s and (waited_s < _FIRST_WAIT_S or another_missing):
            return Unheard.WAIT
        self.give_up(topic)
        return Unheard.UNWANTED

    def give_up(self, topic: str) -> None:
        outcome = "its backlog is lost, and " if self._subscribed.get(topic) else ""
        log.warning("nobody subscribes to %s, so %sits rows no longer wait", topic, outcome)
        self._subscribed[topic] = False
        del self._unheard_since_s[topic]

    def problem(self, topic: str, now_s: float) -> str:
        """Of a topic whose rows wait."""
        if topic not in self._subscribed or now_s - self._unheard_since_s[topic] <= _LATE_S:
            return ""
        return f"the subscriber has not come back to {topic}; rows wait for subscriber_wait_s"
