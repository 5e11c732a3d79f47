"""The store of a live run: a thread between the loop and the disk, which may fail or hang."""

import contextlib
import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from msgspec import structs

from agent.errors import InputError
from agent.store import file, upkeep
from agent.store.backlog import Backlog
from agent.store.recorder import Batch, ChannelInfo, Description, Files, Recorder, RunInfo
from agent.store.settings import StoreConfig
from agent.store.watch import FileWatch
from agent.values import Event, StoreState
from drivers.readings import Clock
from drivers.worker import describe_bug

_START_WAIT_S = 0.8  # the heartbeat waits no longer than this for the disk
_STOP_WAIT_S = 5.0
_RETRY_S = 1.0
_STALL_S = 8.0
_DAMAGE_SHOWN_S = 60.0
_UPKEEP_S = 60.0
_KEPT_ACTIONS = 2000
_WAVEFORMS_OVER = 0.002  # of the size cap: so much of them is written between two trimmings
_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_READONLY: "the database is read-only",
    sqlite3.SQLITE_CANTOPEN: "the database cannot be opened; is the disk read-only?",
    sqlite3.SQLITE_BUSY: "another program holds the database locked",
    sqlite3.SQLITE_IOERR: "the disk cannot be written",
}

log = logging.getLogger(__name__)


