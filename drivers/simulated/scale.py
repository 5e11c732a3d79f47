"""Weighing transmitters' registers, written from their manuals and not from our profiles."""

from collections.abc import Callable, Sequence

from drivers.modbus import words
from drivers.modbus.frames import Refusal, RefusedError, Request
from drivers.modbus.responder import read_only

FAULTS = {"overload": "the scale reports overload", "cell-error": "its load cell fails"}
DECIMALS = 3

_Table = tuple[int, list[int]]  # the first address, and the registers from there


def _laumas(kg: float, fault: str) -> _Table:
    status = (fault == "cell-error") | (fault == "overload") << 2 | (kg < 0) * 0b11 << 7
    size = words.encode(abs(kg) * 10**DECIMALS, "uint32")
    return 0, [0x0102, 0, 2026, 1, 0, 0, status, *size, *size, *size, 15]


def _dini_argeo(kg: float, fault: str) -> _Table:
    # It has no bit for a cell error, which drives it out of range.
    status = (kg < 0) * 0b11 | (fault == "cell-error") << 3 | (fault == "overload") << 4
    size = words.encode(abs(kg) * 10**DECIMALS, "uint32")
    return 0, [*size, *size, status, 0, 0]


def _flintec(kg: float, fault: str) -> _Table:
    status = (fault == "cell-error") | (fault == "overload") << 1
    weight = words.encode(kg, "float32")
    return 0x3500, [*weight, *weight, status]


def _unbranded(kg: float, fault: str) -> _Table:
    """A cheap RS-485 module: two's complement, and its status far from its weight."""
    status = DECIMALS | (kg < 0) << 3 | 1 << 5 | (fault == "cell-error") << 6
    status |= (fault == "overload") << 9
    weight = words.encode(kg * 10**DECIMALS, "int32")
    return 0, [*[0] * 8, status, *[0] * 71, *weight, *weight]


# Each model's table, the functions that read it, and the most registers that it gives at once.
MODELS: dict[str, tuple[Callable[[float, str], _Table], tuple[int, ...], int]] = {
    "laumas": (_laumas, (3,), 32),
    "dini-argeo": (_dini_argeo, (4,), 125),
    "flintec-dad141": (_flintec, (3, 4), 125),
    "custom": (_unbranded, (3,), 125),
}


class SimulatedScale:
    """A unit for `drivers.simulated.station`. It is always in motion, as under a running screw."""

    def __init__(self, model: str, weigh_kg: Callable[[], float]) -> None:
        self._table, self._functions, self._most = MODELS[model]
        self._weigh_kg = weigh_kg
        self.fault = ""  # one of FAULTS

    def __call__(self, request: Request) -> Sequence[int]:
        if request.function not in self._functions:
            raise RefusedError(Refusal.ILLEGAL_FUNCTION)
        if request.size > self._most:
            raise RefusedError(Refusal.ILLEGAL_VALUE)
        # A faulty scale goes on sending a weight, which is what makes its status matter.
        first, registers = self._table(self._weigh_kg() + 50 * bool(self.fault), self.fault)
        return read_only(request, registers, first)
