"""Values that the PLC writes into our server, since most PLCs can only be masters."""

import math
from collections import Counter
from collections.abc import Sequence

from drivers.inbox import Inbox
from drivers.modbus import frames, words
from drivers.modbus.frames import Refusal, RefusedError, Request
from drivers.modbus.profiles import Profile
from drivers.modbus.responder import read_only
from drivers.readings import Clock, LinkHealth, Reading

FIRST_ADDRESS = 4000
WIDTH = 2  # each value is a float32

_INBOX_READINGS = 2000


class WrittenValue:
    """One float32, which the PLC must write again every `poll_s`."""

    def __init__(self, profile: Profile, poll_s: float, silence_s: float, clock: Clock) -> None:
        self.profile = profile
        self.span = range(profile.address, profile.address + WIDTH)
        self.registers: Sequence[int] = (0,) * WIDTH
        self.poll_s, self.silence_s, self._clock = poll_s, silence_s, clock
        self._inbox: Inbox[Reading] = Inbox(_INBOX_READINGS)
        self._counts: Counter[str] = Counter()
        self._since_s = clock()  # of the last write, or else of our start
        self._problem: tuple[str, float] = ("", -math.inf)

    def write(self, registers: Sequence[int]) -> None:
        self.registers, self._since_s = registers, self._clock()
        self._counts["writes"] += 1
        value, fault = self.profile.decode(dict(zip(self.span, registers, strict=True)))
        if fault:
            self._counts["faults"] += 1
            self._problem = f"the PLC wrote: {fault}", self._since_s
        self._inbox.put(Reading(round(self._since_s, 4), value, fault))

    def refuse(self, code: Refusal, reason: str) -> RefusedError:
        self._counts["refused"] += 1
        self._problem = f"a write to {self.span.start} was refused: {reason}", self._clock()
        return RefusedError(code)

    def drain(self) -> list[Reading]:
        """The last reading of each `poll_s`: a PLC that writes every scan would fill the disk."""
        return list({r.time_s // self.poll_s: r for r in self._inbox.drain()}.values())

    def health(self) -> LinkHealth:
        now_s, (problem, problem_s) = self._clock(), self._problem
        silent = now_s - self._since_s > self.silence_s
        if silent and problem_s <= self._since_s:
            problem_s = self._since_s + self.silence_s
            problem = (
                f"the PLC does not write register {self.span.start}; have it write a float32 "
                f"there with function 16, at least every {self.poll_s:g} s"
            )
        return LinkHealth(
            address=f"written by the PLC at {self.span.start}",
            up=self._counts["writes"] > 0 and not silent,
            problem=problem,
            problem_s=problem_s if problem else None,
            counts=dict(self._counts),
            first_register=self.span.start,
            registers=tuple(self.registers),
        )


def answer(request: Request, image: Sequence[int], values: Sequence[WrittenValue]) -> Sequence[int]:
    """Serve the image, with the written values in their places. Only those take writes."""
    if not values:
        return read_only(request, image)
    asked = range(request.address, request.address + request.size)
    touched = [v for v in values if v.span.start < asked.stop and asked.start < v.span.stop]
    if request.function == frames.WRITE:
        _write(asked, request.words, touched)
        return ()
    if touched:
        image = [*image, *[0] * (values[-1].span.stop - len(image))]
        for value in touched:
            image[value.span.start : value.span.stop] = value.registers
    return read_only(request, image)


def _write(asked: range, registers: Sequence[int], touched: Sequence[WrittenValue]) -> None:
    """All of the values are taken, or none."""
    if not touched:
        raise RefusedError(Refusal.ILLEGAL_ADDRESS)
    if asked != range(touched[0].span.start, touched[-1].span.stop):
        reason = f"it covers {asked.start}-{asked[-1]}; write whole floats, and only the signals'"
        raise touched[0].refuse(Refusal.ILLEGAL_ADDRESS, reason)
    pairs = [registers[start : start + WIDTH] for start in range(0, len(asked), WIDTH)]
    for value, pair in zip(touched, pairs, strict=True):
        if not math.isfinite(words.decode(pair, "float32", value.profile.word_order)):
            reason = "it is NaN or infinite; check the PLC's program and word_order"
            raise value.refuse(Refusal.ILLEGAL_VALUE, reason)
    for value, pair in zip(touched, pairs, strict=True):
        value.write(pair)
