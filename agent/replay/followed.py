"""The columns that a replayed channel follows: a screw's speed, a refill contact, a bed's load."""

import dataclasses
from collections.abc import Mapping, Sequence

from agent.config.schema import Config
from agent.errors import InputError
from agent.loop.settings import ValueSettings
from agent.replay.picks import Pick, present_columns, with_settings
from drivers.recording import Recording

_ROLE_OF_KEY = {"speed": "scale", "refill": "scale", "load": "pressure"}  # each is a flag too


def with_followed(
    recording: Recording, picks: Sequence[Pick], asked: Mapping[str, Sequence[str]], config: Config
) -> tuple[list[Pick], list[str]]:
    """Each followed column becomes a signal. Also gives notes on those that the file lacks.

    `asked` has the columns for each key: one for all channels of its role, or one for each.
    Without them, the column is that of the configured signal's name.
    """
    picks, notes = list(picks), []
    for key, role in _ROLE_OF_KEY.items():
        places = [place for place, pick in enumerate(picks) if pick.role == role]
        names = _one_each(key, role, asked.get(key, ()), len(places))
        for place, name in zip(places, names, strict=True):
            pick = picks[place]
            configured = getattr(pick.settings, key)
            if configured and not name and not present_columns(recording, [configured]):
                notes.append(f"{pick.name}: no column {configured!r}, so no {key}; see --{key}")
            elif wanted := name or configured:
                name = _add_signal(recording, picks, key, wanted, config.signals.get(configured))
            if name and getattr(pick.settings, "method", "auto") != "auto":
                notes.append(f"{pick.name}: only the method auto uses a {key}")
            picks[place] = with_settings(pick, {key: name})
    return picks, notes


def _one_each(key: str, role: str, names: Sequence[str], count: int) -> Sequence[str | None]:
    if names and not count:
        raise InputError(f"--{key} is for --{role}; leave it out")
    if len(names) > 1 and len(names) != count:
        raise InputError(f"give --{key} once, or once for each --{role}, in the same order")
    return names if len(names) == count else [names[0] if names else None] * count


def _add_signal(
    recording: Recording, picks: list[Pick], key: str, name: str, settings: ValueSettings | None
) -> str:
    """Returns the signal's name."""
    column = recording.find(name)
    for pick in (pick for pick in picks if pick.column == column):
        if pick.role != "signal":
            raise InputError(f"--{key}: {column.name!r} is the {pick.role}; give another column")
        return pick.name
    quiet = dataclasses.replace(settings or ValueSettings(), detectors=())
    unit = column.unit or getattr(settings, "unit", "")
    picks.append(Pick("signal", column.name, column, quiet, unit))
    return column.name
