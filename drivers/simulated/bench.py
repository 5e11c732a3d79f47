"""The simulated rig behind real sockets and ptys, running against the clock."""

import difflib
import functools
import inspect
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from drivers.daq.models import ProtocolName
from drivers.daq.protocol import Floats
from drivers.daq.settings import DaqChannel, DaqSettings
from drivers.modbus.frames import Request
from drivers.modbus.link import ClientLink
from drivers.modbus.responder import read_only
from drivers.modbus.words import WordOrder
from drivers.simulated import daq, scale, station
from drivers.simulated.daq import SimulatedDaq
from drivers.simulated.drive import SimulatedDrive
from drivers.simulated.feed_control import FeedControl, Tuning
from drivers.simulated.plc import ControllingPlc, PlcMemory
from drivers.simulated.rig import AIR, PRESSURE, Action, Rig
from drivers.simulated.scale import SimulatedScale
from drivers.simulated.station import SerialStation, Station, TcpStation, Unit

# In register order, each with its decimals and unit.
INSTRUMENTS = {"oxygen": (2, "%"), "bed_temp": (1, "°C"), AIR: (2, "m³/h")}
DRIVE_UNITS = {"line1": 2, "line2": 3}  # beside the instruments, which are unit 1
PA_PER_VOLT = 500.0

_TICK_S = 0.1


@dataclass(frozen=True, kw_only=True)
class BenchSettings:
    folder: Path  # for the serial ports' names
    port: int = 0  # of line 1, with the instruments and the PLC next to it; 0 takes free ones
    profiles: tuple[str, str] = ("laumas", "dini-argeo")  # line 1 is on TCP and line 2 on RTU
    protocol: ProtocolName = "text"
    speed: float = 1.0  # of the hoppers, the furnace and the script; the DAQ keeps its rate
    agent_port: int | None = None  # with it, a PLC controls line 1 through the agent's server
    host: str = "127.0.0.1"  # where the devices on TCP listen
    word_order: WordOrder = "ABCD"  # of the drives, to suit a PLC of the user's

    @property
    def reached_at(self) -> str:
        """The host, for a client on this computer."""
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)


