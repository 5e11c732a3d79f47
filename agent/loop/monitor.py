"""The step itself. Live runs, replay and tests all call `Monitor.step`."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import msgspec

from agent.alarms.board import AlarmBoard, Entry, Key
from agent.alarms.table import AGENT_ALARMS, DEVICE_ALARMS, LEARNED_ALARMS
from agent.control.messages import Reply
from agent.errors import InputError
from agent.loop.channel import USABLE, Channel
from agent.loop.coincidence import Coincidence
from agent.loop.dependence import in_order
from agent.loop.feed import FeedChannel
from agent.loop.formula import constant_changes
from agent.loop.memory import Memories
from agent.loop.orders import obey
from agent.loop.periods import Periods
from agent.loop.pressure import PressureChannel
from agent.loop.signal import SignalChannel
from agent.loop.som import SomChannel
from agent.loop.step import Inputs, Output, Step
from agent.loop.taps import beds_of, merge_alarms
from agent.values import Condition, Event, Quality, Reason, ScaleState, Snapshot

HEARTBEAT_WRAP = 32768  # so that a PLC's signed integer never goes negative

log = logging.getLogger(__name__)


class Monitor:
    """Reads no clock, and touches no device or file."""

    def __init__(
        self,
        channels: Sequence[Channel],
        soms: Sequence[SomChannel],
        board: AlarmBoard,
        constants: Mapping[str, float] | None = None,
    ) -> None:
        """Raises `graphlib.CycleError` if channels follow each other in a circle."""
        self.channels = {channel.name: channel for channel in channels}
        self.feeds = {c.name: c for c in channels if isinstance(c, FeedChannel)}
        self.pressures = {c.name: c for c in channels if isinstance(c, PressureChannel)}
        self.signals = {c.name: c for c in channels if isinstance(c, SignalChannel)}
        self.soms = {som.name: som for som in soms}
        self.board = board
        self.periods = Periods()
        self.constants = dict(constants or {})
        self._journalled: dict[str, float] = {}  # the constants, as this run's journal has them
        self.in_order = in_order(self.channels)
        self._beds = beds_of(self.pressures.values())
        self._watched = [channel for channel in channels if channel.watches]
        self._watches_values = any(channel.watches.inputs for channel in channels)
        self._coincidence = Coincidence()
        self._heartbeat = 0
        self._memories = Memories()
        self._reporting: list[Channel] = []  # they may have output from between two steps

    def step(self, now_s: float, inputs: Inputs, *, last: bool = False) -> Step:
        """`last` also gives out what a delay still holds back."""
        out, replies = self.advance(now_s, inputs, last=last)
        return Step(self.snapshot(now_s, inputs.missed_steps), out.rows, out.events, replies)

    def advance(
        self, now_s: float, inputs: Inputs, *, last: bool = False
    ) -> tuple[Output, list[Reply[str]]]:
        """A step without its snapshot, which a replay seldom needs."""
        self._heartbeat = (self._heartbeat + 1) % HEARTBEAT_WRAP
        out = Output(inputs.conditions)
        if self._journalled is not self.constants:
            out.events += constant_changes(self._journalled, self.constants, now_s)
            self._journalled = self.constants
        if self._reporting:
            _collect(self._reporting, out)
            self._reporting = []
        for kind, name in self.board.standing():
            if kind in LEARNED_ALARMS and name in self.channels:
                _guard_reference(self.channels[name], kind, now_s, out)
        for channel in self.in_order:
            try:
                channel.step(now_s, inputs, out)
                if last:
                    channel.finish(out)
            except Exception as error:
                channel.quality = Quality.INVALID
                self._restart(channel, error, out)
            if channel.quality not in USABLE:
                channel.explain(now_s, inputs.link_problems, out)
        if self._watched or self.soms:
            self._watch_values(now_s, inputs.unix_s, out)
            self._coincidence.merge(now_s, out)
        for bed, taps in self._beds.items():
            merge_alarms(bed, taps, now_s, out.conditions)
        for event in out.events[:]:
            if event.kind == "change" and event.channel in self.pressures:
                self.pressures[event.channel].capture.start(event.time_s, now_s, out)

        # Orders come first, so that "acknowledge all" cannot take in an alarm nobody has seen.
        replies: list[Reply[str]] = []
        for order in inputs.orders:
            try:
                replies.append(
                    Reply(obey(order, now_s, self.channels, self.board, out, self.periods))
                )
            except InputError as error:
                replies.append(Reply(error=str(error)))
            _collect(self.feeds.values(), out)
        since_s, until_s = self.periods.since_s or 0.0, self.periods.record_until_s
        for pressure in self.pressures.values():
            pressure.capture.record(since_s, until_s, out)
        out.events += self.board.update(now_s, out.conditions, lambda k: self._rules_out(k, now_s))
        return out, replies

    def snapshot(self, now_s: float, missed_steps: int = 0) -> Snapshot:
        return Snapshot(
            time_s=now_s,
            heartbeat=self._heartbeat,
            missed_steps=missed_steps,
            scales=[_scale_state(channel, now_s) for channel in self.feeds.values()],
            pressures=[channel.state(now_s) for channel in self.pressures.values()],
            signals=[channel.state(now_s) for channel in self.signals.values()],
            soms=[som.state(now_s) for som in self.soms.values()],
            alarms=self.board.alarms(now_s),
            period=self.periods.running,
            period_since_s=self.periods.since_s,
            period_records=self.periods.records,
            constants=self.constants,
        )

    def values(self) -> dict[str, float]:
        """Everything that a map or a detector can watch, by CHANNEL.QUANTITY."""
        return {k: v for channel in self.channels.values() for k, v in channel.values().items()}

    def save(self, now_s: float, *, final: bool = False) -> dict[str, Any]:
        """What must survive a restart, as plain data."""
        state = {"alarms": msgspec.to_builtins(self.board.save(now_s)), **self.periods.save()}
        return state | self._memories.save(self.channels.values(), now_s, final=final)

    def restore(self, state: Mapping[str, Any], now_s: float, outage_s: float | None) -> None:
        """Adds to what has been counted since the start, as a slow disk may make this late.

        `outage_s` is None if it is unknown how long ago the state was saved. An unusable part
        raises `msgspec.ValidationError` or `TypeError`, once all the others have been restored.
        """
        self._memories.load(state, None if outage_s is None else now_s - outage_s)
        self._reporting += self.channels.values()
        with ExitStack() as parts:
            parts.callback(self.periods.restore, state)
            for channel in self.channels.values():
                parts.callback(self._memories.restore, channel, now_s)
            alarms = msgspec.convert(state.get("alarms", []), list[Entry])
            self.board.restore(alarms, now_s - (outage_s or 0.0))

    def take_over(self, old: Monitor, now_s: float) -> None:
        """Go on from another's last step. A channel that both have simply goes on stepping."""
        self.board.take_over(old.board)
        self.periods, self._coincidence = old.periods, old._coincidence
        self._heartbeat, self._memories = old._heartbeat, old._memories
        self._journalled = old._journalled
        self._reporting = [*old._reporting, *old.channels.values(), *self.channels.values()]
        for name, channel in old.channels.items():
            if self.channels.get(name) is not channel:
                channel.finish(channel.between_steps)
                self._memories.retire(channel, now_s)
        for name, channel in self.channels.items():
            if old.channels.get(name) is not channel:
                channel.begin(now_s)
                try:
                    self._memories.restore(channel, now_s)
                except (msgspec.ValidationError, TypeError) as error:
                    channel.journal(now_s, "state_lost", f"its saved state is unusable: {error}")

    def _rules_out(self, key: Key, now_s: float) -> bool:
        """An alarm that no channel answers for is the agent's own, or its subject is gone."""
        kind, subject = key
        witnesses: Sequence[Channel | SomChannel]
        if kind in DEVICE_ALARMS:
            witnesses = [c for c in self.in_order if c.link and c.device == subject]
        elif witness := self.channels.get(subject) or self.soms.get(subject):
            witnesses = [witness] if kind not in AGENT_ALARMS else []
        else:
            witnesses = self._beds.get(subject, [])
        return all(witness.rules_out(kind, now_s) for witness in witnesses)

    def _watch_values(self, now_s: float, unix_s: float | None, out: Output) -> None:
        values = self.values() if self.soms or self._watches_values else {}
        for channel in self._watched:
            if channel.quality is Quality.INVALID:
                channel.watches.outage()
            else:
                channel.watches.take_values(now_s, values, out)
        for som in self.soms.values():
            try:
                som.step(now_s, unix_s, values, out)
            except Exception as error:
                self._restart(som, error, out)

    def _restart(self, channel: Channel | SomChannel, error: Exception, out: Output) -> None:
        log.error("%s failed: %r", channel.name, error, exc_info=error)
        out.conditions.present["method_failed", channel.name] = repr(error)
        channel.restart()


