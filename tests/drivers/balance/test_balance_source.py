import json
import time
from contextlib import ExitStack

import pytest

from drivers.balance.protocols import PROTOCOLS
from drivers.balance.source import Balance, BalanceSource
from drivers.simulated.balance import SimulatedBalance
from tests.support import eventually, running

# From the manuals: each asks for the weight of this moment, and does nothing else.
REQUESTS = {
    "mt-sics": b"SI\r\n",
    "sbi": b"\x1bP\r\n",
    "and": b"Q\r\n",
    "ohaus": b"IP\r\n",
    "toledo": b"",
}


@pytest.fixture
def connect(tmp_path):
    def connect(protocol, stream_hz=0, state=(), moving=False, **keys):
        stack.close()
        stream_hz = stream_hz or 30 * (protocol == "toledo")
        device = SimulatedBalance(protocol, lambda: 2.5, tmp_path / "tty", stream_hz=stream_hz)
        device.display = device.display._replace(moving=moving)
        keys = {"poll_s": 0.05, "timeout_s": 0.2} | keys
        settings = Balance(protocol=protocol, device=str(device.link), **keys)
        source = BalanceSource({"x": settings}, time.monotonic)
        source.restore(dict(state))
        stack.enter_context(running(device))
        source.start(0)
        stack.callback(source.stop, 5)
        return device, source

    with ExitStack() as stack:
        yield connect


def until(source, wanted):
    """The readings up to one with this value, or with these words in its fault."""
    readings = []

    def found():
        readings.extend(source.drain().readings["x"])
        return any(r.value == wanted or (r.fault and str(wanted) in r.fault) for r in readings)

    eventually(found)
    return readings


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_each_trouble_is_named_and_ends_and_only_the_weight_is_ever_asked_for(connect, protocol):
    device, source = connect(protocol)
    readings = until(source, 2.5)
    for device.fault, words in (
        ("overload", "Err 8.3" if protocol == "ohaus" else "overload"),
        ("half-lines", "half a line"),
        ("garbage", "check baud"),
        ("banner", "power-up"),
        ("endless", "endless line"),
        ("", 2.5),
    ):
        readings += until(source, words)
    device.fault = "silence"
    eventually(lambda: "nothing came" in source.health()["x"].problem)
    source.stop(5)
    assert {reading.value for reading in readings} == {2.5, None}
    request = REQUESTS[protocol]
    assert device.heard == request * (len(device.heard) // len(request) if request else 0)
    assert bool(device.heard) == bool(request)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_scale_that_is_only_listened_to_gets_nothing_and_gives_a_reading_a_poll(
    connect, protocol
):
    device, source = connect(protocol, stream_hz=50, listen_only=True, poll_s=600)
    eventually(lambda: source.health()["x"].counts.get("replies", 0) > 5)
    assert (len(until(source, 2.5)) <= 2, device.heard) == (True, b"")


def test_a_scale_that_prints_by_itself_is_not_asked_until_it_stops(connect):
    device, source = connect("sbi", stream_hz=50, poll_s=0.2)

    def twenty_more_lines_come_unasked():
        heard, lines = device.heard, source.health()["x"].counts.get("replies", 0)
        eventually(lambda: source.health()["x"].counts.get("replies", 0) > lines + 20)
        return device.heard == heard

    eventually(twenty_more_lines_come_unasked)
    heard, device.fault = device.heard, "silence"
    eventually(lambda: device.heard != heard)


def test_a_first_reading_does_not_take_three_polls(connect):
    _, source = connect("mt-sics", poll_s=600, timeout_s=5, plausible=(0, 2))
    until(source, "2.5, outside the plausible")


def test_a_restart_in_motion_remembers_the_unit_unless_the_configuration_is_corrected(connect):
    _, source = connect("sbi")
    until(source, 2.5)
    state = json.loads(json.dumps(source.save()))
    until(connect("sbi", moving=True)[1], "names no unit")
    until(connect("sbi", moving=True, state=state)[1], 2.5)
    until(connect("sbi", moving=True, state=state, unit="g")[1], 0.0025)
