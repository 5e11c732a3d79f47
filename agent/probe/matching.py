"""Reads registers in every type and word order, and finds the weight on a display among them."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self, get_args

from agent.errors import InputError
from drivers.modbus import words
from drivers.modbus.words import NumberType, WordOrder

ORDERS: tuple[WordOrder, ...] = get_args(WordOrder)

# The likeliest first. A weight in an int64 is found as the int32 of its lower half.
_TYPES: tuple[NumberType, ...]
_TYPES = ("float32", "float64", "int32", "int16", "uint16", "bcd32", "bcd16")
_WIDE_TYPES: tuple[NumberType, ...] = ("int32", "uint32", "float32", "bcd32", "int64", "float64")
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
            m.decimals != (0 if words.is_float(m.type) else weight.decimals),
            m.word_order in ORDERS[2:],
            _TYPES.index(m.type),
            m.address % 2,
            ORDERS.index(m.word_order),
            m.address,
        ),
    )


def decoding_tables(registers: Mapping[int, int]) -> list[str]:
    """A wide number stands at its first register. A bcd16 reads as the hex column."""
    lines = [f"{'address':>7} {'hex':>5} {'uint16':>7} {'int16':>7}"]
    for address, word in registers.items():
        lines.append(f"{address:>7}  {word:04X} {word:>7} {words.decode([word], 'int16'):>7.0f}")
    for kind in _WIDE_TYPES:
        if numbers := {a: raw for a in registers if (raw := _words_at(registers, a, kind))}:
            lines += ["", f"{kind:>7}" + "".join(f"{order:>17}" for order in ORDERS)]
        style = "17.7g" if words.is_float(kind) else "17.10g"
        for address, raw in numbers.items():
            values = (format(words.decode(raw, kind, order), style) for order in ORDERS)
            lines.append(f"{address:>7}{''.join(values)}")
    return lines


def _words_at(registers: Mapping[int, int], address: int, kind: NumberType) -> list[int]:
    """Empty unless all of them were read."""
    span = range(address, address + words.width(kind))
    return [registers[a] for a in span] if all(a in registers for a in span) else []


def _decodings(registers: Mapping[int, int]) -> Iterator[tuple[int, NumberType, WordOrder, float]]:
    for address in registers:
        for kind in _TYPES:
            raw = _words_at(registers, address, kind)
            if not raw or (kind == "uint16" and raw[0] < 0x8000):
                continue
            for order in ORDERS if len(raw) > 1 else ORDERS[:1]:
                if math.isfinite(value := words.decode(raw, kind, order)):
                    yield address, kind, order, value
