"""An open serial port, read in blocks at a pace that suits the stream."""

import errno
import os
import select
import threading
import time

from drivers.readings import Clock
from drivers.serial_port import open_port

TTY_BYTES = 4095  # all that a tty holds; beyond it the device is told to wait
AIMED_BYTES = 3200  # a read: few wake-ups, with room left for a late one
LONGEST_PAUSE_S = 0.07  # also how wrong an arrival time can be
BATCH_S = 0.1  # the loop's shortest step
LARGEST_BATCH_BYTES = 1 << 18


class StoppedError(Exception):
    """The reader has been told to stop."""


class Link:
    def __init__(
        self, device: str, baud: int, clock: Clock, stopping: threading.Event | None = None
    ) -> None:
        self.device = device
        self.arrival_s = clock()  # of the newest bytes
        self.backlogged = False  # the last batch mostly found the tty full
        self._clock = clock
        self._stopping = stopping or threading.Event()
        self._pause_s = 0.0
        self._behind = False  # the last read found the tty full
        self._read_s = time.monotonic()
        self._port = open_port(device, baud)
        self._poll = select.poll()
        self._poll.register(self._port, select.POLLIN)

    def close(self) -> None:
        self._port.close()

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def read(self, timeout_s: float) -> bytes:
        """What is waiting, or else the first bytes to come in time."""
        if self._stopping.is_set():
            raise StoppedError
        data = self._waiting()
        if not data and self._poll.poll(1000 * max(timeout_s, 0)):
            data = self._waiting()
            if not data:
                raise OSError(errno.EIO, "the port is gone, or another program took its bytes")
        if data:
            self.arrival_s = self._clock()
        return data

    def read_batch(self, length_s: float = BATCH_S) -> bytes:
        """About this much of the stream, and any backlog; nothing if it is quiet for a while."""
        data = self._read_paced(BATCH_S)
        if not data:
            return b""
        batch, full_reads = bytearray(data), 0
        end_s = time.monotonic() + length_s - 1.5 * self._pause_s
        while data and len(batch) < LARGEST_BATCH_BYTES:
            left_s = end_s - time.monotonic()
            if left_s <= 0 and len(data) < TTY_BYTES:
                break
            data = self._read_paced(max(left_s, 0.001))
            batch += data
            full_reads += self._behind
        self.backlogged = 2 * full_reads * TTY_BYTES > len(batch)
        return bytes(batch)

    def _read_paced(self, timeout_s: float) -> bytes:
        # Waking for every USB packet would cost more than all the decoding.
        rest_s = self._read_s + self._pause_s - time.monotonic()
        if rest_s > 0 and not self._behind:
            time.sleep(rest_s)
        data = self.read(timeout_s)
        now_s = time.monotonic()
        if len(data) >= TTY_BYTES:
            self._pause_s *= 0.9
        elif data and not self._behind:
            fitting_s = (now_s - self._read_s) * AIMED_BYTES / len(data)
            self._pause_s = min(fitting_s, 1.5 * self._pause_s + 0.002, LONGEST_PAUSE_S)
        self._read_s, self._behind = now_s, len(data) >= TTY_BYTES
        return data

    def _waiting(self) -> bytes:
        try:
            return os.read(self._port.fileno(), TTY_BYTES + 1)
        except BlockingIOError:
            return b""
