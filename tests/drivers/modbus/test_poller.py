import time

from drivers.inbox import Inbox
from drivers.modbus.poller import Point, Poller
from drivers.modbus.profiles import PROFILES, Profile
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


def test_a_full_inbox_drops_the_oldest_and_counts_them():
    inbox = Inbox(2)
    for item in range(5):
        inbox.put(item)
    assert (inbox.drain(), inbox.dropped, inbox.drain()) == ([3, 4], 3, [])
