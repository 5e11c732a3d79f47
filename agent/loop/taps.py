"""The taps of one bed see the same event, so they share its alarms and are relearned together."""

from collections.abc import Iterable, Sequence

from agent.alarms.board import Conditions
from agent.errors import InputError
from agent.loop.pressure import PressureChannel

_CONDITIONS = ("bed_fading", "bed_rising", "bed_shifted")  # the gravest first
_CHANGE = "bed_change"
_TOGETHER_S = 60.0  # taps that changed within this time are named together


def beds_of(pressures: Iterable[PressureChannel]) -> dict[str, list[PressureChannel]]:
    """The taps of each bed that has a name."""
    beds: dict[str, list[PressureChannel]] = {}
    for tap in pressures:
        if tap.bed:
            beds.setdefault(tap.bed, []).append(tap)
    return beds


def merge_alarms(
    bed: str, taps: Sequence[PressureChannel], now_s: float, conditions: Conditions
) -> None:
    """The bed raises what a single tap would: its gravest condition, and a change.

    Call it once a step, after the channels and before the alarm board.
    """
    names, present, unknown = [tap.name for tap in taps], conditions.present, conditions.unknown
    recent = [
        tap.name
        for tap in taps
        if (change := tap.watches.last_change) and now_s - change.detected_s <= _TOGETHER_S
    ]
    for kinds, also in ((_CONDITIONS, []), ((_CHANGE,), recent)):
        found = {tap: kind for kind in kinds for tap in names if (kind, tap) in present}
        if not found:
            continue
        detail, *_ = [present.pop((kind, tap)) for tap, kind in found.items()]
        found |= dict.fromkeys(also, _CHANGE)
        (first, gravest), *others = found.items()
        named = (t if k == gravest else f"{t} ({k.removeprefix('bed_')})" for t, k in others)
        present[gravest, bed] = f"{first}: {detail}" + f"; also {', '.join(named)}" * bool(others)
        conditions.taps[gravest, bed] = found
    # The bed cannot be judged while the taps that hold its alarm cannot.
    witnesses = [tap.name for tap in taps if tap.abnormal] or names
    if all(name in unknown for name in witnesses):
        unknown[bed] = unknown[witnesses[0]]


def relearn(taps: Sequence[PressureChannel], *, extend: bool) -> dict[str, str]:
    """Words for the journal, for each tap that has begun to learn. Raises `InputError` if none has.

    A tap that knows the present load already needs no extension. One that is abnormal stops it.
    """
    done, refusals = {}, []
    for tap in sorted(taps, key=lambda tap: not tap.abnormal):
        try:
            done[tap.name] = tap.relearn(extend)
        except InputError as error:
            if tap.abnormal:
                raise
            refusals.append(error)
    if not done:
        raise refusals[0]
    return {tap.name: done[tap.name] for tap in taps if tap.name in done}
