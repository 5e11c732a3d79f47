"""The client against simulated devices. Numbers are those of docs/operating/troubleshooting.md."""

import asyncio
import socket
import struct
import threading
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pytest
from pymodbus import ModbusException
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.modbus import frames
from drivers.modbus.bus import Bus, BusError, Failure
from drivers.modbus.link import ClientLink
from drivers.modbus.responder import respond
from drivers.serial_port import open_port
from drivers.simulated.plc import PlcMemory
from drivers.simulated.station import SerialStation, TcpStation
from tests.support import free_port, link_to, own_address, running


@pytest.fixture
def bus():
    with closing(Bus()) as bus:
        yield bus


@pytest.fixture
def serial(tmp_path):
    with running(SerialStation({1: own_address, 2: own_address}, tmp_path / "tty")) as station:
        yield station


def outcome(bus, link, address, **options):
    try:
        return bus.read(link, 3, address, 1, **options)[0]
    except BusError as error:
        return error.failure


@contextmanager
def raw_server(behave):
    """Calls `behave(connection, number)` for each connection."""

    def accept():
        try:
            for number in range(20):
                connection, _ = listener.accept()
                threading.Thread(target=behave, args=(connection, number), daemon=True).start()
        except OSError:
            pass

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield ClientLink(host="127.0.0.1", port=listener.getsockname()[1], timeout_s=1)
        listener.shutdown(socket.SHUT_RDWR)


def answer_once(connection, **changes):
    frame, _ = frames.split_tcp(connection.recv(100))
    connection.sendall(respond(frame._replace(**changes), lambda _, r: own_address(r), rtu=False))


