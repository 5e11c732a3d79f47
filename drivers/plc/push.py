"""Writes the registers into a PLC with function 16, over TCP or RTU."""

import threading
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

from drivers.modbus.bus import Bus, BusError
from drivers.modbus.link import ClientLink
from drivers.modbus.words import WordOrder
from drivers.plc.server import Image
from drivers.readings import Clock, LinkHealth
from drivers.settings import check_range
from drivers.worker import Worker

LARGEST_WRITE = 100  # Modbus allows 123 registers, but some PLCs take no more

_FAREWELL_S = 2.0


@dataclass(frozen=True, kw_only=True)
class PushSettings(ClientLink):
    address: int = 0  # where in the PLC our register 0 goes
    word_order: WordOrder = "ABCD"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("address", self.address, 0, 62_000)


class _Target(NamedTuple):
    link: PushSettings
    spans: Sequence[range]
    image: Image

    def places(self) -> set[tuple[str, int]]:
        return {(self.link.label, self.link.address + at) for span in self.spans for at in span}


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
        self.worker = Worker(f"push to {settings.label}", self._run)
        self._wanted = self._target = _Target(settings, spans, image)
        self._clock, self._idle_s = clock, idle_s
        self._bus = Bus()
        self._health = LinkHealth(address=settings.label)
        self._counts: Counter[str] = Counter()
        self._due = threading.Event()

    def start(self) -> None:
        self.worker.start()

    def push(self) -> None:
        self._due.set()

    def redirect(self, settings: PushSettings, spans: Sequence[range], image: Image) -> None:
        """While it runs. Registers that it no longer writes are left at 0, which means invalid."""
        self._wanted = _Target(settings, spans, image)

    def stop(self, wait_s: float = _FAREWELL_S) -> None:
        """Writes once more, so that the PLC is left with what the image says at the end."""
        self.worker.stopping.set()
        self._due.set()
        self.worker.stop(wait_s)

    def health(self) -> LinkHealth:
        if bug := self.worker.problem:
            return replace(self._health, up=False, problem=bug, problem_s=self._clock())
        return self._health

    def _run(self) -> None:
        last = False
        with closing(self._bus):
            while not last:
                self._due.wait(self._idle_s)
                self._due.clear()
                last = self.worker.stopping.is_set()
                if (wanted := self._wanted) is not self._target:
                    self._move_to(wanted)
                self._write(self._target.image())

    def _move_to(self, new: _Target) -> None:
        old, self._target, kept = self._target, new, new.places()
        with suppress(BusError):  # then the heartbeat in each block stands still, as ever
            for span in old.spans:
                addresses = [old.link.address + at for at in span]
                for stays, run in groupby(addresses, lambda at: (old.link.label, at) in kept):
                    if not stays:
                        left = list(run)
                        self._bus.write(old.link, left[0], [0] * len(left))
        if new.link.line != old.link.line:
            self._bus.close()
        self._health = replace(self._health, address=new.link.label)

    def _write(self, image: Sequence[int]) -> None:
        before, link = self._health, self._target.link
        try:
            for span in self._target.spans:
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
