"""The bed's condition: how it compared with its healthy reference, and for how long."""

from agent.reports.page import BLUE, GREEN, GREY, RED, Page
from agent.reports.run.conditions import CONDITIONS, ConditionTimes
from agent.reports.run.coverage import Coverage, Ribbon
from agent.reports.run.frames import Frame, History
from agent.reports.run.parts import panels
from agent.reports.run.timeaxis import TimeAxis
from agent.reports.run.trace import Trace
from agent.store.recorder import ChannelInfo
from agent.values import Condition, Event
from agent.wording import duration, percent, printable

_TRACED = ("fluctuation_share", "frequency_share", "load")
QUANTITIES = (*_TRACED, *CONDITIONS)

_SHADES = {
    Condition.FADING: RED,
    Condition.RISING: "#cc79a7",
    Condition.SHIFTED: "#d9c400",
    Condition.IDLE: "#56b4e9",
}
# The journal's lines that say what the reference became.
_NEW_REFERENCE = ("reference learned", "reference extended", "reference taken")


class BedPlots:
    """Takes a pressure channel's frames, with `QUANTITIES`."""

    def __init__(self, history: History, channel: ChannelInfo) -> None:
        span, self._history, self._channel = history.span, history, channel
        self._times = ConditionTimes()
        self._fluctuation, self._frequency, self._load = (Trace(name, span) for name in _TRACED)
        self._ribbons = {condition: Ribbon(span) for condition in _SHADES}

    def add(self, frame: Frame) -> None:
        self._times.add(frame)
        for trace in (self._fluctuation, self._frequency, self._load):
            trace.add(frame)
        for condition, ribbon in self._ribbons.items():
            ribbon.add(frame, frame.mean[condition])

    @property
    def abnormal(self) -> bool:
        return any(condition.abnormal for condition in self._times.seconds())

    @property
    def shares(self) -> tuple[Trace, Trace]:
        """Of the reference: the fluctuation's, and the frequency's."""
        return self._fluctuation, self._frequency

    def summary(self, axis: TimeAxis) -> str:
        return self._times.words(axis.seconds)

    def write(self, page: Page, axis: TimeAxis, coverage: Coverage) -> None:
        words = f"The bed was {self.summary(axis)}. {self._reference(axis)}"
        (page.notice if self.abnormal else page.text)(words)
        if not self._fluctuation:
            return
        caption = (
            "The bed against its healthy reference. It is not judged while that is being learned, "
            "without data, or at a load that the reference lacks."
        )
        with panels(page, axis, coverage, caption, [1.2] + [0.6] * bool(self._load)) as stack:
            shares = stack[0]
            self._frequency.draw_noisy(shares, GREEN, "frequency")
            self._fluctuation.draw_noisy(shares, BLUE, "fluctuation")
            shares.axhline(1, color=GREY, linestyle="--", linewidth=0.8)
            shares.set_ylim(0, 1.1 * max(self._fluctuation.high, self._frequency.high, 1.1))
            shares.yaxis.set_major_formatter(lambda share, _: percent(share))
            shares.set_ylabel("of the reference")
            for condition, ribbon in self._ribbons.items():
                ribbon.shade(shares, _SHADES[condition], condition, strength=0.25)
            if self._load:
                self._load.draw_noisy(stack[1], BLUE)
                unit = printable(self._channel.input_unit)
                stack[1].set_ylabel(", ".join(filter(None, ("load", unit))))

    def _reference(self, axis: TimeAxis) -> str:
        """The latest one, which may be from long before the range."""
        end_s = axis.span.end_unix_s
        made: list[Event] = [
            event
            for event in self._history.reader.events_of(("reference", "relearn"))
            if event.channel == self._channel.name
            and event.time_s <= end_s
            and event.detail.startswith(_NEW_REFERENCE)
        ]
        if not made:
            return "" if self._fluctuation else "It had no reference of the healthy bed."
        time_s, (_, _, values) = made[-1].time_s, made[-1].detail.partition(": ")
        when = f"{axis.moment(time_s)}, {duration(end_s - time_s)} before the end"
        return f"Its latest reference was set at {when}: {values}."
