"""Lines to cells, and what kind of thing a cell holds."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from itertools import chain, repeat

from drivers.recording.model import SEPARATORS
from drivers.recording.numbers import is_missing, spell
from drivers.recording.stamps import parse_stamp

# Between spaces, a unit or the AM of a clock belongs to the word before it.
_TAIL = r"(?: (?:[AaPp][Mm]|k?g|lbs?|k?Pa|m?bar|m?s|UTC|[(\[][^\s\d][^)\]]*[)\]])(?!\S))*"
_WORDY = re.compile(r'"| [^-+.\d\snN]')  # without this, a line has no quotes and no tails
_WORD = re.compile(rf'"([^"]*)"|(\S+{_TAIL})')
_WORD_OR_STAMP = re.compile(rf'"([^"]*)"|((?:\d+[-/.]\w+[-/.]\d+ +(?=\d+:))?\S+{_TAIL})')
# What is left of numbers when a line is split at the wrong sign.
_DEBRIS = re.compile(r"(?=.*\d)[-+\d.:/eET]*+[\s,;|][-+\d.:/eET\s,;|]*+$|.*?(\d[;\t]|[;\t]-?\d)")
_SAMPLE_LINES = 60
_SAMPLE_CHARS = 2000


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    STAMP = auto()
    TEXT = auto()


VALUES = (Kind.NUMBER, Kind.STAMP)


@lru_cache(maxsize=1 << 14)
def kind_of(cell: str) -> Kind:
    if spell(cell):
        return Kind.NUMBER
    if is_missing(cell):
        return Kind.MISSING
    return Kind.STAMP if re.search(r"\d", cell) and parse_stamp(cell) else Kind.TEXT


def is_mostly_digits(line: str) -> bool:
    return 2 * sum(map(str.isdigit, line)) > sum(map(str.isalnum, line))


@dataclass(frozen=True)
class Splitter:
    separator: str  # " " is any run of white space; "" leaves a line whole
    joins_stamps: bool = False  # between spaces, a date and its time are one cell

    def __call__(self, line: str) -> list[str]:
        if self.separator == " ":
            if not self.joins_stamps and not _WORDY.search(line):
                return line.split()
            words = (_WORD_OR_STAMP if self.joins_stamps else _WORD).findall(line)
            return [quoted or bare for quoted, bare in words]
        if not self.separator:
            return [line.strip().strip('"')]
        if '"' in line:
            try:
                return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:  # a cell of absurd length
                return [line]
        return line.split(self.separator)

    def evenly(self, lines: list[str]) -> tuple[list[str], int] | None:
        """The quick way: all cells in one list, and their number a line, if that never varies."""
        if self.separator == " ":
            text = "\n".join(lines)
            if self.joins_stamps or _WORDY.search(text):
                return None
            cells, counts = text.split(), set(map(len, map(str.split, lines)))
        elif not self.separator:
            return None
        elif '"' in (text := self.separator.join(lines)):
            try:
                rows = list(csv.reader(lines, delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                return None
            cells, counts = list(chain.from_iterable(rows)), set(map(len, rows))
        else:
            cells = text.split(self.separator)
            counts = {count + 1 for count in set(map(str.count, lines, repeat(self.separator)))}
        # An open quote would have swallowed lines.
        even = len(counts) == 1 and len(cells) == max(counts) * len(lines)
        return (cells, max(counts)) if even else None

    def __str__(self) -> str:
        names = {mark: name for name, mark in SEPARATORS.items()} | {"": "none (one column)"}
        return names.get(self.separator, repr(self.separator))


def guess_separator(lines: Sequence[str]) -> str:
    """The first sign, from the surest down, that cuts most lines into clean cells."""
    with_digits = [line for line in lines if re.search(r"\d", line)]
    sample = [line[:_SAMPLE_CHARS] for line in with_digits[-_SAMPLE_LINES:]]
    scores = {
        mark: sum(_splits_cleanly(line, mark) for line in sample if mark in line or mark == " ")
        for mark in SEPARATORS.values()
    }
    scores[""] = sum(kind_of(line.strip('"')) in VALUES for line in sample)
    best = max(1, *scores.values())
    return next((mark for mark, score in scores.items() if score > best / 2), "")


def _splits_cleanly(line: str, separator: str) -> bool:
    cells = [cell.strip() for cell in Splitter(separator)(line)]
    kinds = [kind_of(cell) for cell in cells]
    values = sum(kind in VALUES for kind in kinds)
    prose = separator == " " and 3 * values < len(cells)
    if len(cells) < 2 or not values or prose:
        return False
    if separator in "\t;" or '"' in line:
        return True
    return not any(
        _DEBRIS.match(cell)
        for cell, kind in zip(cells, kinds, strict=True)
        if kind is Kind.TEXT or (kind is Kind.NUMBER and " " in cell)
    )
