"""The one place that grants `good` to a mass flow."""

from collections.abc import Iterable

from detectors.massflow.base import Reason
from detectors.massflow.ledger import HOLD_S
from detectors.results import Quality

GRANTED = Quality.GOOD, Reason.NONE


def judge(
    failed: Iterable[Reason], doubted_s: float, *, has_flow: bool = True
) -> tuple[Quality, Reason]:
    """`good` if no check has failed. Otherwise the first that has is the reason.

    `doubted_s` is the time since the flow was last good, and `has_flow` says that there is one to
    hold. Neither a held flow nor a warm-up lasts for ever.
    """
    for reason in failed:
        if doubted_s > HOLD_S:
            return Quality.INVALID, reason
        return Quality.HELD if has_flow else Quality.WARMING, reason
    return GRANTED
