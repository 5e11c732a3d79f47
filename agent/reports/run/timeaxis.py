"""Times as the page shows them: by a clock, or as elapsed time where there are no dates."""

import itertools
import math
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import TYPE_CHECKING

from agent.reports.run.landmarks import Landmarks
from agent.store.reader import Span

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DAY_S = 86400
_MOST_TICKS = 9
_TICKS_S = (
    *(1, 2, 5, 10, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(_DAY_S * days for days in (1, 2, 4, 7, 14, 28, 56, 91, 182, 365)),
)
_IN_SECONDS_S = 7200  # a shorter recording is told in seconds, as in replay's files
_ELAPSED_UNITS = (("days", _DAY_S, 5 * _DAY_S), ("h", 3600, _IN_SECONDS_S), ("s", 1, -1))


@dataclass(frozen=True)
class TimeAxis:
    """Plots and methods take Unix seconds."""

    span: Span
    dated: bool = True
    zone: tzinfo | None = None  # None is this computer's
    clock: str = ""  # whose clock it is, if the zone's name would mislead
    landmarks: Landmarks = field(default_factory=Landmarks)

    @property
    def seconds(self) -> float:
        return self.span.end_unix_s - self.span.start_unix_s

    def moment(self, unix_s: float) -> str:
        """For a table's cell, which must not wrap. The date is left out where it is plain."""
        if not self.dated:
            return self._elapsed(unix_s).replace(" ", "\xa0")
        when, (first, last) = self._at(unix_s), map(self._at, self.span)
        day = "%b\xa0%d\xa0" if first.year == when.year == last.year else "%Y-%m-%d\xa0"
        return when.strftime(day * (not first.date() == when.date() == last.date()) + "%H:%M:%S")

    def period(self) -> str:
        if not self.dated:
            return "times count from the first sample"
        first, last = map(self._at, self.span)
        end = f"{last:%H:%M:%S}" if first.date() == last.date() else f"{last:%Y-%m-%d %H:%M:%S}"
        return f"{first:%Y-%m-%d %H:%M:%S} to {end} ({self._clock_name()})"

    def days(self) -> list[tuple[str, Span]]:
        """Each day's name, and its part of the span."""
        start_s, end_s = self.span
        midnights_s = {when.timestamp() for when in self._ticks(_DAY_S)}
        edges_s = sorted({start_s, *midnights_s, end_s})
        return [
            (f"{self._at(day[0]):%Y-%m-%d}" if self.dated else str(k + 1), Span(*day))
            for k, day in enumerate(itertools.pairwise(edges_s))
            if day[1] - day[0] >= 1
        ]

    def label(self, axes: Axes) -> None:
        start_s, end_s = self.span
        axes.set_xlim(start_s, max(end_s, start_s + 1))
        if not self.dated:
            name, size_s = next((n, s) for n, s, over_s in _ELAPSED_UNITS if self.seconds > over_s)
            step = _round_step(max(self.seconds, 1) / size_s / _MOST_TICKS)
            ticks = [k * step for k in range(math.floor(self.seconds / size_s / step) + 1)]
            axes.set_xticks([start_s + size_s * t for t in ticks], [f"{t:g}" for t in ticks])
            axes.set_xlabel(f"elapsed time, {name}")
            return
        least_s = self.seconds / _MOST_TICKS
        step_s = next((s for s in _TICKS_S if s >= least_s), math.ceil(least_s / _DAY_S) * _DAY_S)
        moments, labels = self._ticks(step_s), []
        for k, when in enumerate(moments):
            day = f"{when:%b %d}" if self.seconds < 300 * _DAY_S else f"{when:%Y-%m-%d}"
            clock = f"{when:%H:%M:%S}" if step_s < 60 else f"{when:%H:%M}"
            new_day = k == 0 or when.date() != moments[k - 1].date()
            labels.append(day if step_s >= _DAY_S else clock + f"\n{day}" * new_day)
        axes.set_xticks([when.timestamp() for when in moments], labels)

    def _ticks(self, step_s: int) -> list[datetime]:
        """Round times on the clock's face, also across a change to or from summer time."""
        first, last = (self._at(unix_s).replace(tzinfo=UTC).timestamp() for unix_s in self.span)
        faces = (
            datetime.fromtimestamp(k * step_s, UTC).replace(tzinfo=self.zone)
            for k in range(math.ceil(first / step_s), math.floor(last / step_s) + 1)
        )
        start_s, end_s = self.span
        return [
            face
            for face in faces
            if start_s <= face.timestamp() <= end_s and self._at(face.timestamp()).hour == face.hour
        ]

    def _at(self, unix_s: float) -> datetime:
        return datetime.fromtimestamp(unix_s, self.zone)

    def _clock_name(self) -> str:
        names = (self._at(unix_s).astimezone(self.zone).tzname() or "" for unix_s in self.span)
        return self.clock or ", then ".join(dict.fromkeys(names))

    def _elapsed(self, unix_s: float) -> str:
        elapsed_s = unix_s - self.span.start_unix_s
        if self.seconds <= _IN_SECONDS_S:
            return f"{elapsed_s:z.1f} s"
        minutes, seconds = divmod(max(round(elapsed_s), 0), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
