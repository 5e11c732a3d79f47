"""The time that a bed spent in each condition."""

import numpy as np

from agent.reports.run.frames import Frame
from agent.values import Condition
from agent.wording import duration

# Those that the store keeps as quantities, the worst first. In any other, the bed is not judged.
_JUDGED = (Condition.FADING, Condition.RISING, Condition.SHIFTED, Condition.NORMAL, Condition.IDLE)
CONDITIONS = [str(condition) for condition in _JUDGED]
_SLACK_S, _SLACK_SHARE = 2.0, 0.005  # the rows of a range never cover quite all of it


class ConditionTimes:
    """Takes frames that have the quantities in `CONDITIONS`."""

    def __init__(self) -> None:
        self._seconds = dict.fromkeys(_JUDGED, 0.0)

    def add(self, frame: Frame) -> None:
        from_s, to_s = frame.covers_s
        for condition in _JUDGED:
            self._seconds[condition] += float(
                np.nan_to_num(frame.mean[condition]) @ (to_s - from_s)
            )

    def seconds(self) -> dict[Condition, float]:
        """Of those that occurred, the worst first."""
        return {condition: seconds for condition, seconds in self._seconds.items() if seconds}

    def worst(self, whole_s: float) -> tuple[str, float]:
        """The worst condition and its share of the time. A bed that was never judged says so."""
        condition, seconds = next(iter(self.seconds().items()), ("not judged", whole_s))
        return str(condition), min(seconds / whole_s, 1.0)

    def words(self, whole_s: float) -> str:
        """Each condition with its time, the worst first."""
        seconds = {str(condition): s for condition, s in self.seconds().items()}
        rest_s = whole_s - sum(seconds.values())
        if rest_s > max(_SLACK_S, _SLACK_SHARE * whole_s) or not seconds:
            seconds["not judged"] = rest_s
        if len(seconds) == 1:
            return f"{next(iter(seconds))} throughout"
        return ", ".join(f"{words} for {duration(s)}" for words, s in seconds.items())
