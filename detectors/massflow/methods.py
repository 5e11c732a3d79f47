"""The mass-flow methods by name."""

from collections.abc import Callable

from detectors.massflow.auto import AutoEstimator
from detectors.massflow.base import Estimator

MAX_DELAY_S = 20.0

# Each factory takes the delay in seconds.
METHODS: dict[str, Callable[[float], Estimator]] = {
    "auto": AutoEstimator,
}


def create_estimator(name: str, delay_s: float = 0.0) -> Estimator:
    """A fresh estimator whose rows may each wait `delay_s` for later readings."""
    if name not in METHODS:
        raise ValueError(f"method: there is no {name!r}; choose from {', '.join(METHODS)}")
    if not 0 <= delay_s <= MAX_DELAY_S:
        raise ValueError(f"delay_s: must be from 0 to {MAX_DELAY_S:g} s, not {delay_s:g}")
    return METHODS[name](delay_s)
