"""Finds out how an unknown DAQ talks, and how fast."""

import math
import re
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from drivers.daq.dataq import identify, protocol_of
from drivers.daq.labels import LABEL, LOOSE_SIGN
from drivers.daq.link import Link
from drivers.daq.protocol import Floats, excerpt
from drivers.daq.reader import DaqReader
from drivers.daq.sample_clock import Arrival, measure_hz
from drivers.daq.settings import (
    FASTEST_HZ,
    MOST_COLUMNS,
    CounterKind,
    DaqChannel,
    DaqSettings,
)
from drivers.serial_port import PORT_ERRORS, describe_port_error

BAUDS = (
    115200,
    9600,
    57600,
    38400,
    19200,
    230400,
    250000,
    460800,
    500000,
    921600,
    10**6,
    2 * 10**6,
)
SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", " ": "spaces"}
NUMBER = re.compile(rb"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")
FEWEST_LINES = 3
MOST = 0.8  # of the lines must agree; the rest may be a banner, or damaged
GLANCE_S = 0.3  # enough to tell text from a wrong baud rate
TRIAL_HZ = 1000.0  # every DATAQ model can do this


@dataclass(frozen=True, kw_only=True)
class Survey:
    found: Literal["text", "dataq", "nothing", "garbage", "port-error"]
    summary: str  # in plain words, with the remedy if no settings were found
    rate_hz: float | None = None  # as measured
    settings: DaqSettings | None = None  # that read it, with channels named ch1, ch2 and so on


def survey(
    device: str,
    *,
    bauds: Sequence[int] = BAUDS,
    listen_s: float = 3.0,
    boot_s: float = 4.0,
    ask: bool = True,
) -> Survey:
    """Listen to a port, and only if no text comes, send it a DATAQ's `stop` and `info 1`.

    Each baud rate may take `boot_s`, as opening the port reboots some boards. Without `ask`
    nothing is sent.
    """
    try:
        with closing(Link(device, bauds[0], time.monotonic)) as link:
            heard, text = _listen(link, bauds[0], listen_s, boot_s)
            if text:
                return text
            number, answer = identify(link) if ask else (None, b"")
        if number is not None:
            return _try_dataq(device, number, listen_s)
        if not heard + answer:
            remedy = "check the cable, that the device runs, and that nothing else reads the port"
            return Survey(found="nothing", summary=f"nothing came from {device}; {remedy}")
        for baud in bauds[1:]:
            with closing(Link(device, baud, time.monotonic)) as link:
                if text := _listen(link, baud, listen_s, boot_s)[1]:
                    return text
    except PORT_ERRORS as error:
        return Survey(found="port-error", summary=describe_port_error(device, error))
    return Survey(
        found="garbage",
        summary=f"garbage came from {device} at every baud rate ({excerpt(heard + answer)}); "
        "make it print lines of plain numbers, with 8 data bits and no parity",
    )


def _listen(link: Link, baud: int, listen_s: float, boot_s: float) -> tuple[bytes, Survey | None]:
    """All that came, and what it is if it is lines of numbers."""
    heard, lines = bytearray(), 0
    arrivals: list[Arrival] = []
    end_s, first_s = time.monotonic() + boot_s, math.inf
    while time.monotonic() < end_s:
        data = link.read_batch()
        heard += data
        first_s = min(first_s, link.arrival_s) if data else first_s
        if link.arrival_s > first_s + GLANCE_S and not _is_printable(heard[-200:]):
            break
        # Timing starts with the first numbers, so that a banner and a pause do not count.
        if ends := _line_ends(heard, len(data)) if arrivals or _has_numbers(heard[-2000:]) else 0:
            lines += ends
            arrivals.append(Arrival(lines, link.arrival_s))
            slow = lines <= FEWEST_LINES
            end_s = (link.arrival_s + boot_s) if slow else arrivals[0].time_s + listen_s
    rate_hz = measure_hz(arrivals)
    whole = [line for line in bytes(heard).splitlines()[:-1] if line.strip()][-lines:]
    return bytes(heard), _describe_text(link.device, baud, whole, rate_hz) if rate_hz else None


def _is_printable(data: bytearray) -> bool:
    return sum(32 <= byte < 127 or byte in b"\t\r\n" for byte in data) >= MOST * len(data)


def _has_numbers(data: bytearray) -> bool:
    last = [line for line in data.splitlines()[:-1] if line.strip()][-2:]
    return len(last) == 2 and all(NUMBER.search(line) for line in last)


def _line_ends(heard: bytearray, newest: int) -> int:
    """How many lines the newest bytes have ended."""
    return len(re.findall(rb"[^\r\n][\r\n]", heard[-newest - 1 :])) if newest else 0