async def test_it_reads_and_writes_a_server_that_we_did_not_write(bus):
    device = SimDevice(0, [SimData(0, values=[5, 6, 7], datatype=DataType.REGISTERS)])
    server = ModbusTcpServer(device, address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    link = ClientLink(
        host="127.0.0.1", port=server.transport.sockets[0].getsockname()[1], timeout_s=5
    )
    await asyncio.to_thread(bus.write, link, 1, [60])
    assert await asyncio.to_thread(bus.read, link, 4, 0, 3) == [5, 60, 7]
    assert await asyncio.to_thread(outcome, bus, link, 900) is Failure.REFUSED
    await server.shutdown()


def slow_at_first(first_s):
    delays = iter([first_s])

    def unit(request):
        time.sleep(next(delays, 0.05))
        return own_address(request)

    return unit


@pytest.mark.parametrize("late_s", [0.45, 0.75, 1.05])
def test_fault_01_a_late_rtu_reply_is_never_taken_for_the_next_answer(bus, tmp_path, late_s):
    with running(SerialStation({1: slow_at_first(late_s)}, tmp_path / "tty")) as station:
        link = link_to(station, timeout_s=0.3)
        got = {address: outcome(bus, link, address) for address in (10, 20, 30, 40, 50)}
    assert isinstance(got[10], Failure)
    assert all(isinstance(value, Failure) or value == address for address, value in got.items())
    assert got[50] == 50


def test_fault_02_a_half_open_connection_is_given_up_at_once(bus):
    held = []
    with raw_server(lambda c, number: answer_once(c) if number else held.append(c)) as link:
        assert [outcome(bus, link, 10), outcome(bus, link, 20)] == [Failure.SILENT, 20]


@pytest.mark.parametrize("reset", [False, True])
def test_fault_03_a_device_that_closes_after_each_reply_loses_no_poll(bus, reset):
    def behave(connection, _):
        answer_once(connection)
        time.sleep(0.02)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
        connection.close()

    with raw_server(behave) as link:
        assert [outcome(bus, link, address) for address in range(4)] == [0, 1, 2, 3]


def tcp_device(replies):
    """`replies(request)` gives the requests to answer now, with the ids to answer them under."""

    def behave(connection, _):
        with suppress(OSError), connection:
            while data := connection.recv(100):
                for frame in replies(frames.split_tcp(data)[0]):
                    connection.sendall(respond(frame, lambda _, r: own_address(r), rtu=False))
                    time.sleep(0.01)

    return raw_server(behave)


MANGLINGS = {
    "zero": lambda _: 0,
    "constant": lambda _: 1,
    "swapped": lambda n: int.from_bytes(n.to_bytes(2), "little"),
    "low byte": lambda n: n & 0xFF,
    "inverted": lambda n: n ^ 0xFFFF,
}


@pytest.mark.parametrize("mangling", MANGLINGS)
def test_a_device_that_always_mangles_the_transaction_id_is_read(bus, mangling):
    def replies(request):
        return [request._replace(transaction_id=MANGLINGS[mangling](request.transaction_id))]

    with tcp_device(replies) as link:
        assert [outcome(bus, link, address) for address in range(20)] == list(range(20))


@pytest.mark.parametrize("mangle", [int, MANGLINGS["swapped"]], ids=["plain", "swapped"])
def test_a_repeated_reply_to_the_last_request_is_passed_over(bus, mangle):
    asked = []

    def replies(request):
        asked.append(request._replace(transaction_id=mangle(request.transaction_id)))
        return asked[-2:] if len(asked) > 3 else asked[-1:]

    with tcp_device(replies) as link:
        assert [outcome(bus, link, address) for address in range(8)] == list(range(8))


def test_a_gateway_that_is_always_one_reply_behind_is_never_believed(bus):
    asked = []
    with tcp_device(lambda request: asked.append(request) or asked[-2:-1]) as link:
        link = replace(link, timeout_s=0.2)
        assert all(isinstance(outcome(bus, link, address), Failure) for address in range(5))


def test_a_mangled_reply_that_comes_late_on_the_next_connection_is_not_believed(bus):
    held = []

    def replies(request):
        reply = request._replace(transaction_id=request.transaction_id ^ 0xFFFF)
        if frames.parse_request(request.body).address == 10:
            held.append(reply)
            return []
        return [held.pop(), reply] if held else [reply]

    with tcp_device(replies) as link:
        link = replace(link, timeout_s=0.4)
        got = {address: outcome(bus, link, address) for address in (1, 10, 20, 30)}
    assert (got[1], got[10], got[30]) == (1, Failure.SILENT, 30)
    assert got[20] in (20, Failure.LATE)


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        (1, "check function"),
        (2, "check the addresses"),
        (4, "a fault of its own"),
        (5, "a long job"),
        (6, "it is busy; leave its menu"),
        (10, "no route"),
        (99, "in its manual"),
    ],
)
def test_the_advice_fits_the_exception(bus, code, advice):
    def unit(_):
        raise frames.RefusedError(code)

    with running(TcpStation({1: unit})) as station, pytest.raises(BusError) as refused:
        bus.read(link_to(station), 3, 0, 1)
    assert advice in str(refused.value)
    assert ("addresses" in str(refused.value)) == (code == 2)


