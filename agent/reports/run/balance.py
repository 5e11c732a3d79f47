"""The fuel balance of one line.

While fuel only burns, the mass plus the fuel burned stays the same. So each move of that sum is
fuel added, a step in the weight that was no refill, or a disagreement that nothing explains.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent.reports.run.frames import Flags
from agent.reports.run.ledger import Anchors
from agent.values import Event
from detectors.results import Floats

# A step is larger than each of these: so many usual moves of the sum, so many times the scale's
# noise, and this share of the range of the mass.
_STEP_MOVES, _STEP_NOISES, _STEP_SHARE = 15.0, 5.0, 0.005
_ONE_STEP_S = 30.0  # moves closer than this belong together, as when someone leans and lets go


class Refill(NamedTuple):
    start_s: float | None  # None: before the range
    end_s: float | None  # None: its end was not seen
    pours: int = 1  # refills with no trusted mass between them are weighed as one
    unseen: bool = False  # there is a gap in the data, in which the burn is a guess
    before_kg: float | None = None
    after_kg: float | None = None
    added_kg: float | None = None  # with what burned meanwhile


class Shift(NamedTuple):
    """A step in the weight that was no refill."""

    start_s: float
    end_s: float
    kg: float
    unseen: bool  # during a gap in the data


@dataclass(frozen=True)
class Balance:
    start_s: float
    end_s: float
    start_kg: float
    added_kg: float
    burned_kg: float
    shifts: list[Shift]
    end_kg: float

    @property
    def expected_kg(self) -> float:
        return self.start_kg + self.added_kg - self.burned_kg + sum(s.kg for s in self.shifts)

    @property
    def unexplained_kg(self) -> float:
        return self.end_kg - self.expected_kg


def settle(
    anchors: Anchors, events: Sequence[Event], restarts_s: Sequence[float], noise_kg: float
) -> tuple[list[Refill], Balance | None]:
    """`events` are the line's own. There is no balance without two trusted masses."""
    found = list(_declared(events, restarts_s))
    times_s, mass_kg, burned_kg, *_ = anchors
    if len(times_s) < 2:
        return [refill for refill, _ in found], None
    moves_kg = np.diff(mass_kg + burned_kg)
    restarted = np.diff(np.searchsorted(restarts_s, times_s)) > 0
    in_refill = np.zeros(len(moves_kg), dtype=bool)
    refills = []
    for refill, before, after in _between_anchors(anchors, found):
        if before >= 0 and after < len(times_s) and not restarted[before:after].any():
            in_refill[before:after] = True
            refill = refill._replace(
                unseen=bool(anchors.gaps[after] > anchors.gaps[before]),
                before_kg=float(mass_kg[before]),
                after_kg=float(mass_kg[after]),
                added_kg=float(moves_kg[before:after].sum()),
            )
        refills.append(refill)
    least_kg = max(
        _STEP_MOVES * float(np.median(np.abs(moves_kg))),
        _STEP_NOISES * noise_kg,
        _STEP_SHARE * float(np.ptp(mass_kg)),
    )
    return refills, Balance(
        start_s=float(times_s[0]),
        end_s=float(times_s[-1]),
        start_kg=float(mass_kg[0]),
        added_kg=float(moves_kg[in_refill].sum()),
        burned_kg=float(burned_kg[-1] - burned_kg[0]),
        shifts=_shifts(anchors, np.where(in_refill, 0.0, moves_kg), least_kg),
        end_kg=float(mass_kg[-1]),
    )


def _declared(
    events: Sequence[Event], restarts_s: Sequence[float]
) -> Iterator[tuple[Refill, float]]:
    """Each refill, and the time at which its last event was declared."""
    start: Event | None = None
    for event in (event for event in events if event.kind in ("refill_start", "refill_end")):
        if start and (
            event.kind == "refill_start"
            or any(start.detected_s < time_s <= event.detected_s for time_s in restarts_s)
        ):
            yield Refill(start.time_s, None), start.detected_s
            start = None
        if event.kind == "refill_end":
            yield Refill(start.time_s if start else None, event.time_s), event.detected_s
        start = event if event.kind == "refill_start" else None
    if start:
        yield Refill(start.time_s, None), start.detected_s


def _between_anchors(
    anchors: Anchors, found: Sequence[tuple[Refill, float]]
) -> list[tuple[Refill, int, int]]:
    """Each refill, with the indices of a trusted mass before and after it; out of range if none.

    A method dates a refill only to within a lag, so the furthest mass within that lag is taken.
    """
    times_s, *_, half_s, lag_s = anchors
    ends_s, late_ends_s, starts_s, early_starts_s = (
        np.maximum.accumulate(times_s + reach_s)
        for reach_s in (half_s, half_s + lag_s, -half_s, -half_s - lag_s)
    )
    placed: list[tuple[Refill, int, int]] = []
    for refill, declared_s in found:
        start_s = -np.inf if refill.start_s is None else refill.start_s
        before = int(min(ends_s.searchsorted(start_s) - 1, late_ends_s.searchsorted(start_s)))
        after = int(
            max(starts_s.searchsorted(declared_s), early_starts_s.searchsorted(declared_s) - 1)
        )
        if placed and before < placed[-1][2] and (first := placed[-1])[0].end_s is not None:
            joined = first[0]._replace(end_s=refill.end_s, pours=first[0].pours + 1)
            placed[-1] = joined, first[1], max(after, first[2])
        else:
            placed.append((refill, max(before, placed[-1][2]) if placed else before, after))
    return placed


def _shifts(anchors: Anchors, moves_kg: Floats, least_kg: float) -> list[Shift]:
    large: Flags = np.abs(moves_kg) > least_kg
    places, times_s = np.flatnonzero(large), anchors.times_s
    apart = times_s[places[1:]] - times_s[places[:-1] + 1] > _ONE_STEP_S
    shifts = []
    for group in np.split(places, np.flatnonzero(apart) + 1) if len(places) else ():
        before, after = group[0], group[-1] + 1
        if abs(kg := float(moves_kg[before:after].sum())) > least_kg:
            unseen = bool(anchors.gaps[after] > anchors.gaps[before])
            shifts.append(Shift(float(times_s[before]), float(times_s[after]), kg, unseen))
    return shifts
