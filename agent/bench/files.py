"""What a run leaves in its folder, and the truth as CSV."""

import csv
import itertools
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from agent.bench.stand import Stand


def set_aside(*paths: Path) -> Iterator[str]:
    """Gives those that exist the same new number, and says so. Nothing earlier is lost."""

    def numbered(path: Path, number: int) -> Path:
        return path.with_name(f"{path.name}.{number}")

    number = next(n for n in itertools.count(1) if not any(numbered(p, n).exists() for p in paths))
    for path in paths:
        if path.exists():
            yield f"The earlier {path} is now {path.rename(numbered(path, number))}."


class TruthFile:
    """A row a second, with each quantity that begins with `true.`."""

    def __init__(self, file: TextIO, stand: Stand) -> None:
        self._writer, self._stand = csv.writer(file, lineterminator="\n"), stand
        self._names = [name for name in stand.kinds if name.startswith("true.")]
        self._due_s = 0.0
        self._writer.writerow(["time_s", "unix_s", *(n.removeprefix("true.") for n in self._names)])

    def write(self, now_s: float) -> None:
        if now_s >= self._due_s:
            self._due_s = math.floor(now_s) + 1
            cells = map(_cell, self._stand.look(self._names).values())
            self._writer.writerow([f"{now_s:.2f}", f"{time.time():.2f}", *cells])


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:z.7g}"
    return {"true": 1, "false": 0}.get(str(value), value)
