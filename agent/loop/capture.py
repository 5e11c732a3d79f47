"""The recent raw waveform of a pressure channel, kept for when something happens."""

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
        self._stored_s: deque[float] = deque(maxlen=2000)  # the starts of pieces given out
        self.until_s = -np.inf

    def add(self, times_s: Floats, values: Floats, out: Output) -> None:
        piece = Piece(float(times_s[0]), float(times_s[-1]), values.astype("<f4"))
        self._pieces.append(piece)
        while self._pieces[0].end_s < piece.end_s - _KEPT_S:
            self._pieces.popleft()
        if piece.start_s <= self.until_s:
            self._store(piece, out)

    def start(self, onset_s: float, now_s: float, out: Output) -> None:
        """Store from the margin before the onset until the margin after now."""
        self.until_s = now_s + MARGIN_S
        stored = set(self._stored_s)
        for piece in self._pieces:
            if piece.end_s >= onset_s - MARGIN_S and piece.start_s not in stored:
                self._store(piece, out)

    def latest(self, seconds: float) -> list[Piece]:
        """Safe to call from another thread."""
        pieces = list(self._pieces)
        return [piece for piece in pieces if piece.end_s > pieces[-1].end_s - seconds]

    def _store(self, piece: Piece, out: Output) -> None:
        self._stored_s.append(piece.start_s)
        row = (piece.start_s, piece.end_s, piece.samples.tobytes())
        out.rows.append(Row("waveforms", self._channel, row))
