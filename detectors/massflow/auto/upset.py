"""Judges an excursion that has lasted: whether it is a refill, when it is over, and what it did."""

import math
from statistics import median
from typing import NamedTuple

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto.excursion import Excursion
from detectors.massflow.auto.line import Line, Point
from detectors.massflow.auto.states import mass_text

BACK_S = 1.5  # of calm on the old line, after which a short excursion was a long peak
SCATTER_SHARE = 1 / 16  # of a refill: points that scatter more about a line are still being handled
SCATTER_DOUBLES_S = 120.0  # so that a scale which has become rough for good is taken in the end
LIKELY_SHARE = 1.25  # of the usual flow


class Sizes(NamedTuple):
    band_kg: float  # how far from the mass a calm reading may lie
    refill_kg: float  # the least that a refill or a hand does to the reading
    flow_kg_s: float  # the usual one


class Ending(NamedTuple):
    points: list[Point]  # the calm ones
    jump_kg: float  # what was added, or taken without being burned
    new: Line | None  # theirs, if it does not run beside the old one
    harmless: bool  # nothing happened but a long peak, or a change of flow


def is_refill(excursion: Excursion, sizes: Sizes, min_refill_kg: float | None) -> bool:
    """A pour shows by going on rising, and a bucketful by staying longer than a lean."""
    pours = not excursion.abrupt and excursion.reversed_kg < 2 * sizes.refill_kg
    least_kg = min_refill_kg or sizes.refill_kg / (2 if pours else 1)
    rises = min(excursion.offset_of(excursion.points[-1]), excursion.offset_kg) > least_kg
    if not rises or excursion.lowest_kg < -sizes.refill_kg or _is_zeroed(excursion, sizes):
        return False
    if pours or excursion.unseen_s:
        return True
    return min(map(excursion.offset_of, excursion.last(rig.LEAN_S)), default=0.0) > least_kg


def calm_ending(excursion: Excursion, sizes: Sizes, refilling: bool, told: bool) -> Ending | None:
    """The points run beside the old line again. `told` is that a contact marked the refill."""
    band_kg, refill_kg, flow_kg_s = sizes
    brief = excursion.age_s < rig.PAUSE_S and not (refilling or excursion.unseen_s)
    poured = refilling and excursion.reversed_kg < 4 * refill_kg
    if told:
        calm_s = rig.PEAK_S
    elif abs(excursion.offset_kg) < band_kg and not poured:  # whatever it was has let go
        calm_s, flow_kg_s = (BACK_S, flow_kg_s) if brief else (rig.PAUSE_S, 0.0)
    elif not poured and abs(excursion.farthest_kg) > refill_kg:  # a hand, which may rest a while
        calm_s, flow_kg_s = rig.LEAN_S, rig.CHANGE_SHARE * flow_kg_s
    else:
        calm_s = _pour_ends_s(excursion, sizes)
    if not (points := excursion.calm_points(calm_s, band_kg, flow_kg_s)):
        return None
    jump_kg = median(map(excursion.offset_of, points))
    back = abs(jump_kg) < _drift_kg(excursion, sizes)
    handled = abs(excursion.farthest_kg) > refill_kg and not brief  # only the held flow counts
    return Ending(points, 0.0 if back and not handled else jump_kg, None, brief and back)


def new_ending(
    excursion: Excursion, sizes: Sizes, refilling: bool, most_kg_s: float
) -> Ending | None:
    """The points lie on a line of another flow. An unlikely flow must last longer."""
    band_kg, refill_kg, flow_kg_s = sizes
    old, drift_kg = excursion.line, _drift_kg(excursion, sizes)
    doublings = min(excursion.age_s / SCATTER_DOUBLES_S, 100.0)
    scatter_kg = max(band_kg / 2, SCATTER_SHARE * refill_kg) * 2**doublings
    start_s = 0.0 if old.factor_kg_s else rig.ESTABLISHED_S  # a start hides in its own new shake
    # A line across the end of a slow pour is too flat, so the old flow gets its turn first.
    least_s = max(rig.HANDLING_S, 2 * _pour_ends_s(excursion, sizes) if refilling else 0.0)
    for seconds in (least_s, rig.ESTABLISHED_S):
        new = excursion.new_line(seconds, band_kg, scatter_kg)
        if new is None or new.flow_kg_s > most_kg_s:
            continue
        jump_kg = new.first_kg - old.mass_at(new.inliers[0].travel_s)
        low_kg, high_kg = sorted((jump_kg, new.at(old.time_s - start_s / 4) - old.mass_kg))
        # A change of flow: the new line meets the old one, and began soon after it ended.
        meets = low_kg - drift_kg < 0 < high_kg + drift_kg
        meets = meets and not refilling and excursion.age_s < 2 * max(seconds, start_s)
        likely_kg_s = LIKELY_SHARE * flow_kg_s * (1 + rig.LEAP_SHARE * meets) or math.inf
        if new.flow_kg_s < likely_kg_s or seconds == rig.ESTABLISHED_S:
            return Ending(new.inliers, 0.0 if meets else jump_kg, new, meets)
    return None


def describe_push(excursion: Excursion) -> str:
    way = "pressed down" if excursion.farthest_kg > 0 else "lifted"
    return f"{way} by up to {mass_text(excursion.farthest_kg)} and let go"


def describe(excursion: Excursion, sizes: Sizes, jump_kg: float) -> str:
    if abs(jump_kg) < _drift_kg(excursion, sizes):
        return describe_push(excursion)
    if _is_zeroed(excursion, sizes):
        return f"the scale was zeroed at {mass_text(jump_kg)}"
    way = "rose" if jump_kg > 0 else "fell"
    return f"the weight {way} by {mass_text(jump_kg)}, which is not counted as burned"


def _pour_ends_s(excursion: Excursion, sizes: Sizes) -> float:
    """How long the points must be calm. The slower a pour, the longer it takes to tell."""
    if excursion.abrupt or excursion.offset_kg <= 0:
        return rig.PAUSE_S
    hidden_kg = sizes.band_kg + sizes.flow_kg_s * rig.PAUSE_S
    shows_s = excursion.age_s * hidden_kg / excursion.offset_kg
    return min(max(rig.PAUSE_S, 4 * shows_s), rig.HANDLING_S)


def _drift_kg(excursion: Excursion, sizes: Sizes) -> float:
    """How far the true mass may have strayed from the held line."""
    return sizes.band_kg + rig.DRIFT_SHARE * sizes.flow_kg_s * excursion.age_s


def _is_zeroed(excursion: Excursion, sizes: Sizes) -> bool:
    near_kg = 2 * (sizes.band_kg + sizes.flow_kg_s * (excursion.age_s + excursion.unseen_s))
    return abs(excursion.points[-1].kg) < near_kg < abs(excursion.line.mass_kg)
