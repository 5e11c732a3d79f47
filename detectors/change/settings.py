"""Checks on a detector's settings, which come straight from a user's configuration."""

from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral

MOST_SAMPLES = 100_000  # in any window: this bounds a detector's memory and its cost per sample


def whole(key: str, value: object, low: int, high: int = MOST_SAMPLES) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{key}: {value!r} will not do; give a whole number from {low} to {high}")
    return int(value)


def number(key: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise ValueError(f"{key}: {value!r} will not do; give a number from {low:g} to {high:g}")
    return float(value)


def flag(key: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{key}: {value!r} will not do; give true or false, without quotes")
    return value


def choice(key: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{key}: {value!r} is unknown; {suggest(str(value), options)}")
    return value


def suggest(wrong: str, options: Collection[str]) -> str:
    listed = f"choose from {', '.join(options)}"
    nearest = get_close_matches(wrong.lower(), options, n=1)
    return f"did you mean {nearest[0]}? Otherwise {listed}" if nearest else listed