def test_a_port_that_has_stalled_without_an_error_is_opened_again(bus, tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.modbus.bus._STALL_S", 0.1)
    old, new = (SerialStation({1: own_address}, tmp_path / name) for name in ("old", "new"))
    link = ClientLink(device=str(tmp_path / "tty"), timeout_s=2)
    with running(old), running(new):
        Path(link.device).symlink_to(old.link)
        assert outcome(bus, link, 1) == 1
        old.inject("silence")  # it stays open and mute, while the same name leads to one that works
        new.link.replace(link.device)
        assert outcome(bus, replace(link, timeout_s=0.2), 2) is Failure.SILENT
        assert outcome(bus, link, 2) == 2


def test_fault_04_an_adapters_echo_needs_no_setting_and_is_no_answer(bus, tmp_path):
    plc = PlcMemory()
    with running(SerialStation({1: plc}, tmp_path / "tty")) as station:
        station.inject("echo")
        bus.write(link_to(station), 3, [7, 8])
        assert bus.read(link_to(station), 3, 2, 4) == [0, 7, 8, 0]
        with pytest.raises(BusError, match="nothing came from unit 9"):
            bus.write(link_to(station, unit_id=9, timeout_s=0.1), 3, [1])


def test_fault_05_a_stray_byte_is_harmless_and_garbage_is_told_from_silence(bus, serial):
    serial.inject("stray-zero")
    assert outcome(bus, link_to(serial), 10) == 10
    serial.inject("garbage")
    with pytest.raises(BusError, match=r"garbage came \([0-9a-f ]+\); check baud"):
        bus.read(link_to(serial, timeout_s=0.3), 3, 0, 1)
    serial.inject("silence")
    assert outcome(bus, link_to(serial, timeout_s=0.1), 10) is Failure.SILENT


def test_fault_07_requests_keep_the_configured_pause(bus, tmp_path):
    asked_s = []

    def unit(request):
        asked_s.append(time.monotonic())
        return own_address(request)

    with running(SerialStation({1: unit}, tmp_path / "tty")) as station:
        for pause_s in (0, 0, 0.05):
            bus.read(link_to(station, pause_s=pause_s), 3, 0, 1)
    assert asked_s[1] - asked_s[0] >= 0.004  # three and a half characters at 9600 baud
    assert asked_s[2] - asked_s[1] >= 0.05


def test_fault_08_a_reply_just_past_the_timeout_names_the_remedy(bus, serial):
    serial.reply_delay_s = 0.55
    with pytest.raises(BusError, match=r"too late \(\d+ ms\); raise timeout_s"):
        bus.read(link_to(serial, timeout_s=0.5), 3, 0, 1)


def test_fault_09_a_programming_error_is_not_shown_as_a_device_that_is_off(bus, serial):
    with pytest.raises(ModbusException):
        bus.write(link_to(serial), 0, [-1])


def test_fault_10_and_11_replugging_is_followed_and_leaks_nothing(bus, serial):
    assert outcome(bus, link_to(serial), 1) == 1
    open_files = len(list(Path("/proc/self/fd").iterdir()))
    for address in range(20):
        serial.inject("unplug")
        assert outcome(bus, link_to(serial), address) is Failure.UNREACHABLE
        serial.inject("")
        assert outcome(bus, link_to(serial), address) == address
    assert len(list(Path("/proc/self/fd").iterdir())) <= open_files


def test_fault_12_a_port_that_another_program_holds_is_named(bus, serial):
    with open_port(str(serial.link), 9600), pytest.raises(BusError, match="in use by another"):
        bus.read(link_to(serial), 3, 0, 1)


def test_fault_18_a_timeout_does_not_follow_the_wall_clock(bus, serial, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 0.0)  # stopped, so waiting on it would never end
    assert outcome(bus, link_to(serial, unit_id=9, timeout_s=0.05), 0) is Failure.SILENT


def test_a_refusal_a_gateway_without_the_unit_and_a_closed_port_are_told_apart(bus):
    with running(TcpStation({1: PlcMemory(10)})) as station:
        with pytest.raises(BusError, match="exception 2, illegal address"):
            bus.read(link_to(station), 3, 9, 2)
        assert outcome(bus, link_to(station, unit_id=5), 0) is Failure.SILENT
    with pytest.raises(BusError, match="refused the connection"):
        Bus().read(ClientLink(host="127.0.0.1", port=free_port()), 3, 0, 1)


def test_rtu_frames_pass_through_a_transparent_gateway(bus):
    def gateway(connection, _):
        frame, _ = frames.split_rtu(connection.recv(100), (1,), requests=True)
        connection.sendall(respond(frame, lambda _, request: own_address(request), rtu=True))

    with raw_server(gateway) as link:
        assert outcome(bus, ClientLink(**vars(link) | {"rtu_over_tcp": True}), 12) == 12
