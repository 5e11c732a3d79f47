"""Watches the agent itself: missed steps, its memory, the wall clock, and time between runs."""

from collections.abc import Mapping
from typing import Any

from agent.alarms.board import Conditions
from agent.live import host
from agent.values import Event
from agent.wording import duration

_OVERRUN_STEPS, _OVERRUN_S = 3, 60.0  # so many missed steps, with less than this between them
_CLOCK_JUMP_S = 5.0
_MEMORY_CHECK_S = 5.0
_MEMORY_WARNING = 0.8  # of the limit


class Overrun:
    def __init__(self) -> None:
        self._before = self._missed = 0  # missed steps before this spell, and until now
        self._last_s = 0.0

    def judge(self, now_s: float, missed: int, conditions: Conditions) -> None:
        if now_s - self._last_s > _OVERRUN_S:
            self._before = self._missed
        if missed > self._missed:
            self._missed, self._last_s = missed, now_s
        if (recent := missed - self._before) >= _OVERRUN_STEPS:
            conditions.present["overrun", "agent"] = f"{recent} steps missed"


class Memory:
    """Raspberry Pi OS boots with the memory cgroup off, so systemd's limit does nothing there."""

    def __init__(self) -> None:
        self.exhausted = ""  # why the agent must stop, once it must
        self._used_mb = self._due_s = 0.0

    def judge(self, now_s: float, limit_mb: float, conditions: Conditions) -> None:
        if now_s >= self._due_s:
            self._used_mb, self._due_s = host.memory_mb(), now_s + _MEMORY_CHECK_S
        if self._used_mb > _MEMORY_WARNING * limit_mb:
            detail = f"it uses {self._used_mb:.0f} MiB, and max_memory_mb is {limit_mb:g}"
            conditions.present["memory", "agent"] = detail
            if self._used_mb > limit_mb:
                self.exhausted = detail


class WallClock:
    def __init__(self) -> None:
        self._start_unix_s: float | None = None

    def jumps(self, now_s: float, unix_s: float) -> list[Event]:
        before, self._start_unix_s = self._start_unix_s, unix_s - now_s
        if before is None or abs(jump_s := self._start_unix_s - before) <= _CLOCK_JUMP_S:
            return []
        detail = f"the clock went {'forward' if jump_s > 0 else 'back'} {duration(abs(jump_s))}"
        return [Event(now_s, now_s, "", "", "clock_jump", detail)]


def stamp(unix_s: float, *, live: bool) -> dict[str, Any]:
    """Saved with the state, so that the next run can tell how long the agent was down."""
    return {"unix_s": unix_s, "boot": [host.boot_id(), host.since_boot_s()] if live else None}


def outage_s(saved: Mapping[str, Any], now: Mapping[str, Any]) -> float | None:
    """The time between two stamps. After a reboot it is unknown: a Pi's clock stops while off."""
    if saved.get("boot") and now["boot"]:
        (was_boot, was_s), (boot, now_s) = saved["boot"], now["boot"]
        return float(now_s - was_s) if was_boot == boot and now_s >= was_s else None
    return max(float(now["unix_s"] - saved.get("unix_s", now["unix_s"])), 0.0)
