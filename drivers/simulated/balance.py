"""Scales that speak text, written from their manuals and not from our parsers."""

import random
import select
import socket
import termios
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from drivers.simulated.pty import Pty
from drivers.units import KG_PER_UNIT

FAULTS = {
    "overload": "the scale reports overload",
    "silence": "it stays connected and sends nothing",
    "half-lines": "the start of each line is lost",
    "garbage": "its lines are garbled, as at a wrong baud rate",
    "banner": "it prints its name in place of a weight, as after a power-up",
    "endless": "it sends digits and never a line end",
}

_TICK_S = 0.01


class Display(NamedTuple):
    number: float
    decimals: int = 3
    unit: str = "kg"
    moving: bool = True
    overload: bool = False


def _sics(d: Display) -> bytes:
    weight = f"{'D' if d.moving else 'S'} {d.number:10.{d.decimals}f} {d.unit}"
    return f"S {'+' if d.overload else weight}\r\n".encode()


def _ohaus(d: Display) -> bytes:
    weight = f"{d.number:11.{d.decimals}f} {d.unit:<5} {'?' if d.moving else ' '}"
    return f"{'Err 8.3' if d.overload else weight}\r\n".encode()


def _sbi(d: Display) -> bytes:
    sign, unit = "-" if d.number < 0 else "+", "" if d.moving else d.unit
    weight = f"N     {sign}{abs(d.number):9.{d.decimals}f} {unit:<3}"
    return f"{'Stat        High    ' if d.overload else weight}\r\n".encode()


def _and(d: Display) -> bytes:
    weight = f"{'US' if d.moving else 'ST'},{d.number:+09.{d.decimals}f}{d.unit:>3}"
    return f"{'OL,+9999999E+19' if d.overload else weight}\r\n".encode()


def _toledo(d: Display) -> bytes:
    a = 0x28 | d.decimals + 2
    b = 0x20 | (d.number < 0) << 1 | d.overload << 2 | d.moving << 3 | (d.unit != "lb") << 4
    c = 0x20 | (d.unit == "g")
    frame = bytes([2, a, b, c]) + b"%06d000000\r" % round(abs(d.number) * 10**d.decimals)
    return frame + bytes([-sum(frame) & 0x7F])


class Model(NamedTuple):
    line: Callable[[Display], bytes]
    requests: tuple[bytes, ...]  # for the weight of this moment
    unknown: bytes = b""  # its answer to any other command


MODELS = {
    "mt-sics": Model(_sics, (b"SI",), b"ES\r\n"),
    "ohaus": Model(_ohaus, (b"IP", b"P"), b"ES\r\n"),
    "sbi": Model(_sbi, (b"\x1bP",)),
    "and": Model(_and, (b"Q", b"SI"), b"EC,E01\r\n"),
    "toledo": Model(_toledo, ()),
}


class SimulatedBalance:
    """On a pty at `link`, or without one behind a serial server on a free port of this computer.

    It answers requests, and with `stream_hz` it also prints by itself, as a Toledo must.
    """

    def __init__(
        self,
        model: str,
        weigh_kg: Callable[[], float],
        link: Path | None = None,
        *,
        stream_hz: float = 0.0,
        baud: int | None = None,  # a port at another rate gets garbage
    ) -> None:
        self.link, self.port = link, 0
        self.display = Display(0.0)  # its unit and decimals, and whether the weight moves
        self.fault = ""  # one of FAULTS
        self.heard = b""  # all that was ever sent to it
        self._model, self._weigh_kg, self._stream_hz = MODELS[model], weigh_kg, stream_hz
        self._speed = baud and getattr(termios, f"B{baud}")
        self._command = b""
        self._due_s = 0.0
        self._random = random.Random(0)
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """After a `stop`, this plugs it in again at the same place."""
        self._stopping.clear()
        if self.link:
            self._thread = threading.Thread(target=self._serve_pty, args=(Pty(self.link),))
        else:
            listener = socket.create_server(("127.0.0.1", self.port))
            self.port = listener.getsockname()[1]
            self._thread = threading.Thread(target=self._serve_tcp, args=(listener,))
        self._thread.daemon = True
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join()

    def _serve_pty(self, pty: Pty) -> None:
        while not self._stopping.is_set():
            data = self._respond(pty.read(_TICK_S))
            wrong_baud = self._speed and termios.tcgetattr(pty)[4] != self._speed
            pty.write(self._random.randbytes(len(data)) if wrong_baud else data)
        pty.close()

    def _serve_tcp(self, listener: socket.socket) -> None:
        with listener:
            while not self._stopping.is_set():
                if select.select([listener], [], [], _TICK_S)[0]:
                    with listener.accept()[0] as client, suppress(OSError):
                        self._serve_client(client)

    def _serve_client(self, client: socket.socket) -> None:
        while not self._stopping.is_set():
            ready = select.select([client], [], [], _TICK_S)[0]
            heard = client.recv(4096) if ready else b""
            if ready and not heard:
                return
            client.sendall(self._respond(heard))

    def _respond(self, heard: bytes) -> bytes:
        self.heard += heard
        *commands, self._command = (self._command + heard).split(b"\r\n")
        data = b"".join(
            self._line() if command in self._model.requests else self._model.unknown
            for command in commands
        )
        if self._stream_hz and (now_s := time.monotonic()) >= self._due_s:
            self._due_s = max(self._due_s + 1 / self._stream_hz, now_s)
            data += self._line()
        return data

    def _line(self) -> bytes:
        number = self._weigh_kg() / KG_PER_UNIT.get(self.display.unit, 1.0)
        display = self.display._replace(number=number, overload=self.fault == "overload")
        line = self._model.line(display)
        return {
            "silence": b"",
            "half-lines": line[len(line) // 2 :],
            "garbage": self._random.randbytes(len(line)),
            "banner": b"BALANCE 6202 VERSION 1.20\r\n",
            "endless": b"1234567890" * 10,
        }.get(self.fault, line)
