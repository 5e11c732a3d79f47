"""Finds the serial settings and unit ids that answer, and the registers that can be read."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from drivers.modbus.bus import Bus, BusError, Failure
from drivers.modbus.frames import Refusal, RefusedError
from drivers.modbus.link import ClientLink
from drivers.serial_port import Parity

BAUDS = (9600, 19200, 38400, 115200, 57600, 4800, 2400)  # the commonest first
PARITIES: tuple[Parity, ...] = ("N", "E", "O")
SERIAL_UNITS = (*range(1, 11), 247)
TCP_UNITS = (1, 255, 0, *range(2, 11))

_COMMON_LINES = 4  # the first settings are tried with every unit id, the rest with the first
_CHUNK = 16  # some devices give no more than 32 registers at once
_SILENCES_TO_GIVE_UP = 3

Progress = Callable[[float], None]
Registers = dict[int, int]


class Outcome(NamedTuple):
    answering: list[ClientLink]
    failure: BusError | None  # the most telling one, if nothing answered


def attempts(
    link: ClientLink, bauds: Sequence[int], parities: Sequence[Parity], units: Sequence[int]
) -> list[ClientLink]:
    """What to try, the likeliest first. Empty sequences stand for the usual values."""
    if not link.device:
        return [replace(link, unit_id=unit) for unit in units or TCP_UNITS]
    lines = sorted(
        itertools.product(bauds or BAUDS, parities or PARITIES),
        key=lambda line: line[0] not in BAUDS[:2] or line[1] == "O",
    )
    return [
        replace(link, baud=baud, parity=parity, unit_id=unit)
        for index, unit in enumerate(units or SERIAL_UNITS)
        for baud, parity in (lines if units or not index else lines[:_COMMON_LINES])
    ]


def find_units(tries: Sequence[ClientLink], progress: Progress) -> Outcome:
    """A refusal is an answer too. Once one unit answers, only its serial settings are tried."""
    answering: list[ClientLink] = []
    failures: dict[Failure, BusError] = {}
    units = list(dict.fromkeys(link.unit_id for link in tries))
    waiting = list(tries)
    while waiting:
        link = waiting.pop(0)
        progress(1 - len(waiting) / len(tries))
        error = _ping(link, first=link.unit_id == units[0])
        if error is None and not answering:
            waiting = [replace(link, unit_id=unit) for unit in units if unit != link.unit_id]
        if error is None:
            answering.append(link)
        elif error.failure is Failure.UNREACHABLE and link is tries[0]:
            return Outcome([], error)
        else:
            failures.setdefault(error.failure, error)
    if not any(link.device for link in answering) and len(answering) == len(units):
        del answering[1:]  # one device that ignores the id, as most do on TCP
    telling = (Failure.LATE, Failure.GARBAGE, Failure.SILENT, Failure.UNREACHABLE)
    return Outcome(answering, next((failures[f] for f in telling if f in failures), None))


def read_spans(
    bus: Bus, link: ClientLink, function: int, spans: Sequence[range], progress: Progress
) -> Registers:
    """Every register of the spans that the unit will give."""
    registers: Registers = {}
    chunks = [
        span[start : start + _CHUNK] for span in spans for start in range(0, len(span), _CHUNK)
    ]
    silences = 0
    for index, chunk in enumerate(chunks):
        progress(index / len(chunks))
        try:
            registers |= dict(_read_around_holes(bus, link, function, chunk))
            silences = 0
        except BusError as error:
            silences += 1
            if error.failure is Failure.REFUSED or silences == _SILENCES_TO_GIVE_UP:
                break
    return registers


def _ping(link: ClientLink, first: bool) -> BusError | None:
    """The first unit gets the whole timeout, and the others a share, to keep the search short."""
    brisk = link if first else replace(link, timeout_s=link.timeout_s / 2)
    with closing(Bus()) as bus:
        try:
            bus.read(brisk, 3, 0, 2, patient=first and link.baud == BAUDS[0])
        except BusError as error:
            absent = _refusal(error) == Refusal.NO_GATEWAY_PATH
            return error if absent or error.failure is not Failure.REFUSED else None
    return None


def _read_around_holes(
    bus: Bus, link: ClientLink, function: int, chunk: range
) -> Iterator[tuple[int, int]]:
    """Some devices give a 32-bit number only whole, so pairs are tried before single registers."""
    address, sizes = chunk.start, [len(chunk), 2, 1]
    while address < chunk.stop:
        words: list[int] = []
        for size in (size for size in sizes if address + size <= 0x10000):
            try:
                words = bus.read(link, function, address, size, patient=False)
                break
            except BusError as error:
                if _refusal(error) in (None, Refusal.ILLEGAL_FUNCTION):
                    raise
        yield from enumerate(words, address)
        address, sizes = address + max(len(words), 1), [2, 1]


def _refusal(error: BusError) -> int | None:
    refused = error.failure is Failure.REFUSED
    return error.__cause__.code if refused and isinstance(error.__cause__, RefusedError) else None
