"""Lines to cells, and what kind of thing a cell holds."""

import csv
import re
import sys
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from drivers.recording.model import SEPARATORS
from drivers.recording.tables.numbers import is_missing, spell
from drivers.recording.times.stamps import parse_stamp

Row = list[str]

# Between spaces, a unit or the AM of a clock belongs to the word before it.
_TAIL = r"(?: (?:[AaPp][Mm]|[km]?g|lbs?|k?Pa|m?bar|m?s|UTC|[(\[][^\s\d][^)\]]*[)\]])(?!\S))*"
_WORD = rf'"([^"]*)"|(\S+{_TAIL})'
_WORDY = re.compile(r'"| [^-+.\d\snN]')  # without this, a line has no quotes and no tails
# Words that may be one cell, with a tab between them: a sign and its digits, a date and its time.
_PAIRS = (r"(?<![^\t])([-+−])\t(?=[\d.])", r"(\d+[-/.]\w+[-/.]\d+)\t(?=\d+:)")
# What is left of numbers when a line is split at the wrong sign.
_DEBRIS = r"(?=.*\d)[-+\d.:/eET]*+[\s,;|][-+\d.:/eET\s,;|]*+$|.*?(\d[;\t]|[;\t]-?\d)"
# As terminal programs write it: [09:12:00], 09:12:00.120 ->, or 2025-03-14 09:12:00:
_LINE_STAMP = (
    r"(?:\[([^\]]{5,40})\]|((?:[\d./-]+[ T])?\d+:\d\d:\d\d(?:\.\d+|,\d{3})?Z?)(?: -?>| - |:?\s))"
    r"\s*(.*)"
)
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


def holds_value(row: Row) -> bool:
    return any(kind_of(cell) in VALUES for cell in row)


def is_mostly_digits(line: str) -> bool:
    return 2 * sum(map(str.isdigit, line)) > sum(map(str.isalnum, line))


def cut_stamp(line: str) -> tuple[str, str]:
    """The stamp that a terminal put before the line, or "", and the rest."""
    match = re.match(_LINE_STAMP, line)
    if match and parse_stamp(stamp := match[1] or match[2]):
        return stamp, match[3]
    return "", line


class Splitter(NamedTuple):
    separator: str  # " " is any run of white space; "" leaves a line whole
    width: int = sys.maxsize  # between spaces, more words than this include `_PAIRS`
    stamped: bool = False  # each line begins with a terminal's stamp, which becomes a cell

    def __call__(self, line: str) -> Row:
        if self.stamped:
            stamp, rest = cut_stamp(line)
            return [stamp, *Splitter(self.separator)(rest)]
        if self.separator == " ":
            return self._words(line)
        if not self.separator:
            return [line.strip().strip('"')]
        if '"' in line:
            try:
                return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:  # a cell of absurd length
                return [line]
        return line.split(self.separator)

    def all(self, lines: list[str]) -> list[Row]:
        if self.stamped or self.separator in " " or '"' in "".join(lines):
            return [self(line) for line in lines]
        return [line.split(self.separator) for line in lines]

    def _words(self, line: str) -> Row:
        words = line.split()
        if _WORDY.search(line):
            words = [quoted or bare for quoted, bare in re.findall(_WORD, line)]
        for pair in _PAIRS:
            if len(words) > self.width:
                words = re.sub(pair, r"\1 ", "\t".join(words)).split("\t")
        return words

    def __str__(self) -> str:
        names = {mark: name for name, mark in SEPARATORS.items()} | {"": "none (one column)"}
        return names.get(self.separator, repr(self.separator))


def guess_splitter(lines: Sequence[str], separator: str | None) -> Splitter:
    sample = [line[:_SAMPLE_CHARS] for line in lines if re.search(r"\d", line)][-_SAMPLE_LINES:]
    stamped = [line for line in sample if ":" in line and cut_stamp(line)[0]]
    if len(stamped) > len(sample) / 2:
        rests = [cut_stamp(line)[1] for line in stamped]
        mark = separator or _guess_separator(rests)
        lone = sum(kind_of(rest) is Kind.NUMBER for rest in rests) > len(rests) / 4  # such as 12,5
        if mark.strip(" ") and not lone and kind_of(stamped[-1].split(mark)[0]) is Kind.TEXT:
            return Splitter(mark, stamped=True)
    split = Splitter(separator or _guess_separator(sample))
    if split.separator == " ":
        # Where only some rows have a sign that stands apart, the others tell the width.
        signed = [len(split(line)) - len(re.findall(r"(?<!\S)[-+−] +\d", line)) for line in sample]
        if len(set(signed)) < len({len(split(line)) for line in sample}):
            return Splitter(" ", max(signed, key=signed.count))
    return split


def _guess_separator(sample: Sequence[str]) -> str:
    """The first sign, from the surest down, that cuts most lines into clean cells."""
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
    prose = separator == " " and 3 * values < sum(len(cell) > 2 for cell in cells)
    if len(cells) < 2 or not values or prose:
        return False
    if separator in "\t;" or '"' in line:
        return True
    return not any(
        re.match(_DEBRIS, cell.lstrip("+- "))
        for cell, kind in zip(cells, kinds, strict=True)
        if kind is Kind.TEXT or (kind is Kind.NUMBER and " " in cell)
    )
