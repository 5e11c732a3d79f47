"""Runs a stretch of a stored run through the loop, into the new store."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import msgspec

from agent.alarms.board import Conditions
from agent.live.stepper import Stepper
from agent.loop.step import Row
from agent.loop.total import SavedTotal
from agent.rerun.original import Original, Queue, Stretch, Turn, is_result
from agent.rerun.setups import Setup
from agent.rerun.tap import StoredInputs
from agent.store.recorder import Batch, Recorder
from agent.store.steps import as_json
from agent.values import Event

_BATCHES_A_WRITE = 50


class Player:
    """`carried` takes the place of those parts of the stored state that it has."""

    def __init__(
        self,
        original: Original,
        stretch: Stretch,
        setups: Iterator[tuple[float, Setup]],
        recorder: Recorder,
        carried: Mapping[str, Any],
    ) -> None:
        self.copied: Counter[str] = Counter()  # results: rows by table, and events by kind
        self._original, self._stretch, self._recorder = original, stretch, recorder
        self._carried, self._saved = carried, dict[str, Any]()
        _, self._setup = next(setups)
        self._setups = Queue(setups)
        self._stepper, self._restored = self._begin(), bool(stretch.why_anew)
        self._events = Queue((e.detected_s, e) for e in original.journal(*stretch.bounds))
        self._pressure, *self._scores = (
            Queue((row.values[0], row) for row in original.results(stretch, table))
            for table in ("pressure", "scores", "som")
        )
        self._batches = [Batch(0.0, 0.0, descriptions=[self._setup.description])]

    def play(self, progress: Callable[[float], None]) -> dict[str, Any]:
        """Returns the state that it saved last. `progress` is given the time in the run."""
        for turn in self._original.turns(self._stretch):
            for setup in self._setups.until(turn.time_s):
                self._change(setup, turn.time_s)
            self._step(turn)
            if turn.record.committed or self._stepper.overdue:
                self._commit(last=turn.record.last)
            if len(self._batches) > _BATCHES_A_WRITE:
                self._write()
                progress(turn.time_s)
        self._copy_until(math.inf)
        self._commit()
        self._write()
        return dict(msgspec.json.decode(as_json(self._saved)))

    def _begin(self) -> Stepper:
        stretch, (config, monitor, *_) = self._stretch, self._setup
        if not stretch.why_anew:
            return Stepper(config, monitor)
        for channel in monitor.channels.values():
            channel.begin(stretch.after_s)
        for name, feed in monitor.feeds.items():
            total_kg = self._original.first_total_kg(stretch, name)
            feed.total.restore(SavedTotal(total_kg, total_kg, None), None, stretch.after_s)
        return Stepper(config, monitor, stretch.after_s)

    def _change(self, setup: Setup, now_s: float) -> None:
        self._commit()
        self._stepper.change(setup.config, setup.monitor, now_s)
        self._setup = setup
        self._batches[-1].descriptions.append(setup.description)

    def _step(self, turn: Turn) -> None:
        now_s, record, readings = turn
        if record.restored:
            state = msgspec.json.decode(record.restored.state) | dict(self._carried)
            self._stepper.restore(state, now_s, record.restored.outage_s)
            self._restored = True
        standing, formulas = record.standing, self._stepper.config.formulas
        present = {(kind, subject): detail for kind, subject, detail in standing.present}
        inputs = StoredInputs(
            readings={name: own for name, own in readings.items() if name not in formulas},
            link_problems=standing.link_problems,
            orders=record.orders,
            conditions=Conditions(present, dict(standing.unknown)),
            missed_steps=standing.missed_steps,
            unix_s=None if standing.clock_s is None else now_s + standing.clock_s,
            pressure={row.channel: row for row in self._pressure.until(now_s)},
            record=record,
        )
        step = self._stepper.step(now_s, inputs, last=record.last)
        self._copy_until(now_s)
        self._batches[-1].events += itertools.filterfalse(self._copies, step.events)

    def _copy_until(self, time_s: float) -> None:
        events = list(filter(self._copies, self._events.until(time_s)))
        scores: Iterator[Row] = (row for table in self._scores for row in table.until(time_s))
        rows = [row for row in scores if self._setup.copies(row.channel)]
        self._batches[-1].events += events
        self._batches[-1].rows += rows
        self.copied.update(row.table for row in rows)
        self.copied.update(e.kind for e in events if is_result(e.kind, e.channel))

    def _copies(self, event: Event) -> bool:
        return not is_result(event.kind, event.channel) or self._setup.copies_event(event)

    def _commit(self, *, last: bool = False) -> None:
        batch, stepper = self._batches[-1], self._stepper
        if stepper.uncommitted:
            rows, saved = stepper.commit(saving=self._restored, last=last)
            batch.rows += rows
            self._saved |= saved
        batch.time_s, batch.unix_s = stepper.now_s, stepper.unix_s
        self._batches.append(Batch(0.0, 0.0))

    def _write(self) -> None:
        """All but the batch that is still being filled."""
        self._recorder.write(self._batches[:-1])
        del self._batches[:-1]
