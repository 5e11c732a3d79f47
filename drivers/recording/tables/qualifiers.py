"""Columns that say how to read a number beside them: its sign, its unit, and whether it holds."""

import re
from collections.abc import Callable
from typing import NamedTuple

from drivers.recording.tables.cells import VALUES, Kind, Row
from drivers.recording.tables.layout import Layout
from drivers.recording.tables.names import key
from drivers.units import CONVERTIBLE, is_unit, standard_unit

# Patterns for a whole name, with what stands before or after the word as group 1 or 2.
_UNIT = r"(.*?)(?:(?:eng|engineering)?units?|uom|einheit|unitofmeasure(?:ment)?)(\d*)|eu"
_SIGN = r"(.*?)(?:sign|polarity|vorzeichen)(\d*)|pol|vz|\+/?-|±"
_STATUS = r"(.*?)(?:quality|status|state|stability|flag|header)(?:code)?(\d*)|stat"
_VALIDITY = r"(.*?)(?:is)?(?:valid|validity)(\d*)"
_OVERLOAD = r"(.*?)(?:is)?(?:overload|overrange)(?:ed)?(\d*)"

_MINUS = {"-", "−", "neg", "negative", "minus"}
_PLUS = {"+", "", "pos", "positive", "plus"}
_OVERLOADED = r"[-+]?ol\b|(over|under)[ _]?(load|range|weight)"
_OUT_OF_RANGE = rf"{_OVERLOADED}|[-+]?(ul|ov|over|under)\b|bad|0x8\w{{7}}"  # the last is OPC UA's
_FAILED = r"invalid|err|fail|e$"
_FLAGS = {"S", "D", "US", "G", "T", "H"}  # stable, dynamic, unstable, gross, tare, high
_OPC_GOOD = "192"  # in a column that uses this code, those below 64 are bad
_OPC_BAD = r"([1-5]?\d|6[0-3])$"


class Qualifiers(NamedTuple):
    """The places that qualify one column."""

    sign: int | None = None
    unit: int | None = None
    statuses: tuple[tuple[int, str], ...] = ()  # each with a pattern for "no reading"

    def cells(self, rows: list[Row], place: int, own_unit: str) -> list[str]:
        """The column's cells as if written out in full, such as `-12.3 lb`."""
        cells = [row[place] for row in rows]
        if self.sign is not None:
            for i in _where(rows, self.sign, lambda sign: sign.strip().lower() not in _PLUS):
                sign = rows[i][self.sign].strip()
                cells[i] = ("-" if sign.lower() in _MINUS else sign) + cells[i].strip()
        if self.unit is not None:
            for i in _where(rows, self.unit, lambda u: standard_unit(u) not in ("", own_unit)):
                cells[i] += " " + rows[i][self.unit].strip()
        return cells

    def condemned(self, rows: list[Row]) -> dict[int, int]:
        """The rows whose status says that they hold no reading, each with that status's column."""
        return {
            i: place
            for place, pattern in self.statuses
            for i in _where(rows, place, re.compile(rf"(?i)\s*(?:{pattern})").match)
        }


def find_qualifiers(layout: Layout, values: list[int], long: bool) -> dict[int, Qualifiers]:
    """For each of the `values`. In the long form, every qualifier is about the value."""
    found = dict.fromkeys(values, Qualifiers())
    keys = [key(label) for label in layout.labels]
    statuses = []
    for place, (name, kind) in enumerate(zip(keys, layout.kinds, strict=True)):
        cells = list(filter(None, layout.cells(place)))
        signed = place + 1 if place + 1 in found or not name else place - 1
        if signed in found and _is_sign(layout, place, signed):
            found[signed] = found[signed]._replace(sign=place)
        elif kind is Kind.TEXT and _are_units(name, cells, long):
            for owner in _owners(keys, place, _UNIT, values, shared=False):
                found[owner] = found[owner]._replace(unit=place)
        elif rule := _status_rule(name, kind, cells, long):
            statuses.append((place, *rule))
        elif len(values) == 1 and kind not in VALUES:  # it can be about nothing else
            statuses.append((place, _STATUS, _OVERLOADED))
    numbers = [value for value in values if value not in [place for place, *_ in statuses]]
    for place, names, pattern in statuses:
        shared = long or not keys[place] or keys.count(keys[place]) == 1
        for owner in _owners(keys, place, names, numbers, shared):
            own = found[owner]
            found[owner] = own._replace(statuses=(*own.statuses, (place, pattern)))
    return found


def _is_sign(layout: Layout, place: int, signed: int) -> bool:
    if layout.labels[place] and not re.fullmatch(_SIGN, key(layout.labels[place])):
        return False
    cells = set(map(str.lower, layout.cells(place)))
    dash = layout.dashed and place > 0 and cells == {"-"}
    twice = any(re.match(r"[-+]\d", cell) for cell in layout.cells(signed))
    return cells <= _PLUS | _MINUS and not dash and not twice


def _are_units(name: str, cells: list[str], long: bool) -> bool:
    """Whether a column holds units of measure, and not plant units or a balance's flags."""
    known = any(cell.casefold().strip("[]()") in CONVERTIBLE for cell in set(cells) - _FLAGS)
    most = sum(is_unit(cell) or cell == "?" for cell in cells) > len(cells) / 2
    return (long or known or most) if re.fullmatch(_UNIT, name) else (known and most)


def _status_rule(name: str, kind: Kind, cells: list[str], long: bool) -> tuple[str, str] | None:
    """The pattern that the column's name fits, and the one for its cells that mean no reading."""
    if re.fullmatch(_VALIDITY, name):
        return _VALIDITY, rf"(0|false|no)\s*$|{_FAILED}"
    if re.fullmatch(_OVERLOAD, name):
        return _OVERLOAD, rf"(1|true|yes)\s*$|{_OUT_OF_RANGE}"
    if not re.fullmatch(_STATUS, name) and (name or kind is not Kind.TEXT):
        return None
    if _OPC_GOOD in cells and (long or "quality" in name):
        return _STATUS, _OPC_BAD
    # In a wide table, `invalid` or `error` may as well be about an estimate or the process.
    failed = f"|{_FAILED}" if long or not name else "|err|fail" * ("state" not in name)
    return None if kind is Kind.NUMBER else (_STATUS, _OUT_OF_RANGE + failed)


def _owners(keys: list[str], place: int, names: str, values: list[int], shared: bool) -> list[int]:
    """The values that the qualifier's name points to; else all, or the nearest to its left."""
    match = re.fullmatch(names, keys[place])
    stem, number = match.groups("") if match else ("", "")
    named = [v for v in values if keys[v].startswith(stem) and keys[v].endswith(number)]
    if stem or (number and named):
        return named
    return values if shared else [v for v in values if v < place][-1:] or values[:1]


def _where(rows: list[Row], place: int, holds: Callable[[str], object]) -> list[int]:
    """Asks once about each different cell."""
    cells = [row[place] for row in rows]
    chosen = set(filter(holds, set(cells)))
    return [i for i, cell in enumerate(cells) if cell in chosen] if chosen else []
