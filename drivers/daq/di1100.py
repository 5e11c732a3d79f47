"""The DATAQ DI-1100, DI-1110 and DI-2108: bare 16-bit words, with nothing to mark a scan.

After a lost byte every word is nonsense, and after a lost word the channels change places. Scans
are therefore held back until the byte count or their own look vouches for them.
"""

import math

import numpy as np

from drivers.daq.dataq import DataqProtocol
from drivers.daq.protocol import Floats, OutOfStepError, Run

SMALLEST_PACKET = 16  # bytes; every packet size is this times a power of two
PACKET_S = 0.005  # longer packets would blur arrival times; shorter ones load the USB
ODD_ENDS = 3  # batches that end equally far into a packet prove that bytes are missing
JUDGED_SCANS = 32
CLEARLY = 8  # times smoother, or nearer, for another reading of the bytes to be the true one
HALF_SCALE = 32768


class Di1100Protocol(DataqProtocol):
    self_synchronising = False
    optional_commands = ("deca 1",)

    def _setup(self) -> list[str]:
        packets = 2 * self._channels * self._pace.scan_hz * PACKET_S / SMALLEST_PACKET
        size_code = min(max(math.floor(math.log2(packets)), 0), 7)
        undivided = ["dec 1", "deca 1"] if self._model.number == "2108" else []
        return ["encode 0", f"ps {size_code}", *undivided]

    def _forget(self) -> None:
        super()._forget()
        self._held = b""
        self._judged = b""  # the last scans that were let through
        self._received = 0
        self._odd_ends: list[int] = []

    def _scans(self, data: bytes) -> list[Run]:
        self._held += data
        self._received += len(data)
        size = 2 * self._channels
        whole = len(self._held) - len(self._held) % size
        if not self._count_is_right():
            if len(self._odd_ends) < ODD_ENDS:
                return []
            # The port cuts packets anywhere, so only their look can vouch for scans, and a slip
            # shows only once enough scans have followed it.
            usable = whole - JUDGED_SCANS * size
        else:
            usable = whole
        self._judge((self._judged + self._held[:whole])[-JUDGED_SCANS * size :])
        if usable <= 0:
            return []
        passed, self._held = self._held[:usable], self._held[usable:]
        self._judged = (self._judged + passed)[-JUDGED_SCANS * size :]
        # Below a 12-bit value lie the DI-1100's digital inputs.
        words = np.frombuffer(passed, "<i2") & np.int16(-1 << (16 - self._model.bits))
        return [Run(words.reshape(-1, self._channels) * (self._ranges_v / HALF_SCALE))]

    def _count_is_right(self) -> bool:
        """The device sends whole packets, so an emptied port has given a whole number of them."""
        beyond = self._received % SMALLEST_PACKET
        self._odd_ends = [*self._odd_ends, beyond][-ODD_ENDS:] if beyond else []
        if self._odd_ends == [beyond] * ODD_ENDS:
            raise OutOfStepError("bytes were lost from its stream")
        return not beyond

    def _judge(self, newest: bytes) -> None:
        if len(newest) < JUDGED_SCANS * 2 * self._channels:
            return
        scans = self._words(newest)
        roughness = _roughness(scans)
        # Read one byte off, the fickle low bytes become high bytes and a signal turns to noise.
        if roughness >= 256 and roughness > CLEARLY * _roughness(self._words(newest[1:])):
            raise OutOfStepError("a byte was lost from its stream")
        if self._channels > 1 and len(self._judged) == len(newest):
            before, now = self._words(self._judged).mean(axis=0), scans.mean(axis=0)
            moved = np.abs(now - before).sum()
            if moved > CLEARLY * max(roughness, 16) and moved > CLEARLY * _rotated(now, before):
                raise OutOfStepError("its channels changed places")

    def _words(self, data: bytes) -> Floats:
        count = len(data) // (2 * self._channels) * self._channels
        return np.frombuffer(data, "<i2", count).reshape(-1, self._channels).astype(np.float64)


def _roughness(scans: Floats) -> float:
    """The channels' median steps from scan to scan, summed."""
    steps = np.sort(np.abs(scans[1:] - scans[:-1]), axis=0)
    return float(steps[len(steps) // 2].sum())


def _rotated(now: Floats, before: Floats) -> float:
    """How far the levels have moved, if the channels have changed places."""
    return min(float(np.abs(np.roll(now, by) - before).sum()) for by in range(1, len(now)))