class Bench(ExitStack):
    """Serves while it is entered. The rig's time goes on from where it was."""

    def __init__(self, rig: Rig, settings: BenchSettings) -> None:
        super().__init__()
        self.rig, self.settings = rig, settings
        ports = [settings.port + offset if settings.port else 0 for offset in range(3)]
        self.scales = {
            name: SimulatedScale(profile, functools.partial(self._weigh_kg, name))
            for name, profile in zip(rig.hoppers, settings.profiles, strict=True)
        }
        self.line1 = TcpStation({1: self.scales["line1"]}, ports[0], settings.host)
        self.line2 = SerialStation({1: self.scales["line2"]}, settings.folder / "line2.tty")
        self.drives = {
            name: SimulatedDrive(rig, name, self.catch_up, settings.word_order)
            for name in rig.hoppers
        }
        units: dict[int, Unit] = {DRIVE_UNITS[name]: drive for name, drive in self.drives.items()}
        self.instruments = TcpStation(units | {1: self._instruments}, ports[1], settings.host)
        self.plc_memory = PlcMemory()
        self.plc = TcpStation({1: self.plc_memory}, ports[2], settings.host)
        volts = settings.protocol != "text"
        self.daq_settings = DaqSettings(
            device=str(settings.folder / "riser.tty"),
            protocol=settings.protocol,
            rate_hz=rig.bed.rate_hz,
            channels=(DaqChannel(name=PRESSURE, scale=PA_PER_VOLT if volts else 1.0),),
        )
        self.daq = SimulatedDaq(self.daq_settings, self._pressures)
        self.controller: ControllingPlc | None = None
        orders = self._close_loop(settings.agent_port) if settings.agent_port else {}
        self.actions = rig.actions() | orders | self._setpoints() | self._faults()
        self.on_script: Callable[[str], object] = lambda _: None  # is told each scripted action
        self._script: deque[tuple[float, str]] = deque()
        self._origin: tuple[float, float] | None = None  # the rig's time, and the clock's then
        self._acting = threading.Lock()
        self._stopping = threading.Event()

    def __enter__(self) -> Self:
        """Takes the ports, and raises `OSError` if one is busy. The rig waits for `go`."""
        with ExitStack() as stack:
            for device in (self.line1, self.line2, self.instruments, self.plc):
                device.start()
                stack.callback(device.stop)
            self.push(stack.pop_all())
        return self

    def go(self, script: Iterable[tuple[float, str]] = ()) -> None:
        """Each scripted action is done so many of the rig's seconds from now."""
        self._script = deque(sorted((self.rig.time_s + at_s, text) for at_s, text in script))
        self._origin = self.rig.time_s, time.monotonic()
        self.daq.start()
        self.callback(self.daq.stop)
        thread = threading.Thread(target=self._follow_script, name="simulated rig", daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(self._stopping.set)
        if self.controller:
            self.controller.start()
            self.callback(self.controller.stop)

    def parse(self, text: str) -> tuple[str, list[float]]:
        """An action such as `line1 refill 4 20`. Raises `ValueError`."""
        parts = text.lower().split()
        name = " ".join(parts[:2])
        if name not in self.actions:
            near = difflib.get_close_matches(name, self.actions, 1)
            remedy = f"did you mean {near[0]!r}?" if near else "`cfbmon simulate --list` lists them"
            raise ValueError(f"there is no action {name!r}; {remedy}")
        try:
            numbers = [float(part) for part in parts[2:]]
            inspect.signature(self.actions[name].do).bind(*numbers)
        except TypeError, ValueError:
            numbers = [math.nan]
        meaning, _, takes_zero = self.actions[name]
        if not all(0 < number <= 3600 or (takes_zero and number == 0) for number in numbers):
            limits = "from 0 to 3600" if takes_zero else "above 0 and to 3600"
            raise ValueError(f"{name} takes only the numbers in brackets, {limits}: {meaning}")
        return name, numbers

    def act(self, text: str) -> str:
        name, numbers = self.parse(text)
        action = self.actions[name]
        with self._acting:
            self.catch_up()
            if name in self.rig.actions():
                with self.rig.lock:
                    action.do(*numbers)
            else:  # it may wait for a device's thread, which may wait for the rig
                action.do(*numbers)
        return f"{name.split()[0]}: {action.meaning.partition(' [')[0]}"

    def catch_up(self) -> None:
        if self._origin:
            rig_s, clock_s = self._origin
            self.rig.advance_to(rig_s + (time.monotonic() - clock_s) * self.settings.speed)

    def _usual_kg_h(self, line: str) -> float:
        return self.rig.hoppers[line].settings.flow_kg_h * self.settings.speed

    def _aim(self, line: str, kg_h: float | None = None) -> None:
        self.drives[line].setpoint_kg_h = self._usual_kg_h(line) if kg_h is None else kg_h
        if self.controller and line == "line1":
            self.controller.setpoint_kg_h = self.drives[line].setpoint_kg_h

    def _setpoints(self) -> dict[str, Action]:
        actions = {}
        for line in self.drives:
            self._aim(line)
            aim, meaning = functools.partial(self._aim, line), "the PLC gets a new set-point [kg/h]"
            actions[f"{line} setpoint"] = Action(meaning, aim, takes_zero=True)
        return actions

    def _close_loop(self, agent_port: int) -> dict[str, Action]:
        """Returns the actions that now move the set-point, and not the screw itself."""
        actions, usual_kg_h = self.rig.actions(), self._usual_kg_h("line1")
        actions["line1 lag"].do()
        usual_speed = self.rig.hoppers["line1"].settings.usual_speed
        control = FeedControl(Tuning(nominal_factor=usual_kg_h / usual_speed))
        link = ClientLink(host=self.settings.reached_at, port=agent_port)
        self.controller = ControllingPlc(link, control, self.drives["line1"].run_at)

        def aim_at_multiple(factor: float = 1.4) -> None:
            self._aim("line1", factor * usual_kg_h)

        moves: dict[str, Callable[..., None]] = {
            "line1 load": aim_at_multiple,
            "line1 stop": lambda: self._aim("line1", 0),
            "line1 start": lambda: self._aim("line1"),
        }
        return {name: actions[name]._replace(do=do) for name, do in moves.items()}

    def _follow_script(self) -> None:
        while not self._stopping.wait(_TICK_S / max(self.settings.speed, 1)):
            self.catch_up()
            while self._script and self._script[0][0] <= self.rig.time_s:
                self.on_script(self.act(self._script.popleft()[1]))

    def _weigh_kg(self, name: str) -> float:
        self.catch_up()
        return self.rig.truth[name].reading_kg

    def _instruments(self, request: Request) -> Sequence[int]:
        shown = self.rig.measure()
        counts = (round(shown[name] * 10**decimals) for name, (decimals, _) in INSTRUMENTS.items())
        return read_only(request, [count & 0xFFFF for count in counts])

    def _pressures(self, count: int) -> Floats:
        with self.rig.lock:
            return self.rig.bed.samples(count)[:, None]

    def _faults(self) -> dict[str, Action]:
        def set_fault(link: Station, unit: SimulatedScale | None, fault: str) -> None:
            link.inject("" if fault in scale.FAULTS else fault)
            if unit:
                unit.fault = fault if fault in scale.FAULTS else ""

        links: dict[str, tuple[Station, dict[str, str]]] = {
            "line1": (self.line1, scale.FAULTS),
            "line2": (self.line2, scale.FAULTS | station.SERIAL_FAULTS),
            "instruments": (self.instruments, {}),
            "plc": (self.plc, {}),
        }
        actions = {}
        for name, (link, more) in links.items():
            for fault, meaning in (station.FAULTS | more | {"": "it works again"}).items():
                do = functools.partial(set_fault, link, self.scales.get(name), fault)
                actions[f"{name} {fault or 'restore'}"] = Action(meaning, do)
        for fault, meaning in daq.FAULTS.items():
            actions[f"daq {fault}"] = Action(meaning, functools.partial(self.daq.inject, fault))
        return actions
