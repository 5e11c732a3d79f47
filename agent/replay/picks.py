"""Which columns of a recording are replayed, as what, and with which settings."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from agent.config.schema import Config
from agent.errors import InputError
from agent.loop.settings import FeedSettings, PressureSettings, ValueSettings
from drivers.recording import Column, Recording, RecordingError
from drivers.units import KG_PER_UNIT, standard_unit

Role = Literal["scale", "pressure", "signal"]

_WEIGHT_UNITS = ", ".join(KG_PER_UNIT)
_FLAGS = {  # of the keys that a flag sets under another name
    "delay_s": "delay",
    "reference_s": "reference",
    "min_refill_kg": "min-refill",
    "max_flow_kg_h": "max-flow",
}


class Pick(NamedTuple):
    role: Role
    name: str
    column: Column
    settings: FeedSettings | ValueSettings
    unit: str  # of the column; for a scale, a key of KG_PER_UNIT

    @property
    def factor(self) -> float:
        return KG_PER_UNIT[self.unit] if self.role == "scale" else 1.0


def weight_unit(column: Column, given: str | None, configured: str | None = None) -> str:
    """The flag, or else the header, or else the configuration. Never a guess."""
    unit = standard_unit(given) if given else _header_unit(column)
    if unit in KG_PER_UNIT:
        return unit
    if given:
        raise InputError(f"--unit {given} is unknown; give one of {_WEIGHT_UNITS}")
    if configured and not column.unit:
        return configured
    if not column.numeric:
        raise InputError(f"the column {column.name!r} holds text, not weights; choose another")
    said = (
        f"is in {column.unit!r}, which is no weight that I know" if column.unit else "has no unit"
    )
    raise InputError(f"the column {column.name!r} {said}; give --unit with one of {_WEIGHT_UNITS}")


def unit_notes(picks: Iterable[Pick]) -> list[str]:
    """A warning wherever --unit has overruled a header."""
    return [
        f"{pick.name}: taken as {pick.unit}, as --unit says, although its header says {own}"
        for pick in picks
        if pick.role == "scale" and (own := _header_unit(pick.column)) in KG_PER_UNIT
        if own != pick.unit
    ]


def pick_columns(
    recording: Recording, asked: Mapping[Role, Sequence[str]], unit: str | None, config: Config
) -> list[Pick]:
    """The columns that were asked for, or else those named as the configuration's channels."""
    configured: dict[Role, Mapping[str, FeedSettings | ValueSettings]] = {
        "scale": config.scales,
        "pressure": {c.name: c for daq in config.daqs.values() for c in daq.channels},
        "signal": config.signals,
    }
    if not any(asked.values()):
        asked = {role: present_columns(recording, names) for role, names in configured.items()}
    picks = []
    for role, names in asked.items():
        for name in names:
            column = recording.find(name)
            default = FeedSettings() if role == "scale" else ValueSettings()
            settings = _settings_for(name, configured[role]) or default
            known = getattr(settings, "unit", None)
            own = weight_unit(column, unit, known) if role == "scale" else column.unit or known
            if role == "pressure" and isinstance(settings, ValueSettings):
                settings = PressureSettings.of(settings)
            title = name if name in configured[role] else column.name
            picks.append(Pick(role, title, column, settings, own or ""))
    if not picks:
        columns = ", ".join(column.name for column in recording.columns if column.numeric)
        flags = "give --scale, --pressure or --signal"
        raise InputError(f"which column should be replayed? {flags} with one of: {columns}")
    if len({pick.name for pick in picks}) < len(picks):
        raise InputError("a column is named twice; replay it once in each role")
    return picks


def with_method(pick: Pick, methods: Sequence[str], delay_s: float | None) -> Pick:
    """The flags override the settings. Several change detectors may run side by side."""
    changes: dict[str, object] = {}
    if pick.role != "scale":
        if delay_s:
            raise InputError("--delay is for a scale's methods; leave it out")
        changes |= {"detectors": tuple(methods)} if methods else {}
    elif len(methods) > 1:
        raise InputError("a scale takes one --method; `cfbmon compare` runs them side by side")
    else:
        changes |= {"method": methods[0]} if methods else {}
        changes |= {} if delay_s is None else {"delay_s": delay_s}
    return with_settings(pick, changes)


def with_flags(picks: Sequence[Pick], flags: Mapping[str, float | None]) -> list[Pick]:
    """Each flag that was given sets its key, in all the channels that have such a key."""
    given = {key: value for key, value in flags.items() if value is not None}
    for key in given:
        if not any(hasattr(pick.settings, key) for pick in picks):
            role = "scale" if hasattr(FeedSettings, key) else "pressure"
            raise InputError(f"--{_FLAGS[key]} is for --{role}; leave it out")
    return [
        with_settings(pick, {key: given[key] for key in given if hasattr(pick.settings, key)})
        for pick in picks
    ]


def with_settings(pick: Pick, changes: Mapping[str, Any]) -> Pick:
    """An error names the flag in place of the key."""
    try:
        return pick._replace(settings=dataclasses.replace(pick.settings, **changes))
    except ValueError as error:
        key, colon, problem = str(error).partition(":")
        raise InputError(f"--{_FLAGS.get(key, key)}{colon}{problem}") from error


def _header_unit(column: Column) -> str:
    return standard_unit(column.unit or re.split(r"[_\s]", column.name)[-1])


def _settings_for[S](name: str, configured: Mapping[str, S]) -> S | None:
    """Those of the channel of that name, or else of the first channel in that role."""
    return configured.get(name) or next(iter(configured.values()), None)


def present_columns(recording: Recording, names: Iterable[str]) -> list[str]:
    present = []
    for name in names:
        try:
            recording.find(name)
        except RecordingError:
            continue
        present.append(name)
    return present
