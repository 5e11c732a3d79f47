"""The files that replay writes."""

import csv
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from types import NoneType
from typing import Any, TextIO

from agent.errors import InputError
from agent.loop.step import COLUMNS, Step
from agent.replay.picks import Pick
from agent.wording import csv_text

EVENT_COLUMNS = ("time_s", "detected_s", "channel", "detector", "kind", "detail")
_TABLES = {"scale": "estimates", "pressure": "pressure", "signal": "signals"}
_FORMATS = {"time_s": "%.13g", "outlier": "%d"}
_WORDS = ("stage", "quality", "feed_factor_quality", "condition")


class _Lines(dict[tuple[type, ...], str]):
    """The format of a line, by the types of its cells. None gives an empty cell."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._formats = ["%s" if c in _WORDS else _FORMATS.get(c, "%.9g") for c in columns]

    def __missing__(self, types: tuple[type, ...]) -> str:
        cells = ("%.0s" if t is NoneType else f for t, f in zip(types, self._formats, strict=False))
        self[types] = ",".join(cells) + "," * (len(self._formats) - len(types)) + "\n"
        return self[types]


class ReplayFiles(ExitStack):
    """The first channel goes to estimates.csv, and any other to estimates-NAME.csv.

    The files get their names only on success, so that half a result never looks like a whole one.
    """

    def __init__(self, folder: Path, picks: Sequence[Pick], recording: Path) -> None:
        super().__init__()
        others = (f"estimates-{re.sub(r'[^A-Za-z0-9_]+', '-', p.name)}.csv" for p in picks[1:])
        names = ["estimates.csv", *others, "events.csv", "alarms.csv"]
        self.paths = [folder / name for name in names]
        if recording.resolve() in (path.resolve() for path in self.paths):
            raise InputError(f"{recording} would be overwritten; give another folder with --out")
        if len(set(names)) < len(names):
            raise InputError("two columns would share an output file; replay them one at a time")
        folder.mkdir(parents=True, exist_ok=True)
        self.push(self._name_or_remove)
        *files, events, alarms = (self._open(path) for path in self.paths)
        self._estimates: dict[tuple[str, str], tuple[TextIO, _Lines]] = {}
        for pick, file in zip(picks, files, strict=True):
            columns = COLUMNS[_TABLES[pick.role]]
            file.write(",".join(columns) + "\n")
            self._estimates[_TABLES[pick.role], pick.name] = file, _Lines(columns)
        self._events, self._alarms = (csv.writer(f, lineterminator="\n") for f in (events, alarms))
        self._events.writerow(EVENT_COLUMNS)
        self._alarms.writerow(EVENT_COLUMNS)

    def write(self, step: Step) -> None:
        for table, channel, values in step.rows:
            if target := self._estimates.get((table, channel)):
                target[0].write(target[1][tuple(map(type, values))] % values)
        for event in step.events:
            writer = self._alarms if event.kind.startswith("alarm_") else self._events
            texts = (event.channel, event.detector, event.kind, event.detail)
            times = (f"{event.time_s:.13g}", f"{event.detected_s:.13g}")
            writer.writerow((*times, *map(csv_text, texts)))

    def _open(self, path: Path) -> TextIO:
        return self.enter_context(_partial(path).open("w", encoding="utf-8", newline=""))

    def _name_or_remove(self, error: type[BaseException] | None, *_: Any) -> None:
        for path in self.paths:
            if error:
                _partial(path).unlink(missing_ok=True)
            else:
                _partial(path).replace(path)


def _partial(path: Path) -> Path:
    return path.with_name(f"{path.name}.part")
