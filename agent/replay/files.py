"""The files that replay writes."""

import csv
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

from agent.errors import InputError
from agent.loop.step import COLUMNS, Step
from agent.replay.picks import Pick
from agent.replay.sheet import Sheet
from agent.wording import csv_text

EVENT_COLUMNS = ("time_s", "detected_s", "channel", "detector", "kind", "detail")
_TABLES = {"scale": "estimates", "pressure": "pressure", "signal": "signals"}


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
        self._sheets = {
            (_TABLES[pick.role], pick.name): Sheet(file, COLUMNS[_TABLES[pick.role]])
            for pick, file in zip(picks, files, strict=True)
        }
        for sheet in self._sheets.values():
            self.callback(sheet.write, all_rows=True)
        self._events, self._alarms = (csv.writer(f, lineterminator="\n") for f in (events, alarms))
        self._events.writerow(EVENT_COLUMNS)
        self._alarms.writerow(EVENT_COLUMNS)

    def write(self, step: Step) -> None:
        for (table, name), sheet in self._sheets.items():
            sheet.rows += [
                cells for t, channel, cells in step.rows if t == table and channel == name
            ]
            sheet.write()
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
