"""The DATAQ DI-1100, DI-1110 and DI-2108: bare 16-bit words, with nothing to mark a scan.

After a lost byte every word is nonsense, and after a lost word the channels change places. Scans
are therefore held back until the byte count, or else their values, show them to be aligned.
"""

import math

import numpy as np

from drivers.daq.dataq import DataqProtocol
from drivers.daq.protocol import Floats, OutOfStepError, Run

HALF_SCALE = 32768
SMALLEST_PACKET = 16  # bytes; every packet size is this times a power of two
PACKET_S = 0.005  # longer packets would blur arrival times; shorter ones load the USB
ODD_ENDS = 3  # batches that end equally far into a packet prove that bytes are missing
SURE_ENDS = 50  # it takes this many if the port has been seen to cut packets

JUDGED_SCANS = 32
CLEARLY = 8  # times smoother, or nearer, for another reading of the bytes to be the true one
HIGH_BYTE = 256  # counts; smaller steps cannot come from bytes out of place
NOISE_STEP = 13_000  # counts, or 4 V; random words step by 21,845 on average


class Di1100Protocol(DataqProtocol):
    self_synchronising = False
    optional_commands = ("dec 1", "deca 1")
    _cuts_packets = False  # a trait of the port, so it outlasts a restart

    def _setup(self) -> list[str]:
        packets = 2 * self._channels * self._pace.scan_hz * PACKET_S / SMALLEST_PACKET
        size_code = min(max(math.floor(math.log2(packets)), 0), 7)
        # Another program may have left the rate divided, on any model whose firmware can do that.
        return ["encode 0", f"ps {size_code}", "dec 1", "deca 1"]

    def _forget(self) -> None:
        super()._forget()
        self._held = b""
        self._passed = b""  # the last scans that were let through
        self._beyond = 0  # bytes since the last whole packet
        self._equal_ends = 0

    def _scans(self, data: bytes) -> list[Run]:
        self._held += data
        self._count(len(data))
        if self._beyond and not self._cuts_packets:
            return []
        size = 2 * self._channels
        usable = len(self._held) - len(self._held) % size
        self._judge(self._passed + self._held[:usable])
        if self._cuts_packets:  # a slip shows only once enough scans have followed it
            usable -= JUDGED_SCANS * size
        if usable <= 0:
            return []
        passed, self._held = self._held[:usable], self._held[usable:]
        self._passed = (self._passed + passed)[-JUDGED_SCANS * size :]
        # Below a 12-bit value lie the DI-1100's digital inputs.
        words = np.frombuffer(passed, "<i2") & np.int16(-1 << (16 - self._model.bits))
        return [Run(words.reshape(-1, self._channels) * (self._ranges_v / HALF_SCALE))]

    def _count(self, received: int) -> None:
        """The device sends whole packets, so an emptied port has given a whole number of them."""
        if received % SMALLEST_PACKET:
            self._cuts_packets |= self._beyond > 0
            self._beyond, self._equal_ends = (self._beyond + received) % SMALLEST_PACKET, 0
        self._equal_ends += received > 0
        if self._equal_ends >= (SURE_ENDS if self._cuts_packets else ODD_ENDS):
            self._cuts_packets = False
            if self._beyond:
                raise OutOfStepError("bytes were lost from its stream")

    def _judge(self, data: bytes) -> None:
        scans = self._words(data)
        if len(scans) <= JUDGED_SCANS:
            return
        steps = np.abs(scans[1:] - scans[:-1])
        sums = steps.sum(axis=1)
        if sums.max() < HIGH_BYTE:
            return
        running = np.concatenate(([0], sums.cumsum())) / (JUDGED_SCANS * self._channels)
        if (running[JUDGED_SCANS:] - running[:-JUDGED_SCANS]).max() > NOISE_STEP:
            raise OutOfStepError("its stream turned to noise")
        # Read one byte off, the noisy low bytes become high bytes, and a signal turns rough.
        roughness = _roughness(scans[-JUDGED_SCANS:])
        shifted = self._words(data[1 - 2 * JUDGED_SCANS * self._channels :])
        if roughness >= HIGH_BYTE and roughness > CLEARLY * _roughness(shifted):
            raise OutOfStepError("a byte was lost from its stream")
        # The count misses a lost packet, which moves the channels unless it holds whole scans.
        if self._channels > 1 and (self._cuts_packets or SMALLEST_PACKET % (2 * self._channels)):
            at = int(sums.argmax())
            # The slip may fall inside a scan, so look one scan further either way.
            before, after = scans[max(at - 1, 0)], scans[min(at + 2, len(scans) - 1)]
            jump = float(np.abs(after - before).sum())
            if jump > CLEARLY * max(roughness, _distance_if_moved(before, after), HIGH_BYTE):
                raise OutOfStepError("its channels changed places")

    def _words(self, data: bytes) -> Floats:
        count = len(data) // (2 * self._channels) * self._channels
        return np.frombuffer(data, "<i2", count).reshape(-1, self._channels).astype(np.float64)


def _roughness(scans: Floats) -> float:
    """The channels' median steps from scan to scan, summed."""
    steps = np.sort(np.abs(scans[1:] - scans[:-1]), axis=0)
    return float(steps[len(steps) // 2].sum())


def _distance_if_moved(before: Floats, after: Floats) -> float:
    return min(float(np.abs(np.roll(after, by) - before).sum()) for by in range(1, len(after)))
