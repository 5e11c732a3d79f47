"""Numbers that loggers write for `no value`."""

import numpy as np
from numpy.typing import NDArray

from drivers.recording.model import NONE, Floats, RecordingError, Rows, Tally
from drivers.recording.tables.numbers import spell

_USUAL = (-9999.0, -99999.0, -999999.0, -9999.9, -999.25, -32768.0, -32767.0, -2147483648.0)
_NINES = (9999.9, 9999.99, 9999.999, 99999.9, 99999.99, 99999.999)  # a display full of nines
_CAMPBELL = (-7999.0, 7999.0, -6999.0)  # the ends of its two-byte float
_OVERLOAD = 1e25  # meters write 9.9E37, balances 9999999E+19, and PLCs the largest float
_NEAR = 0.5  # as a share of the sentinel: a signal this close to it may truly reach it


class Sentinels:
    """Turns sentinels into NaN. In a stream, one near the previous value is kept as a reading."""

    def __init__(self, given: str | None, campbell: bool, streaming: bool, tally: Tally) -> None:
        self._numbers = parse_missing(given) if given else _USUAL + _NINES + _CAMPBELL * campbell
        self._judges = streaming and not given
        self._tally = tally
        self._last: dict[int, float] = {}

    def __call__(self, rows: Rows) -> Rows:
        suspects = np.isin(rows.values, self._numbers)
        blanked = suspects | (np.abs(rows.values) >= _OVERLOAD)
        if self._judges:
            for k, values in enumerate(rows.values.T):
                real = suspects[:, k] & self._is_near(k, values, ~blanked[:, k] & ~np.isnan(values))
                self._count("kept as a reading", values[real], rows.lines[real])
                blanked[real, k] = False
        self._count("taken as missing", rows.values[blanked], rows.lines[blanked.nonzero()[0]])
        rows.values[blanked] = np.nan
        return rows

    def _is_near(self, k: int, values: Floats, sound: NDArray[np.bool_]) -> NDArray[np.bool_]:
        latest = np.maximum.accumulate(np.where(sound, np.arange(1, len(values) + 1), 0))
        before: Floats = np.append(self._last.get(k, np.nan), values)[latest]
        self._last[k] = float(before[-1])
        return np.abs(before - values) < _NEAR * np.abs(values)

    def _count(self, fate: str, values: Floats, lines: NDArray[np.int64]) -> None:
        for value in np.unique(values.clip(-_OVERLOAD, _OVERLOAD)).tolist() if len(values) else ():
            name = "overload" if abs(value) == _OVERLOAD else f"{value:.10g}"
            own = values.clip(-_OVERLOAD, _OVERLOAD) == value
            self._tally.add_all(f"cells of {name}, {fate} (--missing)", lines[own])


def parse_missing(given: str) -> tuple[float, ...]:
    numbers = [] if given == NONE else [spell(text) for text in given.split(",")]
    if None in numbers:
        raise RecordingError(f"--missing is {given!r}; give numbers such as -999,9999, or {NONE}")
    return tuple(number.value for number in numbers if number)
