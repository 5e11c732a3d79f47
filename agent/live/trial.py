"""Tries each device of a configuration. Nothing is written to any of them."""

import dataclasses
import math
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from agent.config.schema import Config, DaqConfig, PushConfig
from agent.config.sections import ScaleSection, Section, SignalSection
from agent.errors import AgentError
from agent.live.plc import open_server
from agent.registers.layout import push_spans
from agent.store.file import connect_read_only
from agent.store.schema import FILE_NAME
from agent.wording import figure
from drivers.modbus.bus import Bus, BusError, Failure
from drivers.plc.push import LARGEST_WRITE
from drivers.plc.server import ServerSettings
from drivers.readings import Block, LinkHealth, Reading
from drivers.scaling import LoopKeys
from drivers.serial_port import PORT_ERRORS, describe_port_error, open_port
from drivers.source import SourceSettings, by_line, drain_all, stop_all

_POLLS, _POLL_S = 5, 0.15
_SAFE_SHARE = 0.6  # of the timeout: a slower reply will sometimes miss it
_LISTEN_S = 2.0
_LOOK_S = 0.05
_NOTHING = "nothing came; check the device"


class Verdict(NamedTuple):
    name: str
    ok: bool
    words: str


def try_devices(config: Config) -> Iterator[Verdict]:
    sections = {name: _hurried(each) for name, each in config.sections.items() if not each.untried}
    heard = _Heard(sections)
    for name, section in config.polled.items():
        if section.untried:
            yield Verdict(name, True, f"not tried: {section.untried}")
        else:
            yield _judge_readings(name, section, heard.links[name], heard.readings.get(name, ()))
    for name, warning in config.twins.items():
        yield Verdict(name, False, warning)
    for name, daq in config.daqs.items():
        yield from _judge_daq(name, daq, heard.links[name], heard.blocks)
    if config.plc.server:
        yield _try_server(config.plc.server)
    if config.plc.push:
        spans = push_spans(config.channel_names, config.plc.push.blocks, LARGEST_WRITE)
        yield _try_push(config.plc.push, spans)
    yield _try_folder(config)


def _hurried(section: SourceSettings) -> SourceSettings:
    if isinstance(section, Section) and section.asks:
        return dataclasses.replace(section, poll_s=_POLL_S)
    return section


class _Heard:
    """Runs the sources as the agent would, until each has given enough or has said why not."""

    def __init__(self, sections: Mapping[str, SourceSettings]) -> None:
        self.links: dict[str, LinkHealth] = {}
        self.readings: dict[str, list[Reading]] = {}
        self.blocks: dict[str, list[Block]] = {}
        self._up_s: dict[str, float] = {}
        lines = by_line(sections).items()
        self._sources = [kind(on_line, time.monotonic) for (kind, _), on_line in lines]
        start_s, waiting = time.monotonic(), dict(sections)
        give_up_s = start_s + _LISTEN_S + sum(each.patience_s for each in sections.values())
        try:
            for source in self._sources:
                source.start(start_s)
            while waiting and time.monotonic() < give_up_s:
                time.sleep(_LOOK_S)
                self._drain()
                links = {k: v for source in self._sources for k, v in source.health().items()}
                self.links |= {name: links[name] for name in waiting}
                waiting = {k: v for k, v in waiting.items() if not self._is_enough(k, v)}
        finally:
            stop_all(self._sources)
        self._drain()  # a stop gives up the samples that were held back

    def _drain(self) -> None:
        readings, blocks = drain_all(self._sources)
        for name, some in readings.items():
            self.readings.setdefault(name, []).extend(some)
        for name, more in blocks.items():
            self.blocks.setdefault(name, []).extend(more)

    def _is_enough(self, name: str, section: SourceSettings) -> bool:
        if not self.links[name].up:
            return bool(self.links[name].problem)
        if isinstance(section, Section):
            return len(self.readings[name]) >= (_POLLS if section.asks else 1)
        return time.monotonic() > self._up_s.setdefault(name, time.monotonic()) + _LISTEN_S


def _judge_readings(
    name: str, section: Section, link: LinkHealth, readings: Sequence[Reading]
) -> Verdict:
    if not (link.up and readings):
        return Verdict(name, False, link.problem or _NOTHING)
    if (value := readings[-1].value) is None:
        return Verdict(name, False, f"{link.address} answers, and reports: {readings[-1].fault}")
    words = _shown(value, section, link)
    if (worst_ms := link.worst_reply_ms) is not None:
        words += f", slowest reply {worst_ms:.0f} ms"
        if worst_ms > _SAFE_SHARE * 1000 * section.timeout_s:
            words += "; that is close to timeout_s, so raise it"
    return Verdict(name, True, words)


