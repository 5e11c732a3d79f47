"""What a PLC reads through the bench's link to the agent."""

import pytest

from drivers.modbus import words
from drivers.modbus.frames import RefusedError, Request
from drivers.modbus.responder import read_only
from drivers.simulated.relay import Relay, RemoteUnit
from drivers.simulated.station import TcpStation
from tests.support import running


@pytest.fixture
def image():
    image = [0] * 140
    image[100:102] = words.encode(8, "float32", "CDAB")
    image[112:114] = words.encode(8000, "int32", "CDAB")
    return image


@pytest.fixture
def relay(image):
    return Relay(lambda request: read_only(request, image), "CDAB")


@pytest.mark.parametrize(
    ("address", "size", "counts"),
    [(100, 20, (1, 0)), (0, 120, (1, 0)), (108, 12, (1, 0)), (106, 3, (0, 0)), (0, 100, (0, 0))]
    + [(address, size, (0, 1)) for address, size in ((100, 2), (100, 19), (112, 8), (120, 9))],
)
def test_a_flow_without_its_quality_and_heartbeat_is_a_split_read(relay, address, size, counts):
    relay(Request(3, address, size))
    assert (relay.reads, relay.split_reads) == counts


@pytest.mark.parametrize(
    ("fault", "quality", "seen"),
    [("", 2, (8, 2)), ("mislead", 1, (8, 1)), ("mislead", 2, (4, 2)), ("warming", 1, (4, 3))],
)
def test_a_good_flow_is_never_falsified(relay, image, fault, quality, seen):
    image[108] = quality
    relay.inject(fault)
    block = relay(Request(3, 100, 20))
    assert (words.decode(block[:2], "float32", "CDAB"), block[8]) == seen
    assert words.decode(block[12:14], "int32", "CDAB") == 1000 * seen[0]


def test_a_frozen_link_repeats_the_last_registers(relay, image):
    beats = []
    for image[119], fault in enumerate(("", "freeze", "freeze", "")):
        relay.inject(fault)
        beats.append(relay(Request(3, 100, 20))[19])
    assert beats == [0, 0, 0, 3]


def test_refusals_and_a_lost_server_reach_the_plc(image):
    remote = RemoteUnit()
    relay = Relay(remote)
    with running(TcpStation({1: lambda request: read_only(request, image)})) as server:
        remote.port = server.port
        assert relay(Request(4, 100, 20)) == image[100:120]
        with pytest.raises(RefusedError, match="illegal function"):
            relay(Request(16, 4000, 2, [0, 0]))
    with pytest.raises(ConnectionError):
        relay(Request(4, 100, 20))
    assert relay.refused == Request(16, 4000, 2, [0, 0])
