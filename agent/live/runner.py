"""The running agent: inputs from the devices, one step, results to the PLC and the store."""

import logging
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, NamedTuple, Self

from agent.config.schema import Config
from agent.control.messages import Accept, Reply
from agent.errors import AgentError, InputError
from agent.live import vitals
from agent.live.devices import Devices
from agent.live.host import lock_folder, notify_systemd
from agent.live.plc import Plc
from agent.live.salvage import sound_rows
from agent.live.stepper import Stepper, channel_infos, files_of
from agent.live.timing import Pacer, RunClock, Stop
from agent.loop.monitor import Monitor
from agent.loop.step import Inputs, Order
from agent.store.recorder import Batch
from agent.store.schema import FILE_NAME
from agent.store.writer import StoreWriter
from agent.values import Event
from agent.version import build, version
from drivers.inbox import Inbox
from drivers.readings import Clock
from drivers.worker import Worker

Outcome = tuple[Reply[str], threading.Event]  # the event is set once the result is on the disk

_POLL_LEAD = 0.25  # devices are polled this share of a step early, so that its data is fresh
_WAIT_S = 5.0  # for a step, and again for the disk

log = logging.getLogger(__name__)


class Change(NamedTuple):
    """A new configuration, checked and assembled."""

    config: Config
    monitor: Monitor
    text: str  # to store
    detail: str  # to journal
    by: str


