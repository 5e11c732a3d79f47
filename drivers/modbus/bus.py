"""The client's end of one TCP connection or serial line. One thread owns it."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from drivers.endpoint import Connection
from drivers.modbus import advice, frames
from drivers.modbus.frames import Frame, FrameError, Refusal, RefusedError, Request
from drivers.modbus.link import ClientLink
from drivers.modbus.transactions import Transactions
from drivers.serial_port import PORT_ERRORS

_MOST_REHEARSALS = 3
_KEPT_BYTES = 1024  # of a line that never stops babbling
# After a USB stall Linux stops reading a port, with no error, until it is opened again.
_STALL_S = 3.0
_REOPEN_S = 10.0  # and no more often while it stays silent: opening a port reboots some boards


class Failure(StrEnum):
    UNREACHABLE = "unreachable"  # no connection, or no port
    SILENT = "silent"
    LATE = "late"
    GARBAGE = "garbage"
    REFUSED = "refused"
    BUG = "bug"  # of ours


class BusError(Exception):
    """A request got no usable answer. The message says why, and what to try."""

    def __init__(self, failure: Failure, message: str) -> None:
        super().__init__(message)
        self.failure = failure


@dataclass
class _Doubt:
    """Why a unit's next reply may belong to an earlier request."""

    failures: int = 0  # in a row
    unanswered: set[Request] = field(default_factory=set)


