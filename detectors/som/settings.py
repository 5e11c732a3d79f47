"""What a user may choose about training. The defaults work untouched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from detectors.som.shutdowns import Shutdowns

Method = Literal["auto", "hiirsalmi"]
Filter = Literal["mean", "median"]
Selection = Literal["auto", "correlation", "chi2"]
Form = Literal["auto", "mean", "vote", "linear"]

MAX_SIDE = 50
MAX_SPAN_ROWS = 1000
MAX_LAG_ROWS = 10_000


@dataclass(frozen=True)
class TrainSettings:
    method: Method = "auto"
    seed: int = 0
    shape: tuple[int, int] | None = None

    interval_s: float | None = None
    smooth_rows: int | None = None
    smooth_rows_by_column: Mapping[str, int] = field(default_factory=dict)
    filter: Filter = "mean"
    log: tuple[str, ...] = ()
    lags: tuple[int, ...] = ()
    keep_outliers: bool = False
    shutdowns: Shutdowns = field(default_factory=Shutdowns)
    not_inputs: tuple[str, ...] = ()  # in the table only as the target or for a condition

    labels: str | None = None
    miss_cost: float = 1.0
    false_alarm_share: float | None = None

    target: str | None = None
    horizon_rows: int = 1
    limit: float | None = None
    below: bool = False
    form: Form = "auto"
    selection: Selection = "auto"
    min_correlation: float = 0.5
    max_lag_rows: int | None = None

    def __post_init__(self) -> None:
        spans = [*self.smooth_rows_by_column.values()]
        spans += [] if self.smooth_rows is None else [self.smooth_rows]
        lags = [*self.lags, self.max_lag_rows or 0]
        share = self.false_alarm_share
        rules = {
            "the seed must not be negative": self.seed >= 0,
            f"each side of the map must have 2 to {MAX_SIDE} nodes": all(
                2 <= side <= MAX_SIDE for side in self.shape or ()
            ),
            "the interval must be more than 0 s": self.interval_s is None
            or 0 < self.interval_s < math.inf,
            f"smoothing must span 1 to {MAX_SPAN_ROWS} rows": all(
                1 <= span <= MAX_SPAN_ROWS for span in spans
            ),
            f"a lag must be 0 to {MAX_LAG_ROWS} rows": all(0 <= n <= MAX_LAG_ROWS for n in lags),
            "the cost of a miss must be more than 0": 0 < self.miss_cost < math.inf,
            "false alarms must be more than 0 and at most 50 %": share is None or 0 < share <= 0.5,
            "the horizon must be 1 row or more": self.horizon_rows >= 1,
            "the limit must be a number": math.isfinite(self.limit or 0),
            "a limit needs a target": self.limit is None or self.target is not None,
            "a warning below the limit needs a limit": not self.below or self.limit is not None,
            "a majority vote needs a limit": self.form != "vote" or self.limit is not None,
            "the least correlation must be from 0 to 1": 0 <= self.min_correlation <= 1,
            "the labels cannot also be the target": not self.labels or self.labels != self.target,
        }
        for rule, holds in rules.items():
            if not holds:
                raise ValueError(rule)
