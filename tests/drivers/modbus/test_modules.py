"""Input modules: shared requests, current loops and contacts."""

import random
import time

import numpy as np
import pytest

from agent.live.devices import Devices
from drivers.daq.scaling import Scaling
from drivers.daq.settings import DaqChannel
from drivers.modbus.bus import Failure
from drivers.modbus.frames import MAX_READ
from drivers.modbus.link import ClientLink
from drivers.modbus.point import Point, neighbours, poll_together
from drivers.modbus.poller import Poller
from drivers.modbus.profiles import Flag, Profile
from drivers.modbus.responder import read_only
from drivers.modbus.source import Polled
from drivers.simulated.module import InputModule
from drivers.simulated.station import SerialStation, TcpStation
from tests.support import FakeClock, configure, eventually, link_to, running

LOOP = {"type": "uint16", "factor": 0.001, "at_4ma": 0.0, "at_20ma": 1200.0}


def counting(request):
    return read_only(request, range(1000))


def points_at(station, addresses, poll_s=0.05, **link):
    profiles = (Profile(address=address, type="uint16") for address in addresses)
    return [Point(link_to(station, **link), profile, poll_s) for profile in profiles]


def test_a_module_of_eight_inputs_and_some_contacts_takes_three_requests(tmp_path):
    module = InputModule(lambda: [4, 8, 12, 20, 0, 22, 3.9, 20.6], lambda: [True, False, True])
    with running(TcpStation({1: module})) as station:
        text = f'[links.rack]\nhost = "127.0.0.1"\nport = {station.port}\npoll_s = 600\n'
        text += 'timeout_s = 5\nunit = "°C"\n' + "".join(f"{k} = {v!r}\n" for k, v in LOOP.items())
        own = [f"address = {address}" for address in range(8)]
        own += [f"function = 2\naddress = {address}" for address in range(3)]
        own += ["address = 100\nmask = 4", "address = 100\nmask = 2\ninvert = true"]
        text += "".join(f'[signals.s{n}]\nlink = "rack"\n{keys}\n' for n, keys in enumerate(own))
        with running(Devices(config := configure(tmp_path, text), time.monotonic)) as devices:
            eventually(lambda: all(link.up for link in devices.links().values()))
    readings = [first for first, *_ in devices.gather().readings.values()]
    values = [0, 300, 600, 1200, None, None, -7.5, None, 1, 0, 1, 1, 1]
    assert [reading.value for reading in readings] == pytest.approx(values)
    assert [readings[n].fault[:16] for n in (4, 5, 7)] == [
        "loop at or below",
        "loop at or above",
        "clipped at 20.5 ",
    ]
    assert (module.requests, config.signals["s8"].unit) == (3, "")


@pytest.mark.parametrize("ends", [(0, 1200), (50, -50)])
def test_a_loop_reads_as_on_a_daq(ends):
    keys = LOOP | dict(zip(("at_4ma", "at_20ma"), ends, strict=True))
    profile = Polled(host="x", address=0, **keys).coding()
    for microamps in (0, 3600, 3601, 3800, 3801, 4000, 12345, 20499, 20500, 21000):
        daq = Scaling(DaqChannel(name="p", scale=0.001, at_4ma=ends[0], at_20ma=ends[1]), "text")
        (block,) = daq.blocks(np.zeros(1), np.array([microamps], float), False)
        assert profile.decode({0: microamps}) == (
            None if block.fault else block.values[0],
            block.fault,
        )


def test_a_loop_with_limits_of_its_own_is_valid_up_to_them():
    profile = Polled(host="x", address=0, fault_low_ma=3, **LOOP).coding()
    assert [profile.decode({0: n})[0] for n in (3000, 3200, 20500)] == [None, -60, None]


@pytest.mark.parametrize("way", ["refuses", "ignores", "cuts short", "lacks one"])
def test_a_device_that_cannot_take_a_shared_request_is_asked_for_each_value(way):
    def unit(request):
        sizes.append(request.size)
        if way == "lacks one":
            return read_only(request, range(3))
        if request.size == 1:
            return counting(request)
        return {"ignores": None, "cuts short": [0]}[way] if way != "refuses" else refusing(request)

    sizes, refusing = [], InputModule(tuple, most=1)
    with running(TcpStation({1: unit})) as station:
        points = points_at(station, range(4), timeout_s=0.3)
        with running(Poller(points, time.monotonic)):
            eventually(lambda: all(point.counts["replies"] > 8 for point in points[:3]))
    values = [{reading.value for reading in point.inbox.drain()} for point in points]
    assert values == [{0}, {1}, {2}, set() if way == "lacks one" else {3}]
    assert 1 <= sum(size > 1 for size in sizes) <= 2


def test_a_refused_request_is_tried_again_ever_more_seldom():
    point, waits_s = Point(ClientLink(host="x"), Profile(address=0, type="int16")), []
    for _ in range(5):
        point.shared(Failure.REFUSED, 0)
        waits_s.append(next(second for second in range(9999) if point.may_share(second)))
    assert waits_s == [60, 240, 960, 3600, 3600]


def test_a_dead_module_costs_one_timeout_at_a_time_and_comes_back_in_one_request(tmp_path):
    def second(request):
        sizes.append(request.size)
        return counting(request) if alive else None

    sizes, alive = [], False
    with running(SerialStation({1: counting, 2: second}, tmp_path / "tty")) as station:
        (witness,) = points_at(station, [0], timeout_s=0.2)
        points = points_at(station, range(8), unit_id=2, timeout_s=0.2)
        with running(Poller([witness, *points], time.monotonic)):
            eventually(lambda: witness.counts["replies"] > 10)
            assert all("nothing came" in point.health().problem for point in points)
            assert sum(point.counts["silent"] for point in points) < 4
            alive = True
            eventually(lambda: sizes[-3:] == [8, 8, 8])
    assert [{r.value for r in point.inbox.drain()} for point in points] == [{n} for n in range(8)]


@pytest.mark.parametrize("seed", range(20))
def test_any_mix_of_values_reads_together_as_each_would_alone(seed):
    class Registers:
        sent_s = reply_s = 0.0

        def read(self, link, function, address, count, patient):
            assert count <= MAX_READ
            return [
                (7 * at + function + link.unit_id) % 5000 for at in range(address, address + count)
            ]

    def point():
        flag = Flag(address=rng.randrange(300), mask=1 << rng.randrange(16))
        profile = Profile(
            function=rng.choice([3, 4]),
            address=rng.randrange(300),
            type=rng.choice(["int16", "uint32", "int64"]),
            faults=(flag,) * rng.randrange(2),
        )
        link = ClientLink(host="x", unit_id=rng.choice([1, 1, 1, 2]))
        return Point(link, profile, own_request=rng.random() < 0.1)

    rng, bus = random.Random(seed), Registers()
    points = [point() for _ in range(rng.choice([10, 300]))]
    for group in neighbours(points, 0):
        assert len(group) == 1 or not any(each.own_request for each in group)
        poll_together(group, bus, FakeClock())
    for each in points:
        assert [r[1:] for r in each.inbox.drain()] == [each.poll(bus, FakeClock())[1:]]
