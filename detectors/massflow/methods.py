"""The mass-flow methods by name."""

from collections.abc import Callable
from functools import partial

from detectors.massflow.auto import AutoEstimator
from detectors.massflow.base import Estimator, Rig
from detectors.massflow.ledger import Ledger
from detectors.massflow.published.adwin import Adwin
from detectors.massflow.published.estimator import PublishedEstimator
from detectors.massflow.published.lag_difference import LagDifference
from detectors.massflow.published.low_quantile import LowQuantile
from detectors.massflow.published.mann_whitney import MannWhitney
from detectors.massflow.published.method import Method
from detectors.massflow.published.moving_average import MovingAverage
from detectors.massflow.published.parametric import Parametric
from detectors.massflow.published.window_50 import Window50

MAX_DELAY_S = 20.0


_PUBLISHED: dict[str, Callable[[float], Method]] = {
    "mann-whitney": MannWhitney,
    "parametric": Parametric,
    "adwin": Adwin,
    "lag-difference": LagDifference,
    "low-quantile": LowQuantile,
    "moving-average": MovingAverage,
    "window-50": Window50,
}

# Each factory takes the delay in seconds.
METHODS: dict[str, Callable[[float], Estimator]] = {
    name: partial(lambda name, delay_s: create_estimator(name, delay_s), name)
    for name in ("auto", *_PUBLISHED)
}


def create_estimator(
    name: str, delay_s: float = 0.0, rig: Rig | None = None, ledger: Ledger | None = None
) -> Estimator:
    """A fresh estimator whose rows may each wait `delay_s` for later readings.

    Of `rig`, the published methods use only `detect_frozen`. With a `ledger`, the total goes on
    from that of the estimator which had it before.
    """
    if name not in METHODS:
        raise ValueError(f"method: there is no {name!r}; choose from {', '.join(METHODS)}")
    if not 0 <= delay_s <= MAX_DELAY_S:
        raise ValueError(f"delay_s: must be from 0 to {MAX_DELAY_S:g} s, not {delay_s:g}")
    if name in _PUBLISHED:
        return PublishedEstimator(_PUBLISHED[name](delay_s), rig, ledger)
    return AutoEstimator(delay_s, rig, ledger) if name == "auto" else METHODS[name](delay_s)
