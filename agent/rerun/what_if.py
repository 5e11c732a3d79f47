"""Puts the methods and limits of another file in the place of the stored ones.

The stored numbers stay what they are, so no key applies that says how they were come by. A channel
takes its new settings whole or not at all, and only if all that they read is stored in their unit.
"""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from agent.config.assemble import assemble
from agent.config.load import naming_file, read_config
from agent.config.schema import Config
from agent.live.stepper import channel_infos, files_of
from agent.loop.formula import FormulaChannel
from agent.loop.settings import FeedSettings, SignalSettings
from agent.rerun.tap import LIMIT_KEYS
from agent.store.recorder import Files
from drivers.settings import keys_of

_KEYS = {"scales": tuple(keys_of(FeedSettings)), "signals": tuple(keys_of(SignalSettings))}
_PLACE_KEYS = ("host", "port", "device", "link", "label", "channels")  # they change no number
_TAP_ALARMS = ("bed_", "device_", "sample_rate")  # the kinds that are copied begin so

Table = dict[str, Any]


class WhatIf:
    def __init__(self, path: Path) -> None:
        _, self._table, self._config = read_config(path)
        with naming_file(path):
            self._monitor = assemble(self._config)
        self._models = files_of(self._config, self._monitor).models

    def applied(
        self, table: Table, stored: Config, files: Files, tell: Callable[[str], None]
    ) -> tuple[Table, Files]:
        """`stored` is what `table` says."""
        table, other = copy.deepcopy(table), self._config
        taken = self._applicable(stored)
        if left := [n for names in other.channel_names.values() for n in names if n not in taken]:
            tell(
                f"-c is not applied to {', '.join(left)}: "
                "the channel, or one that it reads, is not stored, or was stored in another unit"
            )

        for link in table.get("links", {}).values():  # each section gets its own below
            for key in (*_KEYS["scales"], *_KEYS["signals"]):
                link.pop(key, None)
        for group, keys in _KEYS.items():
            for name in getattr(stored, group).keys() - stored.formulas:
                source = other if name in taken else stored
                _put(table[group][name], getattr(source, group)[name], keys)
        for tap in (tap for daq in table.get("daqs", {}).values() for tap in daq["channels"]):
            if tap["name"] in taken:
                _put(tap, _taps(other)[tap["name"]], LIMIT_KEYS)
        for group, names in (("signals", other.formulas), ("soms", other.soms)):
            for name in (name for name in names if name in taken):
                table.setdefault(group, {})[name] = self._table[group][name]
        table["constants"] = stored.constants | other.constants
        table["alarms"], table["alarm_grace_s"] = self._table.get("alarms", {}), other.alarm_grace_s
        models = dict(files.models) | {n: m for n, m in self._models.items() if n in taken}
        return table, files._replace(models=models)

    def _applicable(self, stored: Config) -> set[str]:
        """The channels that can take their new settings."""
        kinds, stored_kinds = _kinds(self._config), _kinds(stored)
        needs = {name: list(som.model.columns) for name, som in self._monitor.soms.items()}
        for name, channel in self._monitor.channels.items():
            needs[name] = [] if channel.role == "pressure" else channel.watches.inputs
            if isinstance(channel, FormulaChannel):
                needs[name] += channel.needs
            elif scale := self._config.scales.get(name):
                needs[name] += filter(None, (scale.speed, scale.refill))
        known = {
            name
            for name, kind in kinds.items()
            if stored_kinds.get(name, kind if kind[0] == "computed" else None) == kind
        }
        taken = known
        while True:
            readable = taken | {name for name in known if kinds[name][0] != "computed"}
            fed = {n for n in taken if readable >= {need.partition(".")[0] for need in needs[n]}}
            if fed == taken:
                return taken
            taken = fed

    def fixed_keys(self, stored: Config) -> Iterator[str]:
        """Those that differ from the stored ones, and cannot apply."""
        other = self._config
        if other.step_s != stored.step_s:
            yield "step_s"
        groups: list[tuple[str, Mapping[str, Any], Mapping[str, Any], tuple[str, ...]]] = [
            ("scales.", stored.scales, other.scales, _KEYS["scales"]),
            ("signals.", stored.signals, other.signals, _KEYS["signals"]),
            ("daqs.", stored.daqs, other.daqs, ()),
            ("", _taps(stored), _taps(other), LIMIT_KEYS),
        ]
        for prefix, old, new, applied in groups:
            for name in (n for n in new if n in old and n not in other.formulas):
                for key in keys_of(type(new[name])):
                    differs = getattr(old[name], key, None) != getattr(new[name], key, None)
                    if differs and key not in (*applied, *_PLACE_KEYS):
                        yield f"{prefix}{name}.{key}"
        for kind, settings in other.alarm_kinds.items():
            copied = _taps(stored) and kind.startswith(_TAP_ALARMS)
            if copied and settings != stored.alarm_kinds[kind]:
                yield f"alarms.{kind} (for pressure channels)"


def _kinds(config: Config) -> dict[str, tuple[str, str]]:
    """Equal for two channels of which one can stand for the other."""
    computed = {*config.formulas, *config.soms}
    return {
        name: ("computed", role) if name in computed else (role, unit)
        for name, role, unit, *_ in channel_infos(config)
    }


def _taps(config: Config) -> dict[str, Any]:
    return {tap.name: tap for daq in config.daqs.values() for tap in daq.channels}


def _put(section: Table, settings: object, keys: Sequence[str]) -> None:
    """Makes these keys say what the settings have. One that has its default is left out."""
    defaults = {key: field.default for key, field in keys_of(type(settings)).items()}
    for key in keys:
        section.pop(key, None)
        if (value := getattr(settings, key)) != defaults[key]:
            section[key] = value
