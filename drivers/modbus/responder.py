"""A server's side of Modbus, apart from any socket or port."""

from collections.abc import Callable, Container, Sequence

from drivers.modbus import frames
from drivers.modbus.frames import Frame, Refusal, RefusedError, Request

# Given a unit id and a request: the registers read, or None to stay silent. May raise RefusedError.
Handler = Callable[[int, Request], Sequence[int] | None]


def respond(frame: Frame, handler: Handler, *, rtu: bool) -> bytes:
    """The bytes to send back."""
    try:
        request = frames.parse_request(frame.body)
        words = handler(frame.unit_id, request)
        if words is None:
            return b""
        body = request.reply(words)
    except RefusedError as error:
        body = frames.refusal(frame.body[0], error.code)
    return frame._replace(body=body).to_bytes(rtu)


def read_only(request: Request, registers: Sequence[int], first: int = 0) -> Sequence[int]:
    """Answer from a table whose first entry has the address `first`."""
    start = request.address - first
    if request.function == frames.WRITE:
        raise RefusedError(Refusal.ILLEGAL_FUNCTION)
    if start < 0 or start + request.size > len(registers):
        raise RefusedError(Refusal.ILLEGAL_ADDRESS)
    return registers[start : start + request.size]


class RtuResponder:
    """Answers the requests for its units among all that it hears on a line."""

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
