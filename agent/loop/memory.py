"""What the channels keep over a restart or a reload, as rows of plain data.

Each part says what its numbers mean, and its channel converts it or drops it with a line in the
journal. A part is as old as the last save, unless its channel was left out of the configuration.
"""

import logging
from collections.abc import Collection, Mapping
from typing import Any

import msgspec

from agent.loop.channel import Channel
from agent.loop.feed import FeedChannel
from agent.loop.total import SavedTotal

_ROLES = ("scale", "pressure", "signal")
_LEFT_OUT = "left_out"  # by part, how long before the save it was made; None if that is unknown

log = logging.getLogger(__name__)


class Memories:
    """Holds the parts of channels that do not run now, since a reload may bring them back."""

    def __init__(self) -> None:
        self._rows: dict[str, Any] = {}
        self._saved_s: dict[str, float | None] = {}  # by part, on this run's clock

    def load(self, state: Mapping[str, Any], saved_s: float | None) -> None:
        """`saved_s` is when the state was saved, if that is known."""
        ages_s = msgspec.convert(state.get(_LEFT_OUT) or {}, dict[str, float | None])
        for key, row in state.items():
            kind, _, name = key.partition("/")
            if kind in (*_ROLES, "total", "changes"):
                self._rows[key] = row
            if kind in (*_ROLES, "total"):
                part = f"scale/{name}" if kind == "total" else key
                age_s = ages_s.get(part, 0.0)
                self._saved_s[part] = None if saved_s is None or age_s is None else saved_s - age_s

    def retire(self, channel: Channel, now_s: float) -> None:
        self._rows |= _rows_of(channel, now_s, final=True)
        self._saved_s[_part(channel)] = now_s

    def restore(self, channel: Channel, now_s: float) -> None:
        """Raises `msgspec.ValidationError` or `TypeError` for a row that is unusable."""
        name, saved_s = channel.name, self._saved_s.pop(_part(channel), None)
        outage_s = None if saved_s is None else now_s - saved_s
        changes, saved = self._rows.pop(f"changes/{name}", 0), self._rows.pop(_part(channel), None)
        if isinstance(channel, FeedChannel) and (total := self._rows.pop(f"total/{name}", None)):
            channel.total.restore(msgspec.convert(total, SavedTotal), outage_s, now_s)
        channel.watches.changes += changes
        if saved:
            channel.restore(saved, outage_s, now_s)

    def save(self, running: Collection[Channel], now_s: float, *, final: bool) -> dict[str, Any]:
        state = dict(self._rows)
        state[_LEFT_OUT] = {k: None if s is None else now_s - s for k, s in self._saved_s.items()}
        for channel in running:
            state |= _rows_of(channel, now_s, final=final)
        return state


def _part(channel: Channel) -> str:
    return f"{channel.role}/{channel.name}"


def _rows_of(channel: Channel, now_s: float, *, final: bool) -> dict[str, Any]:
    name, rows = channel.name, dict[str, Any]()
    if channel.watches:
        rows[f"changes/{name}"] = channel.watches.changes
    if isinstance(channel, FeedChannel):
        total = channel.total.save(final=final, now_s=now_s)
        rows[f"total/{name}"] = msgspec.to_builtins(total, enc_hook=float)  # for numpy's floats
    try:
        rows[_part(channel)] = msgspec.to_builtins(channel.save())
    except Exception as error:  # the loop goes on, and what was saved before stays
        log.error("%s could not be saved: %r", name, error, exc_info=error)
    return rows