class Bus:
    """Connects when first used and again after any failure, and never retries a timeout.

    Each call takes the link of the unit it is for, as units on a bus may have their own timeouts.
    """

    def __init__(self) -> None:
        self.sent_s = 0.0  # when the last request left, on the monotonic clock
        self.reply_s = 0.0  # how long its answer took
        self._line: Connection | None = None
        self._idle_since_s = self._opened_s = 0.0
        self._transactions: defaultdict[int, Transactions] = defaultdict(Transactions)  # by unit
        self._doubts: defaultdict[int, _Doubt] = defaultdict(_Doubt)  # by unit

    def read(
        self, link: ClientLink, function: int, address: int, count: int, *, patient: bool = True
    ) -> list[int]:
        """`patient=False` skips the quiet time after an RTU timeout, for a unit known to be off."""
        return self._ask(link, Request(function, address, count), patient)

    def write(self, link: ClientLink, address: int, words: Sequence[int]) -> None:
        self._ask(link, Request(frames.WRITE, address, len(words), words), patient=True)

    def numbers_replies(self, link: ClientLink) -> bool:
        """Whether this unit's replies say which request they answer."""
        return not (link.rtu or self._transactions[link.unit_id].mangled)

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            line.close()

    def _ask(self, link: ClientLink, request: Request, patient: bool) -> list[int]:
        try:
            return frames.parse_reply(request, self._exchange(link, request, patient))
        except RefusedError as error:
            silent = error.code == Refusal.NO_ANSWER_BEHIND_GATEWAY
            failure = Failure.SILENT if silent else Failure.REFUSED
            raise BusError(failure, advice.refused(link, request, error)) from error
        except FrameError as error:
            self._drop_connection(link)
            message = f"garbage came: {error}; check that this is the right device and protocol"
            raise BusError(Failure.GARBAGE, message) from error
        except BusError:
            self._drop_connection(link)
            raise
        except PORT_ERRORS as error:
            self.close()
            raise BusError(Failure.UNREACHABLE, advice.unreachable(link, error)) from error

    def _drop_connection(self, link: ClientLink) -> None:
        """A half-open connection looks alive for ever, and so does a stalled serial port."""
        now_s, ever_heard = time.monotonic(), self._idle_since_s > self._opened_s
        reopen_s = self._idle_since_s + _STALL_S if ever_heard else self._opened_s + _REOPEN_S
        if not link.device or now_s > reopen_s:
            self.close()

    def _exchange(self, link: ClientLink, request: Request, patient: bool) -> bytes:
        reused = self._line is not None and not link.device
        try:
            for _ in range(_MOST_REHEARSALS):
                if not self.numbers_replies(link):
                    return self._exchange_unnumbered(link, request, patient)
                if body := self._exchange_numbered(link, request):
                    return body
                self.close()
            raise FrameError("replies to other requests")
        except ConnectionError:
            if not reused:
                raise
            self.close()  # gateways drop idle connections, which is no fault
            return self._exchange(link, request, patient)

    def _exchange_numbered(self, link: ClientLink, request: Request) -> bytes | None:
        """None if it is worth asking again, to see whether the unit mangles every id."""
        transactions = self._transactions[link.unit_id]
        sent = Frame(link.unit_id, transactions.next_id(), request.body())
        self._send(link, sent.to_bytes(rtu=False))
        pending, passed_over = b"", []
        while data := self._receive(self.sent_s + link.timeout_s):
            replies, pending = _split(link, pending + data)
            for frame in replies:
                if transactions.takes(frame.transaction_id):
                    self.reply_s = time.monotonic() - self.sent_s
                    return _body_from(link, frame)
                passed_over.append(frame.transaction_id)
        if transactions.suspects_mangling(passed_over):
            return None
        if passed_over:
            raise BusError(Failure.LATE, "only replies to earlier requests came; raise timeout_s")
        raise _no_reply(link, pending)

    def _exchange_unnumbered(self, link: ClientLink, request: Request, patient: bool) -> bytes:
        """Without a transaction id, as on RTU, a late reply must not pass for the next answer.

        A stray reply can answer one request, but not several in a row: after failures the request
        is sent more than once. And while another request is unanswered, we wait for a second reply.
        """
        if request.function == frames.WRITE:  # its reply says which write it answers
            return self._ask_unnumbered(link, request, patient, linger=False)
        doubt = self._doubts[link.unit_id]
        linger = bool(doubt.unanswered - {request})
        try:
            for _ in range(min(doubt.failures, _MOST_REHEARSALS)):
                self._ask_unnumbered(link, request, patient, linger=False)
            body = self._ask_unnumbered(link, request, patient, linger)
        except BusError:
            doubt.failures += 1
            doubt.unanswered.add(request)
            raise
        doubt.failures = 0
        if linger:
            doubt.unanswered.clear()
        return body

    def _ask_unnumbered(
        self, link: ClientLink, request: Request, patient: bool, linger: bool
    ) -> bytes:
        transactions = self._transactions[link.unit_id]
        sent = Frame(link.unit_id, transactions.next_id(), request.body()).to_bytes(link.rtu)
        self._send(link, sent)
        wait_s = link.timeout_s + link.byte_s * (2 * request.size + 17)
        listen_until_s = self.sent_s + wait_s * (2 if patient else 1)
        heard, replies = b"", list[Frame]()
        while (linger or not replies) and (data := self._receive(listen_until_s)):
            heard = (heard + data).replace(sent, b"")[-_KEPT_BYTES:]  # two-wire adapters echo
            found, heard = _split(link, heard)
            for frame in found:
                if link.rtu or transactions.takes(frame.transaction_id):
                    replies.append(frame)
                    self.reply_s = time.monotonic() - self.sent_s
        if not replies:
            raise _no_reply(link, heard)
        if len(replies) > 1 or self.reply_s > wait_s:
            message = f"replies come too late ({self.reply_s * 1000:.0f} ms); raise timeout_s"
            raise BusError(Failure.LATE, message)
        return _body_from(link, replies[0])

    def _send(self, link: ClientLink, data: bytes) -> None:
        """Throws away whatever is waiting first: it cannot be the answer."""
        rest_s = self._idle_since_s + max(link.pause_s, link.frame_gap_s) - time.monotonic()
        if rest_s > 0:
            time.sleep(rest_s)
        if self._line is None:
            self._line, self._opened_s = Connection(link, link.timeout_s), time.monotonic()
        self._line.discard_waiting()
        self._line.write(data)
        self.sent_s = time.monotonic()

    def _receive(self, deadline_s: float) -> bytes:
        """The next bytes to come, or none once the deadline has passed."""
        left_s = deadline_s - time.monotonic()
        data = self._line.read(left_s) if self._line and left_s > 0 else b""
        if data:
            self._idle_since_s = time.monotonic()
        return data


def _split(link: ClientLink, data: bytes) -> tuple[list[Frame], bytes]:
    """The whole replies, and the bytes that are left."""
    replies: list[Frame] = []
    while True:
        if link.rtu:
            frame, data = frames.split_rtu(data, (link.unit_id,), requests=False)
        else:
            frame, data = frames.split_tcp(data)
        if frame is None:
            return replies, data
        replies.append(frame)


def _body_from(link: ClientLink, reply: Frame) -> bytes:
    if link.unit_id not in (0, 255, reply.unit_id):
        raise FrameError(f"a reply from unit {reply.unit_id}")
    return reply.body


def _no_reply(link: ClientLink, heard: bytes) -> BusError:
    return BusError(Failure.GARBAGE if heard else Failure.SILENT, advice.no_reply(link, heard))
