"""The healthy bed's reference as it is stored, and from stored rows."""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from agent.errors import InputError
from agent.loop.channel import USABLE
from agent.loop.conversion import Conversion
from agent.wording import duration
from detectors.bed import Reference
from detectors.bed.reference import Observation, Point, fit_reference

_LONGEST_STEP_S = 5.0  # the most that one row counts for
_LEAST_RANGE_S = 60.0


class StoredReference(msgspec.Struct, frozen=True):
    """Old stores hold this: give any new field a default."""

    reference: Reference
    learned_unix_s: float | None
    with_load: bool


def converted(reference: Reference, pressure: Conversion, load: Conversion) -> Reference | None:
    """None if the loads are no longer positive, or no longer rise."""
    gain = abs(pressure.gain)
    points = tuple(Point(load.of(p.load), gain * p.sd, p.mean_hz) for p in reference.points)
    return Reference(points, reference.scatter) if load.gain > 0 < points[0].load else None


def reference_from_rows(
    rows: Iterable[tuple[float, float | None, float | None, float | None, str]],
) -> dict[str, Any]:
    """The reference for a `SetReference`, from a stretch of the store's table `pressure`.

    The rows are (unix_s, sd, mean_hz, load, quality), in time order. Raises `InputError`.
    """
    with_load: list[Observation] = []
    without: list[Observation] = []
    for unix_s, sd, mean_hz, load, quality in rows:
        taken = without if load is None else with_load
        last = taken[-1] if taken else None
        due = not last or abs(unix_s - last.time_s) >= 0.9
        if due and quality in USABLE and sd and mean_hz and (load is None or load > 0):
            taken.append(Observation.after(last, unix_s, sd, mean_hz, load or 1.0))
    # Rows without a load among others that have one are from a time when its signal was lost.
    table = np.array(with_load or without).reshape(-1, len(Observation._fields))
    seconds = np.abs(np.diff(table[:, 0])).clip(max=_LONGEST_STEP_S).sum()
    reference = fit_reference(table) if seconds >= _LEAST_RANGE_S else None
    if not reference:
        raise InputError(
            f"that time has {duration(seconds)} of usable pressure; a reference needs "
            f"{duration(_LEAST_RANGE_S)} with the gas on, and a load that is held for half of that"
        )
    stored = StoredReference(reference, float(table[-1, 0]), bool(with_load))
    return dict(msgspec.to_builtins(stored))
