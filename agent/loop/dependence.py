"""The order in which the channels step: each after all those that it follows."""

from collections.abc import Mapping
from graphlib import TopologicalSorter

from agent.loop.channel import Channel
from agent.loop.feed import FeedChannel
from agent.loop.formula import FormulaChannel
from agent.loop.pressure import PressureChannel


def in_order(channels: Mapping[str, Channel]) -> list[Channel]:
    """Signals that are read come first. Raises `graphlib.CycleError`."""
    needs = {name: [n for n in _needs(c) if n in channels] for name, c in channels.items()}
    levels: dict[str, int] = {}
    for name in TopologicalSorter(needs).static_order():
        lowest = channels[name].role != "signal"
        levels[name] = max((levels[need] + 1 for need in needs[name]), default=lowest)
    return sorted(channels.values(), key=lambda channel: levels[channel.name])


def _needs(channel: Channel) -> list[str]:
    match channel:
        case FormulaChannel():
            return channel.needs
        case FeedChannel():
            return [name for name in (channel.settings.speed, channel.settings.refill) if name]
        case PressureChannel() if channel.load_name:
            return [channel.load_name]
    return []
