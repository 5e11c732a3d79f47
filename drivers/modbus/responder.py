"""A server's side of Modbus, apart from any socket or port."""

from collections.abc import Callable, Container, Sequence

from drivers.modbus import frames
from drivers.modbus.frames import Frame, Refusal, RefusedError, Request

# Given a unit id and a request: the registers read, or None to stay silent. May raise RefusedError.
Handler = Callable[[int, Request], Sequence[int] | None]

_KEPT_PIECES, _KEPT_BYTES = 64, 512


def respond(frame: Frame, handler: Handler, *, rtu: bool) -> bytes:
    """The bytes to send back."""
    try:
        request = frames.parse_request(frame.body)
        words = _handle(frame.unit_id, request, handler)
        if words is None:
            return b""
        body = request.reply(words)
    except RefusedError as error:
        body = frames.refusal(frame.body[0], error.code)
    return frame._replace(body=body).to_bytes(rtu)


def _handle(unit_id: int, request: Request, handler: Handler) -> Sequence[int] | None:
    """A handler sees every write as function 16, and function 23 as a write and a read."""
    write = Request(frames.WRITE, request.address, len(request.words), request.words)
    if request.function == frames.WRITE_ONE:
        return handler(unit_id, write)
    if request.function != frames.WRITE_AND_READ:
        return handler(unit_id, request)
    read = Request(frames.READS[0], request.address, request.size)
    handler(unit_id, read)  # so that nothing is written if the read is refused
    handler(unit_id, write._replace(address=request.write_address))
    return handler(unit_id, read)


def read_only(request: Request, registers: Sequence[int], first: int = 0) -> Sequence[int]:
    """Answer from a table whose first entry has the address `first`."""
    start = request.address - first
    if request.function not in frames.READS:
        raise RefusedError(Refusal.ILLEGAL_FUNCTION)
    if start < 0 or start + request.size > len(registers):
        raise RefusedError(Refusal.ILLEGAL_ADDRESS)
    return registers[start : start + request.size]


class RtuResponder:
    """Answers the requests for its units among all that it hears. It knows nothing of time."""

    def __init__(self, units: Container[int], handler: Handler) -> None:
        self._units, self._handler = units, handler
        self._heard = self._sent = b""

    def hear(self, data: bytes) -> bytes:
        heard = self._heard + data
        if self._sent and self._sent in heard:  # two-wire adapters echo
            heard, self._sent = heard.replace(self._sent, b"", 1), b""
        frame, self._heard = frames.split_rtu(heard, self._units, requests=True)
        last = None
        while frame:  # the client has given up on all but its latest request
            last = frame
            frame, self._heard = frames.split_rtu(self._heard, self._units, requests=True)
        if last is None or last.body[0] & 0x80:
            return b""
        self._sent = respond(last, self._handler, rtu=True)
        return self._sent


class SharedLineResponder:
    """Answers as one unit among several on a real line, where silences part the frames.

    A request counts only if the line falls silent after it, so bytes inside another unit's frame
    never do. USB adapters both join frames and cut them, so a short silence may or may not end one.
    """

    def __init__(self, unit_id: int, handler: Handler) -> None:
        self._unit_id, self._handler = unit_id, handler
        self._pieces: list[bytes] = []  # each came after a silence
        self._sent = b""

    def hear(self, piece: bytes) -> bytes:
        """Take all that came between two silences, and give the reply to send, if any."""
        self._pieces = [*self._pieces[-_KEPT_PIECES:], piece[-_KEPT_BYTES:]]
        heard = b"".join(self._pieces)[-_KEPT_BYTES:]
        if self._sent and self._sent in heard:  # two-wire adapters echo
            heard = heard.partition(self._sent)[2]
            self._pieces, self._sent = [heard], b""
        frame = self._known_request(heard) or self._any_request()
        if frame is None or frame.body[0] & 0x80:
            return b""
        self._pieces, self._sent = [], respond(frame, self._handler, rtu=True)
        return self._sent

    def forget(self) -> None:
        """After a silence so long that no adapter can have caused it.

        No echo can come now either, which matters as function 6 is answered by its own bytes.
        """
        self._pieces, self._sent = [], b""

    def _known_request(self, heard: bytes) -> Frame | None:
        """Its function gives its length, so it may follow anything. One stray byte may trail it."""
        while True:
            frame, heard = frames.split_rtu(heard, (self._unit_id,), requests=True)
            if frame is None or len(heard) <= 1:
                return frame

    def _any_request(self) -> Frame | None:
        """Only the silences on both sides tell where a frame of an unknown function is."""
        starts = (n for n, piece in enumerate(self._pieces) if piece[:1] == bytes([self._unit_id]))
        found = (frames.whole_rtu(b"".join(self._pieces[start:])) for start in starts)
        return next(filter(None, found), None)
