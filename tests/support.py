"""Helpers for tests that meet real sockets, ptys and threads."""

import socket
import time
from contextlib import contextmanager

from agent.config.load import load_config
from drivers.modbus.link import ClientLink
from drivers.simulated.station import TcpStation

SCALE = '[scales.line1]\nhost = "127.0.0.1"\nport = 9\nprofile = "laumas"\ndecimals = 3\n'


def eventually(condition, timeout_s=20.0):
    """The condition's value, once that is true."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "it did not come true in time"
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def running(thing):
    thing.start()
    try:
        yield thing
    finally:
        thing.stop()


def link_to(station, **settings):
    settings = {"timeout_s": 2.0} | settings
    if isinstance(station, TcpStation):
        return ClientLink(host="127.0.0.1", port=station.port, **settings)
    return ClientLink(device=str(station.link), **settings)


def own_address(request):
    """A unit whose registers each hold the address asked for, so a mixed-up reply shows."""
    return [request.address] * request.size


def configure(folder, text):
    (folder / "rig.toml").write_text(text)
    return load_config(folder / "rig.toml")


class FakeClock:
    def __init__(self, now_s=0.0):
        self.now_s = now_s

    def __call__(self):
        return self.now_s
