"""A recording: a plain CSV file whose first column is the time in seconds."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.recording.model import Chunk, Column, Floats, ReadOptions, RecordingError


class Recording:
    def __init__(self, path: Path | str, options: ReadOptions | None = None) -> None:
        self.path = Path(path)
        self._rate_hz = options.rate_hz if options else None
        with self.path.open() as file:
            head = list(islice(file, 1000))
        names = head[0].strip().split(",")
        self._skip = 2 if head[1].startswith("[") else 1
        units = head[1].strip().split(",") if self._skip == 2 else [""] * len(names)
        self.columns = [
            Column(name, unit.strip("[]"), True) for name, unit in zip(names, units, strict=True)
        ][1:]
        self.start: datetime | None = None
        times = _parse(head[self._skip :])[:, 0]
        self._first_s = times[0]
        self.rate_hz = self._rate_hz or float(1 / np.nanmedian(np.diff(times)))

    def find(self, name: str) -> Column:
        for column in self.columns:
            if column.name.casefold() == name.casefold():
                return column
        names = ", ".join(column.name for column in self.columns)
        raise RecordingError(f"there is no column {name!r}; the columns are: {names}")

    def chunks(self, columns: Sequence[Column]) -> Iterator[Chunk]:
        places = [self.columns.index(column) + 1 for column in columns]
        size, done, rows = self.path.stat().st_size, 0, 0
        with self.path.open() as file:
            list(islice(file, self._skip))
            while lines := file.readlines(1 << 20):
                table = _parse(lines)
                table = table[np.isfinite(table[:, 0])]
                times = table[:, 0] - self._first_s
                if self._rate_hz:
                    times = (rows + np.arange(len(table))) / self._rate_hz
                rows, done = rows + len(table), done + sum(map(len, lines))
                yield Chunk(times, table[:, places], done / size)

    def table(self, columns: Sequence[Column]) -> Chunk:
        times, values, _ = zip(*self.chunks(columns), strict=True)
        return Chunk(np.concatenate(times), np.concatenate(values), 1.0)

    def notes(self) -> list[str]:
        return [f"rate: {self.rate_hz:.6g} Hz"]


def _parse(lines: list[str]) -> Floats:
    try:
        return np.loadtxt(lines, delimiter=",", ndmin=2)
    except ValueError:
        return np.genfromtxt(lines, delimiter=",", ndmin=2)
