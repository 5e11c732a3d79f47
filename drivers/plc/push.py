"""Writes the registers into a PLC with function 16, over TCP or RTU."""

import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from drivers.modbus.bus import Bus, BusError
from drivers.modbus.link import ClientLink
from drivers.modbus.words import WordOrder
from drivers.plc.server import Image
from drivers.readings import Clock, LinkHealth
from drivers.settings import check_range

_FAREWELL_S = 2.0


@dataclass(frozen=True, kw_only=True)
class PushSettings(ClientLink):
    address: int = 0  # where in the PLC our register 0 goes
    word_order: WordOrder = "ABCD"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("address", self.address, 0, 62_000)


class Pusher:
    """Writes the spans in order whenever it is told to, and after `idle_s` without being told.

    It never queues: a slow link gets the newest step.
    """

    def __init__(
        self,
        settings: PushSettings,
        spans: Sequence[range],
        image: Image,
        clock: Clock,
        idle_s: float,
    ) -> None:
        self._settings, self._spans, self._image = settings, spans, image
        self._clock, self._idle_s = clock, idle_s
        self._bus = Bus()
        self._health = LinkHealth(address=settings.label)
        self._counts: Counter[str] = Counter()
        self._due = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="plc-push", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def push(self) -> None:
        self._due.set()

    def stop(self) -> None:
        """Writes once more, so that the PLC is left with what the image says at the end."""
        self._stopping = True
        self._due.set()
        if self._thread.is_alive():
            self._thread.join(_FAREWELL_S)

    def health(self) -> LinkHealth:
        return self._health

    def _run(self) -> None:
        last = False
        while not last:
            self._due.wait(self._idle_s)
            self._due.clear()
            last = self._stopping
            self._write(self._image())
        self._bus.close()

    def _write(self, image: Sequence[int]) -> None:
        before, link = self._health, self._settings
        try:
            for span in self._spans:
                self._bus.write(link, link.address + span.start, image[span.start : span.stop])
        except BusError as error:
            self._counts[str(error.failure)] += 1
            health = replace(before, up=False, problem=str(error), problem_s=self._clock())
        else:
            self._counts["written"] += 1
            reply_ms = self._bus.reply_s * 1000
            worst_ms = max(reply_ms, before.worst_reply_ms or 0)
            health = replace(before, up=True, reply_ms=reply_ms, worst_reply_ms=worst_ms)
        self._health = replace(health, counts=dict(self._counts))
