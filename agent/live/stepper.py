"""Drives the loop and records what each step took. A live run and its replay both go through it."""

import itertools
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from agent.config.assemble import carry_over
from agent.config.schema import Config
from agent.loop.monitor import Monitor
from agent.loop.som import SomChannel
from agent.loop.step import Inputs, Row, Step
from agent.store.recorder import ChannelInfo, Files
from agent.store.steps import (
    RUN_BEGINS,
    Restored,
    Standing,
    StepRecord,
    TapStatus,
    as_json,
    next_step_s,
)
from agent.values import PressureState
from drivers.readings import Fault, FaultKind, Reading

_COMMIT_S = 4.0  # with the age of a reading, under the 5 s that a crash may lose
_RESTATED_S = 120.0  # what stands is stored again, for when the earlier rows are gone
_CLOCK_JITTER_S = 0.05
_SAME_S = 1e-6


class Stepper:
    """Whatever can change a result must pass through here, or a replay would lack it.

    `after_s` is the time of the last step, for one that begins in the middle of a run.
    """

    def __init__(self, config: Config, monitor: Monitor, after_s: float | None = None) -> None:
        self.config, self.monitor = config, monitor
        self.now_s = self._committed_s = self._after_s = after_s or 0.0
        self._clock_s: float | None = None  # the wall clock less the loop's, without its jitter
        self._rows = [RUN_BEGINS] if after_s is None else []  # since the last commit
        self._restored: Restored | None = None
        self._record: StepRecord | None = None  # of the last step, until it is among the rows
        self._usual, self._stored_s = StepRecord(), -math.inf
        self._taps: dict[str, tuple[TapStatus, float]] = {}  # each with its last valid sample

    @property
    def unix_s(self) -> float:
        """The wall clock at the last step, as it is stored."""
        return self.now_s + (self._clock_s or 0.0)

    @property
    def uncommitted(self) -> bool:
        return self._record is not None

    @property
    def overdue(self) -> bool:
        """Whether a commit cannot wait for another step."""
        return self.now_s + self.config.step_s - self._committed_s > _COMMIT_S + _SAME_S

    def restore(self, state: Mapping[str, Any], now_s: float, outage_s: float | None) -> None:
        """Just before the step at `now_s`."""
        self._restored = Restored(msgspec.Raw(as_json(state)), outage_s)
        self.monitor.restore(state, now_s, outage_s)

    def change(self, config: Config, monitor: Monitor, now_s: float) -> None:
        """Just before the step at `now_s`."""
        self.monitor = carry_over(self.monitor, self.config, monitor, config, now_s)
        self.config = config

    def step(self, now_s: float, inputs: Inputs, *, last: bool = False) -> Step:
        self._store_record()
        self._after_s, self.now_s = self.now_s, now_s
        self._steady_clock(inputs)
        standing = Standing(  # before the channels add their own conditions
            self._clock_s,
            inputs.missed_steps,
            dict(inputs.link_problems),
            [(*key, detail) for key, detail in inputs.conditions.present.items()],
            dict(inputs.conditions.unknown),
        )
        record = StepRecord(standing, self._restored, list(inputs.orders), last)
        step = self.monitor.step(now_s, inputs, last=last)
        self._record, self._restored = record, None
        self._record_taps(record, step.snapshot.pressures, step.rows)
        self._rows += step.rows
        self._rows += self._arrivals(inputs.readings, step.rows)
        return step

    def commit(self, *, saving: bool, last: bool = False) -> tuple[list[Row], dict[str, Any]]:
        """The rows since the last commit, and the state to save with them.

        Its time is an input too, since a total is shown only as far as a save has promised.
        """
        if self._record:
            self._record.committed = not self.overdue
        self._store_record()
        rows, self._rows, self._committed_s = self._rows, [], self.now_s
        return rows, self.monitor.save(self.now_s, final=last) if saving else {}

    def _steady_clock(self, inputs: Inputs) -> None:
        if inputs.unix_s is not None:
            clock_s = round(inputs.unix_s - self.now_s, 3)
            if self._clock_s is None or abs(clock_s - self._clock_s) > _CLOCK_JITTER_S:
                self._clock_s = clock_s
            inputs.unix_s = self.unix_s

    def _store_record(self) -> None:
        record, self._record = self._record, None
        on_time = self.now_s == next_step_s(self._after_s, self.config.step_s)
        recent = self.now_s - self._stored_s < _RESTATED_S
        if record and not (on_time and recent and record == self._usual):
            cells = self.now_s, self._after_s, as_json(record).decode()
            self._rows.append(Row("steps", "", cells))
            self._usual, self._stored_s = StepRecord(record.standing), self.now_s

    def _record_taps(
        self, record: StepRecord, taps: Sequence[PressureState], rows: Sequence[Row]
    ) -> None:
        with_row = {row.channel for row in rows if row.table == "pressure"}
        before, self._taps = self._taps, {}
        for tap in taps:
            status = TapStatus(
                tap.quality, tap.condition, tap.fluctuation_share, tap.frequency_share
            )
            valid_s = -1.0 if tap.age_s is None else self.now_s - tap.age_s
            old_status, old_valid_s = before.get(tap.name, (None, -1.0))
            if tap.name not in with_row and status != old_status:
                record.taps[tap.name] = status
            if (abs(valid_s - old_valid_s) > _SAME_S) != (tap.name in with_row):
                record.out_of_step.append(tap.name)
            self._taps[tap.name] = status, valid_s

    def _arrivals(
        self, readings: Mapping[str, Sequence[Reading]], rows: Sequence[Row]
    ) -> Iterator[Row]:
        """The readings that `readings` and `signals` would not give back to this very step."""
        stored = {(c, cells[0]) for table, c, cells in rows if table in ("readings", "signals")}
        for name in self.monitor.channels:
            own = readings.get(name, ())
            rising = all(a.time_s < b.time_s for a, b in itertools.pairwise(own))
            for place, (time_s, value, fault) in enumerate(own):
                kind = Fault.of(fault).kind if fault else None
                in_turn = rising and self._after_s < time_s <= self.now_s
                if not (in_turn and (name, time_s) in stored and _plain(fault, kind)):
                    cells = self.now_s, place, time_s, value, kind, str(fault)
                    yield Row("arrivals", name, cells)


