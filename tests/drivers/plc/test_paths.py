import errno
import socket
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from types import SimpleNamespace

import pytest
from pymodbus.client import ModbusTcpClient

from drivers.modbus import tcp_server
from drivers.modbus.bus import Bus, BusError
from drivers.modbus.frames import Frame, Request
from drivers.modbus.link import ClientLink
from drivers.plc.push import Pusher, PushSettings
from drivers.plc.server import RtuPlcServer, ServerSettings, TcpPlcServer
from drivers.simulated.plc import PlcMemory
from drivers.simulated.pty import Pty
from drivers.simulated.station import SerialStation, TcpStation
from tests.support import FakeClock, eventually, free_port, link_to, running

IMAGE = list(range(200))
READ_7 = Frame(1, 1, Request(3, 7, 1).body())
REPLY_7 = Frame(1, 1, bytes.fromhex("03020007"))


@pytest.fixture
def serve():
    with ExitStack() as stack:

        def start(clock=time.monotonic, **settings):
            settings = ServerSettings(port=free_port(), **settings)
            server = stack.enter_context(running(TcpPlcServer(settings, lambda: IMAGE, clock)))

            def connect(source="127.0.0.1"):
                connection = socket.create_connection(settings.bind_address, 10, (source, 0))
                return stack.enter_context(connection)

            return server, settings.port, connect

        yield start


def is_served(connection):
    try:
        connection.sendall(READ_7.to_bytes(rtu=False))
        return connection.recv(100) == REPLY_7.to_bytes(rtu=False)
    except ConnectionError:
        return False


def test_pymodbus_reads_with_any_unit_id_and_cannot_write(serve):
    server, port, _ = serve()
    with ModbusTcpClient("127.0.0.1", port=port) as client:
        for unit in (0, 1, 255):
            assert client.read_holding_registers(3, count=2, device_id=unit).registers == [3, 4]
        assert client.read_input_registers(0, count=125).registers == IMAGE[:125]
        writes = (
            client.write_register(1, 9),
            client.write_registers(1, [9]),
            client.write_coil(1, True),
        )
        assert [reply.exception_code for reply in writes] == [1, 1, 1]
        assert client.read_holding_registers(199, count=2).exception_code == 2
    assert [(peer.address, peer.requests) for peer in server.peers()] == [("127.0.0.1", 8)]


def test_only_allowed_clients_are_served(serve):
    server, _, connect = serve(allowed_clients=("127.0.0.2", "127.0.1.0/24"))
    assert [is_served(connect(f"127.0.{a}")) for a in ("0.1", "0.2", "1.5")] == [False, True, True]
    assert server.health().counts["not allowed"] == 1
    assert "127.0.0.1 was turned away" in server.health().warning


@pytest.mark.parametrize("crowd_polls", [False, True])
def test_a_crowd_neither_displaces_the_plc_nor_keeps_it_from_reconnecting(serve, crowd_polls):
    server, _, connect = serve(max_clients=4)
    plc = connect()
    assert is_served(plc)
    for _ in range(30):
        other = connect()
        assert not crowd_polls or is_served(other)
    assert is_served(connect())
    assert is_served(plc)
    assert server.health().counts["crowded out"] == 28


def test_half_open_leftovers_make_room_first(serve):
    clock = FakeClock()
    _, _, connect = serve(clock, max_clients=2)
    leftover, plc = connect(), connect()
    assert is_served(leftover)
    clock.now_s = 100
    assert is_served(plc)
    assert [is_served(c) for c in (connect(), plc, leftover)] == [True, True, False]


def test_malformed_cut_slow_and_deaf_clients_do_not_hold_up_the_plc(serve):
    clock = FakeClock()
    server, _, connect = serve(clock)
    request = READ_7.to_bytes(rtu=False)
    plc, malformed, cut, slow, deaf = (connect() for _ in range(5))
    malformed.sendall(b"GET / HTTP/1.1\r\n\r\n")
    cut.sendall(request[:9])
    for byte in request:
        slow.sendall(bytes([byte]))
        assert is_served(plc)
    assert slow.recv(100) == REPLY_7.to_bytes(rtu=False)
    assert not is_served(malformed)
    clock.now_s = 10
    assert is_served(cut)
    assert (server.health().counts["malformed"], server.health().counts["cut"]) == (1, 1)
    deaf.settimeout(1)
    with suppress(OSError):  # it asks and never reads, until the server lets it go
        deaf.sendall(Frame(1, 1, Request(3, 0, 125).body()).to_bytes(rtu=False) * 5000)
    assert is_served(plc)


