"""From a configuration to the loop that it describes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from agent.alarms.board import AlarmBoard
from agent.config.schema import Config
from agent.errors import InputError
from agent.loop.channel import Channel, Source
from agent.loop.feed import FeedChannel
from agent.loop.freshness import Freshness
from agent.loop.monitor import Monitor
from agent.loop.pressure import PressureChannel
from agent.loop.signal import SignalChannel
from agent.loop.som import SomChannel
from agent.som.model_file import load_model
from agent.wording import suggestion


def assemble(config: Config) -> Monitor:
    """Raises `InputError` for what only shows once the parts meet, such as an unknown input."""
    channels: list[Channel] = []
    twins = config.twins
    for name, scale in config.scales.items():
        with _detectors_of(f"scales.{name}"):
            source = _polled_source(config, name)
            channels.append(FeedChannel(source, scale, twin=name in twins))
    for daq_name, daq in config.daqs.items():
        poll_s = max(1.0, 1 / daq.rate_hz)
        for index, channel in enumerate(daq.channels):
            source = Source(channel.name, daq_name, daq_name, Freshness(poll_s, poll_s / 2))
            with _detectors_of(f"daqs.{daq_name}.channels[{index}]"):
                channels.append(PressureChannel(source, channel, channel.unit, daq.rate_hz))
    for name, signal in config.signals.items():
        with _detectors_of(f"signals.{name}"):
            channels.append(SignalChannel(_polled_source(config, name), signal, signal.unit))
    soms = [SomChannel(name, load_model(som.model)) for name, som in config.soms.items()]
    return connect(config, channels, soms)


def connect(config: Config, channels: Sequence[Channel], soms: Sequence[SomChannel]) -> Monitor:
    monitor = Monitor(channels, soms, AlarmBoard(config.alarm_kinds, config.alarm_grace_s))
    for name, pressure in monitor.pressures.items():
        pressure.follow(_signal(monitor, pressure.load_name, f"the load of {name}"))
    wanted = {f"soms.{som.name}.model": som.model.columns for som in soms}
    wanted |= {f"the detectors of {c.name}": tuple(c.watches.inputs) for c in channels}
    values = monitor.values()
    for key, names in wanted.items():
        for name in (name for name in names if name not in values):
            raise InputError(f"{key}: the rig has no value {name!r}; {suggestion(name, values)}")
    return monitor


def _signal(monitor: Monitor, name: str | None, key: str) -> SignalChannel | None:
    if name is not None and name not in monitor.signals:
        remedy = suggestion(name, monitor.signals)
        raise InputError(f"{key}: there is no [signals.{name}]; {remedy}")
    return None if name is None else monitor.signals[name]


def _polled_source(config: Config, name: str) -> Source:
    """Values read from the same unit share a device, so that losing it raises one alarm."""
    own = config.polled[name]
    shared = sum(other.label == own.label for other in config.polled.values()) > 1
    return Source(name, name, own.label if shared else name, Freshness(own.poll_s, own.timeout_s))


@contextmanager
def _detectors_of(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{key}.detectors: {str(error).removeprefix('detectors: ')}") from error
