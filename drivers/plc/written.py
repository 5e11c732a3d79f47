"""Values that the PLC writes into our server, since most PLCs can only be masters."""

import math
from collections import Counter
from collections.abc import Sequence

from drivers.inbox import Inbox
from drivers.modbus import frames, words
from drivers.modbus.frames import Refusal, RefusedError, Request
from drivers.modbus.profiles import Profile
from drivers.modbus.responder import read_only
from drivers.readings import Clock, Fault, FaultKind, LinkHealth, Reading
from drivers.source import INBOX_READINGS, thinned

FIRST_ADDRESS, FIRST_SCALE_ADDRESS = 4000, 4400
WIDTH = 2  # registers for each value; a 16-bit one is in the first

# Two integers that are read as a float give less than _TINY, if the first is below 11,000. So does
# a filter that decays to 0, but that comes by way of small numbers.
_TINY, _SMALL = 1e-12, 1e-3


class WrittenValue:
    """One number, which the PLC must write again every `poll_s`."""

    def __init__(self, profile: Profile, poll_s: float, silence_s: float, clock: Clock) -> None:
        self.profile = profile
        self.span = range(profile.address, profile.address + WIDTH)
        self.registers: Sequence[int] = (0,) * WIDTH
        self.poll_s, self.silence_s, self._clock = poll_s, silence_s, clock
        self._inbox: Inbox[Reading] = Inbox(INBOX_READINGS)
        self._counts: Counter[str] = Counter()
        self._since_s = clock()  # of the last write, or else of our start
        self._problem: tuple[str, float] = ("", -math.inf)
        self._size = 0.0  # of the last number, if it was believed

    @property
    def width(self) -> int:
        """The registers that a write must cover."""
        return words.width(self.profile.type)

    def number_in(self, registers: Sequence[int]) -> float:
        return words.decode(registers[: self.width], self.profile.type, self.profile.word_order)

    def write(self, registers: Sequence[int]) -> None:
        self.registers, self._since_s = (*registers, 0)[:WIDTH], self._clock()
        self._counts["writes"] += 1
        value, fault = self._decode()
        if fault:
            self._counts["faults"] += 1
            self._problem = f"the PLC wrote: {fault}", self._since_s
        self._inbox.put(Reading(round(self._since_s, 4), value, fault))

    def refuse(self, code: Refusal, reason: str) -> RefusedError:
        self._counts["refused"] += 1
        self._problem = f"a write to {self.span.start} was refused: {reason}", self._clock()
        return RefusedError(code)

    def drain(self) -> list[Reading]:
        return thinned(self._inbox.drain(), self.poll_s)

    def health(self) -> LinkHealth:
        now_s, (problem, problem_s) = self._clock(), self._problem
        silent = now_s - self._since_s > self.silence_s
        if silent and problem_s <= self._since_s:
            problem_s = self._since_s + self.silence_s
            how = "a float32 there with function 16"
            if self.profile.type != "float32":
                how = f"its {self.profile.type} there"
            problem = (
                f"the PLC does not write register {self.span.start}; have it write {how}, "
                f"at least every {self.poll_s:g} s"
            )
        return LinkHealth(
            address=f"written by the PLC at {self.span.start}",
            up=self._counts["writes"] > 0 and not silent,
            problem=problem,
            problem_s=problem_s if problem else None,
            counts=dict(self._counts),
            first_register=self.span.start,
            registers=tuple(self.registers),
            resolution=self.profile.resolution,
        )

    def _decode(self) -> tuple[float | None, str]:
        registers, size = self.registers, abs(self.number_in(self.registers))
        before, self._size = self._size, size
        if 0 < size <= before < _SMALL and size < _TINY:
            registers = (0,) * WIDTH
        elif 0 < size < _TINY:
            self._size = 0.0
            remark = f"{size:.1g}, which looks like the integers {registers[0]} and {registers[1]}"
            remedy = 'have it write a float32, check word_order, or set type = "int16"'
            return None, Fault(FaultKind.GARBLED, f"{remark}; {remedy}")
        return self.profile.decode(dict(zip(self.span, registers, strict=True)))


def answer(request: Request, image: Sequence[int], values: Sequence[WrittenValue]) -> Sequence[int]:
    """Serve the image, with the written values in their places. Only those take writes."""
    if not values:
        return read_only(request, image)
    asked = range(request.address, request.address + request.size)
    touched = [v for v in values if v.span.start < asked.stop and asked.start < v.span.stop]
    touched.sort(key=lambda value: value.span.start)
    if request.function == frames.WRITE:
        _write(asked, request.words, touched)
        return ()
    if touched:
        image = [*image, *[0] * (touched[-1].span.stop - len(image))]
        for value in touched:
            image[value.span.start : value.span.stop] = value.registers
    return read_only(request, image)


def _write(asked: range, registers: Sequence[int], touched: Sequence[WrittenValue]) -> None:
    """All of the values are taken, or none."""
    if not touched:
        raise RefusedError(Refusal.ILLEGAL_ADDRESS)
    parts = [registers[start : start + WIDTH] for start in range(0, len(asked), WIDTH)]
    starts = [value.span.start for value in touched]
    if starts != list(asked[::WIDTH]) or len(parts[-1]) < touched[-1].width:
        remedy = 'write whole values and nothing else; a single register needs type = "int16"'
        reason = f"it covers {asked.start}-{asked[-1]}; {remedy}"
        raise touched[0].refuse(Refusal.ILLEGAL_ADDRESS, reason)
    for value, part in zip(touched, parts, strict=True):
        if not math.isfinite(value.number_in(part)):
            reason = "it is NaN or infinite; check the PLC's program and word_order"
            raise value.refuse(Refusal.ILLEGAL_VALUE, reason)
    for value, part in zip(touched, parts, strict=True):
        value.write(part)
