"""The interface that every change detector has."""

from abc import ABC, abstractmethod

import numpy as np

from detectors.results import Finding, Floats

NEARLY = 0.99  # of the threshold: the most that a score may show without a finding


class Detector(ABC):
    """Watches a stream of finite values and reports findings of the kind `change`.

    How the stream is cut into calls does not affect what is found.
    """

    score: float = 0.0  # the evidence for a change now; finite
    threshold: float = 1.0  # the score at which a change is declared; finite and positive
    ready: bool = False  # false while it learns what is normal

    @abstractmethod
    def extend(self, times_s: Floats, values: Floats) -> list[Finding]:
        """Take samples in time order: shape (n,), or (n, channels) where a method allows it."""

    @abstractmethod
    def gap(self) -> None:
        """Samples were lost or untrustworthy: the next one does not follow on from the last."""

    @abstractmethod
    def relearn(self) -> None:
        """Forget what is normal, and learn it again from the coming samples."""

    def expect_change(self) -> None:
        """The process was moved on purpose: take what follows as normal, and report nothing.

        A method may keep what it knows of the noise.
        """
        self.relearn()

    def update(self, time_s: float, value: float) -> list[Finding]:
        """Take one sample."""
        return self.extend(np.array([time_s], dtype=float), np.array([value], dtype=float))


class SeriesDetector(Detector):
    """A detector that takes one number at a time, and compares nothing across a gap."""

    @abstractmethod
    def _take(self, time_s: float, value: float) -> Finding | None: ...

    def extend(self, times_s: Floats, values: Floats) -> list[Finding]:
        samples = zip(times_s.tolist(), values.ravel().tolist(), strict=True)
        return [found for time_s, value in samples if (found := self._take(time_s, value))]

    def gap(self) -> None:
        self.relearn()
