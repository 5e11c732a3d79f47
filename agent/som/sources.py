"""Where a table of process data comes from: a recording, or a time range of the store."""

import math
from collections.abc import Sequence
from datetime import datetime, tzinfo
from pathlib import Path
from typing import NamedTuple, Protocol

from agent.errors import InputError
from agent.store.reader import Span, StoreReader
from agent.wording import suggestion
from detectors.results import Floats
from drivers.recording import ReadOptions, Recording

_SAWTOOTH = ("mass_kg", "total_kg")  # they tell the time since a refill, not the process's state


class Table(NamedTuple):
    names: Sequence[str]
    units: dict[str, str]
    times_s: Floats
    values: Floats
    start: datetime | None  # when `times_s` is 0
    notes: list[str]

    @property
    def start_unix_s(self) -> float | None:
        try:
            return self.start.timestamp() if self.start else None
        except OverflowError, OSError, ValueError:  # such as a logger's year 1
            return None

    @property
    def zone(self) -> tzinfo | None:
        return self.start.tzinfo if self.start else None

    def column(self, name: str) -> Floats:
        return self.values[:, self.names.index(name)]


class Source(Protocol):
    title: str

    def usual_columns(self) -> tuple[list[str], list[str]]:
        """What to train on if the user names nothing, and a notice for each column left out."""

    def find(self, name: str) -> str:
        """The column's own spelling of a name, or an error that lists the columns."""

    def read(self, names: Sequence[str]) -> Table: ...


class FileSource:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.title = path.name
        self._recording = Recording(path, options)

    def usual_columns(self) -> tuple[list[str], list[str]]:
        columns = self._recording.columns
        notices = [
            f"{c.name!r} holds no numbers and was left out" for c in columns if not c.numeric
        ]
        return [column.name for column in columns if column.numeric], notices

    def find(self, name: str) -> str:
        return self._recording.find(name).name

    def read(self, names: Sequence[str]) -> Table:
        recording = self._recording
        columns = [recording.find(name) for name in names]
        times_s, values, _ = recording.table(columns)
        units = {name: c.unit for name, c in zip(names, columns, strict=True) if c.unit}
        return Table(names, units, times_s, values, recording.start, recording.notes())


class StoreSource:
    title = "the store"

    def __init__(self, reader: StoreReader, span: Span) -> None:
        self._reader, self._span = reader, span
        self._names = reader.value_names(span)

    def usual_columns(self) -> tuple[list[str], list[str]]:
        sawtooth = [name for name in self._names if name.rpartition(".")[2] in _SAWTOOTH]
        notices = [f"{name!r} only follows the refills and was left out" for name in sawtooth]
        return [name for name in self._names if name not in sawtooth], notices

    def find(self, name: str) -> str:
        if name not in self._names:
            remedy = suggestion(name, self._names)
            raise InputError(f"the store has no {name!r} in that time; {remedy}")
        return name

    def read(self, names: Sequence[str]) -> Table:
        times_s, values, _ = self._reader.table(names, self._span)
        if not len(times_s):
            raise InputError("no step is stored in that time; give a longer range")
        run = self._reader.runs_in(self._span)[0]
        first_step = max(math.ceil(run.part(self._span)[0] / run.step_s), 1)
        start_unix_s = run.start_unix_s + first_step * run.step_s
        start = datetime.fromtimestamp(start_unix_s)
        end = datetime.fromtimestamp(start_unix_s + times_s[-1])
        note = f"the store, from {start:%Y-%m-%d %H:%M:%S} to {end:%Y-%m-%d %H:%M:%S}"
        return Table(names, {}, times_s, values, start, [note])
