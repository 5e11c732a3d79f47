"""Gathers observations of a healthy bed until they make a reference."""

import math
from array import array

import numpy as np

from detectors.bed.comparison import WIDEST, compare
from detectors.bed.reference import FLUCTUATION, LOAD, Observation, Reference, fit_reference
from detectors.results import Floats

UNTRUSTED_WINDOWS = 3  # the latest windows are left out of a draft: a fade may have begun in them
REDRAFT_GROWTH = 1.1


class Learner:
    """Fits a draft reference as it goes, which shows if the bed changes while it is learned."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._numbers = array("d")
        self.seconds = 0.0
        self.draft: Reference | None = None
        self._redraft_s = (UNTRUSTED_WINDOWS + 1) * window_s

    @property
    def first_load(self) -> float:
        return math.exp(self._numbers[LOAD]) if self._numbers else math.inf

    def add(self, observation: Observation, seconds: float) -> None:
        self._numbers.extend(observation)
        self.seconds += seconds
        if self.seconds >= self._redraft_s:
            self._redraft_s = REDRAFT_GROWTH * self.seconds
            self.draft = self.fit(1 - UNTRUSTED_WINDOWS * self._window_s / self.seconds)

    def fit(self, share: float = 1.0) -> Reference | None:
        """From the first part of what has been seen."""
        rows = np.array(self._numbers).reshape(-1, len(Observation._fields))
        return fit_reference(rows[: round(share * len(rows))], self._window_s)

    def gross_change(self, window: Floats) -> int:
        """-1 if the fluctuation is far below the draft's, 1 if it is far above, or else 0."""
        if self.draft is None or not self.draft.covers(window[:, LOAD]).all():
            return 0
        departure, doubt = (float(pair[FLUCTUATION]) for pair in compare(self.draft, window))
        return int(np.sign(departure)) if abs(departure) > WIDEST[FLUCTUATION] + doubt else 0
