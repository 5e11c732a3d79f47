"""Cells to numbers: decimal marks, thousands, units in cells, and words for `missing`."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from drivers.recording.model import Floats, Ints, RecordingError, quote
from drivers.units import convert, is_unit, standard_unit

_MISSING = re.compile(
    r"(?i)[-+–—?*#._ ]*|#(?!\d+$)[\w/]+[!?]?|[-+]?(nan|inf|infinity|∞|1\.#\w+|over|under|ovf|ol|ul)"
    r"|n\.?/?a\.?|nat|null|none|nil|missing|err|error|fault|(over|under) ?(load|range|flow)"
    r"|bad( input)?|no data|i/o timeout|comm fail|shutdown|not connect|invalid|\\n|<na>"
    r"|unavailable|unknown|undefined|burnout"
)
_TYPOGRAPHY = str.maketrans("−–\u2019", "--'")
_TRUTHS = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(
    r"([-+(]?) *+([.,]?\d(?:[\d.,]|[ '](?=\d{3}(?!\d)))*+)([eE][-+]?\d+)?([-)]?) *+(\D.{0,11})?"
)
_GROUPED = re.compile(r"([1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
_PLAIN = re.compile(r"(\d*)(?:([.,])(\d*))?")
_OTHER_MARK = {".": ",", ",": "."}


class Spelling(NamedTuple):
    """A number as written."""

    value: float  # with a doubtful mark taken as the decimal mark
    decimal: str  # the decimal mark that this spelling proves, if any
    grouped: bool
    doubtful: str  # the mark of 1,234 or 1.234, which may be either kind
    unit: str


@lru_cache(maxsize=256)
def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


@lru_cache(maxsize=1 << 14)
def spell(cell: str) -> Spelling | None:
    text = cell.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    match = _NUMBER.fullmatch(text)
    if not match:
        truth = _TRUTHS.get(text.lower())
        return None if truth is None else Spelling(truth, "", False, "", "")
    before, digits, exponent, after, unit = match.groups("")
    if before + after not in ("", "+", "-", "()") or (unit and not is_unit(unit)) or unit == "-":
        return None
    sign = "-" if before + after in ("-", "()") else ""
    unit = unit and standard_unit(unit)
    if plain := _PLAIN.fullmatch(digits):
        whole, mark, fraction = plain.groups("")
        value = float(f"{sign}{whole}.{fraction}{exponent}")
        if len(fraction) == 3 and 0 < len(whole) <= 3 and whole[0] != "0" and not exponent:
            return Spelling(value, "", False, mark, unit)
        return Spelling(value, mark, False, "", unit)
    if grouped := _GROUPED.fullmatch(digits):
        whole, group, mark, fraction = grouped.groups("")
        value = float(f"{sign}{whole.replace(group, '')}.{fraction}{exponent}")
        return Spelling(value, mark or _OTHER_MARK.get(group, ""), group in ".,", "", unit)
    return None


@dataclass(frozen=True)
class NumberStyle:
    """How one column writes numbers. The marks matter only in 1,234 and 1.234."""

    decimal: str = "."  # "" if unknown
    thousands: str = ""
    unit: str = ""
    guessed: str = ""  # a doubtful cell, if nothing in the column proves the marks

    def read(self, cell: str, line: int) -> float:
        """NaN for a cell that is no number."""
        number = spell(cell)
        if number is None:
            return math.nan
        value = number.value
        if number.doubtful and number.doubtful != self.decimal:
            if number.doubtful != self.thousands:
                raise RecordingError(
                    f"line {line}: {quote(cell)} may mean {abs(value):g} or {abs(value) * 1000:g}; "
                    "give --decimal point or --decimal comma"
                )
            value = float(round(value * 1000))
        if number.unit and number.unit != self.unit:
            converted = convert(value, number.unit, self.unit)
            return math.nan if converted is None else converted
        return value

    def read_all(self, cells: list[str], lines: Ints) -> Floats:
        """The same as `read` on each cell, but quick where Python's own reading agrees with it."""
        text = "\n".join(cells)
        if not self.decimal or "_" in text or (self.decimal == "," and "." in text):
            return np.fromiter(map(self.read, cells, lines, strict=False), np.float64, len(cells))
        pointed = text.replace(",", ".").split("\n") if self.decimal == "," else cells
        if not all(pointed):
            pointed = [cell or "nan" for cell in pointed]
        values: list[float] = []
        unread = iter(pointed)
        while len(values) < len(cells):
            with suppress(ValueError):  # `extend` keeps what it had read by then
                values.extend(map(float, unread))
                break
            values.append(self.read(cells[len(values)], lines[len(values)]))
        return np.array(values, np.float64)


def guess_styles(
    columns: Sequence[Sequence[str]], units: Sequence[str], separator: str, given: str | None
) -> list[NumberStyle]:
    """A column's own cells decide its marks; failing that, the other columns'."""
    spelt = [{cell: n for cell in cells if (n := spell(cell))} for cells in columns]
    everything = [number for numbers in spelt for number in numbers.values()]
    file_mark = _commonest([number.decimal for number in everything])
    styles = []
    for numbers, unit in zip(spelt, units, strict=True):
        in_cells = [number.unit for number in numbers.values() if number.unit]
        if len(in_cells) > len(numbers) / 10 and unit not in in_cells:
            first, usual = in_cells[0], _commonest(in_cells)
            unit = first if convert(1, usual, first) else usual
        if given:
            styles.append(NumberStyle(given, _OTHER_MARK[given], unit))
        else:
            styles.append(_style(numbers, unit, separator, file_mark))
    return styles


def _style(numbers: dict[str, Spelling], unit: str, separator: str, file_mark: str) -> NumberStyle:
    spellings = numbers.values()
    if own := _commonest([number.decimal for number in spellings]):
        grouped = any(number.grouped for number in spellings) or (own, separator) == (".", ",")
        return NumberStyle(own, _OTHER_MARK[own] if grouped else "", unit)
    example = next((cell for cell, number in numbers.items() if number.doubtful), "")
    if not example:
        return NumberStyle(file_mark or ".", "", unit)
    mark = numbers[example].doubtful
    if file_mark and mark != file_mark:
        return NumberStyle(file_mark, mark, unit, example)
    # 998 beside 1.002 looks like counting past a thousand.
    bare = max((abs(number.value) for number in spellings if not number.doubtful), default=0)
    counts = bare >= 100 and any(abs(n.value) < 10 for n in spellings if n.doubtful)
    if mark == file_mark or (mark, separator) == (".", ","):
        return NumberStyle(mark, "", unit)
    if counts or (mark, separator) == (",", ","):
        return NumberStyle("", "", unit)
    return NumberStyle(mark, "", unit, example if mark == "," or separator == ";" else "")


def _commonest(marks: list[str]) -> str:
    counts = Counter(filter(None, marks))
    return counts.most_common(1)[0][0] if counts else ""
