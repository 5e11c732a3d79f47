"""From a configuration to the loop that it describes."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from graphlib import CycleError

from agent.alarms.board import AlarmBoard
from agent.config.schema import Config
from agent.config.sections import FormulaSection
from agent.errors import InputError
from agent.formulas import parse
from agent.loop.channel import Channel, Source
from agent.loop.feed import FeedChannel
from agent.loop.formula import FormulaChannel, operand_names
from agent.loop.freshness import Freshness
from agent.loop.monitor import Monitor
from agent.loop.pressure import PressureChannel
from agent.loop.settings import FeedSettings, SignalSettings, ValueSettings
from agent.loop.signal import SignalChannel
from agent.loop.som import SomChannel
from agent.wording import suggestion
from drivers.source import Meaning, ReadingSettings


def assemble(config: Config) -> Monitor:
    """Raises `InputError` for faults between sections, such as an unknown input."""
    channels: list[Channel] = []
    twins, meanings, written = config.twins, config.meanings, config.written_signals
    sources = _polled_sources(config, meanings)
    for name, scale in config.scales.items():
        with _detectors_of(f"scales.{name}"):
            channels.append(FeedChannel(sources[name], scale, twin=name in twins))
    for daq_name, daq in config.daqs.items():
        poll_s = max(1.0, 1 / daq.rate_hz)
        for index, channel in enumerate(daq.channels):
            freshness = Freshness(poll_s, poll_s / 2)
            freshness.wait_from(daq.lead_in_s)  # so that a slow DAQ is not reported lost
            # A serial port's name may change with any boot, and the tap is still the same.
            column = f"column {daq.positions[index] + 1}"
            meaning = dataclasses.replace(meanings[channel.name], origin=column)
            source = Source(channel.name, daq_name, daq_name, freshness, "", meaning)
            with _detectors_of(f"daqs.{daq_name}.channels[{index}]"):
                channels.append(PressureChannel(source, channel, channel.unit, daq.rate_hz))
    for name, signal in config.signals.items():
        if isinstance(signal, FormulaSection):
            continue
        with _detectors_of(f"signals.{name}"):
            feeds = config.scales.values()
            settings = signal_settings(name, signal, feeds, written=name in written)
            channels.append(SignalChannel(sources[name], settings, signal.unit, signal.tag))
    return connect(config, channels, list(som_channels(config)))


def som_channels(config: Config) -> Iterator[SomChannel]:
    for name, som in config.soms.items():
        from agent.som.model_file import load_model  # late, as most rigs have no map

        yield SomChannel(name, load_model(som.model), (som.model, som.model.stat().st_mtime_ns))


def carry_over(
    old: Monitor, old_config: Config, new: Monitor, new_config: Config, now_s: float
) -> Monitor:
    """The loop after a reload. Call it between two steps, and use neither monitor again.

    A channel that is read as before stays, with all that it has learned, and takes its new
    settings. Any other starts as after a restart.
    """
    was, now = _readings_of(old, old_config), _readings_of(new, new_config)
    pressures = {c.name: c for daq in new_config.daqs.values() for c in daq.channels}
    channels = dict(new.channels)
    for name, fresh in new.channels.items():
        if was.get(name) != now[name] or (kept := old.channels[name]).role != fresh.role:
            continue
        if isinstance(kept, FeedChannel):
            kept.reconfigure(new.feeds[name])
        elif isinstance(kept, SignalChannel):
            kept.reconfigure(new.signals[name].settings)
            kept.unit, kept.label = new.signals[name].unit, new.signals[name].label
        elif isinstance(kept, PressureChannel):
            kept.reconfigure(pressures[name])
        kept.link, kept.device = fresh.link, fresh.device
        kept.coding, kept.meaning = fresh.coding, fresh.meaning  # the unit's name may be new
        kept.freshness.retime(fresh.freshness)
        channels[name] = kept
    same = {
        n: som for n, som in old.soms.items() if n in new.soms and new.soms[n].stamp == som.stamp
    }
    monitor = connect(new_config, list(channels.values()), list((new.soms | same).values()))
    monitor.take_over(old, now_s)
    return monitor


def connect(config: Config, channels: Sequence[Channel], soms: Sequence[SomChannel]) -> Monitor:
    """Adds the formulas that these channels lack and can feed, and lets each follow its inputs."""
    places = {name: place for place, name in enumerate(config.signals)}  # in the registers
    channels = [*channels, *_formula_channels(config, channels)]
    channels.sort(key=lambda channel: places.get(channel.name, -1))
    board = AlarmBoard(config.alarm_kinds, config.alarm_grace_s)
    try:
        monitor = Monitor(channels, soms, board, config.constants)
    except CycleError as error:
        raise _circle(error.args[1], config) from error
    for channel in monitor.in_order:
        if isinstance(channel, FormulaChannel):
            channel.follow(monitor.channels)
    for name, feed in monitor.feeds.items():
        feed.follow(_signal(monitor, feed.settings.speed, f"scales.{name}.speed"))
        _signal(monitor, feed.settings.refill, f"scales.{name}.refill")
    for name, pressure in monitor.pressures.items():
        pressure.follow(_signal(monitor, pressure.load_name, f"the load of {name}"))
    wanted = {f"soms.{som.name}.model": som.model.columns for som in soms}
    wanted |= {f"the detectors of {c.name}": tuple(c.watches.inputs) for c in channels}
    values = monitor.values()
    for key, names in wanted.items():
        for name in (name for name in names if name not in values):
            raise InputError(f"{key}: the rig has no value {name!r}; {suggestion(name, values)}")
    return monitor


def signal_settings(
    name: str, given: ValueSettings, feeds: Iterable[FeedSettings], *, written: bool = False
) -> SignalSettings:
    """Turns off checks: frozen for a PLC's signal, and also change for a speed or contact."""
    settings = SignalSettings.of(given)
    followed = any(name in (feed.speed, feed.refill) for feed in feeds)
    followed |= isinstance(given, ReadingSettings) and given.is_contact
    if followed and settings.detectors == ValueSettings.detectors:
        settings = dataclasses.replace(settings, detectors=())
    return dataclasses.replace(settings, detect_frozen=False) if followed or written else settings


