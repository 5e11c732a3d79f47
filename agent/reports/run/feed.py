"""A feed line's section: mass and flow, the fuel balance, refills and the spectrogram."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from agent.reports.page import BLUE, GREEN, GREY, RED, Page
from agent.reports.run.balance import Balance, settle
from agent.reports.run.coverage import Coverage
from agent.reports.run.frames import History
from agent.reports.run.ledger import Ledger, held_share
from agent.reports.run.parts import UNKNOWN, findings_table, long_table, mark, panels
from agent.reports.run.spectrogram import draw_spectrogram, spectrogram
from agent.reports.run.timeaxis import TimeAxis
from agent.reports.run.trace import Trace
from agent.values import Event
from agent.wording import duration, figure

SUMMARY_HEADER = ("Feed line", "Burned, kg", "Mean flow, kg/h", "Refills", "Added, kg")

_NAMES = (
    *("reading_kg", "mass_kg", "flow_kg_h", "flow_sd_kg_h", "total_kg"),
    *("refilling", "held", "residual_kg", "peak_kg"),
)
_SD_PER_MAD = 1.4826
_FAULTS = ("blockage", "flow_stop")


class FeedSection:
    def __init__(self, history: History, name: str, events: Sequence[Event]) -> None:
        """Reads the line's history, once. `events` are its own findings."""
        self.name, self._history, self._events = name, history, events
        self.coverage, self._ledger = Coverage(history.span), Ledger(history.span)
        self._reading, self._mass, self._flow = map(Trace, _NAMES[:3])
        self._peaks, noises_kg, flow_sds = 0, [], []
        for frame in history.frames(name, _NAMES):
            self.coverage.add(frame, "flow_kg_h", held_share(frame))
            self._ledger.add(frame)
            self._reading.add(frame)
            self._mass.add(frame)
            self._flow.add(frame, 2 * np.nan_to_num(frame.mean["flow_sd_kg_h"]))
            self._peaks += int(frame.count["peak_kg"].sum())
            if frame.count["residual_kg"].any():
                noises_kg.append(_SD_PER_MAD * np.nanmedian(np.abs(frame.mean["residual_kg"])))
                flow_sds.append(np.nanmedian(frame.mean["flow_sd_kg_h"]))
        self._noise_kg, self._flow_sd_kg_h = (
            float(np.median(x or [0])) for x in (noises_kg, flow_sds)
        )
        restarts_s = [run.start_unix_s for run in history.reader.runs_in(history.span)[1:]]
        self._refills, self._balance = settle(
            self._ledger.anchors(), events, restarts_s, self._noise_kg
        )

    def summary(self) -> Sequence[str]:
        if not self._flow:
            return self.name, *[UNKNOWN] * (len(SUMMARY_HEADER) - 1)
        added_kg = self._balance.added_kg if self._balance else None
        pours = sum(refill.pours for refill in self._refills)
        burned = self._kg(self._ledger.burned_kg)
        return self.name, burned, figure(self._flow.mean), f"{pours:,}", self._kg(added_kg)

    def write(self, page: Page, axis: TimeAxis) -> None:
        page.section(f"Feed line {self.name}")
        if not self._reading:
            page.text("There is no valid reading in this time.")
            return
        self._plot(page, axis)
        if self._balance:
            self._write_balance(page, axis, self._balance)
        else:
            page.text("There is no fuel balance, as the mass was not known well for long enough.")
        self._write_refills(page, axis)
        others = [event for event in self._events if not event.kind.startswith("refill_")]
        findings_table(page, axis, others, "Other findings")
        if found := spectrogram(self._history, self.name, self.coverage.interval_s):
            draw_spectrogram(page, axis, found)
        else:
            page.text("There is no spectrogram, as there are too few raw readings of good quality.")

    def _plot(self, page: Page, axis: TimeAxis) -> None:
        caption = "The weight on the scale, and the flow of fuel that leaves it."
        if self._flow and not self.coverage.averaged:
            caption += (
                f" The readings scatter by {figure(self._noise_kg, 2)} kg about the estimate; "
                f"peaks set aside: {self._peaks:,}."
            )
        with panels(page, axis, self.coverage, caption, (1.4, 1.2)) as (upper, lower):
            self._reading.draw(upper, GREY, "reading", width=0.6)
            self._mass.draw(upper, BLUE, "estimate")
            self._flow.draw(lower, BLUE, band="" if self.coverage.averaged else "±2 sd")
            starts_s = [refill.start_s for refill in self._refills if refill.start_s is not None]
            mark(upper, axis, starts_s, GREEN, "refill")
            stops_s = [event.time_s for event in self._events if event.kind in _FAULTS]
            mark(lower, axis, stops_s, RED, "blocked or stopped")
            upper.set_ylabel("mass, kg")
            lower.set_ylabel("flow, kg/h")
            # The first estimates' wide band must not flatten the rest.
            low, high = self._flow.low, self._flow.high
            if self._flow and (margin := 0.08 * (high - low) + 3 * self._flow_sd_kg_h) > 1e-6 * abs(
                high
            ):
                lower.set_ylim(low - margin, high + margin)

    def _write_balance(self, page: Page, axis: TimeAxis, balance: Balance) -> None:
        rows = [(name, self._kg(kg, sign)) for name, kg, sign in _balance_lines(axis, balance)]
        page.table(("Fuel balance", "kg"), rows)
        words = []
        if balance.burned_kg > max(10 * self._noise_kg, 0):
            share = abs(balance.unexplained_kg) / balance.burned_kg
            words.append(f"What is unexplained is {100 * share:.2f} % of the fuel burned.")
        if self._kg(outside_kg := self._ledger.burned_kg - balance.burned_kg) != self._kg(0):
            words.append(
                "The balance runs from the first trusted mass to the last; "
                f"{self._kg(outside_kg)} kg more was burned outside that time."
            )
        if words:
            page.text(" ".join(words))
        if self._kg(self._ledger.ignored_kg) != self._kg(0):
            page.notice(
                f"The stored total leapt by {self._kg(self._ledger.ignored_kg)} kg, which is more "
                "than the feeder can have delivered. That is not counted as burned."
            )
        shifts = [
            (
                *(axis.moment(shift.start_s), axis.moment(shift.end_s), self._kg(shift.kg, "+")),
                "not seen: a gap in the data" if shift.unseen else "such as a tare or a scoop",
            )
            for shift in balance.shifts
        ]
        long_table(page, ("From", "To", "Step, kg", "Cause"), shifts, "Steps that were no refill")

    def _write_refills(self, page: Page, axis: TimeAxis) -> None:
        rows = [
            (
                "earlier" if start_s is None else axis.moment(start_s),
                UNKNOWN if start_s is None or end_s is None else duration(end_s - start_s),
                *(self._kg(kg) for kg in masses_kg),
                f"{pours} refills in a row" if pours > 1 else "not weighed" * (None in masses_kg),
            )
            for start_s, end_s, pours, *masses_kg in self._refills
        ]
        header = ("Start", "Took", "Before, kg", "After, kg", "Added, kg", "")
        long_table(page, header, rows, "Refills (added: with what burned meanwhile)")
        if not rows:
            page.text("No refill was found.")

    def _kg(self, kg: float | None, sign: str = "") -> str:
        """With the same decimals all through: four digits of what the hopper holds."""
        size_kg = max(abs(self._reading.mean), 1e-3)
        decimals = max(0, 3 - math.floor(math.log10(size_kg)))
        if kg is None:
            return UNKNOWN
        return f"{kg:{sign * bool(round(kg, decimals))}z,.{decimals}f}"


def _balance_lines(axis: TimeAxis, balance: Balance) -> Iterator[tuple[str, float, str]]:
    yield f"Mass at {axis.moment(balance.start_s)}", balance.start_kg, ""
    yield "Added by refills", balance.added_kg, "+"
    yield "Burned", -balance.burned_kg, "+"
    for name, unseen in (("Tares, scoops and other steps", False), ("Changed during gaps", True)):
        if steps_kg := [shift.kg for shift in balance.shifts if shift.unseen == unseen]:
            yield name, sum(steps_kg), "+"
    yield "Should be left", balance.expected_kg, ""
    yield f"Mass at {axis.moment(balance.end_s)}", balance.end_kg, ""
    yield "Unexplained", balance.unexplained_kg, "+"
