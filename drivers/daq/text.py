"""Arduino-style text: one line a sample, one number a channel."""

import math
import time
from itertools import pairwise

import numpy as np

from drivers.daq.counter import SampleCounter
from drivers.daq.damage import ColumnCheck
from drivers.daq.labels import Labels, UnitWatch
from drivers.daq.link import Link
from drivers.daq.protocol import Floats, Protocol, Run, excerpt
from drivers.daq.settings import DaqSettings

SEPARATORS = ",;\t "
LONGEST_LINE = 1024
SLICE_BYTES = 24_000  # about a millisecond's work, after which other threads get their turn
SLOW_SLICE_BYTES = 2000  # the same, where a bad line means reading line by line
LARGEST_NUMBER = 1e15  # no converter gives more, and its square is still a float
END = b"\0"  # stands for a line's end among the fields
NO_READING = (b"nan", b"-nan", b"inf", b"-inf", b"ovf")  # as Arduino and C print it


class TextProtocol(Protocol):
    def __init__(self, settings: DaqSettings) -> None:
        self.boot_s = settings.boot_grace_s
        self._settings = settings
        self._width = settings.line_columns
        self._channels = len(settings.channels)
        self._used = list(settings.positions)
        self._counter = None
        if settings.counter_column:
            self._used.append(settings.counter_column - 1)
            self._counter = SampleCounter(settings.counter_kind)
        self._checks = [ColumnCheck() for _ in self._used if settings.reject_odd_lines]
        separators = (settings.separator or SEPARATORS).replace(" ", "").encode()
        # Python would read 1_0 as ten, and END must not come from the wire.
        self._plain = bytes.maketrans(b"_\0\r" + separators, b"??\n" + b"\t" * len(separators))
        self._lengths: list[int] = []  # of the fields of the last whole line
        self._last_bad = b""
        self._units = UnitWatch()  # it outlasts a reconnection
        self._forget()

    def start(self, link: Link) -> None:
        self._forget()

    def stop(self, link: Link) -> None:
        """Such a device takes no commands."""

    def decode(self, data: bytes) -> list[Run]:
        return self._decode_slices(data.replace(b"\r\n", b"\n").translate(self._plain), SLICE_BYTES)

    def rescaled(self) -> None:
        self._units = UnitWatch()

    def advice(self, garbage: bool) -> str:
        if garbage and self._units.problem:
            return self._units.problem
        if not garbage:
            return (
                "check that the board is running and that no other program reads the port; "
                "raise boot_grace_s if it boots slowly"
            )
        fields = self._last_bad.split()
        if len(fields) not in (0, self._width) and all(map(_is_number, fields)):
            return (
                f"its lines have {len(fields)} numbers, not {self._width}; "
                f"set columns = {len(fields)} and each channel's column, or correct the channels"
            )
        seen = excerpt((self._last_bad or self._rest).replace(b"\t", b" "))
        worded = any(map(_is_number, fields)) and any(map(bytes.isalpha, fields))
        if worded and len(fields) != self._width:
            return f"it sends {seen}; a word is a column too, so set columns = {len(fields)}"
        return f"it sends {seen}; check baud ({self._settings.baud}), separator and protocol"

    def _forget(self) -> None:
        self._rest = b""
        self._labels = Labels(self._width, lambda line: bool(self._numbers(self._pick(line))))
        self._joining = True  # the first line is likely the end of one, which is no fault
        self._wary = True  # the next line may be the end of a broken one
        self._lost = 0

    def _decode_slices(self, text: bytes, size: int) -> list[Run]:
        runs: list[Run] = []
        for start in range(0, len(text), size):
            if start:
                time.sleep(0)
            runs += self._decode_slice(text[start : start + size])
        return runs

    def _decode_slice(self, text: bytes) -> list[Run]:
        before = self._rest
        whole, end, self._rest = (before + text).rpartition(b"\n")
        if len(self._rest) > LONGEST_LINE:
            self._rest = self._rest[:LONGEST_LINE] + b"?"  # stays bad until its end comes
        if not end:
            return []
        labelled, whole = whole, self._labels.strip(whole)
        if self._numbers(self._pick(whole.rpartition(b"\n")[2])):
            self._units.learn(labelled.rpartition(b"\n")[2])
        if self._units.has_changed(labelled):
            self.bad_lines += whole.count(b"\n") + 1
            return []
        table = self._read_all(whole)
        if not table and len(text) > SLOW_SLICE_BYTES:
            self._rest = before
            return self._decode_slices(text, SLOW_SLICE_BYTES)
        columns, values, lost = table or self._read_each(whole.split(b"\n"))
        if not len(values):
            return []
        self._lengths = [len(column[-1]) for column in columns]
        damaged, undecided = self._check(columns, values)
        if undecided:
            self._lost += lost.pop(len(values) - 1, 0)
            self._rest = self._line_of([column[-1] for column in columns]) + self._rest
            values = values[:-1]
        return self._runs(values, lost, damaged)

    def _read_all(self, whole: bytes) -> tuple[list[list[bytes]], Floats, dict[int, int]] | None:
        """The fast way, for when every line is in order."""
        whole = whole.strip()
        fields = whole.replace(b"\n", b" " + END + b" ").split()
        stride = self._width + 1
        count, extra = divmod(len(fields) + 1, stride)
        ends = fields[self._width :: stride].count(END)
        if self._wary or extra or not ends == count - 1 == whole.count(b"\n"):
            return None
        columns = [fields[place::stride] for place in self._used]
        try:
            values = np.array(columns, dtype=np.float64).T
        except ValueError:
            return None
        sound = np.abs(values).max(axis=0) < LARGEST_NUMBER
        if not sound.all():  # a dead sensor may print nan for days
            dead, channels = np.isnan(values).all(axis=0), self._channels
            if not ((sound | dead).all() and sound[:channels].any() and sound[channels:].all()):
                return None
        lost, self._lost = {0: self._lost}, 0
        return columns, values, lost

    def _read_each(self, lines: list[bytes]) -> tuple[list[list[bytes]], Floats, dict[int, int]]:
        """Each used column's fields, their values, and the samples lost before each row."""
        texts: list[list[bytes]] = []
        rows: list[list[float]] = []
        lost: dict[int, int] = {}
        for line in filter(bytes.strip, lines):
            used = self._pick(line)
            row = self._numbers(used)
            if row and (not self._wary or list(map(len, used)) == self._lengths):
                if self._lost:
                    lost[len(rows)], self._lost = self._lost, 0
                texts.append(used)
                rows.append(row)
                self._lengths = list(map(len, used))
            elif not self._joining and (self._lengths or not row):
                self.bad_lines += 1
                # A banner or a remark takes no sample's place.
                first = line.split()[0]
                sample = first[:1] in b"+-.0123456789" or first in NO_READING
                self._lost += sample or self._labels.begin(line)
                self._last_bad = self._last_bad if row else line[:LONGEST_LINE]
            self._wary, self._joining = not row, False
        return [list(column) for column in zip(*texts, strict=True)], np.array(rows), lost

    def _pick(self, line: bytes) -> list[bytes]:
        fields = line.split()
        return [fields[place] for place in self._used] if len(fields) == self._width else []

    def _numbers(self, fields: list[bytes]) -> list[float]:
        """A line's numbers, or none. One dead sensor's `nan` does not cost the other channels."""
        try:
            row = [math.nan if field.lower() in NO_READING else float(field) for field in fields]
        except ValueError:
            return []
        missing = [not abs(value) < LARGEST_NUMBER for value in row]
        if all(missing[: self._channels]) or any(missing[self._channels :]):
            return []
        return [math.nan if gone else value for value, gone in zip(row, missing, strict=True)]

    def _check(self, columns: list[list[bytes]], values: Floats) -> tuple[set[int], bool]:
        damaged: set[int] = set()
        undecided = False
        for index, check in enumerate(self._checks):
            rows, waiting = check.damaged(columns[index], values[:, index])
            damaged |= rows
            undecided |= waiting
        kept = len(values) - undecided
        for index, check in enumerate(self._checks):
            check.remember(columns[index][:kept], values[:kept, index])
        return damaged - {kept}, undecided

    def _line_of(self, used: list[bytes]) -> bytes:
        fields = dict(zip(self._used, used, strict=True))
        return b" ".join(fields.get(place, b"0") for place in range(self._width)) + b"\n"

    def _runs(self, values: Floats, lost: dict[int, int], damaged: set[int]) -> list[Run]:
        """Cut the rows where samples are missing."""
        if damaged:
            self.bad_lines += len(damaged)
            values, lost = _without(damaged, values, lost)
            self._lost += lost.pop(len(values), 0)
        if not len(values):
            return []
        losses = self._counter.losses(values[:, -1]) if self._counter else lost
        cuts = sorted({0, *losses, len(values)})
        return [Run(values[a:b, : self._channels], losses.get(a, 0)) for a, b in pairwise(cuts)]


def _without(rows: set[int], values: Floats, lost: dict[int, int]) -> tuple[Floats, dict[int, int]]:
    kept = np.delete(np.arange(len(values)), list(rows))
    moved: dict[int, int] = {}
    for row, count in (*lost.items(), *((row, 1) for row in rows)):
        following = int(np.searchsorted(kept, row))
        moved[following] = moved.get(following, 0) + count
    return values[kept], moved


def _is_number(field: bytes) -> bool:
    try:
        return math.isfinite(float(field))
    except ValueError:
        return False