def _shown(value: float, section: Section, link: LinkHealth) -> str:
    """With what to compare it with."""
    if section.is_contact:
        return f"{value:.0f} (work the contact, and check again)"
    unit = section.unit if isinstance(section, SignalSection) else "kg"
    own, hints = value / section.unit_factor, []
    if isinstance(section, LoopKeys) and section.per_ma:
        hints.append(f"{4 + (own - section.at_ma(4)) / section.per_ma:.2f} mA")
    if link.last_line:
        hints.append(f"it sends {link.last_line!r}")
    elif isinstance(section, ScaleSection) and section.unit != "kg":
        step = link.resolution and link.resolution / section.unit_factor
        hints.append(f"{_digits(own, step)} {section.unit}")
    number = f"{_digits(value, link.resolution)} {unit}".rstrip()
    return f"{number} ({'; '.join([*hints, 'compare with its display'])})"


def _digits(value: float, step: float | None) -> str:
    """Down to the reading's step. A float has none, and gets the seven digits of a float32."""
    if not step:
        return f"{value:.7g}"
    decimals = max(math.ceil(-math.log10(step) - 1e-9), 0)
    # A step of 0.25, or an offset, takes one more to show exactly.
    exact = (d for d in (decimals, decimals + 1) if math.isclose(round(value, d), value))
    return f"{value:z.{next(exact, decimals)}f}"


def _judge_daq(
    name: str, daq: DaqConfig, link: LinkHealth, blocks: Mapping[str, Sequence[Block]]
) -> Iterator[Verdict]:
    if not (link.up and all(blocks[channel.name] for channel in daq.channels)):
        yield Verdict(name, False, link.problem or _NOTHING)
        return
    rate = f"{figure(link.rate_hz)} samples a second" if link.rate_hz else "samples come"
    yield Verdict(name, not link.warning, link.warning or rate)
    for channel in daq.channels:
        values = np.concatenate([block.values for block in blocks[channel.name]])
        fault = next((block.fault for block in blocks[channel.name] if block.fault), "")
        words = f"mean {figure(values.mean())}, sd {figure(values.std(), 3)} {channel.unit}"
        yield Verdict(channel.name, not fault, fault or words)


def _try_server(server: ServerSettings) -> Verdict:
    try:
        if server.device:
            open_port(server.device, server.baud, server.parity, server.stop_bits).close()
        else:
            opened = open_server(server, list, time.monotonic)
            opened.stop()
            if problem := opened.health().problem:
                return Verdict("plc.server", False, f"the agent would be {problem}")
    except AgentError as error:
        if isinstance(error.__cause__, PermissionError):
            return Verdict(
                "plc.server", True, f"not tried: only the service may use {server.place}"
            )
        return Verdict("plc.server", False, str(error).removeprefix("plc.server "))
    except PORT_ERRORS as error:
        return Verdict("plc.server", False, describe_port_error(server.place, error))
    local = server.local and not server.device
    hint = '; only this computer can connect, so set host = "0.0.0.0" for a PLC' if local else ""
    return Verdict("plc.server", True, f"{server.place} is free{hint}")


def _try_push(push: PushConfig, spans: list[range]) -> Verdict:
    with closing(Bus()) as bus:
        try:
            for span in spans:
                bus.read(push, 3, push.address + span.start, len(span))
        except BusError as error:
            needed = f"{sum(map(len, spans))} holding registers from {push.address}"
            refused = error.failure is Failure.REFUSED
            return Verdict(
                "plc.push", False, f"{error}" + (f"; it needs {needed}" if refused else "")
            )
    return Verdict("plc.push", True, f"{push.label} has the registers")


def _try_folder(config: Config) -> Verdict:
    """Raises `InputError` for a database that the agent would refuse."""
    folder = config.data_dir
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not existing.is_dir():
        return Verdict("data_dir", False, f"{existing} is no folder; set another data_dir")
    if not os.access(existing, os.W_OK):
        return Verdict("data_dir", True, f"not tried: this user may not write in {existing}")
    try:
        if (folder / FILE_NAME).exists():
            connect_read_only(folder / FILE_NAME, alone=True).close()
    except sqlite3.Error as error:
        return Verdict("data_dir", False, f"{FILE_NAME}: {error}; the agent will set it aside")
    return Verdict("data_dir", True, str(folder))
