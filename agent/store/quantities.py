"""The numbers that can be drawn from the store, each as SQL. Untrustworthy ones are NULL."""

from typing import NamedTuple

from detectors.bed import Condition
from detectors.change.features import Features


class Quantity(NamedTuple):
    table: str
    sql: str
    averaged: bool = True  # also kept as minute averages


def _usable(column: str, quality: str = "quality") -> str:
    return f"CASE WHEN {quality} IN ('good', 'held') THEN {column} END"


_RESIDUAL = "CASE WHEN quality = 'good' AND NOT outlier THEN reading_kg - mass_kg END"

QUANTITIES = {
    "reading_kg": Quantity("estimates", "reading_kg"),
    "mass_kg": Quantity("estimates", _usable("mass_kg")),
    "flow_kg_h": Quantity("estimates", _usable("flow_kg_h")),
    "total_kg": Quantity("estimates", "total_kg"),
    "refilling": Quantity("estimates", "stage = 'refilling'"),
    "flow_sd_kg_h": Quantity("estimates", _usable("flow_sd_kg_h"), averaged=False),
    "residual_kg": Quantity("estimates", _RESIDUAL, averaged=False),
    "peak_kg": Quantity("estimates", "CASE WHEN outlier THEN reading_kg END", averaged=False),
    "held": Quantity("estimates", "quality = 'held'", averaged=False),
    "feed_factor": Quantity("estimates", _usable("feed_factor", "feed_factor_quality")),
    "feed_factor_sd": Quantity(
        "estimates", _usable("feed_factor_sd", "feed_factor_quality"), averaged=False
    ),
    "speed": Quantity("estimates", "speed"),
    **{
        name: Quantity("pressure", _usable(name), averaged=not name.startswith("share"))
        for name in Features._fields
    },
    "fluctuation_share": Quantity("pressure", "fluctuation_share"),
    "frequency_share": Quantity("pressure", "frequency_share"),
    "load": Quantity("pressure", "load"),
    # Each is 0 or 1, so its mean is the share of the time.
    **{
        str(condition): Quantity("pressure", f"condition = '{condition}'")
        for condition in Condition
        if condition not in (Condition.LEARNING, Condition.UNKNOWN)
    },
    "value": Quantity("signals", "CASE WHEN coalesce(quality, 'good') = 'good' THEN value END"),
    "score_ratio": Quantity("scores", "score / threshold"),
    "error": Quantity("som", "error"),
    "forecast": Quantity("som", "forecast", averaged=False),
}