def _plain(fault: str, kind: FaultKind | None) -> bool:
    """Whether its words alone tell a fault's kind."""
    return not fault or Fault.of(str(fault)).kind is kind


def channel_infos(config: Config) -> list[ChannelInfo]:
    meanings, twins = config.meanings, config.twins

    def info(name: str, role: str, unit: str, **more: Any) -> ChannelInfo:
        meaning = meanings.get(name)
        scaling = f"× {meaning.factor:.9g} {meaning.offset:+.9g}" if meaning else ""
        return ChannelInfo(name, role, unit, scaling=scaling, **more)

    taps = (channel for daq in config.daqs.values() for channel in daq.channels)
    return [
        *(
            info(name, "scale", "kg", twin=name in twins, input=scale.speed or "", fuel=scale.fuel)
            for name, scale in config.scales.items()
        ),
        *(info(t.name, "pressure", t.unit, input=t.load or "", bed=t.bed or "") for t in taps),
        *(info(name, "signal", signal.unit) for name, signal in config.signals.items()),
        *(ChannelInfo(name, "som", "") for name in config.soms),
    ]


def files_of(config: Config, monitor: Monitor) -> Files:
    sections = config.sections.items()
    return Files(
        {name: path for name, each in sections if (path := getattr(each, "device", None))},
        {
            name: (str(config.soms[name].model), model_digest(som), str(som.stamp))
            for name, som in monitor.soms.items()
        },
    )


def model_digest(som: SomChannel) -> str:
    content = msgspec.msgpack.encode(som.model, enc_hook=lambda array: array.tobytes())
    return f"{zlib.crc32(content):08x}"
