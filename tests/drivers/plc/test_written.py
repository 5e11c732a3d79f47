import math
import time
from contextlib import closing

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient

from drivers.modbus import words
from drivers.modbus.frames import Frame, Request
from drivers.modbus.profiles import Profile
from drivers.modbus.responder import respond
from drivers.plc.server import RtuPlcServer, ServerSettings, TcpPlcServer
from drivers.plc.written import WrittenValue, answer
from drivers.simulated.pty import Pty
from tests.support import FakeClock, eventually, free_port, running

IMAGE = list(range(200))


def written(address, clock=time.monotonic, **coding):
    return WrittenValue(Profile(address=address, **{"type": "float32"} | coding), 1.0, 3.5, clock)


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


def test_half_a_float_or_a_coil_is_not_written(served):
    client, first, _ = served
    replies = (
        client.write_register(4000, 9),
        client.mask_write_register(address=4000),
        client.write_coil(4000, True),
        client.read_coils(0),
    )
    assert ([reply.exception_code for reply in replies], taken(first)) == ([2, 1, 1, 1], [])
    assert 'needs type = "int16"' in first.health().problem


def test_function_23_writes_and_then_reads_or_does_neither(served):
    def both(read_address, write_address):
        return client.readwrite_registers(
            read_address=read_address, read_count=2, write_address=write_address, values=floats(7)
        )

    client, first, _ = served
    assert (both(300, 4000).exception_code, both(5, 100).exception_code) == (2, 2)
    assert taken(first) == []
    assert (both(4000, 4000).registers, both(5, 4002).registers) == (floats(7), [5, 6])
    assert taken(first) == [7]


def test_a_16_bit_integer_is_in_the_first_of_its_two_registers():
    def write(body):
        reply = respond(Frame(1, 1, bytes.fromhex(body)), handler, rtu=False)
        return reply[7:].hex(), [taken(value) for value in values]

    def handler(_, request):
        return answer(request, IMAGE, values)

    values = [written(4400, type="uint16"), written(4000), written(4002, type="int16", factor=0.5)]
    assert write("06 0fa2 fffe") == ("060fa2fffe", [[], [], [-1]])
    assert write("06 1130 fffe") == ("061130fffe", [[65534], [], []])
    assert write("06 0fa3 0001") == ("8602", [[], [], []])
    assert write("10 0fa0 0003 06 4148 0000 0008") == ("100fa00003", [[], [12.5], [4]])
    assert write("10 0fa2 0002 04 7fff 0000") == ("100fa20002", [[], [], [None]])


@given(st.sampled_from([6, 16, 23]), st.integers(0, 5), st.integers(0, 10), st.binary(max_size=10))
@example(16, 2, 2, bytes(4))
@example(16, 2, 6, bytes(4))
@example(23, 2, 3, bytes(4))
@example(23, 2, 4, bytes(4))
def test_a_write_whose_counts_disagree_gets_exception_3(function, count, byte_count, data):
    values = [written(4000), written(4002)]
    head = {6: b"\x06\x0f\xa0", 16: b"\x10\x0f\xa0", 23: b"\x17\0\0\0\1\x0f\xa0"}[function]
    body = head + (b"" if function == 6 else bytes([0, count, byte_count])) + data
    reply = respond(Frame(1, 1, body), lambda _, r: answer(r, IMAGE, values), rtu=False)[7:]
    whole = len(data) == 2 if function == 6 else 0 < 2 * count == byte_count == len(data)
    assert whole or (reply, taken(values[0])) == (bytes([0x80 | function, 3]), [])


def test_integers_that_land_in_a_float_are_a_fault_but_a_filter_may_decay_to_0():
    value, seen = written(4000), []
    for registers in ([400, 0], [400, 0], [0, 400], *map(floats, (40, 1e-4, 1e-20, 1e-44, 0))):
        value.write(registers)
        seen += taken(value)
    assert seen == [None, None, None, 40, pytest.approx(1e-4), 0, 0, 0]
    assert "the integers 0 and 400" in value.health().problem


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
