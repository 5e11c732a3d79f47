"""Modbus frames and messages: the one module that imports pymodbus.

pymodbus frames, checks and codes every message. The sockets and ports are our own, because its
clients time out by the wall clock, hide why a port failed and lose a reply behind one stray byte,
and its servers can neither limit their clients nor share a line with other units.
"""

from collections.abc import Container, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

from pymodbus.framer.base import FramerRTU, FramerSocket
from pymodbus.pdu import DefinePDU, ModbusPdu, PDUexception

MAX_READ = 125
BIT_READS, READS = (1, 2), (3, 4)
WRITE_ONE, WRITE, WRITE_AND_READ = 6, 16, 23
_MAX_RTU_FRAME = 256
_TCP_HEADER = 6

_TCP, _RTU = (framer(is_request=True, get_mcb=None) for framer in (FramerSocket, FramerRTU))


class Refusal(IntEnum):
    """Modbus exception codes."""

    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    DEVICE_FAILURE = 4
    STILL_WORKING = 5
    BUSY = 6
    CANNOT_DO_IT = 7
    MEMORY_ERROR = 8
    NO_GATEWAY_PATH = 10
    NO_ANSWER_BEHIND_GATEWAY = 11


class FrameError(Exception):
    """The bytes are not Modbus, or not the answer to what was asked."""


class RefusedError(Exception):
    def __init__(self, code: int) -> None:
        meaning = Refusal(code).name.lower().replace("_", " ") if code in set(Refusal) else "other"
        super().__init__(f"exception {code}, {meaning}")
        self.code = code


class Frame(NamedTuple):
    unit_id: int
    transaction_id: int
    body: bytes  # the function code and its data

    def to_bytes(self, rtu: bool) -> bytes:
        addressed = bytes([self.unit_id]) + self.body
        return (_RTU if rtu else _TCP).intern_encode(addressed, self.transaction_id)


class Request(NamedTuple):
    """A read or a write of consecutive registers. Bits are words of 0 or 1.

    With function 23, `address` and `size` are those of the read.
    """

    function: int
    address: int
    size: int
    words: Sequence[int] = ()
    write_address: int = 0  # with function 23

    def body(self) -> bytes:
        fields: dict[str, Any] = {"registers": self.words} if self.words else {}
        if self.function == WRITE_AND_READ:
            fields["write_address"] = self.write_address
        return self._encoded(is_request=True, **fields)

    def reply(self, words: Sequence[int]) -> bytes:
        if self.function in BIT_READS:
            return self._encoded(is_request=False, bits=[bool(word) for word in words])
        words = self.words if self.function == WRITE_ONE else words
        return self._encoded(is_request=False, registers=words)

    def _encoded(self, **fields: Any) -> bytes:
        fields |= {"dev_id": 0, "address": self.address, "count": self.size}
        return DefinePDU.pdu_table[self.function](**fields).to_bytes()[1:]


def split_tcp(data: bytes) -> tuple[Frame | None, bytes]:
    """The first whole frame, if one has come, and the bytes that are left."""
    if len(data) < _TCP_HEADER:
        return None, data
    size = _TCP_HEADER + int.from_bytes(data[4:6])
    if data[2:4] != b"\0\0" or not 8 <= size <= 260:
        raise FrameError("not a Modbus TCP header")
    if len(data) < size:
        return None, data
    _, unit_id, transaction_id, addressed = _TCP.intern_decode(data[:size])
    return Frame(unit_id, transaction_id, addressed[1:]), data[size:]


def split_rtu(data: bytes, units: Container[int], *, requests: bool) -> tuple[Frame | None, bytes]:
    """Like `split_tcp`, but searches: a line also carries noise and other units' traffic."""
    for start in range(len(data) - 3):
        if data[start] not in units:
            continue
        tail = data[start : start + _MAX_RTU_FRAME]
        kind = DefinePDU.lookupPduClass(tail)
        size = kind.calculatePduSize(requests, tail[:-2]) if kind else 0  # 0 until it is whole
        if size and (frame := whole_rtu(tail[: size + 2])):
            return frame, data[start + size + 2 :]
    return None, data[-_MAX_RTU_FRAME:]


def whole_rtu(data: bytes) -> Frame | None:
    """All these bytes as one frame of any function, if their checksum is right."""
    sound = len(data) >= 4 and FramerRTU.check_CRC(data[:-2], int.from_bytes(data[-2:]))
    return Frame(data[0], 0, data[1:-2]) if sound else None


def parse_request(body: bytes) -> Request:
    """Raises `RefusedError` with the code that the client should get."""
    function = body[0]
    if function not in (*BIT_READS, *READS, WRITE_ONE, WRITE, WRITE_AND_READ):
        raise RefusedError(Refusal.ILLEGAL_FUNCTION)
    message, surplus = _decode(body, is_request=True)
    if message is None or surplus:
        raise RefusedError(Refusal.ILLEGAL_VALUE)
    words = () if function in (*BIT_READS, *READS) else message.registers
    write_address = getattr(message, "write_address", 0)
    return Request(function, message.address, message.count, words, write_address)


def parse_reply(request: Request, body: bytes) -> list[int]:
    """The registers read, or none for a write. pymodbus itself would accept too few."""
    if body[0] & 0x7F != request.function:
        raise FrameError("a reply to another function")
    message, _ = _decode(body, is_request=False)  # some devices pad their replies
    if message is None:
        raise FrameError("a reply that cannot be decoded")
    if isinstance(message, PDUexception):
        raise RefusedError(message.exception_code)
    if request.function in BIT_READS:
        if message.count // 8 != (request.size + 7) // 8:
            raise FrameError(f"{message.count} bits in place of {request.size}")
        return [int(bit) for bit in message.bits[: request.size]]
    if request.function == WRITE:
        if (message.address, message.count) != (request.address, request.size):
            raise FrameError("a reply to another write")
    elif message.count != request.size:
        raise FrameError(f"{message.count} registers in place of {request.size}")
    return list(message.registers)


def refusal(function: int, code: int) -> bytes:
    return PDUexception(0, function, code).to_bytes()[1:]


def _decode(body: bytes, *, is_request: bool) -> tuple[ModbusPdu | None, bytes]:
    """The message, unless it is cut short or its counts disagree, and the bytes that follow it."""
    data = b"\0" + body  # pymodbus has the unit id in front
    kind = DefinePDU.pdu_table[body[0] & 0x7F]
    message = PDUexception(0, 0, 0) if body[0] & 0x80 else kind(is_request, dev_id=0)
    size = message.calculatePduSize(is_request, data)
    sound = size and not message.from_bytes(data[:size])  # which gives what is wrong
    return message if sound else None, data[size:]
