"""A feed screw's drive, for the simulated PLC or for a real one over Modbus."""

from collections.abc import Callable, Sequence

from drivers.modbus import frames, words
from drivers.modbus.frames import Refusal, RefusedError, Request
from drivers.modbus.responder import read_only
from drivers.modbus.words import WordOrder
from drivers.simulated.rig import Rig

MAX_SPEED = 100.0  # %
SPEED_ADDRESS, CONTACT_ADDRESS = 2, 4


class SimulatedDrive:
    """A unit for `drivers.simulated.station`, with four float32.

    At 0 is the commanded speed, which can be written, at 2 the measured one, at 4 a refill contact,
    and at 6 the set-point that an operator would give the PLC.
    """

    def __init__(
        self, rig: Rig, line: str, catch_up: Callable[[], None], word_order: WordOrder = "ABCD"
    ) -> None:
        self.setpoint_kg_h = 0.0
        self.commands = self.refused_commands = 0
        self._rig, self._line, self._catch_up, self._order = rig, line, catch_up, word_order

    def run_at(self, speed: float) -> tuple[float, bool]:
        """Gives the speed as measured, which is NaN while it is lost, and the refill contact."""
        self._command(speed)
        truth = self._rig.truth[self._line]
        return truth.speed_reading, truth.refilling

    def __call__(self, request: Request) -> Sequence[int]:
        if request.function != frames.WRITE:
            self._catch_up()
            truth = self._rig.truth[self._line]
            values = truth.speed_command, truth.speed_reading, truth.refilling, self.setpoint_kg_h
            registers = [w for v in values for w in words.encode(v, "float32", self._order)]
            return read_only(request, registers)
        if (request.address, request.size) != (0, 2):
            raise RefusedError(Refusal.ILLEGAL_ADDRESS)
        if not self._command(words.decode(request.words, "float32", self._order)):
            raise RefusedError(Refusal.ILLEGAL_VALUE)
        return ()

    def _command(self, speed: float) -> bool:
        """A speed out of range is refused, and the screw goes on as it was."""
        self._catch_up()
        self.commands += 1
        if not 0 <= speed <= MAX_SPEED:
            self.refused_commands += 1
            return False
        with self._rig.lock:
            self._rig.hoppers[self._line].set_speed(speed)
        return True
