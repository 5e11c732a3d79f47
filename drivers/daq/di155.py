"""The DATAQ DI-155: 14 bits in two bytes, whose lowest bit is clear only where a scan begins."""

import math
from itertools import pairwise

import numpy as np

from drivers.daq.dataq import DataqProtocol
from drivers.daq.protocol import Run

# One sync bit a byte is weak proof: noise would pass for a one-channel scan one time in four.
# So a scan counts only if this many bytes on either side of it are in order too.
GUARD_BYTES = 20
HALF_SCALE = 8192


class Di155Protocol(DataqProtocol):
    def _setup(self) -> list[str]:
        return ["bin"]

    def _forget(self) -> None:
        super()._forget()
        self._size = 2 * self._channels
        self._guard = math.ceil(GUARD_BYTES / self._size)  # in scans
        # The stream's very first scans need no guard bytes before them.
        self._rest = (b"\0" + b"\1" * (self._size - 1)) * self._guard
        self._done = len(self._rest)  # where in `_rest` the last accepted scan ended

    def _scans(self, data: bytes) -> list[Run]:
        data = self._rest + data
        stream = np.frombuffer(data, np.uint8)
        starts = np.flatnonzero(stream & 1 == 0)
        breaks = np.flatnonzero(starts[1:] - starts[:-1] != self._size) + 1
        edges = np.concatenate(([0], breaks, [len(starts)]))
        runs = []
        for first, end in pairwise(edges.tolist()):
            # The last start of a row serves only as a guard: its scan may not be whole.
            first, last = first + self._guard, end - 1 - self._guard
            if first < last and starts[last] > self._done:
                runs.append(self._accept(stream, max(int(starts[first]), self._done), starts[last]))
        cut = max(len(data) - (2 * self._guard + 1) * self._size, 0)
        self._rest, self._done = data[cut:], self._done - cut
        return runs

    def _accept(self, stream: np.ndarray, begin: int, end: int) -> Run:
        skipped, self._done = begin - self._done, int(end)
        self.resyncs += skipped > 0
        halves = (stream[begin:end] >> 1).reshape(-1, self._channels, 2).astype(np.float64)
        counts = halves[:, :, 0] + 128 * halves[:, :, 1] - HALF_SCALE
        return Run(counts * (self._ranges_v / HALF_SCALE), math.ceil(skipped / self._size))
