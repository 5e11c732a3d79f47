"""What an excursion was, once it has ended on a line."""

from enum import Enum, auto
from typing import NamedTuple

from detectors.massflow.auto import wording
from detectors.massflow.auto.excursion import REFILL_GATES, Excursion
from detectors.massflow.auto.line import Line, Point

MOST_GAP_FLOWS = 2.0  # a loss in a gap is fuel burned, up to this many times the usual flow
NEAR_GATES, NEAR_SHARE = 2.0, 0.01  # near enough to zero, or to the old line


class Cause(Enum):
    FLOW = auto()  # the mass went where a changed flow took it
    PUSH = auto()  # it came back to the old line
    REFILL = auto()
    TARE = auto()
    JUMP = auto()  # a scoop, or something put on the hopper


class Verdict(NamedTuple):
    cause: Cause
    jump_kg: float  # of the new line over the old one
    detail: str = ""


def judge(excursion: Excursion, line: Line, usual_kg_s: float) -> Verdict:
    left, onset_s, gate_kg = excursion.left, excursion.onset_s, excursion.gate_kg
    start_s = line.inliers[0].time_s
    level_kg = line.at(start_s)
    jump_kg = excursion.offset_kg(Point(start_s, level_kg))
    near_kg = max(NEAR_GATES * gate_kg, NEAR_SHARE * abs(excursion.farthest_kg))
    zeroed = abs(line.at(onset_s)) < near_kg < min(abs(left.kg), abs(jump_kg))

    if excursion.pouring or (level_kg - left.kg > REFILL_GATES * gate_kg and not zeroed):
        added = wording.kg(jump_kg) if jump_kg > near_kg else "nothing"
        return Verdict(Cause.REFILL, jump_kg, f"{added} added in {start_s - onset_s:.0f} s")
    meets = not excursion.gap_s and excursion.meets_old_line(line)
    if excursion.flow_differs(line) and (meets or excursion.glides_to(line)):
        return Verdict(Cause.FLOW, jump_kg)
    if excursion.beyond_peaks and abs(jump_kg) < near_kg:
        way = "pressed down" if excursion.farthest_kg > 0 else "lifted"
        detail = f"{way} by up to {wording.kg(excursion.farthest_kg)} and let go"
        return Verdict(Cause.PUSH, jump_kg, detail)
    if excursion.gap_s and not zeroed:
        most_kg = MOST_GAP_FLOWS * usual_kg_s * (start_s - left.time_s)
        if -gate_kg < left.kg - level_kg < most_kg + gate_kg:
            return Verdict(Cause.FLOW, jump_kg)
    if meets:
        return Verdict(Cause.FLOW, jump_kg)
    if zeroed:
        return Verdict(Cause.TARE, jump_kg, f"the scale was zeroed at {wording.kg(jump_kg)}")
    way = "rose" if jump_kg > 0 else "fell"
    detail = f"the weight {way} by {wording.kg(jump_kg)}, which is not counted as burned"
    return Verdict(Cause.JUMP, jump_kg, detail)
