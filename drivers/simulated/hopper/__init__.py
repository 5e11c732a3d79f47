"""A fuel hopper on a scale, with known truth.

`screw` takes the fuel out, `weighing` turns the mass into a reading, and `hopper` joins them and
adds what people do. docs/reference/simulator.md gives the physics.
"""

from drivers.simulated.hopper.hopper import Hopper, Script, Truth, record
from drivers.simulated.hopper.settings import HopperSettings

__all__ = ["Hopper", "HopperSettings", "Script", "Truth", "record"]
