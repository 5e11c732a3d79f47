"""The numbers that can be drawn from the store, each as SQL. Untrustworthy ones are NULL."""

from typing import NamedTuple

from agent.fields import FIELD, FIELDS, INPUT, OWN, PER_INPUT, TABLES, USABLE, Field, Use
from agent.loop.step import COLUMNS
from detectors.bed import Condition


class Quantity(NamedTuple):
    table: str
    sql: str
    averaged: bool = True  # also kept as minute averages


def _stored(field: Field) -> Quantity:
    table, sql = TABLES[field.role], field.name
    if field.valid in COLUMNS[table]:  # a map has rows only while it can score
        usable = ", ".join(f"'{quality}'" for quality in USABLE)
        # In format 1, a signal had a row only if it was good.
        sql = f"CASE WHEN coalesce({field.valid}, 'good') IN ({usable}) THEN {sql} END"
    return Quantity(table, sql, Use.MINUTES in field.use)


_RESIDUAL = "CASE WHEN quality = 'good' AND NOT outlier THEN reading_kg - mass_kg END"

QUANTITIES = {
    **{field.name: _stored(field) for field in FIELDS if Use.STORED in field.use},
    # The others are worked out from the columns.
    "residual_kg": Quantity("estimates", _RESIDUAL, averaged=False),
    "peak_kg": Quantity("estimates", "CASE WHEN outlier THEN reading_kg END", averaged=False),
    "score_ratio": Quantity("scores", "score / threshold"),
    # Each is 0 or 1, so its mean is the share of the time.
    "refilling": Quantity("estimates", "stage = 'refilling'"),
    "held": Quantity("estimates", "quality = 'held'", averaged=False),
    **{
        str(condition): Quantity("pressure", f"condition = '{condition}'")
        for condition in Condition
        if condition not in (Condition.LEARNING, Condition.UNKNOWN)
    },
}


def has_own_unit(name: str) -> bool:
    """Whether the configuration gives its unit, so that a reload can change that."""
    return name in FIELD and FIELD[name].unit in (OWN, INPUT, PER_INPUT)
