"""What each step took, as far as the rows that it gave do not tell.

A usual step has no row of its own. It comes `step_s` after the one before, takes the readings
that are stored for the time since, finds all else as it stood, and is committed when that is due.
"""

from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from agent.loop.step import Order, Row
from agent.values import Condition, Quality

COLUMNS = {
    "steps": ("time_s", "after_s", "inputs"),
    "arrivals": ("time_s", "place", "read_s", "value", "fault_kind", "fault"),
}
# Retention takes the oldest rows first, so a run that still has this one lacks none.
RUN_BEGINS = Row("steps", "", (0.0, None, "{}"))
ROWS_LOST = "rows_lost"  # the event for a time whose rows never reached the disk


class Standing(Struct, frozen=True, omit_defaults=True):
    """It holds until another row of `steps`."""

    clock_s: float | None = None  # the wall clock, less the loop's
    missed_steps: int = 0
    link_problems: dict[str, str] = {}
    present: list[tuple[str, str, str]] = []  # conditions from outside the loop
    unknown: dict[str, str] = {}


class Restored(Struct, frozen=True):
    state: msgspec.Raw  # JSON
    outage_s: float | None


class TapStatus(NamedTuple):
    """What may change in a pressure channel though no samples come."""

    quality: Quality = Quality.INVALID
    condition: Condition = Condition.UNKNOWN
    fluctuation_share: float | None = None
    frequency_share: float | None = None


class StepRecord(Struct, omit_defaults=True):
    """The column `inputs` of `steps`. Stores hold this: give any new field a default."""

    standing: Standing = Standing()
    restored: Restored | None = None  # just before this step
    orders: list[Order] = []
    last: bool = False
    committed: bool = False  # before that was due
    # Raw pressure is not kept, so these say what the rows of `pressure` leave out.
    taps: dict[str, TapStatus] = {}  # those that have no row, and have changed
    # Those that have a row but no new valid sample, or such a sample but no row.
    out_of_step: list[str] = []


def next_step_s(time_s: float, step_s: float) -> float:
    """The first deadline after that time, to the digit as the pacer gives it."""
    return round(((time_s + 1e-6) // step_s + 1) * step_s, 6)


def as_json(value: Any) -> bytes:
    return msgspec.json.encode(value, enc_hook=float)  # for numpy's floats
