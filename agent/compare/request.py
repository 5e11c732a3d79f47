"""Checks what `cfbmon compare` was asked, before any long work."""

import math
from collections.abc import Collection, Mapping, Sequence

from agent.config.schema import Config
from agent.errors import InputError
from agent.replay.picks import Pick, Role, pick_columns, weight_unit
from agent.wording import suggestion
from drivers.recording import Column, Recording


def pick_column(recording: Recording, asked: Mapping[Role, list[str]], unit: str | None) -> Pick:
    """The column that was named, or else the only one if it is plainly a weight."""
    count = sum(map(len, asked.values()))
    if count > 1:
        raise InputError("compare takes one column; give one --scale, --pressure or --signal")
    if not count:
        numeric = [column for column in recording.columns if column.numeric]
        if len(numeric) != 1 or not (unit or _is_weight(numeric[0])):
            raise InputError(
                "which column, and what is it? give --scale (a hopper's weight), --pressure or "
                f"--signal with one of: {', '.join(column.name for column in numeric)}"
            )
        asked = {"scale": [numeric[0].name]}
    return pick_columns(recording, asked, unit, Config())[0]


def pick_methods(asked: Sequence[str], known: Collection[str]) -> list[str]:
    names = [name.strip() for entry in asked for name in entry.split(",")]
    for name in names:
        if name not in known:
            raise InputError(f"--method: there is no {name!r} here; {suggestion(name, known)}")
    return list(dict.fromkeys(names or known))


def parse_seconds(flag: str, text: str, most_s: float = math.inf) -> list[float]:
    """A list such as `0,5,10`, or `none`."""
    try:
        words = [] if text.lower() == "none" else text.split(",")
        seconds = sorted({float(word) for word in words})
    except ValueError:
        raise InputError(f"{flag}: give seconds as in 0,5,10, or none; not {text!r}") from None
    for value in seconds:
        check_seconds(flag, value, most_s)
    return seconds


def check_seconds(flag: str, value: float, most_s: float) -> None:
    if not (0 <= value <= most_s and math.isfinite(value)):
        limits = f"from 0 to {most_s:g} s" if math.isfinite(most_s) else "0 s or more"
        raise InputError(f"{flag}: must be {limits}, not {value:g}")


def refuse(flags: Mapping[str, object], meant_for: str) -> None:
    for flag, value in flags.items():
        if value is not None:
            raise InputError(f"{flag} is for {meant_for}; leave it out")


def _is_weight(column: Column) -> bool:
    try:
        return bool(weight_unit(column, None))
    except InputError:
        return False
