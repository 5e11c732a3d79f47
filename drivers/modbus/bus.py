"""The client's end of one TCP connection or serial line. One thread owns it."""

import select
import socket
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import serial

from drivers.modbus import frames
from drivers.modbus.frames import Frame, FrameError, Refusal, RefusedError, Request
from drivers.modbus.link import ClientLink
from drivers.serial_port import PORT_ERRORS, describe_port_error, open_port

_MOST_REHEARSALS = 3
_SHOWN_BYTES = 12
_KEPT_BYTES = 1024  # of a line that never stops babbling


class Failure(StrEnum):
    UNREACHABLE = "unreachable"  # no connection, or no port
    SILENT = "silent"
    LATE = "late"
    GARBAGE = "garbage"
    REFUSED = "refused"


class BusError(Exception):
    """A request got no usable answer. The message says why, and what to try."""

    def __init__(self, failure: Failure, message: str) -> None:
        super().__init__(message)
        self.failure = failure


@dataclass
class _Doubt:
    """Why an RTU unit's next reply may belong to an earlier request."""

    failures: int = 0  # in a row
    unanswered: set[bytes] = field(default_factory=set)


class Bus:
    """Connects when first used and again after any failure, and never retries a timeout.

    Each call takes the link of the unit it is for, as units on a bus may have their own timeouts.
    """

    def __init__(self) -> None:
        self.sent_s = 0.0  # when the last request left, on the monotonic clock
        self.reply_s = 0.0  # how long its answer took
        self._line: socket.socket | serial.Serial | None = None
        self._transaction_id = 0
        self._idle_since_s = 0.0
        self._doubts: defaultdict[int, _Doubt] = defaultdict(_Doubt)  # by unit

    def read(
        self, link: ClientLink, function: int, address: int, count: int, *, patient: bool = True
    ) -> list[int]:
        """`patient=False` skips the quiet time after an RTU timeout, for a unit known to be off."""
        return self._ask(link, Request(function, address, count), patient)

    def write(self, link: ClientLink, address: int, words: Sequence[int]) -> None:
        self._ask(link, Request(frames.WRITE, address, len(words), words), patient=True)

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            line.close()

    def _ask(self, link: ClientLink, request: Request, patient: bool) -> list[int]:
        try:
            return frames.parse_reply(request, self._exchange(link, request, patient))
        except RefusedError as error:
            if error.code == Refusal.NO_ANSWER_BEHIND_GATEWAY:
                message = f"the gateway gets no reply from unit {link.unit_id}; check its wiring"
                raise BusError(Failure.SILENT, message) from error
            span = f"function {request.function} at {request.address}, {request.size} registers"
            message = f"refused {span} ({error}); check the addresses and unit_id"
            raise BusError(Failure.REFUSED, message) from error
        except FrameError as error:
            self._drop_connection(link)
            message = f"garbage came: {error}; check that this is the right device and protocol"
            raise BusError(Failure.GARBAGE, message) from error
        except BusError:
            self._drop_connection(link)
            raise
        except PORT_ERRORS as error:
            self.close()
            raise BusError(Failure.UNREACHABLE, _describe(link, error)) from error

    def _drop_connection(self, link: ClientLink) -> None:
        """A half-open connection looks alive for ever, and may yet deliver a stale reply."""
        if not link.device:
            self.close()

    def _exchange(self, link: ClientLink, request: Request, patient: bool) -> bytes:
        reused = self._line is not None and not link.device
        try:
            if link.rtu:
                return self._exchange_rtu(link, request, patient)
            return self._exchange_tcp(link, request)
        except ConnectionError:
            if not reused:
                raise
            self.close()  # gateways drop idle connections, which is no fault
            return self._exchange(link, request, patient)

    def _exchange_tcp(self, link: ClientLink, request: Request) -> bytes:
        self._transaction_id = self._transaction_id % 65535 + 1
        self._send(link, Frame(link.unit_id, self._transaction_id, request.body()).to_bytes(False))
        pending = b""
        while data := self._receive(self.sent_s + link.timeout_s):
            frame, pending = frames.split_tcp(pending + data)
            while frame:
                # Some devices always send 0, which is safe as a timeout closes the connection.
                if frame.transaction_id in (self._transaction_id, 0):
                    if link.unit_id not in (0, 255, frame.unit_id):
                        raise FrameError(f"a reply from unit {frame.unit_id}")
                    self.reply_s = time.monotonic() - self.sent_s
                    return frame.body
                frame, pending = frames.split_tcp(pending)
        raise _no_reply(link, pending)

    def _exchange_rtu(self, link: ClientLink, request: Request, patient: bool) -> bytes:
        """RTU replies carry no request number, so a late one must not pass for the next answer.

        A stray reply can answer one request, but not several in a row: after failures the request
        is rehearsed first. And while another request is unanswered, we listen for a second reply.
        """
        sent = Frame(link.unit_id, 0, request.body()).to_bytes(True)
        if request.function == frames.WRITE:  # its reply says which write it answers
            return self._ask_rtu(link, sent, request.size, patient, linger=False)
        doubt = self._doubts[link.unit_id]
        linger = bool(doubt.unanswered - {sent})
        try:
            for _ in range(min(doubt.failures, _MOST_REHEARSALS)):
                self._ask_rtu(link, sent, request.size, patient, linger=False)
            body = self._ask_rtu(link, sent, request.size, patient, linger)
        except BusError:
            doubt.failures += 1
            doubt.unanswered.add(sent)
            raise
        doubt.failures = 0
        if linger:
            doubt.unanswered.clear()
        return body

    def _ask_rtu(
        self, link: ClientLink, sent: bytes, size: int, patient: bool, linger: bool
    ) -> bytes:
        self._send(link, sent)
        wait_s = link.timeout_s + link.byte_s * (2 * size + 17)
        listen_until_s = self.sent_s + wait_s * (2 if patient else 1)
        heard, replies = b"", list[Frame]()
        while (linger or not replies) and (data := self._receive(listen_until_s)):
            heard = (heard + data).replace(sent, b"")[-_KEPT_BYTES:]  # two-wire adapters echo
            frame, rest = frames.split_rtu(heard, (link.unit_id,), requests=False)
            while frame:
                replies.append(frame)
                self.reply_s, heard = time.monotonic() - self.sent_s, rest
                frame, rest = frames.split_rtu(heard, (link.unit_id,), requests=False)
        if not replies:
            raise _no_reply(link, heard)
        if len(replies) > 1 or self.reply_s > wait_s:
            message = f"replies come too late ({self.reply_s * 1000:.0f} ms); raise timeout_s"
            raise BusError(Failure.LATE, message)
        return replies[0].body

    def _send(self, link: ClientLink, data: bytes) -> None:
        """Throws away whatever is waiting first: it cannot be the answer."""
        rest_s = self._idle_since_s + max(link.pause_s, link.frame_gap_s) - time.monotonic()
        if rest_s > 0:
            time.sleep(rest_s)
        if self._line is None:
            self._line = _connect(link)
        if isinstance(self._line, socket.socket):
            if select.select([self._line], [], [], 0)[0]:
                self._line.recv(65536)
            self._line.sendall(data)
        else:
            self._line.reset_input_buffer()
            self._line.write(data)
        self.sent_s = time.monotonic()

    def _receive(self, deadline_s: float) -> bytes:
        """The next bytes to come, or none once the deadline has passed."""
        line, left_s = self._line, deadline_s - time.monotonic()
        if line is None or left_s <= 0 or not select.select([line], [], [], left_s)[0]:
            return b""
        data = line.recv(4096) if isinstance(line, socket.socket) else line.read(4096)
        if not data:
            raise ConnectionResetError
        self._idle_since_s = time.monotonic()
        return data


