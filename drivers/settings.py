"""Checks for settings. Each message starts with the key, so that the loader can place it."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

NO_KEY = {"key": ""}  # the metadata of a field that no file can set


def check_range(key: str, value: float, low: float, high: float = math.inf) -> None:
    if not (math.isfinite(value) and low <= value <= high):
        span = f"from {low:g} to {high:g}" if math.isfinite(high) else f"of at least {low:g}"
        raise ValueError(f"{key}: {value:g} is out of range; give a value {span}")


def check_plausible(plausible: tuple[float, float] | None) -> None:
    if plausible and plausible[0] >= plausible[1]:
        raise ValueError("plausible: give the lowest value first, and then a higher one")


def only(kind: Any, settings: object) -> dict[str, Any]:
    """The keys of one base class of a section, to compare them without the others."""
    return {field.name: getattr(settings, field.name) for field in dataclasses.fields(kind)}


def given(settings: object, keys: Iterable[str]) -> dict[str, Any]:
    """Those of these keys that are not None."""
    return {key: value for key in keys if (value := getattr(settings, key)) is not None}


def keys_of(kind: Any) -> dict[str, dataclasses.Field[Any]]:
    """A section's fields by their keys, which are their names unless their metadata has a key."""
    fields = dataclasses.fields(kind)
    return {key: field for field in fields if (key := field.metadata.get("key", field.name))}
