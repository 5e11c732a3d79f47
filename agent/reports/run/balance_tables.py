"""The fuel balance and the refills, as tables."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from agent.reports.page import Page
from agent.reports.run.balance import Balance, Refill, Shift
from agent.reports.run.ledger import Anchors, Ledger
from agent.reports.run.parts import UNKNOWN, long_table
from agent.reports.run.timeaxis import TimeAxis
from agent.wording import duration

_LEAST_BURNED = 0.01  # of the start mass, for a share of the burn to mean anything


class Kilograms:
    """Spells all of a line's masses with the same decimals: four digits of what it holds."""

    def __init__(self, size_kg: float) -> None:
        self._decimals = max(0, 3 - math.floor(math.log10(max(abs(size_kg), 1e-3))))

    def __call__(self, kg: float | None, sign: str = "") -> str:
        if kg is None:
            return UNKNOWN
        return f"{kg:{sign * self.shows(kg)}z,.{self._decimals}f}"

    def shows(self, kg: float) -> bool:
        return bool(round(kg, self._decimals))


def write_balance(
    page: Page,
    axis: TimeAxis,
    kg: Kilograms,
    balance: Balance,
    ledger: Ledger,
    verb: str = "burned",
) -> None:
    lines = [(name, kg(amount, sign)) for name, amount, sign in _lines(axis, balance, verb)]
    page.table(("Fuel balance" if verb == "burned" else "Balance", "kg"), lines)
    words = []
    if kg.shows(balance.burned_kg) and balance.burned_kg > _LEAST_BURNED * balance.start_kg:
        share = abs(balance.unexplained_kg) / balance.burned_kg
        words.append(f"What is unexplained is {100 * share:.2f} % of what was {verb}.")
    if kg.shows(outside_kg := ledger.burned_kg - balance.burned_kg):
        words.append(
            "The balance runs from the first trusted mass to the last; "
            f"{kg(outside_kg)} kg more was {verb} outside that time."
        )
    if words:
        page.text(" ".join(words))


def write_days(
    page: Page,
    axis: TimeAxis,
    kg: Kilograms,
    anchors: Anchors,
    refills: Sequence[Refill],
    verb: str = "burned",
) -> None:
    rows = []
    for day, (start_s, end_s) in axis.days():
        own = [r for r in refills if start_s <= (r.start_s or axis.span.start_unix_s) < end_s]
        before_kg, after_kg = np.interp((start_s, end_s), anchors.times_s, anchors.burned_kg)
        added_kg = sum(refill.added_kg or 0.0 for refill in own)
        rows.append((day, kg(after_kg - before_kg), sum(r.pours for r in own), kg(added_kg)))
    page.table(("Day", f"{verb.capitalize()}, kg", "Refills", "Added, kg"), rows)


def write_shifts(page: Page, axis: TimeAxis, kg: Kilograms, shifts: Sequence[Shift]) -> None:
    def cause(shift: Shift) -> str:
        likely = "a tare, or some taken out" if shift.kg < 0 else "a tare, or some added unnoticed"
        return "anything: there is a gap in the data" if shift.unseen else likely

    rows = [(axis.moment(s.start_s), axis.moment(s.end_s), kg(s.kg, "+"), cause(s)) for s in shifts]
    long_table(page, ("From", "To", "Step, kg", "May be"), rows, "Steps that were no refill")


def write_refills(
    page: Page, axis: TimeAxis, kg: Kilograms, refills: Sequence[Refill], verb: str = "burned"
) -> None:
    rows = [
        (
            "earlier" if r.start_s is None else axis.moment(r.start_s),
            UNKNOWN
            if r.start_s is None or r.end_s is None or r.unseen
            else duration(r.end_s - r.start_s),
            *(kg(r.before_kg), kg(r.after_kg), kg(r.added_kg), _remark(r)),
        )
        for r in refills
    ]
    header = ("Start", "Took", "Before, kg", "After, kg", "Added, kg", "")
    long_table(page, header, rows, f"Refills; added includes what was {verb} meanwhile")
    if not rows:
        page.text("No refill was found.")


def _lines(axis: TimeAxis, balance: Balance, verb: str) -> Iterator[tuple[str, float, str]]:
    yield f"Start mass, {axis.moment(balance.start_s)}", balance.start_kg, ""
    yield "Added by refills", balance.added_kg, "+"
    yield verb.capitalize(), -balance.burned_kg, "+"
    for name, unseen in (("Tares, scoops and other steps", False), ("Changed during gaps", True)):
        if steps_kg := [shift.kg for shift in balance.shifts if shift.unseen == unseen]:
            yield name, sum(steps_kg), "+"
    yield "Should be left", balance.expected_kg, ""
    yield f"End mass, {axis.moment(balance.end_s)}", balance.end_kg, ""
    yield "Unexplained", balance.unexplained_kg, "+"


def _remark(refill: Refill) -> str:
    remarks = {
        f"{refill.pours} refills in a row": refill.pours > 1,
        "not weighed": refill.added_kg is None,
        "across a gap in the data": refill.unseen,
    }
    return "; ".join(words for words, holds in remarks.items() if holds)
