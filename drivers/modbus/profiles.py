"""Where a device keeps its value and how it is coded. The profiles come from makers' manuals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from drivers.modbus import words
from drivers.modbus.words import NumberType, WordOrder
from drivers.readings import Fault, FaultKind
from drivers.scaling import Limit, implausible, scaled
from drivers.settings import check_range

Function = Literal[1, 2, 3, 4]  # the first two read bits

_MAX_HOLE = 2  # registers this close are read in one request, and so belong to one moment
_LARGEST_VALUE = 1e12  # beyond any instrument: a float read in the wrong word order
_SWAPPED_FLOATS = range(0x3A00, 0x4C00)  # the high words of 0.0005 to 30 million


@dataclass(frozen=True, kw_only=True)
class Bits:
    """Some bits of a register, or all."""

    address: int
    mask: int = 0xFFFF

    def __post_init__(self) -> None:
        check_range("address", self.address, 0, 65535)
        check_range("mask", self.mask, 1, 65535)


@dataclass(frozen=True, kw_only=True)
class Flag(Bits):
    """Bits of a status register. It applies when any of them is set, or when all are clear."""

    mask: int = field()  # it has no default here
    when: Literal["set", "clear"] = "set"
    meaning: str = "status flag"

    def applies(self, registers: Mapping[int, int]) -> bool:
        return bool(registers[self.address] & self.mask) == (self.when == "set")


@dataclass(frozen=True, kw_only=True)
class Profile:
    function: Function = 3
    address: int
    type: NumberType
    word_order: WordOrder = "ABCD"
    factor: float = 1.0
    offset: float = 0.0
    sign: Flag | None = None  # the value is a magnitude, and negative when this applies
    faults: tuple[Flag, ...] = ()  # motion is no fault: a discharging hopper is always moving
    also: tuple[int, ...] = ()  # further registers of the block that the maker describes
    display: tuple[Bits, ...] = ()  # these change with the decimal point or the unit
    missing: tuple[float, ...] = ()  # numbers, as sent, that stand for "no value"
    extremes_missing: bool = True  # so do the ends of an integer type
    plausible: tuple[float, float] | None = None  # the lowest and highest value, after scaling
    limits: tuple[Limit, ...] = ()  # of a current loop, after scaling; the gravest first
    contact: Flag | None = None  # the value is 1 while this applies, and otherwise 0

    @cached_property
    def spans(self) -> list[range]:
        """The requests that one poll takes."""
        flags = (*self.faults, *self.display, *([self.sign] if self.sign else ()))
        needed = {*self._number_span, *self.also, *(flag.address for flag in flags)}
        spans: list[range] = []
        for address in sorted(needed):
            joins = spans and address - spans[-1].stop <= _MAX_HOLE
            spans.append(range(spans.pop().start if joins else address, address + 1))
        return spans

    @cached_property
    def value_span(self) -> range:
        """The request that has the value itself."""
        return next(span for span in self.spans if self.address in span)

    @property
    def resolution(self) -> float | None:
        return None if words.is_float(self.type) else abs(self.factor)

    @property
    def scaling(self) -> tuple[object, ...]:
        """All that decides the value, without what only decides whether it is valid."""
        place = self.function, self.address, self.type, self.word_order
        return *place, self.factor, self.offset, self.sign, self.contact

    def decode(self, registers: Mapping[int, int]) -> tuple[float | None, str]:
        """The value, or None and the reason why it is invalid."""
        if faults := [flag.meaning for flag in self.faults if flag.applies(registers)]:
            return None, Fault(FaultKind.DEVICE, ", ".join(faults))
        if self.contact:
            return float(self.contact.applies(registers)), ""
        sent = [registers[address] for address in self._number_span]
        number = words.decode(sent, self.type, self.word_order)
        if number in self._no_value:
            remark = f"no value, for which it sends {number:.10g}; check its sensor"
            return None, Fault(FaultKind.DEVICE, remark)
        if self.sign:  # right whether the device sends a magnitude or two's complement
            number = -abs(number) if self.sign.applies(registers) else abs(number)
        value = scaled(number, self.factor, self.offset)
        size = abs(number if words.is_float(self.type) else value)
        if not size <= _LARGEST_VALUE or self._halves_swapped(number):
            return None, Fault(FaultKind.GARBLED, "not a usable number; check type and word_order")
        for limit in self.limits:
            if limit.sign * value >= limit.edge(self.factor):
                return None, limit.fault
        fault = implausible(value, self.plausible)
        return None if fault else value, fault

    @cached_property
    def _no_value(self) -> set[float]:
        numbers = {*self.missing, *(words.extremes(self.type) if self.extremes_missing else ())}
        if self.type == "float32":  # -999.9 arrives as -999.9000244
            return {words.decode(words.encode(n, self.type), self.type) for n in numbers}
        return numbers

    def _halves_swapped(self, number: float) -> bool:
        """In the wrong word order a round float such as 12.5 is about 1e-41, and looks like 0."""
        if self.type != "float32":
            return False
        high, low = words.encode(number, self.type)
        return high == 0 and low & 0x7FFF in _SWAPPED_FLOATS

    @property
    def _number_span(self) -> range:
        return range(self.address, self.address + words.width(self.type))


# Each reads the gross weight, which the tare key does not move.
PROFILES = {
    "laumas": Profile(
        address=7,
        type="int32",
        sign=Flag(address=6, mask=1 << 7),
        faults=(
            Flag(address=6, mask=1 << 0, meaning="load-cell error"),
            Flag(address=6, mask=1 << 1, meaning="converter fault"),
            Flag(address=6, mask=1 << 2 | 1 << 3, meaning="overload"),
            Flag(address=6, mask=1 << 4, meaning="weight beyond the display"),
        ),
        also=(9, 10, 11, 12, 13),
        display=(Bits(address=13),),  # division and unit
    ),
    "dini-argeo": Profile(
        function=4,
        address=0,
        type="int32",
        sign=Flag(address=4, mask=1 << 1),
        faults=(
            Flag(address=4, mask=1 << 3, meaning="underload"),
            Flag(address=4, mask=1 << 4, meaning="overload"),
        ),
    ),
    "flintec-dad141": Profile(
        address=0x3500,
        type="float32",
        faults=(
            Flag(address=0x3504, mask=1 << 0, meaning="underload"),
            Flag(address=0x3504, mask=1 << 1, meaning="overload"),
        ),
    ),
}
