"""The sections of the channels that are watched for changes: pressures, signals and maps."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from agent.fields import FIELD, Use, names_of
from agent.reports.page import BLUE, COLOURS, GREY, RED, Page
from agent.reports.run import bed
from agent.reports.run.coverage import Coverage, Ribbon
from agent.reports.run.frames import History
from agent.reports.run.parts import findings_table, mark, panels
from agent.reports.run.timeaxis import TimeAxis
from agent.reports.run.trace import Trace
from agent.store.labels import signal_words
from agent.store.recorder import ChannelInfo
from agent.values import Event
from agent.wording import duration, figure, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_CAUSES = 5


class WatchedSection:
    """A pressure channel or a signal."""

    def __init__(
        self,
        history: History,
        channel: ChannelInfo,
        events: Sequence[Event],
        detectors: Sequence[str],
    ) -> None:
        self.name, self._channel, self._events = channel.name, channel, events
        self.bed_name = channel.bed
        self._words = _signal_words(history, channel.name)
        self.coverage = Coverage(history.span)
        names = list(names_of(channel.role, Use.MAIN))
        self._traces = [Trace(name, history.span) for name in names]
        self.bed = bed.BedPlots(history, channel) if channel.role == "pressure" else None
        names += bed.QUANTITIES if self.bed else ()
        for frame in history.frames(self.name, names, held_now="quality = 'held'"):
            self.coverage.add(frame, names[0], frame.mean["held_now"])
            if self.bed:
                self.bed.add(frame)
            for trace in self._traces:
                trace.add(frame)
        self._scores = {name: Trace("score_ratio", history.span) for name in detectors}
        for name, trace in self._scores.items():
            for frame in history.frames(name, [trace.name]):
                trace.add(frame)

    def write(self, page: Page, axis: TimeAxis) -> None:
        of_bed = f", a tap of {self.bed_name}" * bool(self.bed_name)
        page.section(f"{self._channel.role.capitalize()}: {self.name}{of_bed}")
        for words in self._words:
            page.text(words)
        if not self._traces[0]:
            page.text("There is no usable value in this time.")
            return
        if self.bed:
            self.bed.write(page, axis, self.coverage)
        caption = f"The {self._channel.role} over time."
        if self._traces[0].crowded or self.coverage.averaged:
            caption += " The pale band reaches from the lowest to the highest around the mean."
        if self._channel.role == "pressure":
            caption += " The fluctuation is each second's sd, and the frequency its mean by power."
        if self._scores:
            caption += " A score of 1 is the detector's threshold."
        heights = [1.0 if len(self._traces) == 1 else 0.8] * len(self._traces)
        heights += [0.7] * bool(self._scores)
        with panels(page, axis, self.coverage, caption, heights) as stack:
            for axes, trace in zip(stack, self._traces, strict=False):
                trace.draw_noisy(axes, BLUE)
                axes.set_ylabel(self._title(trace))
            if self._scores:
                self._draw_scores(stack[-1])
            for kind, colour in (("load_change", GREY), ("change", RED)):
                times_s = [event.time_s for event in self._events if event.kind == kind]
                mark(stack[0], axis, times_s, colour, kind.replace("_", " "))
        sizes = [(self._title(t), *map(figure, (t.mean, t.low, t.high))) for t in self._traces]
        page.table(("", "Average", "Lowest", "Highest"), sizes)
        findings_table(page, axis, self._events, "Findings")
        if self._scores and not any(event.kind == "change" for event in self._events):
            page.text("No change was found.")

    def _draw_scores(self, axes: Axes) -> None:
        for k, (name, trace) in enumerate(self._scores.items()):
            label = f"score of {printable(name.partition('/')[2])}" * (len(self._scores) > 1)
            trace.draw_noisy(axes, COLOURS[k % len(COLOURS)], label)
        axes.axhline(1, color="black", linestyle="--", linewidth=0.8)
        axes.set_ylabel("score")
        _tame(axes, 1.0, max(trace.high for trace in self._scores.values()))

    def _title(self, trace: Trace) -> str:
        field = FIELD[trace.name]
        return ", ".join(filter(None, (field.title, printable(field.unit_for(self._channel.unit)))))


class SomSection:
    def __init__(self, history: History, name: str) -> None:
        self.name = name
        self.coverage, self._abnormal = Coverage(history.span), Ribbon(history.span)
        self._error, self._forecast = Trace("error", history.span), Trace("forecast", history.span)
        for frame in history.frames(name, ["error", "forecast"], abnormal="abnormal"):
            self.coverage.add(frame, "error")
            self._abnormal.add(frame, frame.mean["abnormal"])
            self._error.add(frame)
            self._forecast.add(frame)
        self._causes: Counter[str] = Counter()
        if not self.coverage.averaged:
            rows = history.reader.rows("som", name, ["abnormal", "cause"], history.span)
            self._causes.update(cause for _, abnormal, cause in rows if abnormal and cause)

    def write(self, page: Page, axis: TimeAxis) -> None:
        page.section(f"Self-organizing map: {self.name}")
        if not self._error:
            page.text("Nothing was scored in this time.")
            return
        caption = "The error is the distance from the nearest state that the map knows as normal."
        with panels(
            page, axis, self.coverage, caption, [1.1] + [0.9] * bool(self._forecast)
        ) as stack:
            for axes, trace in zip(stack, (self._error, self._forecast), strict=False):
                trace.draw_noisy(axes, BLUE)
                axes.set_ylabel(trace.name)
            _tame(stack[0], float(np.nanquantile(self._error.slice_means(), 0.1)), self._error.high)
            self._abnormal.shade(stack[0], RED, "abnormal", strength=0.25)
        if self.coverage.averaged:
            page.text("Minute averages keep only the error. The alarms tell when it was abnormal.")
            return
        abnormal_s, scored_s = float(self._abnormal.seconds.sum()), self.coverage.seconds()["good"]
        page.text(f"The process was abnormal for {duration(abnormal_s)} of {duration(scored_s)}.")
        causes = [
            (cause, f"{100 * count / self._causes.total():.0f} %")
            for cause, count in self._causes.most_common(_SHOWN_CAUSES)
        ]
        if causes:
            page.table(("Values most at odds", "Share of the abnormal time"), causes)


def _tame(axes: Axes, usual: float, highest: float) -> None:
    """Make the axis linear only up to the usual size, so that one wild value flattens nothing."""
    if highest > 10 * usual > 0:
        axes.set_yscale("symlog", linthresh=10.0 ** round(math.log10(usual)), linscale=1)
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(bottom=min(0, axes.dataLim.y0))


def _signal_words(history: History, name: str) -> list[str]:
    """Each label and formula that it had."""
    reader, span = history.reader, history.span
    held = (c for run in reader.runs_in(span) for c in reader.configurations(run, *run.part(span)))
    keys = (pair for each in held for pair in signal_words(each.text, name).items())
    return [f"{key.capitalize()}: {words}" for key, words in dict.fromkeys(keys) if words]
