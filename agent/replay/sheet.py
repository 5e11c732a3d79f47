"""One table of the loop's rows, as CSV."""

import itertools
from collections.abc import Sequence
from typing import Any, TextIO

import msgspec
import numpy as np

_BATCH_ROWS = 1000
_DIGITS, _TIME_DIGITS = 9, 13
_EXACT_POWER = 22  # of ten, in a float
_WORDS = ("stage", "quality", "feed_factor_quality", "condition", "reason")  # plain words of ours


class Sheet:
    """Numbers are rounded by numpy and spelt by the JSON encoder, far faster than by `format`."""

    def __init__(self, file: TextIO, columns: Sequence[str]) -> None:
        self._file, self._columns = file, columns
        self.rows: list[tuple[Any, ...]] = []  # not written yet
        file.write(",".join(columns) + "\n")

    def write(self, *, all_rows: bool = False) -> None:
        if len(self.rows) < (1 if all_rows else _BATCH_ROWS):
            return
        given = itertools.zip_longest(*self.rows)
        cells = [_cells(name, next(given, ())) for name in self._columns]
        text = msgspec.json.encode(list(itertools.zip_longest(*cells)))[2:-2] + b"],["
        for json, csv in ((b'"', b""), (b"null", b""), (b".0,", b","), (b".0]", b"]")):
            text = text.replace(json, csv)
        self._file.write(text.replace(b"],[", b"\n").decode())
        self.rows.clear()


def _cells(column: str, values: Sequence[Any]) -> Sequence[Any]:
    """None, and a number that is not finite, will be an empty cell."""
    if column in _WORDS or not values or (values[0] is None and values.count(None) == len(values)):
        return values
    numbers, digits = np.fromiter(values, float), _TIME_DIGITS if column == "time_s" else _DIGITS
    with np.errstate(divide="ignore"):
        decimals = digits - 1 - np.floor(np.log10(np.abs(numbers)))
    scale = 10 ** np.clip(decimals, 0, _EXACT_POWER)
    rounded: list[float] = (np.rint(numbers * scale) / scale).tolist()
    return rounded
