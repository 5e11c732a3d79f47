"""Modbus frames and messages: the one module that imports pymodbus.

pymodbus frames, checks and codes every message. The sockets and ports are our own, because its
clients time out by the wall clock, hide why a port failed and lose a reply behind one stray byte,
and its servers can neither limit their clients nor share a line with other units.
"""

from collections.abc import Container, Sequence
from enum import IntEnum
from typing import NamedTuple

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu import register_message as messages

MAX_READ = 125
BIT_READS, READS = (1, 2), (3, 4)
WRITE_ONE, WRITE, WRITE_AND_READ = 6, 16, 23
_MAX_BITS = 2000
_MAX_RTU_FRAME = 256
_TCP_HEADER = 6

_REQUESTS, _REPLIES = DecodePDU(is_server=True), DecodePDU(is_server=False)
_TCP, _RTU = FramerSocket(_REQUESTS), FramerRTU(_REQUESTS)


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
        return (_RTU if rtu else _TCP).encode(self.body, self.unit_id, self.transaction_id)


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
        if self.function == WRITE_AND_READ:
            both = messages.ReadWriteMultipleRegistersRequest
            return _body(both(self.address, self.size, self.write_address, self.words))
        kind = _REQUESTS.pdu_table[self.function][0]
        return _body(kind(address=self.address, count=self.size, registers=self.words))

    def reply(self, words: Sequence[int]) -> bytes:
        kind = _REQUESTS.pdu_table[self.function][1]
        if self.function in BIT_READS:
            return _body(kind(bits=[bool(word) for word in words]))
        words = self.words if self.function == WRITE_ONE else words
        return _body(kind(address=self.address, count=self.size, registers=words))


def split_tcp(data: bytes) -> tuple[Frame | None, bytes]:
    """The first whole frame, if one has come, and the bytes that are left."""
    if len(data) < _TCP_HEADER:
        return None, data
    size = _TCP_HEADER + int.from_bytes(data[4:6])
    if data[2:4] != b"\0\0" or not 8 <= size <= 260:
        raise FrameError("not a Modbus TCP header")
    if len(data) < size:
        return None, data
    _, unit_id, transaction_id, body = _TCP.decode(data[:size])
    return Frame(unit_id, transaction_id, body), data[size:]


def split_rtu(data: bytes, units: Container[int], *, requests: bool) -> tuple[Frame | None, bytes]:
    """Like `split_tcp`, but searches: a line also carries noise and other units' traffic."""
    decoder = _REQUESTS if requests else _REPLIES
    for start in range(len(data) - 3):
        if data[start] not in units:
            continue
        tail = data[start : start + _MAX_RTU_FRAME]
        try:
            size = decoder.calculateRtuFrameSize(tail)
        except IndexError, KeyError, ModbusException:  # its length has not come yet
            continue
        if size <= len(tail) and (frame := whole_rtu(tail[:size])):
            return frame, data[start + size :]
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
    try:
        message = _REQUESTS.decode(body)
    except ModbusException as error:
        raise RefusedError(Refusal.ILLEGAL_VALUE) from error
    if isinstance(message, messages.ReadWriteMultipleRegistersRequest):
        read = message.read_address, message.read_count
        request = Request(function, *read, message.write_registers, message.write_address)
    else:
        size = 1 if function == WRITE_ONE else message.count
        request = Request(function, message.address, size, message.registers)
    if not _is_whole(request, body):
        raise RefusedError(Refusal.ILLEGAL_VALUE)
    return request


def _is_whole(request: Request, body: bytes) -> bool:
    """Whether its counts agree with each other and with its length. pymodbus does not ask."""
    most = _MAX_BITS if request.function in BIT_READS else MAX_READ
    if not 1 <= request.size <= most:
        return False
    if request.function == WRITE and len(request.words) != request.size:
        return False
    try:
        return request.body() == body
    except ValueError:  # a count that it may not have
        return False


def parse_reply(request: Request, body: bytes) -> list[int]:
    """The registers read, or none for a write. pymodbus itself would accept too few."""
    try:
        message = _REPLIES.decode(body)
    except ModbusException as error:
        raise FrameError("a reply that cannot be decoded") from error
    if body[0] & 0x7F != request.function:
        raise FrameError("a reply to another function")
    if message.isError():
        raise RefusedError(message.exception_code)
    if request.function == WRITE:
        if (message.address, message.count) != (request.address, request.size):
            raise FrameError("a reply to another write")
    elif request.function in BIT_READS:
        if (body[1], len(body) - 2) != ((request.size + 7) // 8,) * 2:
            raise FrameError(f"{len(message.bits)} bits in place of {request.size}")
        return [int(bit) for bit in message.bits[: request.size]]
    elif len(message.registers) != request.size:
        raise FrameError(f"{len(message.registers)} registers in place of {request.size}")
    return list(message.registers)


def refusal(function: int, code: int) -> bytes:
    return _body(ExceptionResponse(function & 0x7F, code))


def _body(message: ModbusPDU) -> bytes:
    return bytes([message.function_code]) + message.x_encode()
