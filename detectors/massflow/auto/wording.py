"""Numbers as an operator would say them."""

from detectors.massflow.base import SECONDS_PER_HOUR


def _figure(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def kg(value_kg: float) -> str:
    return f"{_figure(abs(value_kg))} kg"


def kg_h(value_kg_s: float) -> str:
    return f"{_figure(max(value_kg_s, 0.0) * SECONDS_PER_HOUR)} kg/h"
