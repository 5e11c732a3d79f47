"""What holds for every kind of source. A new kind adds a rig to `RIGS`."""

import copy
import json
import time
from contextlib import ExitStack, closing, suppress
from itertools import pairwise

import numpy as np
import pytest

from agent.config.schema import DaqConfig
from agent.config.sections import SOURCES
from agent.live.devices import Devices
from drivers.modbus import words
from drivers.modbus.bus import Bus, BusError
from drivers.modbus.link import ClientLink
from drivers.plc.server import TcpPlcServer
from drivers.readings import Fault, FaultKind
from drivers.serial_port import open_port
from drivers.simulated.balance import SimulatedBalance
from drivers.simulated.daq import SimulatedDaq
from drivers.simulated.scale import SimulatedScale
from drivers.simulated.station import SerialStation, TcpStation
from tests.support import configure, eventually, free_port, running

QUICK = "poll_s = 0.1\ntimeout_s = 0.5\n"
LAUMAS = f'{QUICK}profile = "laumas"\ndecimals = 3\n'


class Rig(ExitStack):
    """The section `x`, with the channel `x`, on a device that says 12.5 once it is plugged in."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.tty, self.port = folder, folder / "tty", free_port()

    def config(self, factor=1, offset=0):
        return configure(self.folder, f"[scales.x]\n{factor = }\n{offset = }\n{self.keys()}")

    def plug_in(self):
        self.enter_context(running(self.device()))

    def values(self, devices):
        inputs = devices.gather()
        samples = [reading[:2] for reading in inputs.readings.get("x", ())]
        return samples + [(b.times_s[-1], b.values[-1]) for b in inputs.blocks.get("x", ())]


class ModbusTcp(Rig):
    def keys(self):
        return f'host = "127.0.0.1"\nport = {self.port}\n{LAUMAS}'

    def device(self):
        return TcpStation({1: SimulatedScale("laumas", lambda: 12.5)}, self.port)


class ModbusRtu(Rig):
    def keys(self):
        return f'device = "tty"\nparity = "E"\n{LAUMAS}'

    def device(self):
        return SerialStation({1: SimulatedScale("laumas", lambda: 12.5)}, self.tty)


class TextSerial(Rig):
    def keys(self):
        return f'source = "text"\nprotocol = "and"\ndevice = "tty"\n{QUICK}'

    def device(self):
        return SimulatedBalance("and", lambda: 12.5, self.tty)


class TextServer(Rig):
    def keys(self):
        place = f'host = "127.0.0.1"\nport = {self.port}'
        return f'source = "text"\nprotocol = "toledo"\n{place}\n{QUICK}'

    def device(self):
        balance = SimulatedBalance("toledo", lambda: 12.5, stream_hz=20)
        balance.port = self.port
        return balance


class Plc(Rig):
    server = None

    def keys(self):
        return f'source = "plc"\n{QUICK}[plc.server]\nport = {self.port}'

    def plug_in(self):
        self.server = TcpPlcServer(self.config().plc.server, list, time.monotonic)
        self.enter_context(running(self.server))
        self.callback(setattr, self, "server", None)

    def values(self, devices):
        if self.server:
            self.server.written = list(devices.written.values())
            link = ClientLink(host="127.0.0.1", port=self.port)
            with closing(Bus()) as bus, suppress(BusError):
                bus.write(link, 4400, words.encode(12.5, "float32"))
        return super().values(devices)


class Daq(Rig):
    def config(self, factor=1, offset=0):
        channels = f'[{{ name = "x", scale = {factor}, {offset = } }}]'
        keys = f'device = "tty"\nrate_hz = 200\ntimeout_s = 0.5\nchannels = {channels}'
        return configure(self.folder, f"[daqs.x]\n{keys}")

    def device(self):
        return SimulatedDaq(self.config().daqs["x"], lambda count: np.full((count, 1), 12.5))


RIGS = (ModbusTcp, ModbusRtu, TextSerial, TextServer, Plc, Daq)


@pytest.fixture(params=RIGS, ids=lambda rig: rig.__name__)
def rig(request, tmp_path):
    with request.param(tmp_path) as rig:
        yield rig


def test_every_kind_of_source_has_a_rig(tmp_path):
    tried = {rig(tmp_path).config().sections["x"].source_type for rig in RIGS}
    assert tried == {settings.source_type for settings in (*SOURCES.values(), DaqConfig)}


def test_it_says_why_nothing_comes_and_finds_its_device_again_and_again(rig):
    samples = []

    def link():
        samples.extend(rig.values(devices))
        return devices.links()["x"]

    with running(Devices(rig.config(), time.monotonic)) as devices:
        for _ in range(2):
            assert "; " in eventually(lambda: not link().up and link().problem)  # cause; remedy
            rig.plug_in()
            count = len(samples)
            eventually(lambda count=count: link().up and len(samples) > count + 1)
            rig.close()
    assert {value for _, value in samples} == {12.5}
    assert all(one[0] < later[0] for one, later in pairwise(samples))


def test_a_new_scaling_holds_from_the_next_drain_and_a_zero_is_0(rig):
    rig.plug_in()
    old, new = rig.config(), rig.config(factor=1.1, offset=-13.75)
    assert 12.5 * 1.1 - 13.75 != 0
    with running(Devices(old, time.monotonic)) as devices:
        eventually(lambda: rig.values(devices))
        workers, counts = devices.workers, devices.links()["x"].counts
        eventually(lambda: devices.links()["x"].counts != counts or not workers)
        devices.configure(new)
        assert {value for _, value in eventually(lambda: rig.values(devices))} == {0}
        assert devices.workers == workers
    was, now = old.meanings["x"], new.meanings["x"]
    assert (now.origin, now.form, now.unit) == (was.origin, was.form, was.unit)
    assert (now.factor / was.factor, now.offset) == pytest.approx((1.1, -13.75))


def test_it_holds_its_port_only_while_it_runs_and_saves_plain_data(rig):
    def open_its_serial_ports():
        for claim in config.sections["x"].claims:
            if claim.key == "device":
                open_port(claim.port, 9600).close()

    rig.plug_in()
    devices = Devices(config := rig.config(), time.monotonic)
    open_its_serial_ports()
    with running(devices):
        eventually(lambda: rig.values(devices))
    open_its_serial_ports()
    state = json.loads(json.dumps(devices.save()))
    again = Devices(config, time.monotonic)
    again.restore(dict.fromkeys(state, "nonsense"))
    again.accept("another")
    again.restore(state)
    assert again.save() == state


def test_check_shows_its_value_or_says_why_it_cannot(rig, cfbmon):
    untried = rig.config().sections["x"].untried
    if not untried:
        assert "FAIL x: " in cfbmon("check", "-c", rig.folder / "rig.toml").out
        rig.plug_in()
    status, out, _ = cfbmon("check", "-c", rig.folder / "rig.toml")
    assert (status, (untried or "12.50") in out) == (0, True)


def test_a_fault_is_a_kind_and_words_and_plain_text_will_do():
    fault = Fault(FaultKind.RESCALED, "its unit is another")
    for again in (Fault(*json.loads(json.dumps([fault.kind, fault.words]))), copy.deepcopy(fault)):
        assert (again, again.kind, Fault.of(again)) == (fault, FaultKind.RESCALED, fault)
    assert Fault.of("overload").kind is FaultKind.DEVICE
