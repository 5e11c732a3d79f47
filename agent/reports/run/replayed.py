"""A replay's page. It is made from a temporary store, by the same code as for a live run."""

import math
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

from agent.loop.step import Row, Step
from agent.reports.page import Page
from agent.reports.run.build import run_page
from agent.reports.run.timeaxis import TimeAxis
from agent.store.reader import Span, StoreReader
from agent.store.recorder import Batch, ChannelInfo, Recorder

_ROWS_A_COMMIT = 5000
_UNSHOWN = ("readings", "waveforms")
_YEARS = range(1971, 3000)  # outside them, the logger's clock was never set
_LAST_SAMPLE_S = 1e-3  # a span leaves out its very end


class ReplayReport(ExitStack):
    """The store is made in `folder`, beside the results: a Pi's /tmp may be its memory."""

    def __init__(
        self, folder: Path, step_s: float, channels: Sequence[ChannelInfo], start: datetime | None
    ) -> None:
        super().__init__()
        self._start = start if start and start.year in _YEARS else None
        self._zone = (self._start and self._start.tzinfo) or UTC
        self._start_unix_s = (
            self._start.replace(tzinfo=self._zone).timestamp() if self._start else 0.0
        )
        with ExitStack() as stack:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(".part", "report.", folder))
            self._path = Path(scratch) / "steps.db"
            self._recorder = Recorder(self._path, step_s, channels)
            stack.callback(self._recorder.close)
            self._recorder.db.execute("PRAGMA synchronous = OFF")
            self.push(stack.pop_all())
        self._batch = Batch(0.0, self._start_unix_s)
        self._latest_s: dict[tuple[str, str], float] = {}
        self._soms: list[str] = []
        self._noises_kg: dict[str, float] = {}

    def add(self, step: Step) -> None:
        batch = self._batch
        batch.rows += [self._distinct(row) for row in step.rows if row.table not in _UNSHOWN]
        batch.events += step.events
        batch.time_s, batch.unix_s = step.snapshot.time_s, self._start_unix_s + step.snapshot.time_s
        self._soms = [som.name for som in step.snapshot.soms]
        self._noises_kg = {scale.name: scale.noise_kg for scale in step.snapshot.scales}
        if len(batch.rows) >= _ROWS_A_COMMIT:
            self._commit()

    def page(self, title: str, notes: Sequence[str]) -> Page:
        self._commit()
        self._recorder.describe([ChannelInfo(name, "som", "") for name in self._soms])
        with StoreReader(self._path) as reader:
            (run,) = reader.runs
            span = Span(run.start_unix_s, run.end_unix_s + _LAST_SAMPLE_S)
            clock = "the recording's own clock" if self._start and not self._start.tzinfo else ""
            axis = TimeAxis(span, bool(self._start), self._zone, clock)
            return run_page(reader, axis, title, notes, self._noises_kg)

    def _distinct(self, row: Row) -> Row:
        """A recording may repeat a time, and the store keeps one row for each."""
        key, time_s = (row.table, row.channel), row.values[0]
        if time_s <= self._latest_s.get(key, -math.inf):
            time_s = math.nextafter(self._latest_s[key], math.inf)
            row = row._replace(values=(time_s, *row.values[1:]))
        self._latest_s[key] = time_s
        return row

    def _commit(self) -> None:
        self._recorder.write([self._batch])
        self._batch = Batch(self._batch.time_s, self._batch.unix_s)
