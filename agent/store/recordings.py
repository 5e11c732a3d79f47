"""Which waveforms belong to a period that records, and not to a capture around a change."""

import math

from sqlite_utils import Database

Place = tuple[float, float]  # a run, and a time in it

_PERIODS = """SELECT run, time_s, kind = 'period_start' AND detector = 'record', detail
    FROM events WHERE kind IN ('period_start', 'period_stop', 'period_removed') ORDER BY id"""


class Recordings:
    """Goes by the journal, since a period outlasts a restart."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._stretches: list[tuple[Place, Place]] | None = None

    def forget(self) -> None:
        """The journal has news of periods."""
        self._stretches = None

    def cover(self, run: int, start_s: float, end_s: float) -> bool:
        if self._stretches is None:
            self._stretches = self._read(run)
        return any(a <= (run, end_s) and (run, start_s) <= b for a, b in self._stretches)

    def _read(self, own_run: int) -> list[tuple[Place, Place]]:
        running: dict[str, Place] = {}
        ended = []
        for run, time_s, records, name in self._db.execute(_PERIODS):
            if (start := running.pop(name, None)) and run == own_run:
                ended.append((start, (run, time_s)))
            if records:
                running[name] = run, time_s
        return ended + [(start, (math.inf, math.inf)) for start in running.values()]
