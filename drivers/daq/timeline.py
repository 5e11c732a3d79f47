"""Gives samples their times, and finds the losses that only the clock can show."""

import math
from typing import NamedTuple

import numpy as np

from drivers.daq.protocol import Floats, OutOfStepError, Run
from drivers.daq.sample_clock import JITTER_S, Arrival, SampleClock

LATE_S = 0.2  # samples later than this were held up, or some before them are missing
PATIENCE_S = 0.5  # a backlog catches up in this time; a loss stays late
BACKLOG_PATIENCE_S = 3.0  # while the port is full, it is the reader that is late
SLEW_S = 2.0  # timing errors are corrected over this long, so that spacing stays even
TRANSIT_S = 0.005  # the usual way from converter to reader: a packet, a USB frame, a wake-up
HARMLESS_LOSS = 3  # samples; the hole is too small to disturb a statistic or a spectrum


class Stretch(NamedTuple):
    """Evenly spaced samples."""

    first_s: float
    period_s: float
    values: Floats
    after_gap: bool

    def times_s(self) -> Floats:
        return self.first_s + self.period_s * np.arange(len(self.values), dtype=np.float64)


class _Batch(NamedTuple):
    runs: list[Run]
    arrival: Arrival


class Timeline:
    """Late samples wait here until it is plain whether they were delayed or follow a loss."""

    def __init__(self, expected_hz: float, self_synchronising: bool = True) -> None:
        self.clock = SampleClock(expected_hz)
        self.gaps = 0
        self.lost = 0
        self.dropped = 0  # those of the lost that fell out of a running stream
        self._self_synchronising = self_synchronising
        self._held: list[_Batch] = []
        self._ready: list[Stretch] = []
        self._count = 0  # of samples, with those known to be lost
        self._last: Arrival | None = None  # the newest sample that has its time
        self._broken = True  # the count says nothing about the time since then
        self._paused = False  # no samples came just before those that are held

    def add(self, runs: list[Run], arrival_s: float, backlogged: bool = False) -> None:
        """Take what one batch of bytes gave, even if that is nothing."""
        if not runs:
            self._paused |= not self._held
            return
        batch: list[Run] = []
        for run in runs:
            if run.lost is None or self._impossible(run.lost, arrival_s):
                self._hold(batch, arrival_s)
                self.interrupt()
                batch, run = [], Run(run.values)
            batch.append(run)
        self._hold(batch, arrival_s)
        self._decide(BACKLOG_PATIENCE_S if backlogged and not self._broken else PATIENCE_S)

    def interrupt(self) -> None:
        """The stream has ended; what comes next follows a gap."""
        if self._held:
            self._begin_again()
        self._broken = True

    def take(self) -> list[Stretch]:
        ready, self._ready = self._ready, []
        return ready

    def _impossible(self, lost: int, arrival_s: float) -> bool:
        """Whether a counter claims more lost samples than there was time for."""
        since_s = arrival_s - self._last.time_s if self._last else 0.0
        return lost > HARMLESS_LOSS and lost * self.clock.period_s > since_s + PATIENCE_S

    def _hold(self, runs: list[Run], arrival_s: float) -> None:
        if runs:
            self._count += _length(runs)
            self._held.append(_Batch(runs, Arrival(self._count, arrival_s)))

    def _decide(self, patience_s: float) -> None:
        arrival = self._held[-1].arrival
        late_s = math.inf if self._broken else arrival.time_s - self.clock.time_of(arrival.number)
        # A backlog is given time to clear wholly, or its tail would bend the measured rate.
        if len(self._held) > 1 and late_s > JITTER_S:
            since = self._held[0].arrival if self._broken else self._caught_up()[0]
            if arrival.time_s - since.time_s < patience_s:
                return
        if late_s < LATE_S:
            self.clock.add(arrival)
            self._carry_on()
        elif len(self._held) > 1:
            out_of_step = not (self._broken or self._self_synchronising)
            self._begin_again()
            if out_of_step:
                raise OutOfStepError("samples went missing on the way")

    def _caught_up(self) -> list[Arrival]:
        """The held arrivals without a leading backlog, whose pace is not the device's."""
        arrivals = [batch.arrival for batch in self._held]
        if self.clock.rate_hz is None:
            return arrivals
        offsets_s = [time_s - number * self.clock.period_s for number, time_s in arrivals]
        prompt_s = min(offsets_s) + JITTER_S
        return arrivals[next(n for n, offset_s in enumerate(offsets_s) if offset_s <= prompt_s) :]

    def _carry_on(self) -> None:
        assert self._last
        count, last_s = self._last
        length_s = (self._count - count) * self.clock.period_s
        error_s = self.clock.time_of(self._count) - TRANSIT_S - (last_s + length_s)
        self._release(last_s, last_s + length_s + error_s * min(1, length_s / SLEW_S), gap=False)

    def _begin_again(self) -> None:
        self.clock.restart()
        for arrival in self._caught_up():
            self.clock.add(arrival)
        if not self._broken:
            if not self._self_synchronising:
                self._held.clear()
            elif not self._paused:
                del self._held[0]  # the hole is somewhere inside it
        self._broken = not self._held
        if self._broken:
            return
        first = self._held[0].runs
        first[0] = Run(first[0].values)
        start_s = self.clock.time_of(self._held[0].arrival.number - _length(first)) - TRANSIT_S
        if self._last:
            start_s = max(start_s, self._last.time_s)
            self.lost += round((start_s - self._last.time_s) / self.clock.period_s)
        self._release(start_s, self.clock.time_of(self._count) - TRANSIT_S, self._last is not None)

    def _release(self, start_s: float, end_s: float, gap: bool) -> None:
        """Spread the held samples from just after `start_s` up to `end_s`."""
        runs = [run for batch in self._held for run in batch.runs]
        end_s = min(end_s, self._held[-1].arrival.time_s)
        # Times must rise even if a flood of samples arrives all at once.
        period_s = max((end_s - start_s) / _length(runs), 1e-7)
        done = 0
        for values, missing in runs:
            lost = missing or 0
            gap |= lost > HARMLESS_LOSS
            self._ready.append(
                Stretch(start_s + (done + lost + 1) * period_s, period_s, values, gap)
            )
            self.lost += lost
            self.dropped += lost
            self.gaps += gap
            done, gap = done + lost + len(values), False
        self._last = Arrival(self._count, start_s + done * period_s)
        self._held.clear()
        self._paused = False


def _length(runs: list[Run]) -> int:
    return sum(len(values) + (lost or 0) for values, lost in runs)
