"""From a scale's bytes to weights. This alone decides which line is believed.

Most protocols have no checksum, and a line that has lost a character may still read as a weight.
But a scale writes every line alike. So a line is believed only if it is laid out like those before
it, and another layout only once it has lasted.
"""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from drivers.balance.lines import LONGEST_LINE, SEVEN_BITS
from drivers.balance.protocols import PROTOCOLS, ProtocolName, Weight
from drivers.readings import Fault, FaultKind
from drivers.units import KG_PER_UNIT

PROOF_LINES = 3  # in a row
PROOF_S = 10.0  # for another unit or width: long enough for an alarm, so that someone hears of it

_SAME_UNIT = 0.25  # a smaller step is no change from g or kg: the nearest unit is 1.56 g
_SHOWN = 40  # characters
_CONTROL = re.compile(rb"[^ -~\x02\t]")


class Weighed(NamedTuple):
    kg: float
    step_kg: float
    line: str


class _Layout(NamedTuple):
    unit: str
    width: int
    decimals: int
    mode: str


@dataclass
class _Trial:
    layout: _Layout
    since_s: float
    lines: int = 0


class Decoder:
    """`unit` is for lines that name none, until one does."""

    def __init__(self, protocol: ProtocolName, unit: str | None = None) -> None:
        self._name, self._protocol, self._given_unit = protocol, PROTOCOLS[protocol], unit
        self._lines = self._protocol.lines()
        self._layout: _Layout | None = None
        self._trials: dict[str, _Trial] = {}  # by mode, as gross and net lines may take turns
        # The unit last named, and the decimals that it came with. Another would change those.
        self.named: tuple[str, int | None] = (unit or "", None)
        self._before = (0.0, -math.inf)  # the last number whose unit was known, and its time

    @property
    def settled(self) -> bool:
        return self._layout is not None

    def hear(self, data: bytes, now_s: float) -> list[Weighed | Fault]:
        """For the lines that these bytes end. The first few only show the layout."""
        outcomes = (self._judge(line, now_s) for line in self._lines.split(data))
        return [outcome for outcome in outcomes if outcome is not None]

    def pause(self) -> Fault | None:
        """Nothing more has come for a time, so what comes next does not go on with this line."""
        rest = self._lines.cut()
        return self._unreadable(rest, "half a line, with no end") if rest.strip() else None

    def accept(self) -> None:
        """Take the next lines as they are."""
        self.named, self._layout = (self.named[0], None), None

    def _judge(self, raw: bytes, now_s: float) -> Weighed | Fault | None:
        line = raw.translate(SEVEN_BITS).decode()
        if len(line) >= LONGEST_LINE:
            return self._unreadable(raw, "an endless line")
        if not line.strip() or line.encode() == self._protocol.request.strip():  # an echo
            return None
        weight = self._protocol.parse(line)
        if not isinstance(weight, Weight):
            return weight or self._unreadable(raw)
        layout = _Layout(self._unit_of(weight, now_s), weight.width, weight.decimals, weight.mode)
        if layout != self._layout:
            trial = self._trials.get(layout.mode)
            agrees = trial is None or trial.layout == layout
            if trial is None or not agrees:
                trial = self._trials[layout.mode] = _Trial(layout, now_s)
            trial.lines += 1
            if trial.lines < PROOF_LINES:
                words = f"{_shown(line)} is not laid out like its other lines; check the cable"
                return None if agrees and not self.settled else Fault(FaultKind.GARBLED, words)
            if fault := self._objection(trial, now_s):
                return fault
            self._layout, self.named = layout, (layout.unit, layout.decimals)
        self._trials.clear()
        size_kg = KG_PER_UNIT[layout.unit]
        return Weighed(weight.number * size_kg + 0.0, size_kg / 10**weight.decimals, line)

    def _unit_of(self, weight: Weight, now_s: float) -> str:
        """A Sartorius names no unit while the weight moves, which under a screw is always.

        A decimal point that moves then means another unit, unless the number goes on as it was:
        that is a scale with two ranges.
        """
        before, before_s = self._before
        if weight.unit:
            unit = weight.unit.lower() if weight.unit in ("KG", "Kg", "LB") else weight.unit
            self.named = unit, weight.decimals
        elif now_s - before_s < PROOF_S and abs(weight.number - before) < _SAME_UNIT * abs(before):
            self.named = self.named[0], weight.decimals
        unit, decimals = self.named
        known = decimals in (None, weight.decimals)
        self._before = (weight.number if unit and known else 0.0), now_s
        return unit if known else ""

    def _objection(self, trial: _Trial, now_s: float) -> Fault | None:
        """To a layout that several lines have had."""
        new, old = trial.layout, self._layout
        if not new.unit and self.named[0]:
            words = "its decimal point has moved, and it names no unit while the weight moves"
            remedy = f"let it come to rest, or `cfbmon accept` it if it is still {self.named[0]}"
            return Fault(FaultKind.RESCALED, f"{words}; {remedy}")
        if not new.unit:
            remedy = 'let it come to rest once, or give its unit, as in unit = "g"'
            return Fault(FaultKind.DEVICE, f"it names no unit while the weight moves; {remedy}")
        # On a laboratory balance, t is the tael or the tola.
        tonnes = self._name == "toledo" or self._given_unit == "t"
        if new.unit not in KG_PER_UNIT or (new.unit == "t" and not tonnes):
            remedy = 'for tonnes give unit = "t"' if new.unit == "t" else "set it to g or kg"
            return Fault(FaultKind.DEVICE, f"its unit is {new.unit!r}; {remedy}")
        if old is None or new[:2] == old[:2] or now_s - trial.since_s >= PROOF_S:
            return None
        later = f"it is believed once that has lasted {PROOF_S:g} s"
        if new.unit != old.unit:
            words = f"its unit has changed from {old.unit} to {new.unit}"
            return Fault(FaultKind.RESCALED, f"{words}; {later}")
        return Fault(FaultKind.GARBLED, f"the length of its lines has changed; {later}")

    def _unreadable(self, raw: bytes, what: str = "") -> Fault:
        line = raw.translate(SEVEN_BITS).decode().removesuffix("?" * (self._name == "toledo"))
        others = (n for n, p in PROTOCOLS.items() if n != self._name and _is_weight(p.parse(line)))
        if not is_text(raw):
            words = f"garbage came ({raw[:12].hex(' ')}); check baud, data_bits and parity"
        elif what:
            words = f"{what} came ({_shown(line)}); check the cable, and the line end in its menu"
        elif not self.settled and (other := next(others, None)):
            words = (
                f'half a line or another maker\'s came ({_shown(line)}); try protocol = "{other}"'
            )
        elif re.search(r'[A-Za-z]{4}|"', line):
            words = f"a banner or other text came ({_shown(line)}), as after a power-up"
        else:
            words = f"half a line or a damaged one came ({_shown(line)}); check the cable"
        return Fault(FaultKind.GARBLED, words)


def is_text(raw: bytes) -> bool:
    """Whether these bytes can be characters, perhaps with a parity or stop bit on top of each."""
    tops, parities = {byte >> 7 for byte in raw}, {byte.bit_count() % 2 for byte in raw}
    return (len(tops) < 2 or len(parities) < 2) and not _CONTROL.search(raw.translate(SEVEN_BITS))


def _is_weight(parsed: Weight | Fault | None) -> bool:
    return isinstance(parsed, Weight)


def _shown(line: str) -> str:
    return repr(line[:_SHOWN])
