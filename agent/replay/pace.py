"""How long a recorded value stays fresh."""

import numpy as np

from agent.loop.freshness import Freshness
from drivers.recording import Column, Recording

_FIRST_VALUES = 200
_USUAL_SHARE = 0.9  # of the intervals; the longer ones are outages


def freshness_of(recording: Recording, column: Column, step_s: float) -> Freshness:
    """By the column's own pace: a logger may fill it in only every tenth row, or when it changes.

    This begins a new read of the recording, so call it before the real one.
    """
    known_s = np.empty(0)
    for times_s, values, _ in recording.chunks([column]):
        known_s = np.append(known_s, times_s[np.isfinite(values[:, 0])])[:_FIRST_VALUES]
        if len(known_s) == _FIRST_VALUES:
            break
    interval_s = 1 / recording.rate_of(column)
    if len(known_s) > 1:
        interval_s = max(interval_s, float(np.quantile(np.diff(known_s), _USUAL_SHARE)))
    return freshness_at(interval_s, step_s)


def freshness_at(interval_s: float, step_s: float) -> Freshness:
    slack_s = max(step_s, 2 * interval_s)  # a sample may be a whole step old
    return Freshness(max(interval_s, step_s), slack_s)