def _formula_channels(config: Config, present: Sequence[Channel]) -> list[FormulaChannel]:
    """A recording may lack some of the rig's channels, and then lacks their formulas too."""
    roles = {"scales": "scale", "pressures": "pressure", "signals": "signal"}
    known = list(config.constants)
    for group, role in roles.items():
        known += [n for name in config.channel_names[group] for n in operand_names(name, role)]
    taken, formulas = {channel.name for channel in present}, []
    for name, section in config.formulas.items():
        if name in taken:
            continue
        try:
            formula = parse(section.formula, known)
        except ValueError as error:
            raise InputError(f"signals.{name}.formula: {error}") from error
        with _detectors_of(f"signals.{name}"):
            shown = section.unit, section.tag
            formulas.append(FormulaChannel(name, section, formula, config.constants, *shown))
    while True:
        given = {n for c in (*present, *formulas) for n in operand_names(c.name, c.role)}
        fed = [formula for formula in formulas if given.issuperset(formula.operands)]
        if len(fed) == len(formulas):
            return fed
        formulas = fed


def _circle(names: list[str], config: Config) -> InputError:
    """Each of `names` is needed by the next, and the last is the first again."""
    names = names[:0:-1]
    first = names.index(next(name for name in config.formulas if name in names))
    chain = ", which needs ".join([*names[first + 1 :], *names[: first + 1]])
    problem = f"it needs {chain}" if len(names) > 1 else "it needs itself"
    return InputError(f"signals.{names[first]}.formula: {problem}; break this circle")


def _readings_of(monitor: Monitor, config: Config) -> dict[str, object]:
    """For each channel, a value that is equal while its numbers are come by in the same way."""
    readings = config.sources | {name: monitor.channels[name].coding for name in config.formulas}
    for name, tap in monitor.pressures.items():
        if load := monitor.signals.get(tap.load_name or ""):
            readings[name] = readings.get(name), load.unlabelled
    return readings


def _signal(monitor: Monitor, name: str | None, key: str) -> SignalChannel | None:
    if name is not None and name not in monitor.signals:
        remedy = suggestion(name, monitor.signals)
        raise InputError(f"{key}: there is no [signals.{name}]; {remedy}")
    return None if name is None else monitor.signals[name]


def _polled_sources(config: Config, meanings: Mapping[str, Meaning]) -> dict[str, Source]:
    """Values read from the same unit share a device, so that losing it raises one alarm."""
    sections, sources = config.polled, {}
    values = Counter(section.label for section in sections.values())
    for name, section in sections.items():
        meaning, device = meanings[name], section.label if values[section.label] > 1 else name
        # Saved state has this text, so it must stay as it is.
        coding = f"{meaning.origin} {meaning.form[0]} {meaning.factor:.9g} {meaning.offset:.9g}"
        coding += f" {meaning.unit}" if name in config.signals else ""
        freshness = Freshness(section.poll_s, section.timeout_s)
        sources[name] = Source(name, name, device, freshness, coding, meaning)
    return sources


@contextmanager
def _detectors_of(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{key}.detectors: {str(error).removeprefix('detectors: ')}") from error
