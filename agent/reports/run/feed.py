"""A feed line's section: mass, flow, spectrogram, feed factor, fuel balance and refills."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from agent.reports.page import BLUE, GREEN, GREY, RED, Page
from agent.reports.periods.burn import measure_burn, verb
from agent.reports.run import doubts, feed_factor
from agent.reports.run.balance import settle
from agent.reports.run.balance_tables import (
    Kilograms,
    write_balance,
    write_days,
    write_refills,
    write_shifts,
)
from agent.reports.run.coverage import MISSING, Coverage
from agent.reports.run.frames import History
from agent.reports.run.ledger import NAMES, Ledger, held_share, saved_totals
from agent.reports.run.parts import UNKNOWN, findings_table, mark, panels
from agent.reports.run.spectrogram import Spectrogram, draw_spectrogram, spectrogram
from agent.reports.run.timeaxis import TimeAxis
from agent.reports.run.trace import Trace
from agent.values import Event
from agent.wording import duration, figure
from detectors.massflow.base import SECONDS_PER_HOUR

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUMMARY_HEADER = ("Feed line", "Burned, kg", "Mean flow, kg/h", "Refills", "Added, kg")

_BY_DAY_S = 2 * 86400  # a longer range also gets a line for each day
_BLIND_S = 120.0  # the total covers shorter gaps well, so they need no warning
_ROUNDING_KG = 1e-9
_SD_PER_MAD = 1.4826
_FAULTS = ("blockage", "flow_stop")
_USUAL_SHARE, _SPIKE = 0.95, 5  # a spike is over 5 times the flow's 95th percentile


class FeedSection:
    def __init__(
        self, history: History, name: str, events: Sequence[Event], noise_kg: float | None = None
    ) -> None:
        """`events` are the line's own findings. `noise_kg` is its method's figure, if known."""
        (channel,) = (c for c in history.reader.channels(history.span) if c.name == name)
        self.twin, self.fuel, self.burn = channel.twin, channel.fuel, measure_burn(history, name)
        self._verb = verb(channel)
        self._factor = feed_factor.FeedFactorPlots(history.span, channel.input_unit)
        self.name, self._history, self._events = name, history, events
        self.coverage, self._doubts = Coverage(history.span), doubts.Doubts(history, name)
        self._ledger = Ledger(history.span, saved_totals(history, name))
        self._reading, self._mass, self._flow = (
            Trace(n, history.span) for n in ("reading_kg", "mass_kg", "flow_kg_h")
        )
        self._peaks, noises_kg, flow_sds = 0, [], []
        quantities = (*NAMES, "residual_kg", "peak_kg", *feed_factor.QUANTITIES)
        for frame in history.frames(name, quantities, **feed_factor.COLUMNS, **doubts.COLUMNS):
            self._doubts.add(frame)
            self._factor.add(frame)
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
            float(np.median(x)) if x else 0.0 for x in (noises_kg, flow_sds)
        )
        self._noise_kg = noise_kg or self._noise_kg
        sizes_kg = np.abs(self._reading.slice_means()) if self._reading else np.ones(1)
        self._kg = Kilograms(float(np.nanmean(sizes_kg)))
        restarts_s = [run.first_unix_s for run in history.reader.runs_in(history.span)[1:]]
        self._anchors = self._ledger.anchors()
        self._refills, self._balance = settle(self._anchors, events, restarts_s, self._noise_kg)

    def summary(self) -> Sequence[str]:
        if not (self._flow and self.burn):
            return self.name, *[UNKNOWN] * (len(SUMMARY_HEADER) - 1)
        added_kg = self._balance.added_kg if self._balance else None
        pours = sum(refill.pours for refill in self._refills)
        start_s, end_s = self._history.span
        mean_kg_h = self.burn.kg * SECONDS_PER_HOUR / (end_s - start_s)
        unweighed = sum(refill.pours for refill in self._refills if refill.added_kg is None)
        refills = f"{pours:,}" + f" ({unweighed} not weighed)" * bool(unweighed)
        return self.name, self._kg(self.burn.kg), figure(mean_kg_h), refills, self._kg(added_kg)

    def caveats(self) -> list[str]:
        """What whoever reads only the summary must know."""
        blind_s = self.coverage.seconds()[MISSING]
        if not self._flow or blind_s < max(_BLIND_S, 5 * self.coverage.interval_s):
            return []
        return [
            f"{self.name} has no data for {duration(blind_s)}. "
            f"Its sums may lack what was {self._verb} and added then."
        ]

    def write(self, page: Page, axis: TimeAxis) -> None:
        page.section(f"Feed line: {self.name}")
        if not self._reading:
            page.text("There is no valid reading in this time.")
            return
        self._plot(page, axis)
        self._warn_of_spikes(page, axis)
        self._doubts.write(page, axis)
        self._factor.write(page, axis)
        if self._balance:
            write_balance(page, axis, self._kg, self._balance, self._ledger, self._verb)
        else:
            page.text("There is no balance, as the mass was not known well for long enough.")
        if self._balance and axis.seconds > _BY_DAY_S:
            write_days(page, axis, self._kg, self._anchors, self._refills, self._verb)
        write_refills(page, axis, self._kg, self._refills, self._verb)
        write_shifts(page, axis, self._kg, self._balance.shifts if self._balance else [])
        others = [event for event in self._events if not event.kind.startswith("refill_")]
        findings_table(page, axis, others, "Other findings")

    def _plot(self, page: Page, axis: TimeAxis) -> None:
        shaking = spectrogram(self._history, self.name, self.coverage.interval_s)
        heights = [1.3] + [1.2] * (bool(self._flow) + bool(shaking))
        with panels(page, axis, self.coverage, self._caption(shaking), heights) as stack:
            for trace, colour, label in (
                (self._reading, GREY, "reading"),
                (self._mass, BLUE, "estimate"),
            ):
                (trace.draw_noisy if self._history.coarse else trace.draw)(stack[0], colour, label)
            stack[0].set_ylabel("mass, kg")
            starts_s = [refill.start_s for refill in self._refills if refill.start_s is not None]
            mark(stack[0], axis, starts_s, GREEN, "refill")
            if self._flow:
                self._draw_flow(stack[1], axis)
            if shaking:
                draw_spectrogram(stack[2], axis.span, shaking)

    def _draw_flow(self, axes: Axes, axis: TimeAxis) -> None:
        if self._history.coarse:
            self._flow.draw_noisy(axes, BLUE)
        else:
            self._flow.draw(axes, BLUE, band="" if self.coverage.averaged else "±2 sd")
        axes.set_ylabel("flow, kg/h")
        stops_s = [event.time_s for event in self._events if event.kind in _FAULTS]
        mark(axes, axis, stops_s, RED, "blocked or stopped")
        # Neither the first estimates' wide band nor a wild spike may flatten the rest.
        low, high = self._flow.low, self._flow.high
        if usual := self._usual_below_spike_kg_h():
            low, high = max(low, -usual), 2 * usual
        margin = 0.08 * (high - low) + 3 * self._flow_sd_kg_h
        if margin > 1e-6 * abs(high):
            axes.set_ylim(low - margin, high + margin)

    def _usual_below_spike_kg_h(self) -> float:
        """The usual high flow, if the highest is far above that; else 0."""
        if not self._flow:
            return 0.0
        usual = float(np.nanquantile(self._flow.slice_means(), _USUAL_SHARE))
        flowing = usual > 3 * self._flow_sd_kg_h
        return usual if flowing and self._flow.high > _SPIKE * usual else 0.0

    def _caption(self, shaking: Spectrogram | None) -> str:
        if not self._flow:
            return "The weight on the scale. There is no usable flow in this time."
        words = ["The weight on the scale, and the flow that leaves it."]
        if self.coverage.averaged:
            words.append("Around averages, the pale band reaches from the lowest to the highest.")
        elif self._noise_kg > _ROUNDING_KG:
            words.append(f"The noise of the readings is {figure(self._noise_kg, 2)} kg.")
            words += [f"Peaks set aside: {self._peaks:,}."] * bool(self._peaks)
        if shaking:
            words.append(
                f"Below, the spectrogram in windows of {duration(shaking.window_s)}: a turning "
                "screw is a bright line at its speed. White means too few good raw readings."
            )
        else:
            words.append("There are too few good raw readings for a spectrogram.")
        return " ".join(words)

    def _warn_of_spikes(self, page: Page, axis: TimeAxis) -> None:
        """Warn of flow spikes: the balance closes even if a method has counted a tare as fuel."""
        if not (usual_kg_h := self._usual_below_spike_kg_h()):
            return
        words = f"The flow leaves the plot: it reached {figure(self._flow.high, 3)} kg/h."
        times_s, gains_kg = self._anchors.times_s, np.diff(self._anchors.burned_kg)
        fast = gains_kg > _SPIKE * usual_kg_h * np.diff(times_s) / SECONDS_PER_HOUR
        if fast.any():
            words += (
                f" {self._kg(gains_kg[fast].sum())} kg was counted as {self._verb} at over "
                f"{_SPIKE} times the usual rate, first at {axis.moment(times_s[fast.argmax()])}. "
                "If that was a tare or a scoop, the sum is too high by about as much."
            )
        page.notice(words)
