"""What an operator can tell the loop to do. Each order is journalled with who gave it."""

from collections.abc import Mapping
from typing import assert_never

from agent.alarms.board import AlarmBoard
from agent.control import messages
from agent.errors import InputError
from agent.loop.capture import MARGIN_S
from agent.loop.channel import Channel
from agent.loop.feed import FeedChannel
from agent.loop.periods import CLOCK_SLACK_S, Periods
from agent.loop.pressure import PressureChannel
from agent.loop.step import Order, Output
from agent.loop.taps import beds_of, relearn
from agent.values import Event
from agent.wording import duration, figure, printable, suggestion


def obey(
    order: Order,
    now_s: float,
    channels: Mapping[str, Channel],
    board: AlarmBoard,
    out: Output,
    periods: Periods | None = None,
) -> str:
    """Returns what was done, in words. Raises `InputError` if it cannot be done."""
    command, by = order

    def journal(channel: str, kind: str, detail: str) -> str:
        out.events.append(Event(now_s, now_s, channel, "", kind, detail, by))
        return f"{channel}: {detail}"

    if isinstance(command, messages.PeriodCommand):
        return (periods or Periods()).obey(command, now_s, by, out.events)
    match command:
        case messages.Acknowledge(kind, subject):
            events = board.acknowledge(now_s, (kind, subject) if kind else None, by)
            out.events += events
            return "acknowledged" if len(events) == 1 else f"acknowledged {len(events)} alarms"
        case messages.Shelve(kind, subject, seconds):
            out.events += board.shelve(now_s, (kind, subject), seconds, by)
            return f"shelved for {duration(seconds)}" if seconds else "taken off the shelf"
        case messages.Note(text, time_s):
            if time_s is not None and not time_s <= now_s + CLOCK_SLACK_S:
                raise InputError("a note cannot be given a time in the future")
            at_s = now_s if time_s is None else min(time_s, now_s)
            out.events.append(Event(at_s, now_s, "", "", "note", printable(text), by))
            return "note added"
        case messages.Calibration(name, text):
            return journal(_feed(channels, name).name, "calibration", printable(text))
        case messages.Relearn(name, extend):
            if extend or name in _beds(channels):
                done = relearn(
                    find(_beds(channels), name, "bed or pressure channel"), extend=extend
                )
                return "; ".join(journal(tap, "relearn", words) for tap, words in done.items())
            if isinstance(feed := channels.get(name), FeedChannel):
                return journal(name, "relearn", feed.relearn())
            watched = {n: channel for n, channel in channels.items() if channel.watches}
            if name not in watched:
                remedy = suggestion(name, {**watched, **_beds(channels)})
                raise InputError(f"there is no channel with detectors called {name!r}; {remedy}")
            watched[name].watches.relearn()
            return journal(name, "relearn", "learning a new baseline")
        case messages.SetReference(name, reference):
            return journal(name, "relearn", _pressure(channels, name).set_reference(reference))
        case messages.Accept(name):
            return journal(name, "accepted", find(channels, name, "channel").accept())
        case messages.Capture(name):
            for tap in find(_beds(channels), name, "bed or pressure channel"):
                tap.capture.start(now_s, now_s, out)
            return journal(name, "capture", f"waveform kept for {MARGIN_S:g} s either side")
        case messages.ResetTotal(name):
            total = _feed(channels, name).total
            detail = f"total reset from {figure(total.kg, 6)} kg"
            total.reset()
            return journal(name, "total_reset", detail)
        case messages.LoopCheck(name, flow_kg_h, seconds):
            _feed(channels, name).start_loop_check(now_s, flow_kg_h, seconds)
            sending = f"sending {flow_kg_h:g} kg/h for {duration(seconds)}"
            return journal(name, "loop_check", sending if seconds else "ended")
        case _:
            assert_never(command)


def find[C](channels: Mapping[str, C], name: str, what: str) -> C:
    if name not in channels:
        raise InputError(f"there is no {what} called {name!r}; {suggestion(name, channels)}")
    return channels[name]


def _feed(channels: Mapping[str, Channel], name: str) -> FeedChannel:
    return find({n: c for n, c in channels.items() if isinstance(c, FeedChannel)}, name, "scale")


def _beds(channels: Mapping[str, Channel]) -> dict[str, list[PressureChannel]]:
    """The taps that each name stands for: a bed's, or a pressure channel's own."""
    pressures = [channel for channel in channels.values() if isinstance(channel, PressureChannel)]
    return {tap.name: [tap] for tap in pressures} | beds_of(pressures)


def _pressure(channels: Mapping[str, Channel], name: str) -> PressureChannel:
    pressures = {n: c for n, c in channels.items() if isinstance(c, PressureChannel)}
    return find(pressures, name, "pressure channel")
