"""The last minutes of what the readings did beside the mass, in which tones are sought."""

import math

import numpy as np

from detectors.results import Floats

# The columns: the reading less the mass's jumps; what the expected mass and the known tones left
# of the reading; and the first less those tones. Only the second depends on the flow estimate.
TIME, SHAKEN, LEFT, COURSE = range(4)
ROWS = 3200
ROW_S = 0.19  # faster readings are averaged, so screws are seen at their true speed up to 2.5 Hz


class History:
    def __init__(self) -> None:
        self._table = np.zeros((ROWS, 4))
        self._filled = 0
        self._waiting: list[tuple[float, ...]] = []  # a list takes a row faster than the table
        self._part: list[tuple[float, ...]] = []
        self._row_s = -math.inf

    def add(self, *row: float) -> None:
        time_s, part = row[TIME], self._part
        if part and time_s - part[-1][TIME] > ROW_S:  # cut short by a peak or a gap
            part.clear()
            self._row_s = time_s
        if time_s - self._row_s < ROW_S:
            if len(part) < ROWS:  # reached only if time stands still
                part.append(row)
            return
        if part:
            row = tuple(sum(column) / (len(part) + 1) for column in zip(row, *part, strict=True))
            part.clear()
        self._waiting.append(row)
        self._row_s = time_s
        if len(self._waiting) >= ROWS // 8:
            self._store()

    def since(self, time_s: float) -> Floats:
        """A view of the rows from this time on."""
        if self._waiting:
            self._store()
        rows = self._table[: self._filled]
        return rows[rows[:, TIME].searchsorted(time_s) :]

    def _store(self) -> None:
        if self._filled + len(self._waiting) > ROWS:
            self._filled -= ROWS // 8
            self._table[: self._filled] = self._table[ROWS // 8 :][: self._filled]
        self._table[self._filled : self._filled + len(self._waiting)] = self._waiting
        self._filled += len(self._waiting)
        self._waiting.clear()
