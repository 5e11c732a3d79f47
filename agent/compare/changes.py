"""The change detectors side by side on a pressure or a signal, as the recording streams by."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from agent.errors import InputError
from agent.loop.freshness import Freshness
from agent.replay.picks import Pick
from agent.replay.player import BlockCutter
from agent.thinning import Thinner
from detectors.change.base import Detector
from detectors.change.methods import pressure_detector, signal_detector
from detectors.change.screen import Screen, Stretch
from detectors.results import Finding, Floats
from drivers.recording import Recording

_STEP_S = 1.0  # samples are handed over as the loop would, so that the cost is the live one
_Piece = tuple[Floats, Floats]


@dataclass
class Watched:
    """One detector, and what it has said."""

    detector: Detector
    findings: list[Finding] = field(default_factory=list)
    scores: Thinner = field(default_factory=Thinner)  # as a share of the threshold
    ready_s: float | None = None  # when it had first learned what is normal
    spent_s: float = 0.0

    def take(self, steps: Sequence[_Piece]) -> None:
        detector, scores = self.detector, []
        started_s = time.process_time()
        for times_s, values in steps:
            self.findings += detector.extend(times_s, values)
            scores.append(detector.score / detector.threshold if detector.ready else np.nan)
        self.spent_s += time.process_time() - started_s
        ends_s, ready = np.array([times_s[-1] for times_s, _ in steps]), np.isfinite(scores)
        self.scores.add(ends_s, np.array(scores))
        if self.ready_s is None and ready.any():
            self.ready_s = float(ends_s[ready.argmax()])


@dataclass
class ChangeComparison:
    rate_hz: float
    watched: dict[str, Watched]
    values: Thinner = field(default_factory=Thinner)
    samples: int = 0  # that the detectors saw
    faulty_samples: int = 0
    gaps: int = 0
    end_s: float = 0.0


def compare_detectors(
    recording: Recording,
    pick: Pick,
    methods: Sequence[str],
    progress: Callable[[float], None] = lambda _: None,
) -> ChangeComparison:
    rate_hz, pressure = recording.rate_of(pick.column), pick.role == "pressure"
    try:
        detectors = [
            pressure_detector(m, rate_hz) if pressure else signal_detector(m) for m in methods
        ]
    except ValueError as error:
        raise InputError(f"{pick.name}: {error}; --signal takes any rate") from error
    result = ChangeComparison(rate_hz, dict(zip(methods, map(Watched, detectors), strict=True)))
    pieces = _pieces(recording, pick, progress)
    for stretch in (_screened if pressure else _unbroken)(pieces, rate_hz):
        _take(result, stretch)
    if not result.samples + result.faulty_samples:
        raise InputError(f"the column {pick.name!r} has no numbers; choose another")
    return result


def _take(result: ChangeComparison, stretch: Stretch | None) -> None:
    if stretch is None or stretch.fault:
        for watched in result.watched.values():
            watched.detector.gap()
    if stretch is None:
        result.gaps += 1
        result.values.add(np.array([result.end_s]), np.array([np.nan]))
        return
    times_s, values, fault = stretch
    result.values.add(times_s, values)
    result.end_s = float(times_s[-1])
    if fault:
        result.faulty_samples += len(values)
        return
    result.samples += len(values)
    size = max(round(result.rate_hz * _STEP_S), 1)
    steps = [(times_s[k : k + size], values[k : k + size]) for k in range(0, len(values), size)]
    for watched in result.watched.values():
        watched.take(steps)


def _pieces(
    recording: Recording, pick: Pick, progress: Callable[[float], None]
) -> Iterator[_Piece]:
    """The valid samples, a few hundred steps at a time so that the progress bar moves."""
    size, done = 200 * max(round(recording.rate_of(pick.column) * _STEP_S), 1), 0.0
    for times_s, values, share in recording.chunks([pick.column]):
        valid = np.isfinite(values[:, 0])
        times_s, values = times_s[valid], values[valid, 0]
        for first in range(0, len(values), size):
            yield times_s[first : first + size], values[first : first + size]
            progress(done + (share - done) * min((first + size) / len(values), 1))
        done = share


def _screened(pieces: Iterator[_Piece], rate_hz: float) -> Iterator[Stretch | None]:
    """A waveform's sound and faulty stretches, with None at each gap."""
    cutter, screen = BlockCutter(rate_hz), Screen(rate_hz)
    for piece in pieces:
        for block in cutter.cut(*piece):
            if block.after_gap:
                yield from screen.flush()
                screen.gap()
                yield None
            yield from screen.extend(block.times_s, block.values)
    yield from screen.flush()


def _unbroken(pieces: Iterator[_Piece], rate_hz: float) -> Iterator[Stretch | None]:
    """A signal's stretches, with None wherever the loop would have called it invalid."""
    gap_s, last_s = Freshness(1 / rate_hz, max(_STEP_S, 2 / rate_hz)).invalid_after_s, np.inf
    for piece in pieces:
        gaps = np.flatnonzero(np.diff(piece[0]) > gap_s) + 1
        for times_s, values in zip(*(np.split(array, gaps) for array in piece), strict=True):
            if times_s[0] - last_s > gap_s:
                yield None
            yield Stretch(times_s, values, "")
            last_s = times_s[-1]
