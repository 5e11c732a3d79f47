"""Round ticks, as many as there is room for."""

import math
import time
from collections.abc import Sequence

from textual_plot import AxisFormatter

_DAY_S = 86400
_TIME_STEPS_S = (
    *(10, 15, 30, 60, 120, 180, 300, 600, 900, 1200, 1800),
    *(3600 * hours for hours in (1, 2, 3, 6, 12)),
    *(_DAY_S * days for days in (1, 2, 5, 10, 30)),
)


class Ticks(AxisFormatter):
    def __init__(self, labels: dict[float, str]) -> None:
        self.labels = labels

    def get_ticks(self, min_: float, max_: float, max_ticks: int = 8) -> list[float]:
        return list(self.labels)

    def get_labels_for_ticks(self, ticks: Sequence[float]) -> list[str]:
        return [self.labels[tick] for tick in ticks]


def row_axis(low: float, high: float, rows: int) -> tuple[float, float, Ticks]:
    """The tightest limits around the values that put round ticks evenly on the middles of rows."""
    power, rows = math.floor(math.log10(high - low)), max(rows, 2)
    steps = [(n * 10.0**p, p) for p in range(power - 2, power + 2) for n in (1, 2, 5)]
    spacings = (1, 2) if rows < 5 else (2, 3) if rows < 12 else (3, 4, 5)
    choices = sorted((step / n, n, p) for step, p in steps for n in spacings)
    for row, spacing, step_power in choices:
        first, last = (math.floor(value / row + 0.5) for value in (low, high))
        first -= 0 if low == 0 else max(rows - 1 - (last - first), 0) // 2
        ticks = [n * row for n in range(first, first + rows) if n % spacing == 0]
        if last < first + rows and len(ticks) >= 2:
            return (first - 0.5) * row, (first + rows - 0.5) * row, _labelled(ticks, step_power)
    return low, high, _labelled([], power)


def number_ticks(low: float, high: float, width: int, unit: str) -> Ticks:
    least = (high - low) * (len(unit) + 6) / width
    power = math.floor(math.log10(least))
    steps = ((n * 10.0**p, p) for p in (power, power + 1) for n in (1, 2, 5))
    step, power = next(pair for pair in steps if pair[0] >= least)
    return _labelled(_multiples(low, high, step), power, f" {unit}".rstrip())


def time_ticks(start_s: float, end_s: float, origin_unix_s: float, width: int) -> Ticks:
    """On round local times. `origin_unix_s` is when the axis's zero was."""
    for step_s in _TIME_STEPS_S:
        form = "%H:%M:%S" if step_s < 60 else "%H:%M" if step_s < _DAY_S / 2 else "%a %H:%M"
        form = "%b %d" if step_s >= _DAY_S else form
        if (end_s - start_s) / step_s * (len(time.strftime(form)) + 3) <= width:
            break
    shift_s = origin_unix_s + time.localtime(origin_unix_s + end_s).tm_gmtoff
    ticks_s = [
        local_s - shift_s for local_s in _multiples(start_s + shift_s, end_s + shift_s, step_s)
    ]
    return Ticks(
        {t: time.strftime(form, time.localtime(round(origin_unix_s + t))) for t in ticks_s}
    )


def _labelled(ticks: list[float], power: int, unit: str = "") -> Ticks:
    plain = power >= -6 and all(abs(tick) < 1e9 for tick in ticks)
    form = f"z.{max(-power, 0)}f" if plain else "z.7g"
    return Ticks({tick: f"{tick:{form}}{unit}" for tick in ticks})


def _multiples(low: float, high: float, step: float) -> list[float]:
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
