"""Numbers in 16-bit registers. Modbus defines no wider type, so each product picks an order."""

import math
import struct
from collections.abc import Sequence
from typing import Literal

NumberType = Literal[
    "uint16", "int16", "uint32", "int32", "float32", "uint64", "int64", "float64", "bcd16", "bcd32"
]
WordOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]  # A is the most significant byte

_FORMATS = {
    "uint16": ">H",
    "int16": ">h",
    "uint32": ">I",
    "int32": ">i",
    "float32": ">f",
    "uint64": ">Q",
    "int64": ">q",
    "float64": ">d",
    "bcd16": ">H",  # a decimal digit in every four bits
    "bcd32": ">I",
}
_WIDTHS = {name: struct.calcsize(code) // 2 for name, code in _FORMATS.items()}
_AS_WORDS = {name: f">{count}H" for name, count in _WIDTHS.items()}


def width(number_type: NumberType) -> int:
    """How many registers a number takes."""
    return _WIDTHS[number_type]


def is_float(number_type: NumberType) -> bool:
    return number_type.startswith("float")


def extremes(number_type: NumberType) -> tuple[float, ...]:
    """The ends of an integer type that devices send to mean "no value". Zero is no such end."""
    bits = 16 * width(number_type)
    if number_type.startswith("int"):
        return float(-(2 ** (bits - 1))), float(2 ** (bits - 1) - 1)
    if number_type.startswith("bcd"):
        return (float(10 ** (bits // 4) - 1),)
    return () if is_float(number_type) else (float(2**bits - 1),)


def encode(value: float, number_type: NumberType, order: WordOrder = "ABCD") -> list[int]:
    number = value if is_float(number_type) else round(value)
    if number_type.startswith("bcd"):
        number = int(str(number), 16)
    data = struct.pack(_FORMATS[number_type], number)
    return _reorder(struct.unpack(_AS_WORDS[number_type], data), order)


def decode(words: Sequence[int], number_type: NumberType, order: WordOrder = "ABCD") -> float:
    """NaN for words that are no BCD number."""
    data = struct.pack(_AS_WORDS[number_type], *_reorder(words, order))
    if number_type.startswith("bcd"):
        return float(data.hex()) if data.hex().isdecimal() else math.nan
    return float(struct.unpack(_FORMATS[number_type], data)[0])


def _reorder(words: Sequence[int], order: WordOrder) -> list[int]:
    """Its own inverse. A 16-bit number is one register, which Modbus itself defines."""
    if order == "ABCD" or len(words) == 1:
        return list(words)
    if order in ("BADC", "DCBA"):
        words = [(word & 0xFF) << 8 | word >> 8 for word in words]
    return list(words[::-1] if order in ("CDAB", "DCBA") else words)
