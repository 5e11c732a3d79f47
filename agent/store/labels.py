"""What each channel's stored numbers meant at each time.

A row keeps the unit of the configuration that it was stored under. To show it in another, it is
converted if both units are known, and otherwise left out: it is never given the other's name.
"""

import functools
import math
import tomllib
from collections.abc import Callable
from typing import Any

from agent.fields import FIELD, OWN, PER_INPUT, names_of
from agent.store.quantities import has_own_unit
from agent.store.recorder import ChannelInfo
from drivers.units import convert, standard_unit

Since = tuple[float, ChannelInfo]  # a time in a run, and what holds from then on

_CHANNELS = """SELECT coalesce(time_s, -9e999), name, role, unit, coalesce(twin, 0),
        coalesce(input, ''), coalesce(fuel, 1), coalesce(bed, ''), coalesce(scaling, ''),
        coalesce(input_unit, (SELECT unit FROM channels WHERE (run, name) = (c.run, c.input)), '')
    FROM channels AS c WHERE run = ? ORDER BY rowid"""


def conversion(name: str, stored: ChannelInfo, shown: ChannelInfo) -> float | None:
    """The factor that takes a quantity to the unit of `shown`. None if there is none."""
    if not has_own_unit(name):
        return 1.0
    kind = FIELD[name].unit
    units = [standard_unit(c.unit if kind == OWN else c.input_unit) for c in (stored, shown)]
    if units[0] == units[1]:
        return 1.0
    return convert(1.0, *(units[::-1] if kind == PER_INPUT else units))


def signal_words(configuration: str, name: str) -> dict[str, Any]:
    """A signal's `label` and `formula`, which only the stored configuration has."""
    table = sections_in(configuration)
    own = table.get("signals", {}).get(name, {})
    keys = table.get("links", {}).get(own.get("link"), {}) | own
    return {"label": keys.get("label", ""), "formula": " ".join(keys.get("formula", "").split())}


@functools.lru_cache(maxsize=8)
def sections_in(configuration: str) -> dict[str, Any]:
    return tomllib.loads(configuration)


def during[T](entries: list[tuple[float, T]], from_s: float, to_s: float) -> list[tuple[float, T]]:
    """Of entries that each hold from their time until the next: those that held in between."""
    begun = [entry for entry in entries if entry[0] <= from_s]
    return begun[-1:] + [entry for entry in entries if from_s < entry[0] < to_s]


class Labels:
    """Runs are given by their numbers, and times are theirs."""

    def __init__(self, query: Callable[..., list[Any]]) -> None:
        self._query = query
        self._runs: dict[int, dict[str, list[Since]]] = {}

    def of(self, run: int, channel: str) -> list[Since]:
        """In order. The first holds from the very start."""
        return self._in(run).get(channel, [])

    def during(self, run: int, channel: str, from_s: float, to_s: float) -> list[Since]:
        """Those that held at any time in that part of a run."""
        return during(self.of(run, channel), from_s, to_s)

    def channels(self, run: int, from_s: float, to_s: float) -> list[ChannelInfo]:
        """Those that were configured at any time in that part of a run, each as it last was."""
        names = (name for name in self._in(run) if self._configured(run, name, from_s, to_s))
        return [self.during(run, name, from_s, to_s)[-1][1] for name in names]

    def latest(self, channel: str, run: int, time_s: float) -> ChannelInfo:
        """As it was last configured by then."""
        if not self.of(run, channel):
            sql = "SELECT coalesce(max(run), 0) FROM channels WHERE name = ? AND run < ?"
            run, time_s = self._query(sql, channel, run)[0][0], math.inf
        held = self.during(run, channel, -math.inf, time_s)
        return held[-1][1] if held else ChannelInfo(channel, "", "")

    def factor(self, run: int, shown: ChannelInfo, name: str) -> str:
        """SQL that takes a row's quantity to the unit of `shown`. NULL where nothing can."""
        own = self.of(run, shown.name) if has_own_unit(name) else []
        factors = [conversion(name, stored, shown) for _, stored in own]
        if all(factor == 1 for factor in factors):
            return "1"
        cases = [
            f"WHEN time_s >= {max(since_s, -1e18)!r} THEN {factor or 'NULL'}"
            for (since_s, _), factor in zip(own, factors, strict=True)
        ]
        return f"CASE {' '.join(reversed(cases))} END"

    def converted(self, run: int, shown: ChannelInfo, name: str, sql: str = "") -> str:
        """A quantity's SQL, or else the column of that name, in the unit of `shown`."""
        factor = self.factor(run, shown, name)
        return sql or name if factor == "1" else f"({sql or name}) * {factor}"

    def minutes_factor(self, run: int, shown: ChannelInfo) -> str:
        """Like `factor`, for the table that has a row for each quantity."""
        factors = ((name, self.factor(run, shown, name)) for name in names_of(shown.role))
        cases = "".join(f"WHEN '{name}' THEN {sql} " for name, sql in factors if sql != "1")
        return f"CASE quantity {cases}ELSE 1 END" if cases else "1"

    def _in(self, run: int) -> dict[str, list[Since]]:
        if run not in self._runs:
            channels = self._runs[run] = {}
            for since_s, *cells in self._query(_CHANNELS, run):
                channels.setdefault(cells[0], []).append((since_s, ChannelInfo(*cells)))
        return self._runs[run]

    def _configured(self, run: int, name: str, from_s: float, to_s: float) -> bool:
        since_s: float | None = 0.0  # None while it is removed
        for time_s, added in self._reloaded.get((run, name), ()):
            if added:
                since_s = time_s
            elif since_s is not None and since_s <= to_s and from_s < time_s:
                return True
            else:
                since_s = None
        return since_s is not None and since_s <= to_s

    @functools.cached_property
    def _reloaded(self) -> dict[tuple[int, str], list[tuple[float, bool]]]:
        """By run and channel: when a reload added it (True) or removed it."""
        sql = """SELECT run, channel, time_s, kind = 'channel_added' FROM events
            WHERE kind IN ('channel_added', 'channel_removed') ORDER BY id"""
        changes: dict[tuple[int, str], list[tuple[float, bool]]] = {}
        for run, channel, time_s, added in self._query(sql):
            changes.setdefault((run, channel), []).append((time_s, bool(added)))
        return changes
