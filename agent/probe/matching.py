"""Reads registers in every type and word order, and finds the weight on a display among them."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self, get_args

from agent.errors import InputError
from drivers.modbus import words
from drivers.modbus.words import NumberType, WordOrder

ORDERS: tuple[WordOrder, ...] = get_args(WordOrder)

_TYPES: tuple[NumberType, ...] = ("float32", "int32", "int16", "uint16")  # the likeliest first
_TOLERANCE = 0.02  # the hopper shakes and empties while the user types
_DECIMALS = range(5)


class Weight(NamedTuple):
    """As read off a display."""

    value: float
    decimals: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"[-+]?\d*[.,]?(\d*)", text.strip())
        if not match or not re.search(r"[1-9]", text):
            remedy = "load the scale and give the number as its display shows it, such as 12.34"
            raise InputError(f"--weight {text} cannot be searched for; {remedy}")
        return cls(float(text.replace(",", ".")), len(match[1]))

    def decimals_of(self, raw: float) -> int | None:
        """The decimals that make a register's number this weight, if any do."""
        slack = max(_TOLERANCE * abs(self.value), 10**-self.decimals)
        fitting = (d for d in _DECIMALS if raw and abs(raw / 10**d - self.value) <= slack)
        return min(fitting, key=lambda d: abs(d - self.decimals), default=None)


class Match(NamedTuple):
    function: int
    address: int
    type: NumberType
    word_order: WordOrder
    decimals: int
    value: float


def find_weight(tables: Mapping[int, Mapping[int, int]], weight: Weight) -> list[Match]:
    """`tables` holds the registers by function. The likeliest match comes first."""
    matches = [
        Match(function, address, kind, order, decimals, raw / 10**decimals)
        for function, registers in tables.items()
        for address, kind, order, raw in _decodings(registers)
        if (decimals := weight.decimals_of(raw)) is not None
    ]
    # A small whole number also reads right as the half of a pair, or as a pair one register on.
    return sorted(
        matches,
        key=lambda m: (
            m.decimals != (0 if m.type == "float32" else weight.decimals),
            m.word_order in ORDERS[2:],
            _TYPES.index(m.type),
            m.address % 2,
            ORDERS.index(m.word_order),
            m.address,
        ),
    )


def decoding_tables(registers: Mapping[int, int]) -> list[str]:
    """Each 32-bit number is that of a register and the next."""
    lines = [f"{'address':>7} {'hex':>5} {'uint16':>7} {'int16':>7}"]
    for address, word in registers.items():
        lines.append(f"{address:>7}  {word:04X} {word:>7} {words.decode([word], 'int16'):>7.0f}")
    pairs = {a: [word, registers[a + 1]] for a, word in registers.items() if a + 1 in registers}
    kind: NumberType
    for kind in ("int32", "uint32", "float32") if pairs else ():
        lines += ["", f"{kind:>7}" + "".join(f"{order:>15}" for order in ORDERS)]
        style = "15.7g" if kind == "float32" else "15.0f"
        for address, pair in pairs.items():
            values = (format(words.decode(pair, kind, order), style) for order in ORDERS)
            lines.append(f"{address:>7}{''.join(values)}")
    return lines


def _decodings(registers: Mapping[int, int]) -> Iterator[tuple[int, NumberType, WordOrder, float]]:
    for address in registers:
        for kind in _TYPES:
            raw = [
                registers[a] for a in range(address, address + words.width(kind)) if a in registers
            ]
            if len(raw) < words.width(kind) or (kind == "uint16" and raw[0] < 0x8000):
                continue
            for order in ORDERS if len(raw) == 2 else ORDERS[:1]:
                if math.isfinite(value := words.decode(raw, kind, order)):
                    yield address, kind, order, value