def _scale_state(channel: FeedChannel, now_s: float) -> ScaleState:
    state = channel.state(now_s)
    return state if channel.settings.fuel else msgspec.structs.replace(state, fuel=False)


def _collect(channels: Iterable[Channel], out: Output) -> None:
    for waiting in (channel.between_steps for channel in channels):
        out.rows += waiting.rows
        out.events += waiting.events
        del waiting.rows[:], waiting.events[:]


def _guard_reference(channel: Channel, kind: str, now_s: float, out: Output) -> None:
    """What is learned while this alarm stands would make the fault the normal state."""
    if channel.relearns_unasked and not channel.needs_relearn:
        channel.needs_relearn = True
        remedy = f"run `cfbmon relearn {channel.name}` once all is well"
        detail = f"the alarm {kind} stands, and what it was judged against is lost; {remedy}"
        out.events.append(Event(now_s, now_s, channel.name, "", "state_lost", detail))


def invalidated(snapshot: Snapshot, now_s: float) -> Snapshot:
    """The same numbers once the loop has stopped: all invalid, and older."""

    def aged(states: list[Any], **unknown: object) -> list[Any]:
        since_s = now_s - snapshot.time_s
        return [
            msgspec.structs.replace(
                state,
                quality=Quality.INVALID,
                age_s=None if state.age_s is None else state.age_s + since_s,
                **unknown,
            )
            for state in states
        ]

    no_shares = {"fluctuation_share": None, "frequency_share": None}
    return msgspec.structs.replace(
        snapshot,
        scales=aged(snapshot.scales, feed_factor_quality=Quality.INVALID, reason=Reason.SILENT),
        pressures=aged(snapshot.pressures, condition=Condition.UNKNOWN, **no_shares),
        signals=aged(snapshot.signals),
        soms=aged(snapshot.soms),
    )