def _describe_text(device: str, baud: int, lines: list[bytes], rate_hz: float) -> Survey | None:
    """As the lines are, unless they show more numbers without their labels."""
    labels = [LABEL.findall(line) for line in lines]
    usual = labels[len(labels) // 2] if labels else []
    plain = [
        LOOSE_SIGN.sub(rb"\1", LABEL.sub(b"", line) if own == usual else line)
        for line, own in zip(lines, labels, strict=True)
    ]
    found = filter(None, (_describe_table(device, baud, each, rate_hz) for each in (lines, plain)))
    return max(found, key=lambda it: len(it.settings.channels if it.settings else ()), default=None)


def _describe_table(device: str, baud: int, lines: list[bytes], rate_hz: float) -> Survey | None:
    enough = max(MOST * len(lines), FEWEST_LINES)
    signs = [
        sign for sign in SEPARATORS if sum(sign.encode() in x.strip() for x in lines) >= enough
    ]
    separator = signs[0] if signs else None
    rows = [line.replace((separator or " ").encode(), b" ").split() for line in lines]
    width, agreeing = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    # A DATAQ that was left in its text mode starts each line with "sc".
    if agreeing < enough or width > MOST_COLUMNS or lines[-1].startswith(b"sc "):
        return None
    rows = [row for row in rows if len(row) == width]
    columns = {
        place: np.array([float(text) for text in texts if NUMBER.fullmatch(text)])
        for place, texts in enumerate(zip(*rows, strict=True), 1)
    }
    columns = {place: values for place, values in columns.items() if len(values) >= enough}
    if not columns:
        return None
    kinds = {place: _counter_kind(values, rate_hz) for place, values in columns.items()}
    counter = next((place for place, kind in kinds.items() if kind and len(columns) > 1), None)
    kind = (kinds[counter] if counter else None) or "sequence"
    places = [place for place in columns if place != counter]
    settings = DaqSettings(
        device=device,
        rate_hz=min(max(_rounded(rate_hz), 0.1), FASTEST_HZ),
        channels=tuple(DaqChannel(name=f"ch{n}", column=at) for n, at in enumerate(places, 1)),
        baud=baud,
        separator=separator,
        columns=width,
        counter_column=counter,
        counter_kind=kind,
    )
    shape = f"{width} columns parted by {SEPARATORS[separator]}" if separator else "1 column"
    shape += f", a {kind} counter in column {counter}" if counter else ""
    summary = f"text at {baud} baud: {shape}, {rate_hz:.4g} lines a second"
    return Survey(found="text", summary=summary, rate_hz=rate_hz, settings=settings)


def _counter_kind(values: Floats, rate_hz: float) -> CounterKind | None:
    steps = np.diff(values)
    rising = steps[steps >= 0]
    if np.mean(values % 1 == 0) < 0.95 or len(rising) < 0.95 * len(steps):
        return None
    if np.mean(steps == 1) >= 0.95:
        return "sequence"
    ticks: dict[CounterKind, float] = {"microseconds": 1e6, "milliseconds": 1e3}
    per_s = float(rising.mean()) * rate_hz
    return next(
        (kind for kind, due in ticks.items() if math.isclose(per_s, due, rel_tol=0.1)), None
    )


def _rounded(rate_hz: float) -> float:
    """The round figure that the device's programmer probably meant."""
    short = float(f"{rate_hz:.2g}")
    return short if math.isclose(short, rate_hz, rel_tol=0.005) else float(f"{rate_hz:.3g}")


def _try_dataq(device: str, number: str, listen_s: float) -> Survey:
    """Let it scan for a while. Two inputs show whether its firmware divides the rate among them."""
    protocol = protocol_of(number)
    if protocol is None:
        summary = f"a DATAQ of model {excerpt(number.encode())}, which has no driver; use another"
        return Survey(found="dataq", summary=summary)
    channels = (DaqChannel(name="ch1", unit="V"), DaqChannel(name="ch2", unit="V"))
    settings = DaqSettings(device=device, protocol=protocol, rate_hz=TRIAL_HZ, channels=channels)
    reader = DaqReader(settings, time.monotonic)
    reader.start()
    try:
        time.sleep(listen_s)
        end_s = time.monotonic() + settings.timeout_s
        while (health := reader.health()).rate_hz is None and time.monotonic() < end_s:
            time.sleep(0.05)
    finally:
        reader.stop()
    summary = f"a DATAQ {protocol.upper()}, "
    if health.rate_hz is None:
        summary += f"but it gave no steady stream: {health.problem or 'check the USB cable'}"
        return Survey(found="dataq", summary=summary, settings=settings)
    shared = math.isclose(health.rate_hz, TRIAL_HZ / len(channels), rel_tol=0.2)
    summary += f"{health.rate_hz:.4g} samples a second on each input when set to {TRIAL_HZ:g}"
    settings = replace(settings, shared_rate=shared)
    return Survey(found="dataq", summary=summary, rate_hz=health.rate_hz, settings=settings)
