"""Tries each device of a configuration once. Nothing is written to any of them."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from agent.config.schema import Config, DaqConfig, PushConfig
from agent.errors import AgentError
from agent.live.plc import open_server
from agent.registers.layout import push_spans
from agent.store.file import connect_read_only
from agent.store.schema import FILE_NAME
from agent.wording import figure
from drivers.daq.reader import DaqReader
from drivers.modbus.bus import Bus, BusError, Failure
from drivers.modbus.poller import Point
from drivers.modbus.profiles import Profile
from drivers.modbus.words import is_float
from drivers.plc.push import LARGEST_WRITE
from drivers.plc.server import ServerSettings
from drivers.serial_port import PORT_ERRORS, describe_port_error, open_port

_POLLS = 5
_SAFE_SHARE = 0.6  # of the timeout: a slower reply will sometimes miss it
_LISTEN_S = 2.0


class Verdict(NamedTuple):
    name: str
    ok: bool
    words: str


def try_devices(config: Config) -> Iterator[Verdict]:
    for name, polled in config.polled.items():
        if name in config.written_signals:
            address = config.written_coding(name).address
            yield Verdict(name, True, f"not tried: the PLC is to write it to register {address}")
            continue
        unit = "kg" if name in config.scales else config.signals[name].unit
        yield _try_point(name, Point(polled, polled.coding()), unit)
    for name, warning in config.twins.items():
        yield Verdict(name, False, warning)
    for name, daq in config.daqs.items():
        yield from _try_daq(name, daq)
    if config.plc.server:
        yield _try_server(config.plc.server)
    if config.plc.push:
        spans = push_spans(config.channel_names, config.plc.push.blocks, LARGEST_WRITE)
        yield _try_push(config.plc.push, spans)
    yield _try_folder(config)


def _try_point(name: str, point: Point, unit: str) -> Verdict:
    with closing(Bus()) as bus:
        try:
            reading = [point.poll(bus, time.monotonic) for _ in range(_POLLS)][-1]
        except BusError as error:
            return Verdict(name, False, str(error))
    if reading.value is None:
        return Verdict(name, False, f"{point.link.label} answers, and reports: {reading.fault}")
    worst_ms = point.worst_reply_ms or 0
    shown = f"{_shown(reading.value, point.profile)} {unit}".rstrip()
    words = f"{shown} (compare with its display), slowest reply {worst_ms:.0f} ms"
    slow = worst_ms > _SAFE_SHARE * 1000 * point.link.timeout_s
    return Verdict(
        name, True, words + ("; that is close to timeout_s, so raise it" if slow else "")
    )


def _shown(value: float, profile: Profile) -> str:
    """A whole number in full, and a float to the seven digits that a float32 has."""
    return f"{value:.{7 if is_float(profile.type) else 12}g}"


def _try_daq(name: str, daq: DaqConfig) -> Iterator[Verdict]:
    reader = DaqReader(daq, time.monotonic)
    reader.start()
    try:
        give_up_s = time.monotonic() + daq.boot_grace_s + daq.timeout_s + 2 * daq.lead_in_s + 1
        while (
            not (link := reader.health()).up and not link.problem and time.monotonic() < give_up_s
        ):
            time.sleep(0.05)
        time.sleep(_LISTEN_S if link.up else 0)
        link = reader.health()
    finally:
        reader.stop()
    blocks = reader.drain()  # after the stop, which gives up the samples that were held back
    if not (link.up and all(blocks.values())):
        yield Verdict(name, False, link.problem or "nothing came; check the device")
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