def _connect(link: ClientLink) -> socket.socket | serial.Serial:
    if link.device:
        return open_port(link.device, link.baud, link.parity, link.stop_bits)
    connection = socket.create_connection((link.host, link.port), link.timeout_s)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def _no_reply(link: ClientLink, heard: bytes) -> BusError:
    if heard:
        remedy = "baud, parity and wiring" if link.device else "port and rtu_over_tcp"
        shown = heard[:_SHOWN_BYTES].hex(" ")
        return BusError(Failure.GARBAGE, f"garbage came ({shown}); check {remedy}")
    remedy = "power, wiring, baud and unit_id" if link.device else "unit_id and timeout_s"
    return BusError(Failure.SILENT, f"nothing came from unit {link.unit_id}; check {remedy}")


def _describe(link: ClientLink, error: BaseException) -> str:
    if link.device:
        return describe_port_error(link.device, error)
    if isinstance(error, ConnectionRefusedError):
        return f"{link.place} refused the connection; check the port, and that Modbus TCP is on"
    if isinstance(error, ConnectionError):
        return f"{link.place} hung up; check that no other client holds its only connection"
    if isinstance(error, socket.gaierror):
        return f"the name {link.host!r} is unknown; check its spelling, or give the IP address"
    return f"{link.place} cannot be reached; check its power, the cable and the address"
