"""Mistakes in how a PLC is connected, which would fail every scenario without saying why."""

from collections.abc import Iterator

from agent.bench.stand import Stand
from drivers.modbus.frames import Request
from drivers.simulated.bench import DRIVE_UNITS
from drivers.simulated.drive import MAX_SPEED

_TINY = 1e-20  # a round number whose words are swapped is smaller


def hints(stand: Stand, plc_writes: bool) -> Iterator[tuple[str, str]]:
    """What has been seen so far, each with its remedy."""
    if request := stand.relay.refused:
        remedy = "read with function 3 or 4; addresses count from 0"
        if request.words and plc_writes:
            remedy = "write whole floats to 4000 and 4002 only"
        elif request.words:
            remedy = "if that is the speed, add --plc-writes"
        yield f"The agent refuses {_described(request)}", remedy
    if refused := stand.bench.instruments.refused:
        unit_id, request = refused
        remedy = (
            f"line 1's drive is unit {DRIVE_UNITS['line1']}, has registers 0 to 7, "
            f"and takes a float32 from 0 to {MAX_SPEED:g} at 0"
        )
        yield f"Unit {unit_id} refuses {_described(request)}", remedy
    if 0 < (speed := stand.bench.rig.truth["line1"].speed_command) < _TINY:
        other = "CDAB" if stand.bench.settings.word_order == "ABCD" else "ABCD"
        yield f"The drive gets a speed of {speed:.2g}", f"try --word-order {other}"


def _described(request: Request) -> str:
    last = request.address + request.size - 1
    span = f"{request.address} to {last}" if request.size > 1 else str(last)
    return f"the PLC's {'write to' if request.words else 'read of'} {span}"
