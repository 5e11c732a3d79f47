import math
import time
from contextlib import closing

import pytest
from pymodbus.client import ModbusTcpClient

from drivers.modbus import words
from drivers.modbus.frames import Frame, Request
from drivers.modbus.profiles import Profile
from drivers.plc.server import RtuPlcServer, ServerSettings, TcpPlcServer
from drivers.plc.written import WrittenValue
from drivers.simulated.pty import Pty
from tests.support import FakeClock, eventually, free_port, running

IMAGE = list(range(200))


def written(address, clock=time.monotonic, **coding):
    return WrittenValue(Profile(address=address, type="float32", **coding), 1.0, 3.5, clock)


def floats(*values, order="ABCD"):
    return [word for value in values for word in words.encode(value, "float32", order)]


def taken(value):
    return [reading.value for reading in value.drain()]


@pytest.fixture
def served():
    settings = ServerSettings(port=free_port())
    server = TcpPlcServer(settings, lambda: IMAGE, time.monotonic)
    server.written = [written(4000), written(4002, factor=10)]
    with running(server), ModbusTcpClient("127.0.0.1", port=settings.port) as client:
        yield client, *server.written


def test_values_are_written_together_or_alone_and_read_back(served):
    client, first, second = served
    assert not client.write_registers(4000, floats(1.5, 2.5)).isError()
    assert (taken(first), taken(second)) == ([1.5], [25])
    assert not client.write_registers(4002, floats(-3)).isError()
    assert (taken(first), taken(second)) == ([], [-30])
    assert client.read_holding_registers(3999, count=5).registers == [0, *floats(1.5, -3)]
    assert client.read_holding_registers(5, count=2).registers == [5, 6]


@pytest.mark.parametrize(
    ("address", "registers", "code"),
    [
        (100, floats(1), 2),
        (3998, floats(1, 1), 2),
        (4000, floats(1, 1, 1), 2),
        (4004, floats(1), 2),
        (4000, [0x4148], 2),
        (4001, floats(1), 2),
        (4000, [*floats(1), 0x4148], 2),
        (4000, floats(1, math.nan), 3),
        (4000, floats(math.inf, 1), 3),
        (4002, floats(-math.inf), 3),
    ],
)
def test_a_bad_write_is_refused_whole(served, address, registers, code):
    client, first, second = served
    assert client.write_registers(address, registers).exception_code == code
    assert taken(first) == taken(second) == []
    assert client.read_holding_registers(4000, count=4).registers == [0] * 4


def test_no_other_function_writes(served):
    client, first, _ = served
    replies = (
        client.write_register(4000, 9),
        client.mask_write_register(address=4000),
        client.readwrite_registers(read_count=1, write_address=4000, values=floats(1)),
    )
    assert ([reply.exception_code for reply in replies], taken(first)) == ([1, 1, 1], [])


def test_a_serial_master_writes_too(tmp_path):
    request = Request(16, 4000, 2, floats(12.5, order="CDAB"))
    server = RtuPlcServer(ServerSettings(device=str(tmp_path / "tty")), list, time.monotonic)
    server.written = [written(4000, word_order="CDAB")]
    with closing(Pty(tmp_path / "tty")) as line, running(server):
        eventually(lambda: server.health().up)
        line.write(Frame(1, 0, request.body()).to_bytes(rtu=True))
        assert line.read(10) == Frame(1, 0, request.reply(())).to_bytes(rtu=True)
    assert taken(server.written[0]) == [12.5]


def test_a_plc_that_writes_every_scan_gives_a_reading_a_poll_and_its_silence_is_explained():
    clock = FakeClock()
    value = written(4000, clock)
    assert (value.health().up, value.health().problem) == (False, "")
    for scan in range(200):
        clock.now_s = scan / 100
        value.write(floats(scan))
    assert (taken(value), value.health().up) == ([99, 199], True)
    clock.now_s = 6
    assert not value.health().up
    assert "4000; have it write a float32 there with function 16" in value.health().problem