def test_the_rtu_server_waits_for_its_port_and_answers_only_its_own_unit(tmp_path):
    settings = ServerSettings(device=str(tmp_path / "tty"), unit_id=1)
    with running(RtuPlcServer(settings, lambda: IMAGE, time.monotonic)) as server:
        assert "does not exist" in eventually(lambda: server.health().problem)
        with closing(Pty(tmp_path / "tty")) as line:
            eventually(lambda: server.health().up)
            others = [READ_7._replace(unit_id=2), REPLY_7._replace(unit_id=2)]
            line.write(b"".join(frame.to_bytes(rtu=True) for frame in (*others, READ_7)))
            assert line.read(10) == REPLY_7.to_bytes(rtu=True)
    assert server.peers()[0].requests == 1


@pytest.mark.parametrize("rtu", [False, True])
def test_the_push_lands_at_its_address_survives_an_outage_and_ends_with_a_last_write(tmp_path, rtu):
    plc, image = PlcMemory(), list(IMAGE)
    station = SerialStation({1: plc}, tmp_path / "tty") if rtu else TcpStation({1: plc})
    with running(station):
        settings = PushSettings(**vars(link_to(station)), address=500)
        spans = [range(120, 140), range(120)]
        with running(Pusher(settings, spans, lambda: list(image), time.monotonic, 60)) as pusher:
            pusher.push()
            eventually(lambda: plc.registers[499:641] == [0, *range(140), 0])
            station.inject("unplug")
            eventually(lambda: pusher.push() or pusher.health().problem)
            station.inject("")
            eventually(lambda: pusher.push() or pusher.health().up)
            image[1] = 999
    assert plc.registers[501] == 999


def test_the_server_listens_on_this_computer_only_unless_told_otherwise(serve):
    _, port, _ = serve()
    with pytest.raises(BusError, match="refused the connection"):
        Bus().read(ClientLink(host="127.0.0.2", port=port), 3, 0, 1)


def test_a_client_that_is_no_longer_allowed_is_dropped_and_the_others_stay(serve):
    server, _, connect = serve()
    plc, other = connect("127.0.0.2"), connect("127.0.0.3")
    assert (is_served(plc), is_served(other)) == (True, True)
    server.admit(["127.0.0.2"], 16)
    eventually(lambda: not is_served(other))
    assert is_served(plc)


def test_the_server_waits_for_an_address_that_is_not_assigned_yet(serve, monkeypatch):
    def unassigned(*_, **__):
        raise OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")

    monkeypatch.setattr(tcp_server, "socket", SimpleNamespace(**vars(socket)))
    tcp_server.socket.create_server = unassigned
    server, _, connect = serve()
    assert (server.health().up, "not have that address" in server.health().problem) == (False, True)
    monkeypatch.undo()
    eventually(lambda: server.health().up)
    assert is_served(connect())


def test_a_bug_in_an_output_shows_and_it_goes_on(tmp_path):
    def image():
        return IMAGE if mended else IMAGE[1 // 0]

    mended, plc, clock = False, PlcMemory(), time.monotonic
    with ExitStack() as stack:
        line = stack.enter_context(closing(Pty(tmp_path / "tty")))
        station = stack.enter_context(running(TcpStation({1: plc})))
        settings = ServerSettings(port=free_port())
        paths = [
            TcpPlcServer(settings, image, clock),
            RtuPlcServer(ServerSettings(device=str(line.link)), image, clock),
            Pusher(PushSettings(**vars(link_to(station))), [range(9)], image, clock, 0.05),
        ]
        for path in paths:
            stack.enter_context(running(path))

        def all_work():
            line.write(READ_7.to_bytes(rtu=True))
            with socket.create_connection(settings.bind_address, 10) as connection:
                return is_served(connection) and line.read(0.2) and plc.registers[7] == 7

        eventually(lambda: not all_work() and all("a bug" in p.health().problem for p in paths))
        assert not any(path.health().up for path in paths)
        assert all(eventually(path.worker.failures.drain) for path in paths)
        mended = True
        eventually(all_work)


def test_the_rtu_server_opens_a_port_again_that_has_stalled_without_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.plc.server._STALL_S", 0.5)
    server = RtuPlcServer(ServerSettings(device=str(tmp_path / "tty")), lambda: IMAGE, time.time)
    with closing(Pty(tmp_path / "tty")), running(server):
        eventually(lambda: server.health().up)
        with closing(Pty(tmp_path / "tty")) as line:  # the old one stays open and mute
            reply = eventually(lambda: line.write(READ_7.to_bytes(rtu=True)) and line.read(0.2))
    assert reply.startswith(REPLY_7.to_bytes(rtu=True))


def test_a_push_that_is_redirected_leaves_zeros_where_it_no_longer_writes():
    plc, image = PlcMemory(), lambda: [1] * 200
    with running(TcpStation({1: plc})) as station:
        settings = PushSettings(**vars(link_to(station)))
        with running(Pusher(settings, [range(40)], image, time.monotonic, 0.05)) as pusher:
            eventually(lambda: plc.registers[:50] == [1] * 40 + [0] * 10)
            pusher.redirect(replace(settings, address=10), [range(20)], image)
            eventually(lambda: plc.registers[:50] == [0] * 10 + [1] * 20 + [0] * 20)
