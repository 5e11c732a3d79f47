"""Goes through the runs of a store, and says what could not be done as it was."""

import itertools
import math
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from agent.drafts import draft_of
from agent.errors import AgentError, InputError
from agent.loop.step import Row
from agent.rerun.differences import Differences
from agent.rerun.original import Original, Stretch, is_result
from agent.rerun.player import Player
from agent.rerun.setups import setups
from agent.rerun.what_if import WhatIf
from agent.store.file import COMPANIONS, primary_code
from agent.store.recorder import Batch, Recorder
from agent.store.runs import Run
from agent.store.schema import FILE_NAME
from agent.store.upkeep import average_minutes
from agent.version import build

_WAVEFORMS_A_WRITE = 200
_RUNS_NAMED = 8


class Replayed(NamedTuple):
    path: Path  # of the new store
    runs: int
    duration_s: float
    notes: list[str]
    differences: Differences


def replay_store(
    database: Path,
    folder: Path,
    config: Path | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Replayed:
    """Writes a new store into the folder, with the methods and limits of `config` if given.

    `progress` is given the share that is done. Raises `InputError`.
    """
    target = folder / FILE_NAME
    for path in (Path(f"{target}{suffix}") for suffix in ("", *COMPANIONS)):
        if path.exists(follow_symlinks=False):
            raise InputError(f"{path} is there already; remove it, or give another folder")
    what_if = WhatIf(config) if config else None
    with Original(database) as original:
        replay = _Replay(original, what_if, progress)
        if not replay.duration_s:
            raise InputError(f"{database} has no raw rows to replay")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with draft_of(target) as draft:
                for run in original.runs:
                    replay.play(run, draft)
                differences = replay.compare(draft)
        except sqlite3.Error as error:
            if primary_code(error) != sqlite3.SQLITE_FULL:
                raise
            raise AgentError(f"{target} does not fit; make room, or choose another disk") from error
    runs = sum(map(bool, replay.stretches.values()))
    return Replayed(target, runs, replay.duration_s, replay.notes(), differences)


class _Replay:
    def __init__(
        self, original: Original, what_if: WhatIf | None, progress: Callable[[float], None]
    ) -> None:
        self.stretches = {run: original.stretches(run) for run in original.runs}
        self.duration_s = sum(s.until_s - s.after_s for own in self.stretches.values() for s in own)
        self._original, self._what_if, self._progress = original, what_if, progress
        self._done_s = 0.0
        self._copied: dict[Stretch, dict[str, int]] = {}
        self._notes: dict[str, dict[int, None]] = {}  # each with the runs that it is about
        # With other methods and limits, a run goes on from what they made of the run before.
        self._carried: dict[str, Any] = {}

    def play(self, run: Run, path: Path) -> None:
        original, stretches = self._original, self.stretches[run]
        start_unix_s = original.own_start_unix_s(run)
        recorder = Recorder(
            path, run.step_s, (), number=run.number, start_unix_s=start_unix_s, first_s=run.first_s
        )
        with closing(recorder):
            recorder.db.execute("PRAGMA synchronous = OFF")  # the draft is synced once, at its end
            copied_s = -math.inf

            def copy_journal(until_s: float) -> None:
                journal = original.journal(run.number, copied_s, until_s)
                events = [event for event in journal if not is_result(event.kind, event.channel)]
                recorder.write([Batch(run.duration_s, start_unix_s + run.duration_s, [], events)])

            for stretch in stretches:
                copy_journal(stretch.bounds[1])
                self._play(stretch, recorder)
                copied_s = stretch.bounds[2]
            copy_journal(math.inf)
            if not stretches:
                recorder.describe(original.run_channels(run), original.info(run))
                self._tell(run, "no raw rows are left, so only the notes and periods are copied")
                self._carried = {}
            self._copy_waveforms(run, start_unix_s, recorder)
            average_minutes(recorder.db, None)
            recorder.db.execute("PRAGMA journal_mode = DELETE")  # one file, as a backup is

    def compare(self, path: Path) -> Differences:
        differences = Differences()
        with Original(path) as new:
            for stretch, copied in self._copied.items():
                differences.add(self._original, new, stretch, copied)
        return differences

    def notes(self) -> list[str]:
        everywhere = [run.number for run, stretches in self.stretches.items() if stretches]
        return [
            words if [*runs] == everywhere else f"{_runs([*runs])}: {words}"
            for words, runs in self._notes.items()
        ]

    def _play(self, stretch: Stretch, recorder: Recorder) -> None:
        run, after_s, until_s, _, why_anew = stretch
        if why_anew:
            when = f"{after_s:.0f} s into the run" if after_s else "at the run's start"
            self._tell(run, f"the replay warms up anew {when}, with the stored totals: {why_anew}")
        if (info := self._original.info(run)).build not in ("", build()):
            self._tell(run, f"the original is by other code: {info.version}, build {info.build}")
        own = setups(self._original, stretch, self._what_if, lambda words: self._tell(run, words))
        player = Player(self._original, stretch, own, recorder, {} if why_anew else self._carried)
        saved = player.play(
            lambda time_s: self._progress((self._done_s + time_s - after_s) / self.duration_s)
        )
        whole = not why_anew and until_s == run.duration_s
        self._carried = self._carried | saved if self._what_if and whole else {}
        self._copied[stretch] = player.copied
        self._done_s += until_s - after_s

    def _copy_waveforms(self, run: Run, start_unix_s: float, recorder: Recorder) -> None:
        sql = "SELECT channel, time_s, end_s, samples FROM waveforms WHERE run = ? ORDER BY time_s"
        stored = self._original.select(sql, run.number)
        for some in itertools.batched(stored, _WAVEFORMS_A_WRITE, strict=False):
            rows = [Row("waveforms", channel, tuple(cells)) for channel, *cells in some]
            recorder.write([Batch(run.duration_s, start_unix_s + run.duration_s, rows)])

    def _tell(self, run: Run, words: str) -> None:
        self._notes.setdefault(words, {})[run.number] = None


def _runs(numbers: list[int]) -> str:
    named = ", ".join(map(str, numbers[:_RUNS_NAMED]))
    more = f" and {len(numbers) - _RUNS_NAMED} more" * (len(numbers) > _RUNS_NAMED)
    return f"run{'s' * (len(numbers) > 1)} {named}{more}"
