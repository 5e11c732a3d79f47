"""The states that a bed can be in."""

from enum import StrEnum


class Condition(StrEnum):
    """The order gives the codes that the PLC reads, from 0."""

    LEARNING = "learning"  # there is no reference yet
    NORMAL = "normal"
    FADING = "fading"  # the fluctuation is smaller than the healthy bed's
    RISING = "rising"  # it is larger
    SHIFTED = "shifted"  # only its frequency has moved
    IDLE = "idle"  # no gas
    UNKNOWN = "unknown"  # no data, or a load that the reference has never seen

    @property
    def abnormal(self) -> bool:
        return self in (Condition.FADING, Condition.RISING, Condition.SHIFTED)