class StoreWriter:
    def __init__(
        self,
        path: Path,
        limits: StoreConfig,
        step_s: float,
        channels: Sequence[ChannelInfo],
        clock: Clock,
    ) -> None:
        self.path = path
        self._limits, self._step_s, self._clock = limits, step_s, clock
        self._description = Description(channels)  # that holds for the next row to be written
        self._coming: list[Description] = []  # they go with the next batch
        self._written_s = self._waveform_bytes = 0.0
        # What people did in this run, for when the file is lost; and the runs that hold it.
        self._actions: deque[Event] = deque(maxlen=_KEPT_ACTIONS)
        self._uids: list[str] = []
        self._lacking: list[Event] = []
        self._backlog = Backlog()
        self._recorder: Recorder | None = None
        self._watch: FileWatch | None = None
        self._saved: dict[str, Any] | None = None
        self._refusal: InputError | None = None
        self._failure = self._damage = ""
        self._damage_until_s = self._upkeep_due_s = self._size_mb = 0.0
        self._busy_since_s: float | None = None
        self._found_damage: Exception | None = None
        self._stopping = False
        self._tried, self._wake = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)

    def describe(
        self,
        limits: StoreConfig,
        step_s: float,
        channels: Sequence[ChannelInfo],
        *,
        rig: str,
        version: str,
        configuration: str,
        build: str = "",
        time_s: float = 0.0,
        files: Files | None = None,
    ) -> None:
        """Before the start, and after each reload, for all that is committed from now on.

        `time_s` is that of the first step with it. Never waits. A run keeps its first `step_s`.
        """
        self._limits, self._step_s = limits, step_s
        info = RunInfo(rig, version, configuration, build)
        description = Description(channels, info, time_s, files)
        if self._thread.is_alive():
            self._coming.append(description)
        else:
            self._description = description

    def start(self) -> None:
        """Raises `InputError` for a database that must not be touched."""
        self._thread.start()
        self._tried.wait(_START_WAIT_S)
        if self._refusal:
            self.stop()
            raise self._refusal

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()
        self._thread.join(_STOP_WAIT_S)
        if self._backlog.weight or self._thread.is_alive():
            cause = self._failure or "the disk does not answer"
            log.warning("the latest rows and totals are lost: %s", cause)

    @property
    def saved(self) -> dict[str, Any] | None:
        """What the last run saved; None until that could be read."""
        return self._saved

    @property
    def run(self) -> int | None:
        recorder = self._recorder
        return recorder.run if recorder else None

    def commit(self, batch: Batch) -> threading.Event:
        """Never waits. Returns an event that is set once the batch is on the disk."""
        batch.descriptions, self._coming = self._coming + batch.descriptions, []
        stored = self._backlog.add(batch)
        self._wake.set()
        return stored

    @property
    def problem(self) -> str:
        now_s, busy_since_s = self._clock(), self._busy_since_s
        if busy_since_s is not None and now_s - busy_since_s > _STALL_S:
            return "the disk does not answer"
        return self._failure or (self._damage if now_s < self._damage_until_s else "")

    def state(self) -> StoreState:
        return StoreState(
            problem=self.problem,
            size_mb=self._size_mb,
            backlog_rows=self._backlog.weight,
            lost_rows=self._backlog.lost_rows,
        )

    def _run(self) -> None:
        last = False
        while not last:
            last = self._stopping
            self._attempt()
            self._tried.set()
            if not self._stopping:
                self._wake.wait(_RETRY_S if self._failure else None)
            self._wake.clear()
        if self._recorder:
            with contextlib.suppress(sqlite3.Error):
                upkeep.average_minutes(self._recorder.db, None)
        self._close()

    def _attempt(self) -> None:
        try:
            try:
                self._write_backlog()
            except sqlite3.DatabaseError as error:
                if not file.is_damage(error):
                    raise
                self._replace_damaged_file()
                self._write_backlog()
            self._failure = ""
        except InputError as error:
            self._refusal, self._failure = error, str(error)
        except (sqlite3.Error, OSError) as error:
            self._failure = _CAUSES.get(file.primary_code(error), str(error) or repr(error))
            if file.primary_code(error) == sqlite3.SQLITE_READONLY:
                self._close()  # a connection that was opened read-only stays so
        except Exception as error:  # any error must raise the alarm, and be retried
            if self._failure != describe_bug(error):  # or every attempt would fill the log
                log.error("the store failed: %r", error, exc_info=error)
            self._failure = describe_bug(error)
        finally:
            self._busy_since_s = None

    def _write_backlog(self) -> None:
        self._busy_since_s = self._clock()
        if self._watch and (change := self._watch.change()):
            self._show_damage(change)
            try:
                self._watch.let_go()
            finally:
                self._close()
        recorder = self._recorder or self._open()
        if damage := self._found_damage:
            raise damage
        try:
            self._write_waiting(recorder)
        finally:
            if self._watch:
                self._watch.take_as_ours()
        self._size_mb = file.size_mb(self.path)

    def _write_waiting(self, recorder: Recorder) -> None:
        while taken := self._backlog.take():
            self._busy_since_s, batches = self._clock(), [waiting.batch for waiting in taken]
            written_unix_s = batches[0].unix_s - batches[0].time_s + self._written_s
            carried = Batch(self._written_s, written_unix_s, events=self._lacking)
            try:
                recorder.write([carried, *batches] if self._lacking else batches)
            except BaseException:
                self._backlog.put_back(taken)
                raise
            self._remember(recorder, batches)
            if self._watch and self._watch.in_place():
                for waiting in taken:
                    waiting.stored.set()
            self._keep_up(recorder, batches)

    def _remember(self, recorder: Recorder, batches: list[Batch]) -> None:
        """What a run in another file would need to go on from here."""
        self._written_s, self._lacking = batches[-1].time_s, []
        for batch in batches:
            self._description = (batch.descriptions or [self._description])[-1]
        if actions := [event for batch in batches for event in batch.events if event.by]:
            self._actions += actions
            recorder.checkpoint()  # so that they outlast the log, even if the agent does not

    def _keep_up(self, recorder: Recorder, batches: list[Batch]) -> None:
        rows = (row for batch in batches for row in batch.rows if row.table == "waveforms")
        self._waveform_bytes += sum(len(row.values[-1]) for row in rows)
        due = batches[-1].time_s >= self._upkeep_due_s
        if self._waveform_bytes > (0 if due else _WAVEFORMS_OVER * self._limits.max_mb * 1e6):
            upkeep.trim_waveforms(recorder.db, self._limits)
            self._waveform_bytes = 0
        if due:
            self._upkeep_due_s = batches[-1].time_s + _UPKEEP_S
            upkeep.average_minutes(recorder.db, recorder.run)
            upkeep.trim_by_age(recorder.db, self._limits)
        upkeep.trim_by_size(recorder.db, self._limits)

    def _open(self) -> Recorder:
        saved = file.read_state(self.path)  # also refuses what is not ours
        if self._saved is None:
            self._saved = saved
        existed = self.path.exists()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        recorder = Recorder(self.path, self._step_s, (), first_s=self._written_s)
        try:
            recorder.describe(*self._description)
            self._lacking = [
                structs.replace(event, detected_s=self._written_s)
                for event in recorder.lacks(self._actions, self._uids)
            ]
            self._recorder, self._watch = recorder, FileWatch(self.path, recorder)
        except BaseException:
            recorder.close()
            raise
        self._uids.append(recorder.uid)
        if existed:
            # A small file is checked before anything is added to it; a large one meanwhile.
            checker = threading.Thread(target=self._check, name="store-check", daemon=True)
            checker.start()
            self._tried.set()
            checker.join(_RETRY_S)
        return recorder

    def _check(self) -> None:
        try:
            file.check_integrity(self.path)
        except sqlite3.Error as error:
            self._found_damage = error if file.is_damage(error) else None

    def _replace_damaged_file(self) -> None:
        self._close()
        aside = file.set_aside(self.path)
        totals = "; the totals start from 0" if self._saved is None else ""
        self._show_damage(f"the database was damaged and is kept as {aside.name}{totals}")
        self._found_damage = None

    def _show_damage(self, words: str) -> None:
        self._damage, self._damage_until_s = words, self._clock() + _DAMAGE_SHOWN_S

    def _close(self) -> None:
        recorder, self._recorder, self._watch = self._recorder, None, None
        if recorder:
            with contextlib.suppress(sqlite3.Error):
                recorder.close()
