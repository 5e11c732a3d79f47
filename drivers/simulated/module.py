"""A remote input module, with 4-20 mA inputs and contacts."""

from collections.abc import Callable, Sequence

from drivers.modbus import frames
from drivers.modbus.frames import Refusal, RefusedError, Request

CONTACTS_REGISTER = 100


class InputModule:
    """A unit for `drivers.simulated.station`.

    Its registers from 0 hold each input's microamperes. Its contacts are the bits from 0, and also
    those of `CONTACTS_REGISTER`.
    """

    def __init__(
        self,
        milliamps: Callable[[], Sequence[float]],
        contacts: Callable[[], Sequence[bool]] = tuple,
        most: int = frames.MAX_READ,  # registers or bits that it gives at once
    ) -> None:
        self._milliamps, self._contacts, self.most = milliamps, contacts, most
        self.requests = 0

    def __call__(self, request: Request) -> Sequence[int]:
        self.requests += 1
        contacts = [int(closed) for closed in self._contacts()]
        if request.function in frames.BIT_READS:
            table = dict(enumerate(contacts))
        elif request.function in frames.READS:
            table = {at: max(round(1000 * ma), 0) for at, ma in enumerate(self._milliamps())}
            table[CONTACTS_REGISTER] = sum(bit << place for place, bit in enumerate(contacts))
        else:
            raise RefusedError(Refusal.ILLEGAL_FUNCTION)
        if request.size > self.most:
            raise RefusedError(Refusal.ILLEGAL_VALUE)
        asked = range(request.address, request.address + request.size)
        if not all(address in table for address in asked):
            raise RefusedError(Refusal.ILLEGAL_ADDRESS)
        return [table[address] for address in asked]
