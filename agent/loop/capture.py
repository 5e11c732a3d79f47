"""The recent raw waveform of a pressure channel, kept for when something happens."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.loop.step import Output, Row
from detectors.results import Floats

MARGIN_S = 30.0
_KEPT_S = MARGIN_S + 60  # a slow change is declared long after its onset


class Piece(NamedTuple):
    """Evenly spaced samples. Single precision is more than any DAQ here has."""

    start_s: float
    end_s: float
    samples: NDArray[np.float32]


class Capture:
    def __init__(self, channel: str) -> None:
        self._channel = channel
        self._pieces: deque[Piece] = deque()
        self._unstored: deque[Piece] = deque()  # those of them that have not been given out
        self.until_s = -math.inf
        self._recording_until_s = -math.inf

    def keeps(self, time_s: float) -> bool:
        return time_s <= max(self.until_s, self._recording_until_s)

    def add(self, times_s: Floats, values: Floats, out: Output) -> None:
        piece = Piece(float(times_s[0]), float(times_s[-1]), values.astype("<f4"))
        self._pieces.append(piece)
        if self.keeps(piece.start_s):
            self._store(piece, out)
        else:
            self._unstored.append(piece)
        for pieces in (self._pieces, self._unstored):
            while pieces and pieces[0].end_s < piece.end_s - _KEPT_S:
                pieces.popleft()

    def start(self, onset_s: float, now_s: float, out: Output) -> None:
        """Store from the margin before the onset until the margin after now."""
        self.until_s = now_s + MARGIN_S
        self._store_since(onset_s - MARGIN_S, out)

    def record(self, since_s: float, until_s: float, out: Output) -> None:
        """Store all of a test period, whose end is infinite while it runs. Call it each step."""
        if self._recording_until_s < until_s == math.inf:
            self._store_since(since_s, out)
        self._recording_until_s = until_s

    def latest(self, seconds: float) -> list[Piece]:
        """Safe to call from another thread."""
        pieces = list(self._pieces)
        return [piece for piece in pieces if piece.end_s > pieces[-1].end_s - seconds]

    def _store_since(self, since_s: float, out: Output) -> None:
        for piece in self._unstored:
            if piece.end_s >= since_s:
                self._store(piece, out)
        self._unstored = deque(piece for piece in self._unstored if piece.end_s < since_s)

    def _store(self, piece: Piece, out: Output) -> None:
        row = (piece.start_s, piece.end_s, piece.samples.tobytes())
        out.rows.append(Row("waveforms", self._channel, row))
