"""Checks for settings. Each message starts with the key, so that the loader can place it."""

import dataclasses
import math
from typing import Any


def check_range(key: str, value: float, low: float, high: float = math.inf) -> None:
    if not (math.isfinite(value) and low <= value <= high):
        span = f"from {low:g} to {high:g}" if math.isfinite(high) else f"of at least {low:g}"
        raise ValueError(f"{key}: {value:g} is out of range; give a value {span}")


def only(kind: Any, settings: object) -> dict[str, Any]:
    """The keys of one base class of a section, to compare them without the others."""
    return {field.name: getattr(settings, field.name) for field in dataclasses.fields(kind)}