class Runner(ExitStack):
    """Entering takes the data folder, the PLC's port and the database; leaving flushes."""

    def __init__(self, config: Config, monitor: Monitor, wall: Clock = time.time) -> None:
        super().__init__()
        self._stepper, self.wall = Stepper(config, monitor), wall
        self.clock, self.pacer = RunClock(), Pacer(config.step_s)
        self.devices = Devices(config, self.clock)
        self.store = StoreWriter(
            config.data_dir / FILE_NAME,
            config.store,
            config.step_s,
            channel_infos(config),
            time.monotonic,
        )
        self.stepped = threading.Event()  # set from the first live step on
        self.restored = False  # whether the published step has the last run's totals
        self.supervised: list[Worker] = []  # beside those of the devices and the PLC
        self.memory: vitals.Memory | None = None  # for a process that holds nothing but the agent
        self._orders: Inbox[tuple[Order, Future[Outcome]]] = Inbox(64)
        self._changes: Inbox[tuple[Change, Future[Outcome]]] = Inbox(8)
        self._changed: list[Future[Outcome]] = []  # they wait for the step that shows them
        self._remarks: Inbox[tuple[str, str, str]] = Inbox(64)
        self._events = [Event(0.0, 0.0, "", "", "agent_start")]
        self._now_s = self._unix_s = 0.0
        self._saved: dict[str, Any] | None = None  # the rows of it that are sound
        self._dropped: list[str] = []  # the keys of the others
        self._restored = self._live = False
        self._overrun, self._wall_clock = vitals.Overrun(), vitals.WallClock()
        self.describe("")

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(lock_folder(self.config.data_dir))
            self.plc = Plc(self.config, self.clock)
            self.plc.take_writes(list(self.devices.written.values()))
            stack.callback(self.plc.stop)
            self.store.start()
            stack.callback(self.store.stop)
            self.push(stack.pop_all())
        return self

    @property
    def config(self) -> Config:
        return self._stepper.config

    @property
    def monitor(self) -> Monitor:
        return self._stepper.monitor

    @property
    def resumes_s(self) -> float:
        """What `run` sets the clock to: just before the next step."""
        return self._now_s + self.config.step_s - _POLL_LEAD * min(self.config.step_s, 1.0)

    def order(self, order: Order) -> Future[Outcome]:
        """From any thread. An order that is cancelled in time is not carried out."""
        future: Future[Outcome] = Future()
        self._orders.put((order, future))
        return future

    def change(self, change: Change) -> Future[Outcome]:
        """Like `order`. The change is made just before the next step."""
        future: Future[Outcome] = Future()
        self._changes.put((change, future))
        return future

    def outcome(self, future: Future[Outcome]) -> str:
        """Waits for the loop and the disk. Raises `InputError` if the loop has refused."""
        try:
            reply, stored = future.result(_WAIT_S)
        except TimeoutError:
            done = "nothing was done" if future.cancel() else "look whether it was done"
            raise AgentError(f"the loop has stalled; {done}") from None
        if reply.error:
            raise InputError(reply.error)
        safe = not self.store.problem and stored.wait(_WAIT_S)
        return f"{reply.result}{'' if safe else ', but it may not be on the disk yet'}"

    def journal(self, kind: str, detail: str, by: str) -> None:
        """From any thread."""
        self._remarks.put((kind, detail, by))

    def describe(self, text: str, time_s: float = 0.0) -> None:
        """Store what this run is from that step on, with the text of its configuration."""
        config = self.config
        self.store.describe(
            config.store,
            config.step_s,
            channel_infos(config),
            rig=config.name,
            version=version(),
            configuration=text,
            build=build(),
            time_s=time_s,
            files=files_of(config, self.monitor),
        )

    def run(self, stop: Stop) -> None:
        """Step in real time until told to stop, going on from the last step."""
        self.clock.set(self.resumes_s)
        self._live, self._wall_clock = True, vitals.WallClock()
        self.devices.restore(self._sound_state() or {})  # before the first poll
        self.devices.start()
        try:
            for now_s in self.pacer.deadlines(self.clock, stop.wait):
                self._make_changes(now_s)
                self.step(now_s, self._gather(now_s))
                if not self.stepped.is_set():
                    self.plc.start()
                    self.stepped.set()
                    notify_systemd("READY=1")
                notify_systemd("WATCHDOG=1")
                if self.memory and self.memory.exhausted:
                    break
            notify_systemd("STOPPING=1")
            self.step(self.clock(), self._gather(self.clock()), last=True)
            self.plc.stop()  # first, since the devices and the disk may take seconds
        finally:
            self.devices.stop()
        if self.memory and self.memory.exhausted:
            remedy = "raise that if the rig is large, and otherwise report the fault"
            raise AgentError(f"the agent has stopped, as {self.memory.exhausted}; {remedy}")

    def step(self, now_s: float, inputs: Inputs, *, last: bool = False) -> None:
        """Simulations may call this themselves, faster than real time, before `run`."""
        unix_s = inputs.unix_s = inputs.unix_s or self.wall()
        self._now_s, self._unix_s = now_s, unix_s
        self._restore(now_s, unix_s)
        self._events += self._wall_clock.jumps(now_s, unix_s)
        self._events += [Event(now_s, now_s, "", "", *remark) for remark in self._remarks.drain()]
        if problem := self.store.problem:
            inputs.conditions.present["storage", "agent"] = problem
        waiting = [
            entry for entry in self._orders.drain() if entry[1].set_running_or_notify_cancel()
        ]
        inputs.orders = [order for order, _ in waiting]

        step = self._stepper.step(now_s, inputs, last=last)

        self.plc.publish(step.snapshot)
        self.restored = self._restored
        for (command, _), reply in zip(inputs.orders, step.replies, strict=True):
            if isinstance(command, Accept) and not reply.error:
                self.devices.accept(command.channel)
        self._events += step.events
        if last:
            self._events.append(Event(now_s, now_s, "", "", "agent_stop"))
        if self._events or waiting or self._stepper.overdue:
            stored = self._commit(now_s, unix_s, last)
            for (_, future), reply in zip(waiting, step.replies, strict=True):
                future.set_result((reply, stored))
            while self._changed:
                self._changed.pop().set_result((Reply("reloaded"), stored))

    def _make_changes(self, now_s: float) -> None:
        for (config, monitor, text, detail, by), future in self._changes.drain():
            if not future.set_running_or_notify_cancel():
                continue
            try:
                self.plc.configure(config)  # first, as only this can still be refused
            except AgentError as error:
                future.set_result((Reply(error=str(error)), threading.Event()))
            else:
                if self._stepper.uncommitted:  # the store must not take that for the new one's
                    self._commit(self._now_s, self._unix_s, last=False)
                self._events += _channel_events(self.config, config, now_s, by)
                self._stepper.change(config, monitor, now_s)
                self.devices.configure(config)
                self.describe(text, now_s)
                self._events.append(Event(now_s, now_s, "", "", "reload", detail, by))
                self._changed.append(future)
            self.plc.take_writes(list(self.devices.written.values()))

    def _gather(self, now_s: float) -> Inputs:
        inputs = self.devices.gather()
        inputs.missed_steps = self.pacer.missed
        inputs.unix_s = self.wall() - (self.clock() - now_s)
        self.plc.find_conditions(now_s, inputs.conditions)
        self._overrun.judge(now_s, self.pacer.missed, inputs.conditions)
        if self.memory:
            self.memory.judge(now_s, self.config.max_memory_mb, inputs.conditions)
        for worker in (*self.devices.workers, *self.plc.workers, *self.supervised):
            for failure in worker.failures.drain():
                inputs.conditions.present["worker_failed", worker.name] = failure
        return inputs

    def _sound_state(self) -> dict[str, Any] | None:
        """What the last run saved, once the disk has given it. A damaged row is dropped alone."""
        if self._saved is None and (saved := self.store.saved) is not None:
            self._saved, faults = sound_rows(saved, self.config)
            self._dropped = list(faults)
            for key, fault in faults.items():
                detail = f"the saved {key} is unusable, and starts anew: {fault}"
                self._events.append(Event(self._now_s, self._now_s, "", "", "state_lost", detail))
        return self._saved

    def _restore(self, now_s: float, unix_s: float) -> None:
        if self._restored or (saved := self._sound_state()) is None:
            return
        self._restored = True
        self.devices.restore(saved)
        outage_s = vitals.outage_s(saved, vitals.stamp(unix_s, live=self._live))
        self.plc.restore(saved)
        self._stepper.restore(saved, now_s, outage_s)

    def _commit(self, now_s: float, unix_s: float, last: bool) -> threading.Event:
        for event in self._events:
            grave = event.kind in ("alarm_raised", "reload_refused")
            level = logging.WARNING if grave else logging.INFO
            words = " ".join(filter(None, (event.detail, event.by and f"(by {event.by})")))
            log.log(level, "%s: %s %s", event.channel or "agent", event.kind, words)
        # Until the saved totals have been read, ours would wrongly replace them.
        rows, state = self._stepper.commit(saving=self._restored, last=last)
        if self._restored:
            state = dict.fromkeys(self._dropped) | state | self.devices.save() | self.plc.save()
            state |= vitals.stamp(unix_s, live=self._live)
        stored = self.store.commit(Batch(now_s, self._stepper.unix_s, rows, self._events, state))
        self._events = []
        return stored


def _channel_events(old: Config, new: Config, now_s: float, by: str) -> list[Event]:
    """From these, the store's readers tell a channel that did not exist from one with no data."""
    before, after = ([channel.name for channel in channel_infos(config)] for config in (old, new))
    changes = [(name, "channel_removed") for name in before if name not in after]
    changes += [(name, "channel_added") for name in after if name not in before]
    return [Event(now_s, now_s, name, "", kind, "", by) for name, kind in changes]
