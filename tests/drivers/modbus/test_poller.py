import time
from collections import deque
from contextlib import closing

import pytest

from drivers.inbox import Inbox
from drivers.modbus.bus import Bus
from drivers.modbus.link import ClientLink
from drivers.modbus.poller import Point, Poller
from drivers.modbus.profiles import PROFILES, Profile
from drivers.modbus.responder import RtuResponder, read_only
from drivers.simulated.pty import Pty
from drivers.simulated.scale import SimulatedScale
from drivers.simulated.station import SerialStation, TcpStation
from tests.support import eventually, link_to, own_address, running


def test_fault_06_a_dead_unit_leaves_the_bus_to_the_others_and_is_found_again(tmp_path):
    units = {1: own_address, 3: own_address}
    with running(SerialStation(units, tmp_path / "tty")) as station:
        points = [
            Point(
                link_to(station, unit_id=n, timeout_s=0.2), Profile(address=n, type="int16"), 0.05
            )
            for n in (1, 2, 3)
        ]
        with running(Poller(points, time.monotonic)):
            eventually(lambda: points[1].counts["silent"] >= 3)
            assert min(points[0].counts["replies"], points[2].counts["replies"]) >= 10
            assert "nothing came from unit 2" in points[1].health().problem
            units[2] = own_address
            eventually(lambda: points[1].health().up)
    assert [{reading.value for reading in point.inbox.drain()} for point in points] == [
        {1},
        {2},
        {3},
    ]


@pytest.mark.parametrize("late_s", [0.48, 0.6])
def test_fault_01_a_stream_of_late_replies_never_swaps_two_values_of_a_unit(tmp_path, late_s):
    """Each reply is delayed on its own, as by a gateway that buffers."""
    responder, waiting = RtuResponder((1,), lambda _, request: own_address(request)), deque()
    with closing(Pty(tmp_path / "tty")) as line:
        link = ClientLink(device=str(line.link), timeout_s=0.2, baud=115200)
        points = [Point(link, Profile(address=n, type="int16"), 0.3) for n in (1, 10)]
        with running(Poller(points, time.monotonic)):
            slow_until_s = time.monotonic() + 3
            while not all(point.counts["replies"] > 1 for point in points):
                now_s = time.monotonic()
                assert now_s < slow_until_s + 30
                if reply := responder.hear(line.read(0.005)):
                    waiting.append((now_s + late_s * (now_s < slow_until_s), reply))
                while waiting and waiting[0][0] <= now_s:
                    line.write(waiting.popleft()[1])
    assert [{reading.value for reading in point.inbox.drain()} for point in points] == [{1}, {10}]


def test_readings_carry_their_time_and_the_devices_fault():
    scale = SimulatedScale("laumas", lambda: 2.5)
    with running(TcpStation({1: scale})) as station:
        point, start_s = Point(link_to(station), PROFILES["laumas"], 0.02), time.monotonic()
        with running(Poller([point], lambda: time.monotonic() - start_s + 500)):
            eventually(lambda: point.counts["replies"])
            scale.fault = "overload"
            eventually(lambda: point.counts["faults"])
    first, *_, last = point.inbox.drain()
    assert (first[1:], last[1:]) == ((2500, ""), (None, "overload"))
    assert 500 < first.time_s < last.time_s < 500 + time.monotonic() - start_s
    health = point.health()
    assert (health.up, health.first_register, len(health.registers)) == (True, 6, 8)


def test_a_changed_decimal_point_is_a_fault_until_it_returns_or_is_accepted():
    def value(division, weight=5):
        table[:] = [0] * 8 + [weight] + [0] * 4 + [division]
        return point.poll(bus, time.monotonic).value

    table = []
    with running(TcpStation({1: lambda r: read_only(r, table)})) as station, closing(Bus()) as bus:
        point = Point(link_to(station), PROFILES["laumas"])
        assert value(0, weight=0) == 0  # a gateway that has no data yet teaches nothing
        assert [value(15), value(12), value(12), value(15)] == [5, None, None, 5]
        assert "register 13 was 15, and is 12" in point.health().problem
        assert (value(0, weight=0), "only zeros" in point.health().problem) == (None, True)
        assert value(12) is None
        point.display.accept()
        assert [value(12), value(15)] == [5, None]


def test_a_bug_in_one_value_is_reported_and_stops_neither_it_nor_its_neighbour(caplog):
    class Buggy(Profile):
        def decode(self, registers):
            return 1 / mended, ""

    mended = 0
    with running(TcpStation({1: own_address})) as station:
        profiles = (kind(address=1, type="int16") for kind in (Buggy, Profile))
        points = [Point(link_to(station), profile, 0.02) for profile in profiles]
        with running(Poller(points, time.monotonic)) as poller:
            assert "ZeroDivisionError" in eventually(poller.worker.failures.drain)[0]
            eventually(lambda: points[1].counts["replies"] > 10)
            eventually(lambda: not points[0].health().up and "a bug" in points[0].health().problem)
            mended = 1
            eventually(lambda: points[0].health().up)
    assert "return 1 / mended" in caplog.text


def test_a_full_inbox_drops_the_oldest_and_counts_them():
    inbox = Inbox(2)
    for item in range(5):
        inbox.put(item)
    assert (inbox.drain(), inbox.dropped, inbox.drain()) == ([3, 4], 3, [])
