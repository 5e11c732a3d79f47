"""Numbers in 16-bit registers. Modbus defines no wider type, so each product picks an order."""

import struct
from collections.abc import Sequence
from typing import Literal

NumberType = Literal["uint16", "int16", "uint32", "int32", "float32"]
WordOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]  # A is the most significant byte

_FORMATS = {"uint16": ">H", "int16": ">h", "uint32": ">I", "int32": ">i", "float32": ">f"}


def width(number_type: NumberType) -> int:
    """How many registers a number takes."""
    return 1 if number_type.endswith("16") else 2


def encode(value: float, number_type: NumberType, order: WordOrder = "ABCD") -> list[int]:
    data = struct.pack(_FORMATS[number_type], value if number_type == "float32" else round(value))
    return _reorder(struct.unpack(f">{width(number_type)}H", data), order)


def decode(words: Sequence[int], number_type: NumberType, order: WordOrder = "ABCD") -> float:
    data = struct.pack(f">{width(number_type)}H", *_reorder(words, order))
    return float(struct.unpack(_FORMATS[number_type], data)[0])


def _reorder(words: Sequence[int], order: WordOrder) -> list[int]:
    """Its own inverse. A 16-bit number is one register, which Modbus itself defines."""
    if len(words) == 1:
        return list(words)
    if order in ("BADC", "DCBA"):
        words = [(word & 0xFF) << 8 | word >> 8 for word in words]
    return list(words[::-1] if order in ("CDAB", "DCBA") else words)
