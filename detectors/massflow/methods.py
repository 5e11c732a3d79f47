"""The mass-flow methods by name."""

from collections.abc import Callable

from detectors.massflow.auto import AutoEstimator
from detectors.massflow.base import Estimator, Rig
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


def _live(method: Callable[[float], Method]) -> Callable[[float], Estimator]:
    return lambda delay_s: PublishedEstimator(method(delay_s))


# Each factory takes the delay in seconds.
METHODS: dict[str, Callable[[float], Estimator]] = {
    "auto": AutoEstimator,
    "mann-whitney": _live(MannWhitney),
    "parametric": _live(Parametric),
    "adwin": _live(Adwin),
    "lag-difference": _live(LagDifference),
    "low-quantile": _live(LowQuantile),
    "moving-average": _live(MovingAverage),
    "window-50": _live(Window50),
}


def create_estimator(name: str, delay_s: float = 0.0, rig: Rig | None = None) -> Estimator:
    """A fresh estimator whose rows may each wait `delay_s` for later readings.

    Only `auto` uses `rig`.
    """
    if name not in METHODS:
        raise ValueError(f"method: there is no {name!r}; choose from {', '.join(METHODS)}")
    if not 0 <= delay_s <= MAX_DELAY_S:
        raise ValueError(f"delay_s: must be from 0 to {MAX_DELAY_S:g} s, not {delay_s:g}")
    return AutoEstimator(delay_s, rig) if name == "auto" else METHODS[name](delay_s)
