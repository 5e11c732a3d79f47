"""Which columns of a recording are replayed, as what, and with which settings."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeVar

from agent.config.schema import Config
from agent.errors import InputError
from agent.loop.settings import KG_PER_UNIT, FeedSettings, ValueSettings
from drivers.recording import Column, Recording, RecordingError

Role = Literal["scale", "pressure", "signal"]
S = TypeVar("S")

_UNIT_NAMES = {
    "g": ("g", "gram", "grams", "gramm"),
    "kg": ("kg", "kgs", "kilogram", "kilograms"),
    "t": ("t", "tonne", "tonnes"),
    "lb": ("lb", "lbs", "pound", "pounds"),
}
_UNITS = {name: unit for unit, names in _UNIT_NAMES.items() for name in names}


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
    in_header = column.unit or re.split(r"[_\s]", column.name)[-1]
    unit = _UNITS.get(given.lower()) if given else _UNITS.get(in_header.lower().strip())
    if given and not unit:
        raise InputError(f"--unit {given} is unknown; give g, kg, t or lb")
    if unit := unit or (None if column.unit else configured):
        return unit
    said = (
        f"is in {column.unit!r}, which is no weight that I know" if column.unit else "has no unit"
    )
    raise InputError(f"the column {column.name!r} {said}; give --unit g, kg, t or lb")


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
        asked = {role: _present(recording, names) for role, names in configured.items()}
    picks = []
    for role, names in asked.items():
        for name in names:
            column = recording.find(name)
            default = FeedSettings() if role == "scale" else ValueSettings()
            settings = _settings_for(name, configured[role]) or default
            known = getattr(settings, "unit", None)
            own = weight_unit(column, unit, known) if role == "scale" else column.unit or known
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
    try:
        return pick._replace(settings=dataclasses.replace(pick.settings, **changes))  # type: ignore[arg-type]
    except ValueError as error:
        raise InputError(f"--{str(error).replace('delay_s', 'delay')}") from error


def _settings_for(name: str, configured: Mapping[str, S]) -> S | None:
    """Those of the channel of that name, or else of the first channel in that role."""
    return configured.get(name) or next(iter(configured.values()), None)


def _present(recording: Recording, names: Mapping[str, object]) -> list[str]:
    present = []
    for name in names:
        try:
            recording.find(name)
        except RecordingError:
            continue
        present.append(name)
    return present
