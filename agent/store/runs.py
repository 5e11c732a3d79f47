"""Places in the store's time: a span, a run, and a configuration within a run."""

import math
from typing import NamedTuple


class Span(NamedTuple):
    start_unix_s: float = -math.inf
    end_unix_s: float = math.inf


class Run(NamedTuple):
    number: int
    start_unix_s: float
    duration_s: float
    step_s: float
    first_s: float = 0.0  # where its rows begin, if it went on from another file
    moved_s: float = 0.0  # from the date that its own clock gave it, which was wrong

    @property
    def first_unix_s(self) -> float:
        return self.start_unix_s + self.first_s

    @property
    def end_unix_s(self) -> float:
        return self.start_unix_s + self.duration_s

    def part(self, span: Span) -> tuple[float, float]:
        """The span in this run's own times."""
        start_s, end_s = (unix_s - self.start_unix_s for unix_s in span)
        return max(start_s, self.first_s), min(end_s, self.duration_s + self.step_s)


class Configuration(NamedTuple):
    time_s: float  # in its run: of the first step that had it, or 0 for the start
    text: str  # TOML, without secrets
