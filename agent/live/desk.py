"""Answers viewers' requests, in their threads. Only orders reach the loop, through a queue."""

import math
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from msgspec import structs

from agent.control import messages
from agent.control.messages import MapInput, Register, SomMap, Trend, Waveform
from agent.control.server import ControlServer
from agent.errors import AgentError, InputError
from agent.live.reload import Reloader
from agent.live.runner import Runner
from agent.loop.orders import find
from agent.loop.step import Order
from agent.registers.layout import addressed
from agent.store.periods import stored_periods, unused_name
from agent.store.reader import Span, StoreReader
from agent.values import Event, Status
from agent.wording import printable
from detectors.change.features import spectrum
from drivers.modbus import words

_START_WAIT_S = 2.5
_WAVE_S, _SPECTRUM_S = 4.0, 16.0
_WAVE_POINTS = 800
_SPECTRUM_TOP_HZ = 60.0  # takes in mains hum


class Desk:
    """`actions` describes what `inject` can do to a simulated rig."""

    def __init__(
        self,
        runner: Runner,
        actions: Mapping[str, str] | None = None,
        inject: Callable[[str], str] | None = None,
        reloader: Reloader | None = None,
    ) -> None:
        self._reloader = reloader
        self._runner, self._actions, self._inject = runner, dict(actions or {}), inject

    @contextmanager
    def open(self) -> Iterator[None]:
        server = ControlServer(self._runner.config.data_dir, self.answer)
        server.start()
        self._runner.supervised.append(server.worker)
        try:
            yield
        finally:
            server.stop()

    def answer(self, request: messages.Request, user: str) -> object:
        if not self._runner.stepped.wait(_START_WAIT_S):
            raise AgentError("the agent is starting; try again in a moment")
        match request:
            case messages.GetStatus():
                return self.status()
            case messages.GetTrend():
                return self._trends(request)
            case messages.GetJournal(limit):
                return self._journal(limit)
            case messages.GetWaveform(channel):
                return self._waveform(channel)
            case messages.GetRegisters():
                return self._registers()
            case messages.GetMap(channel):
                return self._map(channel)
            case messages.Reload(move_registers):
                if self._reloader is None:
                    raise InputError("only an agent that `cfbmon run` has started can reload")
                return self._reloader.reload(user, move_registers=move_registers)
            case messages.Inject(action):
                if self._inject is None:
                    raise InputError("only the demo's simulated rig takes faults")
                return self._inject(action)
            case messages.StartPeriod(name) | messages.MarkPeriod(name):
                return self._order(structs.replace(request, name=self._period_name(name)), user)
            case _:
                return self._order(request, user)

    def status(self) -> Status:
        runner = self._runner
        restored = runner.restored  # first, so that it is never newer than the snapshot
        snapshot, stalled = runner.plc.snapshot()
        return Status(
            snapshot=snapshot,
            stalled=stalled,
            now_s=runner.clock(),
            now_unix_s=runner.wall(),
            step_s=runner.config.step_s,
            jitter_p99_ms=runner.pacer.jitter_p99_ms,
            links=runner.devices.links() | runner.plc.links(),
            plc_peers=runner.plc.peers(),
            store=runner.store.state(),
            actions=self._actions,
            restored=restored,
            rig=runner.config.name,
            config_differs=self._reloader.difference() if self._reloader else "",
        )

    def _order(self, command: messages.Command, user: str) -> str:
        return self._runner.outcome(self._runner.order(Order(command, user)))

    def _period_name(self, typed: str) -> str:
        """Numbered if it was used before, so that the answer names the period as lists will."""
        try:
            with self._stored() as (reader, _):
                ended = [period.name for period in stored_periods(reader) if not period.running]
        except InputError, AgentError:  # the store's readers number it then
            return typed
        return unused_name(printable(typed).strip(), ended)

    @contextmanager
    def _stored(self) -> Iterator[tuple[StoreReader, float]]:
        """The store, and the time in it at which the loop's clock began."""
        try:
            with StoreReader(self._runner.store.path) as reader:
                own = [run for run in reader.runs if run.number == self._runner.store.run]
                by_wall_s = self._runner.wall() - self._runner.clock()
                yield reader, own[0].start_unix_s if own else by_wall_s
        except sqlite3.Error as error:
            raise AgentError(f"the store cannot be read: {error}") from error

    def _trends(self, request: messages.GetTrend) -> dict[str, Trend]:
        with self._stored() as (reader, origin_s):
            end_s = self._runner.clock() if request.end_s is None else request.end_s
            end_unix_s = origin_s + end_s
            span = Span(end_unix_s - request.seconds, end_unix_s)
            trends = {
                q: reader.trend(request.channel, q, span, request.points, math.inf)
                for q in request.quantities
            }
        for trend in trends.values():
            trend.times_s = [time_s - origin_s for time_s in trend.times_s]
        return trends

    def _journal(self, limit: int) -> list[Event]:
        with self._stored() as (reader, origin_s):
            return [
                structs.replace(e, time_s=e.time_s - origin_s, detected_s=e.detected_s - origin_s)
                for e in reader.latest_events(limit)
            ]

    def _waveform(self, name: str) -> Waveform:
        channel = find(self._runner.monitor.pressures, name, "pressure channel")
        pieces = channel.capture.latest(_SPECTRUM_S)
        if sum(len(piece.samples) for piece in pieces) < 32:
            return Waveform([], [], [], [])
        values = np.concatenate([piece.samples for piece in pieces]).astype(float)
        times_s = np.concatenate([np.linspace(*p[:2], len(p.samples)) for p in pieces])
        hz, power = spectrum(values, channel.rate_hz)
        recent = np.flatnonzero(times_s >= times_s[-1] - _WAVE_S)
        shown, band = recent[:: max(1, len(recent) // _WAVE_POINTS)], hz <= _SPECTRUM_TOP_HZ
        return Waveform(
            *(a.tolist() for a in (times_s[shown], values[shown], hz[band], power[band]))
        )

    def _map(self, name: str) -> SomMap:
        som, values = find(self._runner.monitor.soms, name, "map"), self._runner.monitor.values()
        model, trajectory, learned = som.model, list(som.trajectory.copy()), dict[int, float]()
        if trajectory:
            node = model.monitor.grid.codebook[trajectory[-1]]
            for each, scaled in zip(model.monitor.inputs, node, strict=True):
                if not each.lag:
                    learned[each.column] = float(model.scaling.undo(scaled, each.column))
        inputs = [
            MapInput(column, None if math.isnan(value) else float(value), learned.get(index))
            for index, column in enumerate(model.columns)
            for value in (values[column],)
        ]
        return SomMap(model.u_matrix().tolist(), trajectory, inputs)

    def _registers(self) -> list[Register]:
        order = self._runner.plc.word_order
        image, registers = self._runner.plc.image(order), []
        for address, owner, field in addressed(self._runner.config.channel_names):
            raw = list(image[address : address + words.width(field.type)])
            value = words.decode(raw, field.type, order)
            registers.append(
                Register(address, field.type, owner, field.name, field.meaning, raw, value)
            )
        return registers
