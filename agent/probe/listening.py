"""Listens to a port before anything is sent to it, and tells a scale's protocol by its lines."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from drivers.balance.decoder import is_text
from drivers.balance.lines import SEVEN_BITS, Lines
from drivers.balance.protocols import PROTOCOLS, ProtocolName, Weight
from drivers.balance.source import Balance
from drivers.daq.survey import BAUDS as DAQ_BAUDS
from drivers.endpoint import Connection, Endpoint
from drivers.serial_port import DataBits, Parity
from drivers.units import KG_PER_UNIT

SCALE_BAUDS = (9600, 2400, 1200, 4800, 19200, 38400)  # the commonest first
BAUDS = tuple(dict.fromkeys((*SCALE_BAUDS, *DAQ_BAUDS)))
FRAMINGS: tuple[tuple[DataBits, Parity], ...] = ((8, "N"), (7, "E"), (7, "O"), (8, "O"))

_STRAY_BYTES = 4  # an idle line may give so many
_GLANCE_BYTES = 30  # enough to tell text from a wrong baud rate
_ENOUGH_LINES, _LONGEST_S = 5, 8.0
_MOST_BYTES = 20_000
_MOST = 0.6  # of the lines; the rest may be a banner, or damaged


class Heard(NamedTuple):
    endpoint: Endpoint
    data: bytes = b""
    line_s: float = 0.0  # from one line to the next, or 0 if that is unknown

    @property
    def lines(self) -> list[bytes]:
        """An endless line is one too."""
        return Lines().split(self.data + b"\n")

    @property
    def is_text(self) -> bool:
        legible = sum(len(line) for line in self.lines if is_text(line))
        return legible > max(_STRAY_BYTES, _MOST * len(self.data.translate(None, b"\r\n")))

    @property
    def framing(self) -> tuple[DataBits, Parity]:
        """We listen with 8 data bits. If there are 7, the last one that we hear is their parity."""
        if sum(byte >> 7 for byte in self.data) < 0.1 * len(self.data):
            return 8, "N"
        odd = sum(byte.bit_count() % 2 for byte in self.data) / len(self.data)
        stop_bit = sum(byte >> 7 for byte in self.data) > 0.95 * len(self.data)
        return 7, "N" if stop_bit else "O" if odd > 0.5 else "E"

    def shown(self, count: int = 3) -> list[str]:
        """The last whole lines."""
        protocol = self.protocol()
        lines = (PROTOCOLS[protocol].lines if protocol else Lines)().split(self.data) or self.lines
        return [repr(line.translate(SEVEN_BITS).decode()) for line in lines[-count:]]

    def weights(self, protocol: ProtocolName) -> list[Weight]:
        """A line without a header could as well be a gauge's, unless it has a unit of weight."""
        parser, weights = PROTOCOLS[protocol], []
        for raw in parser.lines().split(self.data):
            weight = parser.parse(line := raw.translate(SEVEN_BITS).decode())
            if isinstance(weight, Weight):
                bare = line[0] in " +-" if weight.unit else line[0] == " "
                weights += [weight] if weight.unit in KG_PER_UNIT or not bare else []
        return weights

    def protocol(self) -> ProtocolName | None:
        """That which reads the most lines."""
        best = max(PROTOCOLS, key=lambda name: len(self.weights(name)))
        return best if self.weights(best) else None


def overhear(endpoint: Endpoint, bauds: Sequence[int], wait_s: float) -> Heard:
    """At each baud rate in turn, for as long as garbage comes. Raises one of `PORT_ERRORS`."""
    heard = Heard(endpoint)
    for baud in bauds if endpoint.device else bauds[:1]:
        with closing(Connection(at := replace(endpoint, baud=baud), wait_s)) as connection:
            now = _listen(connection, at, wait_s)
        if now.is_text or now.protocol():
            return now
        if len(now.data) <= _STRAY_BYTES and not heard.data:
            break
        heard = heard if heard.data else now
    return heard


def settings_to_ask_with(scale: Balance) -> Iterator[Balance]:
    """The maker's first. What `scale` gives is not varied."""
    yield scale
    for baud, (bits, parity) in itertools.product(SCALE_BAUDS, FRAMINGS) if scale.device else ():
        fits = scale.baud in (None, baud) or baud == SCALE_BAUDS[0]
        if fits and scale.data_bits in (None, bits) and scale.parity in (None, parity):
            yield replace(scale, baud=scale.baud or baud, data_bits=bits, parity=parity)


def ask(tries: Sequence[Balance], progress: Callable[[float], None]) -> tuple[Balance, Heard]:
    """The settings that got a weight, or else those that got the most telling answer."""
    answers = []
    for index, scale in enumerate(tries):
        progress(index / len(tries))
        with closing(scale.connect()) as connection:
            heard = _answer(connection, scale)
            if heard.data and not heard.weights(scale.protocol):  # an earlier try left half a line
                heard = _answer(connection, scale)
        if heard.weights(scale.protocol):
            return scale, heard
        answers.append((scale, heard))
    return max(answers, key=lambda answer: sum(1 + is_text(line) for line in answer[1].lines[:1]))


def _answer(connection: Connection, scale: Balance) -> Heard:
    connection.write(PROTOCOLS[scale.protocol].request)
    heard, end_s = Heard(scale.endpoint), time.monotonic() + scale.timeout_s
    while not heard.weights(scale.protocol) and (left_s := end_s - time.monotonic()) > 0:
        heard = heard._replace(data=(heard.data + connection.read(left_s))[:_MOST_BYTES])
    return heard


def _listen(connection: Connection, endpoint: Endpoint, wait_s: float) -> Heard:
    """Waits so long for the first bytes, and then until it is plain what they are."""
    heard, lines, ends_s = Heard(endpoint), Lines(), list[float]()
    start_s = time.monotonic()
    while len(ends_s) < _ENOUGH_LINES and len(heard.data) < _MOST_BYTES:
        longest_s = _LONGEST_S if heard.is_text else wait_s
        if (left_s := start_s + longest_s - time.monotonic()) <= 0:
            break
        data = connection.read(left_s)
        heard = heard._replace(data=heard.data + data)
        ends_s += [time.monotonic()] * min(len(lines.split(data)), 1)
        if len(heard.data) >= _GLANCE_BYTES and not heard.is_text:
            break
    return heard._replace(line_s=max((b - a for a, b in itertools.pairwise(ends_s)), default=0.0))
