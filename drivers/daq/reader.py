"""Keeps one DAQ streaming, in a thread of its own, and hands its samples to the loop."""

from collections.abc import Callable
from contextlib import closing, suppress
from itertools import pairwise

import numpy as np

from drivers.daq.di155 import Di155Protocol
from drivers.daq.di1100 import Di1100Protocol
from drivers.daq.link import BATCH_S, Link, StoppedError
from drivers.daq.protocol import DeviceError, OutOfStepError, Protocol
from drivers.daq.scaling import Scaling
from drivers.daq.settings import DaqChannel, DaqSettings
from drivers.daq.text import TextProtocol
from drivers.daq.timeline import Stretch, Timeline
from drivers.inbox import Inbox
from drivers.readings import Block, Clock, LinkHealth
from drivers.serial_port import PORT_ERRORS, describe_port_error
from drivers.settings import only
from drivers.worker import Worker, describe_bug

PROTOCOLS: dict[str, Callable[[DaqSettings], Protocol]] = {
    "text": TextProtocol,
    "di-155": Di155Protocol,
    "di-1100": Di1100Protocol,
    "di-1110": Di1100Protocol,
    "di-2108": Di1100Protocol,
}

BACKLOG_BATCHES = 300  # half a minute or more
# Most of the cost of decoding is per call, so a loop with long steps gets longer batches.
BATCHES_A_STEP, LONGEST_BATCH_S = 4, 0.25
FIRST_RETRY_S, LONGEST_RETRY_S = 0.01, 0.5
STOP_WAIT_S = 2.0  # only a port that hangs in the kernel takes this long
RATE_TOLERANCE = 0.01  # twice the error of an Arduino's ceramic resonator
LOSS_TOLERANCE, LOSS_WINDOW_S = 0.01, 10.0


