"""A feed screw's drive, for the simulated PLC or for a real one over Modbus."""

from collections.abc import Callable, Sequence

from drivers.modbus import frames, words
from drivers.modbus.frames import Refusal, RefusedError, Request
from drivers.modbus.responder import read_only
from drivers.simulated.rig import Rig

MAX_SPEED = 100.0  # %


class SimulatedDrive:
    """A unit for `drivers.simulated.station`, with three float32.

    At 0 is the commanded speed, which can be written, at 2 the measured one, at 4 a refill contact.
    """

    def __init__(self, rig: Rig, line: str, catch_up: Callable[[], None]) -> None:
        self._rig, self._line, self._catch_up = rig, line, catch_up

    def run_at(self, speed: float) -> tuple[float, bool]:
        """Gives the speed as measured, which is NaN while it is lost, and the refill contact."""
        self._catch_up()
        with self._rig.lock:
            self._rig.hoppers[self._line].set_speed(speed)
            truth = self._rig.truth[self._line]
        return truth.speed_reading, truth.refilling

    def __call__(self, request: Request) -> Sequence[int]:
        if request.function != frames.WRITE:
            self._catch_up()
            truth = self._rig.truth[self._line]
            values = truth.speed_command, truth.speed_reading, truth.refilling
            return read_only(request, [w for v in values for w in words.encode(v, "float32")])
        if (request.address, request.size) != (0, 2):
            raise RefusedError(Refusal.ILLEGAL_ADDRESS)
        speed = words.decode(request.words, "float32")
        if not 0 <= speed <= MAX_SPEED:
            raise RefusedError(Refusal.ILLEGAL_VALUE)
        self.run_at(speed)
        return ()
