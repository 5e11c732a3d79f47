"""Notices that someone has changed an indicator's decimal point or unit."""

from collections.abc import Mapping, Sequence

from drivers.modbus.profiles import Bits
from drivers.readings import RESCALED, Fault, FaultKind


class DisplayWatch:
    """Compares the display bits with those first seen, so it need not know what they mean."""

    def __init__(self, watched: Sequence[Bits]) -> None:
        self.expected: list[int] | None = None
        self._watched = watched
        self._latest: list[int] | None = None

    def fault(self, registers: Mapping[int, int]) -> str:
        if not any(registers.values()):  # a gateway with no data: do not learn from it
            zeros = Fault(FaultKind.DEVICE, "it sends only zeros; check the gateway")
            return zeros if any(self.expected or ()) else ""
        self._latest = latest = [registers[bits.address] & bits.mask for bits in self._watched]
        self.expected = expected = self.expected or latest
        for bits, was, now in zip(self._watched, expected, latest, strict=True):
            if was != now:
                return Fault(
                    FaultKind.RESCALED,
                    f"{RESCALED} (register {bits.address} was {was}, and is {now}); set it back, "
                    "or correct decimals and unit and reload, or `cfbmon accept` it if they are "
                    "still right",
                )
        return ""

    def accept(self) -> None:
        self.expected = self._latest or self.expected