class DaqReader:
    def __init__(self, settings: DaqSettings, clock: Clock) -> None:
        self._settings = settings
        self._clock = clock
        self._expected_hz = settings.expected_hz
        self._timeout_s = max(settings.timeout_s, 3 / settings.rate_hz)
        self._first_timeout_s = self._timeout_s + settings.lead_in_s
        self._protocol = PROTOCOLS[settings.protocol](settings)
        self._timeline = Timeline(self._expected_hz, self._protocol.self_synchronising)
        self._scalings = {c.name: Scaling(c, settings.protocol) for c in settings.channels}
        # Each batch goes with the count of samples before it, which shows what the inbox dropped.
        self._inbox: Inbox[tuple[int, list[Stretch]]] = Inbox(BACKLOG_BATCHES)
        self.worker = Worker(f"reader of {settings.device}", self._run)
        self._stopping = self.worker.stopping
        self._up = False
        self._fresh_port = True  # no sample has come since it was opened
        self._problem: tuple[str, float | None] = ("", None)
        self._samples = self._posted = self._restarts = self._connections = 0
        self._drained = self._overflowed = self._overflows = 0  # the loop's thread owns these
        self._window = (clock(), 0, 0)  # its start, and the samples and the losses until then
        self._lost_share = 0.0
        self._batch_s, self._drained_s = BATCH_S, clock()

    def start(self) -> None:
        self.worker.start()

    def stop(self, wait_s: float = STOP_WAIT_S) -> None:
        self.worker.stop(wait_s)

    def rescale(self, settings: DaqSettings) -> bool:
        """Take new names and scales between two drains. False if the stream itself would differ."""
        if settings.stream != self._settings.stream:
            return False
        pairs = list(zip(self._settings.channels, settings.channels, strict=True))
        if any((old.scale, old.unit) != (new.scale, new.unit) for old, new in pairs):
            self._protocol.rescaled()
        self._scalings = {
            new.name: self._scalings[old.name]
            if only(DaqChannel, old) == only(DaqChannel, new)
            else Scaling(new, settings.protocol)
            for old, new in pairs
        }
        self._settings = settings
        return True

    def drain(self) -> dict[str, list[Block]]:
        """Every channel's samples since the last call."""
        now_s = self._clock()
        step_s, self._drained_s = now_s - self._drained_s, now_s
        self._batch_s = min(max(step_s / BATCHES_A_STEP, BATCH_S), LONGEST_BATCH_S)
        blocks: dict[str, list[Block]] = {name: [] for name in self._scalings}
        stretches = self._take_stretches()
        gaps = [index for index, stretch in enumerate(stretches) if stretch.after_gap]
        for start, end in pairwise(sorted({0, *gaps, len(stretches)})):
            joined = stretches[start:end]
            wire = np.concatenate([stretch.values for stretch in joined])
            times_s = np.concatenate([stretch.times_s() for stretch in joined])
            times_s.flags.writeable = False  # the channels share it
            for column, (name, scaling) in enumerate(self._scalings.items()):
                blocks[name] += scaling.blocks(times_s, wire[:, column], joined[0].after_gap)
        return blocks

    def health(self) -> LinkHealth:
        problem, problem_s = self._problem
        return LinkHealth(
            address=self._settings.device,
            up=self._up,
            problem=problem,
            problem_s=problem_s,
            counts={
                "samples": self._samples,
                "bad_lines": self._protocol.bad_lines,
                "resyncs": self._protocol.resyncs + self._restarts,
                "gaps": self._timeline.gaps + self._overflows,
                "lost_samples": self._timeline.lost + self._overflowed,
                "reconnects": max(self._connections - 1, 0),
            },
            rate_hz=self._timeline.clock.rate_hz if self._up else None,
            warning=(self._rate_warning() or self._loss_warning()) if self._up else "",
        )

    def _take_stretches(self) -> list[Stretch]:
        taken: list[Stretch] = []
        for before, stretches in self._inbox.drain():
            if before > self._drained:
                self._overflowed += before - self._drained
                self._overflows += not stretches[0].after_gap
                stretches[0] = stretches[0]._replace(after_gap=True)
            self._drained = before + sum(len(stretch.values) for stretch in stretches)
            taken += stretches
        return taken

    def _rate_warning(self) -> str:
        clock, settings = self._timeline.clock, self._settings
        rate_hz, tolerance = clock.rate_hz, RATE_TOLERANCE + clock.rate_doubt
        if rate_hz is None or abs(rate_hz / self._expected_hz - 1) <= tolerance:
            return ""
        remedy = "correct rate_hz, or the device's own rate and baud"
        if settings.protocol != "text":
            shared = abs(rate_hz * len(settings.channels) / self._expected_hz - 1) <= tolerance
            remedy = "set shared_rate = true" if shared else "check shared_rate and the USB cable"
        return f"samples come at {rate_hz:.4g} Hz, not {settings.rate_hz:g} Hz; {remedy}"

    def _loss_warning(self) -> str:
        if self._lost_share <= LOSS_TOLERANCE:
            return ""
        return f"{self._lost_share:.0%} of recent samples were lost; check the cable and its shield"

    def _run(self) -> None:
        device, retry_s = self._settings.device, FIRST_RETRY_S
        while not self._stopping.is_set():
            samples = self._samples
            try:
                self._use_port()
            except StoppedError:
                return
            except DeviceError as error:
                self._report(str(error))
            except PORT_ERRORS as error:
                self._report(describe_port_error(device, error))
            except Exception as error:
                self._report(describe_bug(error))
                raise
            worked = self._samples > samples
            retry_s = FIRST_RETRY_S if worked else min(2 * retry_s, LONGEST_RETRY_S)
            self._stopping.wait(retry_s)

    def _use_port(self) -> None:
        """Open the port, and keep it for as long as starting the device brings samples."""
        settings = self._settings
        with closing(Link(settings.device, settings.baud, self._clock, self._stopping)) as link:
            self._fresh_port = True
            try:
                while self._start_and_follow(link):
                    pass
            finally:
                with suppress(*PORT_ERRORS):
                    self._protocol.stop(link)

    def _start_and_follow(self, link: Link) -> bool:
        """Returns, once the stream has failed, whether it gave any samples."""
        samples = self._samples
        try:
            self._protocol.start(link)
            self._follow(link)
        except OutOfStepError as error:
            self._restarts += 1
            self._report(f"{link.device} was restarted, as {error}; check the USB cable")
        finally:
            self._up = False
            self._timeline.interrupt()
            self._post()
        return self._samples > samples

    def _follow(self, link: Link) -> None:
        """Read until valid samples stop coming."""
        deadline_s = self._clock() + max(self._first_timeout_s, self._protocol.boot_s)
        garbage_s = None  # when bytes began to come without a sample among them
        while True:
            now_s = self._clock()  # before reading, or a stall of ours would look like silence
            data = link.read_batch(self._batch_s)
            runs = self._protocol.decode(data) if data else []
            self._timeline.add(runs, link.arrival_s, link.backlogged)
            if runs:
                self._connections += self._fresh_port
                self._samples += sum(len(run.values) for run in runs)
                self._up, self._fresh_port = True, False
                deadline_s, garbage_s = link.arrival_s + self._timeout_s, None
                self._post()
                self._weigh_losses(now_s)
                continue
            if data and garbage_s is None:
                garbage_s = link.arrival_s
            # The last bytes before a silence are often half a sample, which is not garbage.
            garbage = garbage_s is not None and (not self._up or link.arrival_s > garbage_s)
            timeout_s = self._timeout_s if self._up else self._first_timeout_s
            if now_s > deadline_s or (garbage_s is not None and now_s > garbage_s + timeout_s):
                what = "garbage" if garbage else "nothing"
                self._report(f"{what} came from {link.device}; {self._protocol.advice(garbage)}")
            if now_s > deadline_s:
                return

    def _post(self) -> None:
        if stretches := self._timeline.take():
            self._inbox.put((self._posted, stretches))
            self._posted += sum(len(stretch.values) for stretch in stretches)

    def _weigh_losses(self, now_s: float) -> None:
        start_s, samples, lost = self._window
        if now_s - start_s >= LOSS_WINDOW_S:
            missing = self._timeline.dropped - lost
            self._lost_share = missing / (missing + self._samples - samples)
            self._window = (now_s, self._samples, self._timeline.dropped)

    def _report(self, problem: str) -> None:
        self._problem = (problem, self._clock())
