"""A balance, an input module and a weight that the PLC writes, on one agent."""

import threading
import time
from contextlib import closing, suppress

import pytest

from drivers.modbus import words
from drivers.modbus.bus import Bus, BusError
from drivers.modbus.link import ClientLink
from drivers.simulated.balance import SimulatedBalance
from drivers.simulated.module import InputModule
from drivers.simulated.station import TcpStation
from tests.support import eventually, mbpoll, running

RIG = """
step_s = 0.2
alarm_grace_s = 0
[links.rack]
host = "127.0.0.1"
port = {module}
poll_s = 0.2
type = "uint16"
factor = 0.001
at_4ma = 0
at_20ma = 1200
detectors = []
[scales.lime]
source = "text"
protocol = "and"
device = "balance"
poll_s = 0.2
[scales.coal]
source = "plc"
type = "int32"
decimals = 3
poll_s = 0.2
[signals.gate]
link = "rack"
function = 2
address = 1
[signals.screw]
source = "plc"
type = "int16"
decimals = 1
poll_s = 600
{temperatures}
[plc.server]
port = {server}
"""


def test_a_balance_a_module_and_a_written_weight_run_together(plant):
    """The plant's own PLC watches both flows all the while."""

    def weigh_coal():
        link = ClientLink(host="127.0.0.1", port=plant.port)
        with closing(Bus()) as bus:
            while not stopping.wait(0.02):
                with suppress(BusError):
                    bus.write(link, 4400, words.encode(1000 * (500 - plant.burned_kg(1)), "int32"))

    def signal(address):
        block = plant.read(address, 20)
        return pytest.approx(words.decode(block[:2], "float32")), block[4]

    milliamps, stopping = [12.0] * 40, threading.Event()
    module = InputModule(lambda: milliamps, lambda: [False, True])
    station = plant.enter_context(running(TcpStation({1: module})))
    balance = SimulatedBalance("and", lambda: 500 - plant.burned_kg(0), plant.folder / "balance")
    plant.enter_context(running(balance))
    sections = "".join(f'[signals.t{n}]\nlink = "rack"\naddress = {n}\n' for n in range(40))
    plant.config.write_text(
        RIG.format(module=station.port, server=plant.port, temperatures=sections)
    )
    (writer := threading.Thread(target=weigh_coal)).start()
    plant.callback(writer.join)
    plant.callback(stopping.set)
    agent, start_s = plant.start(), time.monotonic()

    eventually(lambda: plant.qualities() == [1, 1])
    assert "Written 1" in mbpoll(f"-m tcp -p {plant.port} -t 4 -r 4000", "127.0.0.1 405")
    last = 6000 + 20 * (41 - 32)
    eventually(lambda: [signal(a) for a in (2000, 2020, last)] == [(1, 1), (40.5, 1), (600, 1)])
    assert module.requests <= 2 * ((time.monotonic() - start_s) / 0.2 + 10)

    milliamps[39], balance.fault = 0, "overload"
    eventually(lambda: plant.qualities() == [0, 1] and signal(last) == (600, 0))
    assert signal(last - 20) == (600, 1)
    snapshot = plant.client.status().snapshot
    assert (snapshot.scales[0].fault, snapshot.signals[-1].fault[:4]) == ("overload", "loop")
    balance.fault = ""
    eventually(lambda: plant.qualities() == [1, 1])
    plant.stop(agent)
    assert set(balance.heard.split()) == {b"Q"}
    assert plant.query("SELECT DISTINCT fault FROM readings WHERE fault != ''") == [("overload",)]
